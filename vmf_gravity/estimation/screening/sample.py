"""What screening hands on to a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector

STEP = 0  # It moves time on.
BETWEEN = 1  # It has no gyro, and lies `step` ahead. The next gyro sample will cover that time.
DOUBTFUL = 2  # Its stamp is far off. Answer as if it were true; it comes again as a STEP.

UNSEEN_RATE = 0.5  # rad/s: how fast a robot may turn while no gyro reports it.


@dataclass(slots=True)
class Sample:
    """In SI units. A reading that is missing or was skipped is ABSENT."""

    kind: int = STEP
    row: int = 0  # Where it stood in the input.
    restart: bool = False  # Forget everything before taking it.
    step: float = 0.0  # s that the gyro's reading covers.
    lost: float = 0.0  # s before it that are too long to interpolate.
    gap: float = 0.0  # s of the gap that it is interpolated in, or 0. Such a STEP has no row.
    jump: Vector = geo.ZERO  # rad/s by which the gyro changed across that gap.
    fault_variance: float = 0.0  # rad² of rotation that the gyro missed during the step,
    fault_axis: Vector = geo.ZERO  # about this axis, or zero for any.
    frozen: bool = False  # The gyro repeats an old reading.
    gyro: Vector = ABSENT
    accel: Vector = ABSENT
    velocity: Vector = ABSENT
    velocity_variance: float = 0.0  # (m/s)², as odometry states it.
    yaw_rate: float = math.nan  # Odometry's.


@inlined
def copy_readings(sample: Sample, source: Sample) -> None:
    sample.row, sample.gyro, sample.accel = source.row, source.gyro, source.accel
    sample.velocity, sample.velocity_variance = source.velocity, source.velocity_variance
    sample.yaw_rate, sample.frozen = source.yaw_rate, source.frozen


@jitable
def lost_variance(rate: Vector, lost: float) -> float:
    """The rad² by which a robot that had this rate may have turned unseen."""
    return (UNSEEN_RATE**2 + geo.square(rate)) * lost * lost
