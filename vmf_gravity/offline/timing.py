"""What only a whole recording shows of its times."""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.stamps import LONGEST_STEP, SHORTEST_STEP, Stamps
from vmf_gravity.offline.loading import Loaded
from vmf_gravity.recordings.batch import Warn

_NEAR = 1.0  # s within which a reading has the other sensor's beside it.
_HARDLY, _MOSTLY = 0.1, 0.9  # Shares of the readings that have.


def mostly_useless(samples: Samples) -> bool:
    spacing = np.diff(samples.t)
    if np.all((spacing >= SHORTEST_STEP) & (spacing <= LONGEST_STEP)):
        return False
    counts = np.zeros(len(repairs.ADVICE), np.int64)
    steps.judge_stamps(Stamps(), samples, counts)
    return bool(2 * counts[repairs.USELESS_STAMP] >= len(samples.t))


def drop_useless_stamps(loaded: Loaded) -> None:
    """Screening takes a while to distrust them. Here log time can serve from the start."""
    if mostly_useless(samples := loaded.samples):
        loaded.samples, loaded.by_log_time = samples._replace(t=samples.arrival), True
        loaded.stamps = np.rint(samples.arrival * 1e6).astype(np.int64) * 1000


def _accompanied(times: Array, others: Array) -> float:
    ends = np.searchsorted(np.sort(others), [times - _NEAR, times + _NEAR])
    return float(np.mean(ends[1] > ends[0]))


def check_overlap(loaded: Loaded, warn: Warn) -> None:
    """Where the gyro and the accelerometer have a topic or a table each."""
    if loaded.shown is None or not 0 < len(loaded.shown) < len(loaded.stamps):
        return
    gyro = loaded.samples.arrival[loaded.shown]
    accel = np.delete(loaded.samples.arrival, loaded.shown)
    spans = (
        f"the gyro runs from {gyro.min():.3f} to {gyro.max():.3f} s, and the accelerometer from "
        f"{accel.min():.3f} to {accel.max():.3f} s"
    )
    share = _accompanied(gyro, accel)
    if share < _HARDLY and _accompanied(accel, gyro) < _HARDLY:
        raise InputError(
            f"the two sensors do not overlap in time: {spans}. Give two of one recording, on one "
            "clock; for tables, --accel-shift adds seconds to the accelerometer's times"
        )
    if share < _MOSTLY:
        warn(f"{1 - share:.0%} of the gyro's readings have no acceleration beside them: {spans}")
