"""The step of each model: screen, predict, correct, write. The node and the arrays share it."""

from __future__ import annotations

from vmf_gravity._types import Ints
from vmf_gravity.compiler import Kernel, inlined, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import filter as model
from vmf_gravity.estimation.model import output
from vmf_gravity.estimation.model.smoother import Entry
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper.filter import Paper, Transition
from vmf_gravity.estimation.rows import Rows, Samples, Screened, Turn
from vmf_gravity.estimation.screening.stamps import Stamps, usable_time
from vmf_gravity.estimation.screening.stream import BETWEEN, STEP, Sample, Screen, screen_row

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
    k = first
    while k < end and (len(tape) == 0 or state.kept + SPARE_ENTRIES <= len(tape)):
        step = restart = 0.0
        for index in range(screen_row(screen, raw, k), 2):
            sample = screen.clean[index]
            step, restart = _passed(sample, step, restart)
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
