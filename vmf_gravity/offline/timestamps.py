"""Faults of timing that only a whole recording shows: shuffled messages, bad stamps, no overlap."""

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.clock import MAX_STEP_BACK
from vmf_gravity.estimation.screening.stamps import MAX_STEP, MIN_STEP, Stamps
from vmf_gravity.offline.recording import Recording

_NEAR = 1.0  # A reading overlaps the other sensor if that has one within this many seconds.
_MIN_OVERLAP, _GOOD_OVERLAP = 0.1, 0.9  # Fractions of the readings that overlap.


def _steps_back(times: Ints) -> int:
    return int(np.count_nonzero(np.diff(times) < 0))


def _irregular_steps(stamps: Ints, usual: float) -> int:
    return int(np.count_nonzero(np.abs(np.diff(stamps) - usual) > 0.5 * usual))


def _order_in_topic(stamps: Ints, times: Ints) -> Ints:
    """Sort by log time if that joins shuffled pieces, but not if it interleaves two runs."""
    as_recorded, back = np.arange(len(times)), _steps_back(times)
    if not back:
        return as_recorded
    order = np.argsort(times, kind="stable")
    ordered, cuts = stamps[order], np.count_nonzero(np.diff(order) != 1)
    if cuts > 3 * back or _steps_back(ordered) >= _steps_back(stamps):
        return as_recorded
    usual = float(np.median(np.diff(ordered)))
    joined = _irregular_steps(ordered, usual) < _irregular_steps(stamps, usual)
    return order if joined or 10 * back > len(times) else as_recorded


def unwrap_restarts(first: Array, second: Array) -> tuple[Array, Array]:
    """If two topics' times (s) restart equally often, move each run past the previous one."""
    a, b = (np.cumsum(np.diff(t, prepend=t[0]) < -MAX_STEP_BACK) for t in (first, second))
    if a[-1] != b[-1] or not a[-1]:
        return first, second
    span = np.ptp(np.concatenate([first, second])) + 2 * MAX_STEP_BACK
    return first + span * a, second + span * b


def sample_order(stamps: Ints, times: Ints, on_gyro_topic: Mask) -> Ints | None:
    """The order in which to use the messages of one or two topics, or None to keep the file's."""
    if not _steps_back(times):
        return None
    topics = [rows for rows in map(np.flatnonzero, (on_gyro_topic, ~on_gyro_topic)) if len(rows)]
    topics = [rows[_order_in_topic(stamps[rows], times[rows])] for rows in topics]
    if len(topics) == 1:
        return topics[0]
    timelines = unwrap_restarts(*((times[rows] - times[0]) * 1e-9 for rows in topics))
    rows = np.concatenate(topics)
    return np.asarray(rows[np.lexsort((rows, np.concatenate(timelines)))])


def replace_useless_stamps(recording: Recording) -> None:
    """Use log time throughout if most stamps are useless. Screening alone would switch late."""
    samples, spacing = recording.samples, np.diff(recording.samples.t)
    if np.all((spacing >= MIN_STEP) & (spacing <= MAX_STEP)):
        return
    counts = np.zeros(len(repairs.ADVICE), np.int64)
    steps.check_stamps(Stamps(), samples, counts)
    if 2 * counts[repairs.USELESS_STAMP] >= len(samples.t):
        recording.samples, recording.uses_log_time = samples._replace(t=samples.arrival), True
        recording.stamps = np.rint(samples.arrival * 1e6).astype(np.int64) * 1000


def _overlap(times: Array, others: Array) -> float:
    ends = np.searchsorted(np.sort(others), [times - _NEAR, times + _NEAR])
    return float(np.mean(ends[1] > ends[0]))


def check_overlap(recording: Recording) -> None:
    """Refuse or warn if a gyro and an accelerometer on separate topics cover different times."""
    times, rows = recording.samples.arrival, recording.gyro_samples
    if rows is None or not 0 < len(rows) < len(times):
        return
    gyro, accel = times[rows], np.delete(times, rows)
    spans = (
        f"the gyro runs from {gyro.min():.3f} to {gyro.max():.3f} s, and the accelerometer from "
        f"{accel.min():.3f} to {accel.max():.3f} s"
    )
    share = _overlap(gyro, accel)
    if share < _MIN_OVERLAP and _overlap(accel, gyro) < _MIN_OVERLAP:
        raise InputError(
            f"the two sensors do not overlap in time: {spans}. Give two of one recording, on one "
            "clock; for tables, --accel-shift adds seconds to the accelerometer's times"
        )
    if share < _GOOD_OVERLAP:
        recording.source.warnings.append(
            f"{1 - share:.0%} of the gyro's readings have no acceleration beside them: {spans}"
        )
