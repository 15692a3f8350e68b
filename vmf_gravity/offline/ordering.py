"""The order of a recording's messages. It is that of the file, unless the file is shuffled."""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.estimation.screening.clock import SET_BACK


def _steps_back(times: Ints) -> int:
    return int(np.count_nonzero(np.diff(times) < 0))


def _irregular_steps(stamps: Ints, usual: float) -> int:
    return int(np.count_nonzero(np.abs(np.diff(stamps) - usual) > 0.5 * usual))


def _of_one_topic(stamps: Ints, times: Ints) -> Ints:
    """Sort by log time only if that puts pieces back together. It must not interleave two runs."""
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


def on_one_timeline(first: Array, second: Array) -> tuple[Array, Array]:
    """Two topics' times in s, with each run moved past the one before, where both show the runs."""
    a, b = (np.cumsum(np.diff(t, prepend=t[0]) < -SET_BACK) for t in (first, second))
    if a[-1] != b[-1] or not a[-1]:
        return first, second
    span = np.ptp(np.concatenate([first, second])) + 2 * SET_BACK
    return first + span * a, second + span * b


def order_of(stamps: Ints, times: Ints, on_main: Mask) -> Ints | None:
    """None for that of the file. Messages that are not `on_main` are of a second topic."""
    if not _steps_back(times):
        return None
    topics = [rows for rows in map(np.flatnonzero, (on_main, ~on_main)) if len(rows)]
    topics = [rows[_of_one_topic(stamps[rows], times[rows])] for rows in topics]
    if len(topics) == 1:
        return topics[0]
    timelines = on_one_timeline(*((times[rows] - times[0]) * 1e-9 for rows in topics))
    rows = np.concatenate(topics)
    return np.asarray(rows[np.lexsort((rows, np.concatenate(timelines)))])
