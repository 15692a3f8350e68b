"""The loop over samples for each model: screen, filter, write. The node and the arrays share it."""

from vmf_gravity._types import Ints
from vmf_gravity.compiler import Kernel, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper.filter import Paper, Transition
from vmf_gravity.estimation.rows import Rows, Samples, Screened, Turn
from vmf_gravity.estimation.screening import odometry
from vmf_gravity.estimation.screening.sample import NO_GYRO, STEP, Sample
from vmf_gravity.estimation.screening.stamps import Stamps, usable_time
from vmf_gravity.estimation.screening.stream import MAX_SAMPLES, Screen, screen_row
from vmf_gravity.estimation.strapdown import filter as model
from vmf_gravity.estimation.strapdown import output
from vmf_gravity.estimation.strapdown.state import Entry, Model

SPARE_ENTRIES = MAX_SAMPLES + 3  # A sample can close an interval, as can a gap and the end.
_MAX_COVERED = 3.5  # Samples that one reading may stand for in a table of Screened.


def _with_sample(sample: Sample, step: float, restart: float) -> tuple[float, float]:
    """Add a sample to the time that a row stands for, and to whether it restarts."""
    if sample.restart:
        return 0.0, 1.0
    return step + sample.step * (sample.kind == STEP), restart


@Kernel
def run_paper(
    screen: Screen,
    state: Paper,
    transitions: Rows,
    raw: Samples,
    rows: Rows,
    turns: Rows,
    first: int,
    end: int,
) -> None:
    """Filter rows first to end. `transitions` has a Transition for each row, or is empty."""
    for k in range(first, end):
        step = restart = 0.0
        for index in range(screen_row(screen, raw, k)):
            sample, transition = screen.clean[index], Transition(0.0, geo.IDENTITY)
            own = sample.row == k
            step, restart = _with_sample(sample, step, restart)
            if sample.restart:
                paper.restart(state)
            if sample.kind == STEP:
                variance = paper.predict(state, sample)
                transition = Transition(variance, paper.update(state, sample))
            elif sample.kind == NO_GYRO:
                paper.set_aside(state, sample)
            if own or len(transitions) > 0:  # Live, a held sample already has its row.
                for n in range(sample.row, k + own):
                    store(rows, n, paper.write(state, sample))
                if len(transitions) > 0:
                    store(transitions, sample.row, transition)
                if len(turns) > 0:
                    turn = Turn(step, state.omega, state.yaw_variance, 0.0, restart)
                    store(turns, sample.row, turn)
                step = restart = 0.0


@Kernel
def run_model(
    screen: Screen,
    state: Model,
    entries: list[Entry],
    raw: Samples,
    rows: Rows,
    turns: Rows,
    first: int,
    end: int,
) -> int:
    """Filter rows first to end, or until `entries` is full, and return the next row.

    `entries` takes the intervals for the smoother, or is empty.
    """
    counts, state.has_mag = screen.counts, len(turns) > 0
    k = first
    while k < end and (len(entries) == 0 or state.kept + SPARE_ENTRIES <= len(entries)):
        step = restart = 0.0
        for index in range(screen_row(screen, raw, k)):
            sample = screen.clean[index]
            step, restart = _with_sample(sample, step, restart)
            model.add(state, sample, entries, rows, counts)
            if sample.kind == STEP:
                if screen.twist.empty and state.has_speed and not state.at_rest:
                    odometry.add_motion(screen.twist, sample.step, counts)
                if sample.gap > 0.0:
                    continue
            own = sample.row == k
            if own or state.smoothing:  # Live, a held sample already has its row.
                for n in range(sample.row, k + own):
                    store(rows, n, output.write(state, sample))
                if len(turns) > 0:
                    store(turns, sample.row, output.turn(state, step, restart))
                step = restart = 0.0
        k += 1
    if state.smoothing and k == len(rows):  # Close the last interval, to reach the last row.
        model.close_early(
            state, screen.held.sample.row if screen.held.waiting else k, entries, counts
        )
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
                broken = broken or step > _MAX_COVERED * sample.step > 0.0
                store(out, sample.row, Screened(step, sample.gyro, sample.accel, 1.0 * broken))
                step = 0.0


@Kernel
def check_stamps(stamps: Stamps, raw: Samples, counts: Ints) -> None:
    """Only count what is wrong with the stamps, given the times of arrival."""
    for k in range(len(raw.t)):
        usable_time(stamps, float(raw.t[k]), float(raw.arrival[k]), 0.0, counts)
