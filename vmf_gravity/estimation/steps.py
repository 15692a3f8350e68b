"""The step of each model: screen, predict, correct, write. The node and the arrays share it."""

from __future__ import annotations

from vmf_gravity._types import Ints
from vmf_gravity.compiler import Kernel, inlined, lanes, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import blending, output, span
from vmf_gravity.estimation.model import filter as model
from vmf_gravity.estimation.model.smoother import Entry
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper.filter import Paper, Transition
from vmf_gravity.estimation.rows import Rows, Samples, Screened, Turn
from vmf_gravity.estimation.screening import ordinary
from vmf_gravity.estimation.screening.stamps import Stamps, usable_time
from vmf_gravity.estimation.screening.stream import BETWEEN, STEP, Sample, Screen, screen_row

_LONGEST_PAUSE = 256  # Rows between two tries at a span.
SPARE_ENTRIES = 5  # A row yields two samples, each may close two blocks, and the end closes one.


@inlined
def _passed(sample: Sample, step: float, restart: float) -> tuple[float, float]:
    """Add a sample to the time that a row stands for, and to whether it restarts."""
    if sample.restart:
        return 0.0, 1.0
    return step + sample.step * (sample.kind == STEP), restart


@inlined
def _note_rest(screen: Screen, sample: Sample, rate: geo.Vector) -> None:
    """Tell screening, which works before calibration, what the gyro has just read at rest."""
    still = geo.plus(rate, geo.minus(screen.gyro_spikes.last, sample.gyro))
    if geo.present(still):
        screen.freezing.still = still


@Kernel
def run_paper(
    screen: Screen,
    state: Paper,
    tape: Rows,
    raw: Samples,
    rows: Rows,
    turns: Rows,
    first: int,
    end: int,
) -> None:
    """Filter rows first to end. `tape` has a Transition for each row, or is empty."""
    for k in range(first, end):
        step = restart = 0.0
        for index in range(screen_row(screen, raw, k), 2):
            sample, transition = screen.clean[index], Transition(0.0, geo.IDENTITY)
            step, restart = _passed(sample, step, restart)
            if sample.restart:
                paper.restart(state)
            if sample.kind == STEP:
                variance = paper.predict(state, sample)
                transition = Transition(variance, paper.update(state, sample))
            elif sample.kind == BETWEEN:
                paper.set_aside(state, sample)
            if index == 1 or len(tape) > 0:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + index):
                    store(rows, n, paper.write(state, sample))
                if len(tape) > 0:
                    store(tape, sample.row, transition)
                if len(turns) > 0:
                    turn = Turn(step, state.omega, state.yaw_variance, 0.0, restart)
                    store(turns, sample.row, turn)
                step = restart = 0.0


@inlined
def _may_span(screen: Screen, state: Model, raw: Samples, k: int) -> bool:
    fits = span.room(state) > (lanes.FEWEST + 0.5) * screen.clock.period
    return fits and ordinary.is_settled(screen, raw, k)


@inlined
def _take_span(
    screen: Screen, state: Model, raw: Samples, out: tuple[Rows, Rows], within: tuple[int, int]
) -> int:
    """Screen and integrate as many rows as are ordinary, and answer all but the last."""
    (rows, turns), first, sheet = out, within[0], state.sheet
    count = ordinary.take(screen, raw, sheet, within, span.room(state))
    if count > 0:
        span.integrate(state.body, state.entry.block, sheet, count, (raw, rows, turns, first))
        span.write(state, sheet, rows, first, count - 1)
        if state.compass:
            span.write_turns(state, sheet, turns, first, count - 1)
        if state.blend.left > 0.0:
            blending.advance(state.blend, float(raw.t[first + count - 1] - raw.t[first - 1]))
    return count


@Kernel
def run_model(
    screen: Screen,
    state: Model,
    tape: list[Entry],
    raw: Samples,
    rows: Rows,
    turns: Rows,
    first: int,
    end: int,
) -> int:
    """Filter rows first to end, or until `tape` is full, and return the next row.

    `tape` takes the blocks for the smoother, or is empty.
    """
    counts, state.compass = screen.counts, len(turns) > 0
    k, resume, pause = first, first + 1, 0
    while k < end and (len(tape) == 0 or state.kept + SPARE_ENTRIES <= len(tape)):
        count = 0
        if resume <= k <= end - lanes.FEWEST and _may_span(screen, state, raw, k):
            count = _take_span(screen, state, raw, (rows, turns), (k, end))
            # Where spans keep failing, try less often.
            pause = min(2 * pause + 1, _LONGEST_PAUSE) if count < lanes.FEWEST else pause // 4
            resume = k + count + pause + (span.room(state) > screen.clock.period)
            k += max(count - 1, 0)  # Its last row may close the block.
        step = restart = 0.0
        for index in range(1 if count > 0 else screen_row(screen, raw, k), 2):
            sample = screen.clean[index]
            step, restart = _passed(sample, step, restart)
            if count == 0:
                model.predict(state, sample, tape, counts)
            if sample.kind == STEP:
                model.correct(state, sample, tape, rows, counts)
                if state.at_rest and state.entry.block.count == 0:
                    _note_rest(screen, sample, state.filter.past.rate)
            if index == 1 or state.smoothing:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + index):
                    store(rows, n, output.write(state, sample))
                if len(turns) > 0:
                    store(turns, sample.row, output.turn(state, step, restart))
                step = restart = 0.0
        k += 1
    if state.smoothing and k == len(rows):  # Close the last block, to reach the last row.
        model.close_early(state, k - screen.clock.holding, tape, counts)
    return k


@Kernel
def run_screen(screen: Screen, raw: Samples, out: Rows, first: int, end: int) -> None:
    """Only screen rows first to end, into a table of Screened."""
    for k in range(first, end):
        for index in range(screen_row(screen, raw, k), 2):
            sample = screen.clean[index]
            broken = sample.restart or sample.lost > 0.0 or sample.fault_variance > 0.0
            step = sample.step if sample.kind == STEP else 0.0
            store(out, sample.row, Screened(step, sample.gyro, sample.accel, 1.0 * broken))


@Kernel
def judge_stamps(stamps: Stamps, raw: Samples, counts: Ints) -> None:
    """Only count what is wrong with the stamps, given the times of arrival."""
    for k in range(len(raw.t)):
        usable_time(stamps, float(raw.t[k]), float(raw.arrival[k]), 0.0, counts)
