"""What screening passes on to a model."""

import math
from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector

# The kinds of sample.
STEP = 0  # Advances time.
NO_GYRO = 1  # Has no gyro, and lies `step` ahead. The next gyro sample will cover that time.
PROVISIONAL = 2  # Has a stamp that is far off. It gets a provisional output, and returns as a STEP.

UNSEEN_RATE = 0.5  # How fast a robot may turn while no gyro measures it (rad/s).


@dataclass(slots=True)
class Sample:
    """In SI units. A reading that is missing or was skipped is ABSENT."""

    kind: int = STEP
    row: int = 0  # Its index in the input.
    restart: bool = False  # The model must be reinitialised before this sample.
    step: float = 0.0  # Time that the gyro's reading covers (s).
    lost: float = 0.0  # Length of a gap before it that is too long to interpolate (s).
    gap: float = 0.0  # Length of the gap that it is interpolated in, or 0. Such a STEP has no row.
    gyro_change: Vector = geo.ZERO  # Change of the gyro's reading across `gap` (rad/s).
    fault_variance: float = 0.0  # Of the rotation that the gyro missed during the step (rad²).
    fault_axis: Vector = geo.ZERO  # Axis of the missed rotation, or zero if it may be any.
    frozen: bool = False  # The gyro repeats an old reading.
    gyro: Vector = ABSENT
    accel: Vector = ABSENT
    velocity: Vector = ABSENT
    velocity_variance: float = 0.0  # As odometry states it ((m/s)²).
    yaw_rate: float = math.nan  # From odometry.


def lost_variance(rate: Vector, lost: float) -> float:
    """The variance of the rotation during `lost` seconds without a gyro, from this rate (rad²)."""
    return (UNSEEN_RATE**2 + geo.square(rate)) * lost * lost
