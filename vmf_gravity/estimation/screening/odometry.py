"""Screening of odometry: its range, its stated variance, and a twist that is never filled."""

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.sample import Sample

_MAX_VELOCITY = 1000.0  # m/s
_MAX_VARIANCE = 3.0  # A larger stated variance means that there is no reading ((m/s)²).
_EMPTY_TIMEOUT = 3.0  # An empty twist is reported after this much motion (s).


@dataclass(slots=True)
class Twist:
    filled: bool = False  # Some message has had a non-zero value or variance.
    empty: bool = False  # There have been messages, and all were zero.
    moved: float = 0.0  # Time for which the IMU has moved while the twist was empty (s).


def _is_usable(twist: Twist, sample: Sample, counts: Ints) -> bool:
    if not geo.within(sample.velocity, _MAX_VELOCITY):
        counts[repairs.BAD_VELOCITY] += 1
        return False
    if not 0.0 <= sample.velocity_variance <= _MAX_VARIANCE:
        counts[repairs.ODOMETRY_UNKNOWN] += 1
        return False
    # Zeros mean standing still only from a source that fills its twist in.
    twist.filled |= geo.square(sample.velocity) + sample.velocity_variance > 0.0
    twist.filled |= abs(sample.yaw_rate) > 0.0
    twist.empty = not twist.filled
    return twist.filled


def read_odometry(twist: Twist, sample: Sample, raw: Samples, k: int, counts: Ints) -> None:
    """Give the sample row k's odometry, or none."""
    sample.velocity = x, y, z = geo.row(raw.velocity, k) if len(raw.velocity) else geo.ABSENT
    if x == x or y == y or z == z:  # All NaN means no odometry.
        sample.yaw_rate = float(raw.yaw_rate[k]) if len(raw.yaw_rate) else math.nan
        stated = len(raw.velocity_variance) > 0
        sample.velocity_variance = float(raw.velocity_variance[k]) if stated else 0.0
        if not _is_usable(twist, sample, counts):
            sample.velocity = geo.ABSENT


def add_motion(twist: Twist, seconds: float, counts: Ints) -> None:
    """Record time in which the IMU moved while the twist was empty."""
    twist.moved += seconds
    counts[repairs.ODOMETRY_EMPTY] += twist.moved > _EMPTY_TIMEOUT
