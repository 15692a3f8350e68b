"""The step of each model: screen, predict, correct, write. The node and the arrays share it."""

from __future__ import annotations

from vmf_gravity._types import Ints
from vmf_gravity.compiler import Kernel, inlined, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper.filter import Paper, Transition
from vmf_gravity.estimation.rows import Rows, Samples, Screened, Turn
from vmf_gravity.estimation.screening import odometry
from vmf_gravity.estimation.screening.sample import BETWEEN, STEP, Sample
from vmf_gravity.estimation.screening.stamps import Stamps, usable_time
from vmf_gravity.estimation.screening.stream import MOST_SAMPLES, Screen, screen_row
from vmf_gravity.estimation.strapdown import filter as model
from vmf_gravity.estimation.strapdown import output
from vmf_gravity.estimation.strapdown.state import Entry, Model

SPARE_ENTRIES = MOST_SAMPLES + 3  # A sample closes a block, and so do a long gap and the end.
_FEW = 3.5  # Samples that one reading may stand for in a table of Screened.


@inlined
def _passed(sample: Sample, step: float, restart: float) -> tuple[float, float]:
    """Add a sample to the time that a row stands for, and to whether it restarts."""
    if sample.restart:
        return 0.0, 1.0
    return step + sample.step * (sample.kind == STEP), restart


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
        for index in range(screen_row(screen, raw, k)):
            sample, transition = screen.clean[index], Transition(0.0, geo.IDENTITY)
            own = sample.row == k
            step, restart = _passed(sample, step, restart)
            if sample.restart:
                paper.restart(state)
            if sample.kind == STEP:
                variance = paper.predict(state, sample)
                transition = Transition(variance, paper.update(state, sample))
            elif sample.kind == BETWEEN:
                paper.set_aside(state, sample)
            if own or len(tape) > 0:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + own):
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
    counts, state.has_mag = screen.counts, len(turns) > 0
    k = first
    while k < end and (len(tape) == 0 or state.kept + SPARE_ENTRIES <= len(tape)):
        step = restart = 0.0
        for index in range(screen_row(screen, raw, k)):
            sample = screen.clean[index]
            step, restart = _passed(sample, step, restart)
            model.add(state, sample, tape, rows, counts)
            if sample.kind == STEP:
                if screen.twist.empty and state.has_speed and not state.at_rest:
                    odometry.note_motion(screen.twist, sample.step, counts)
                if sample.gap > 0.0:
                    continue
            own = sample.row == k
            if own or state.smoothing:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + own):
                    store(rows, n, output.write(state, sample))
                if len(turns) > 0:
                    store(turns, sample.row, output.turn(state, step, restart))
                step = restart = 0.0
        k += 1
    if state.smoothing and k == len(rows):  # Close the last block, to reach the last row.
        model.close_early(state, screen.held.sample.row if screen.held.waiting else k, tape, counts)
    return k


@Kernel
def run_screen(screen: Screen, raw: Samples, out: Rows, first: int, end: int) -> None:
    """Only screen rows first to end, into a table of Screened."""
    for k in range(first, end):
        step = 0.0
        for index in range(screen_row(screen, raw, k)):
            sample = screen.clean[index]
            step += sample.step * (sample.kind == STEP)
            if sample.gap == 0.0 or sample.kind != STEP:
                broken = sample.restart or sample.lost + sample.fault_variance > 0.0
                broken = broken or step > _FEW * sample.step > 0.0
                store(out, sample.row, Screened(step, sample.gyro, sample.accel, 1.0 * broken))
                step = 0.0


@Kernel
def judge_stamps(stamps: Stamps, raw: Samples, counts: Ints) -> None:
    """Only count what is wrong with the stamps, given the times of arrival."""
    for k in range(len(raw.t)):
        usable_time(stamps, float(raw.t[k]), float(raw.arrival[k]), 0.0, counts)
