"""What goes into the estimator, and what comes out: one row for each sample."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector

_NONE, _NO_VECTORS = np.empty(0), np.empty((0, 3))


class Samples(NamedTuple):
    """Contiguous float arrays, as the driver sent them. Those with a default may be empty."""

    t: Array  # s
    gyro: Array
    accel: Array
    arrival: Array = _NONE  # s: when each came, or was logged.
    velocity: Array = _NO_VECTORS  # m/s, in the IMU's axes; NaN where there is none.
    yaw_rate: Array = _NONE  # rad/s about the base's z axis, from the same odometry.
    mag: Array = _NO_VECTORS  # In any unit; NaN where there is none. Empty leaves yaw relative.
    velocity_variance: Array = _NONE  # (m/s)², as odometry states it; 0 where it does not.

    @staticmethod
    def single() -> Samples:
        """Room for one sample, with nothing in it."""
        times, vectors = np.full((3, 1), np.nan), np.full((3, 1, 3), np.nan)
        odometry = {"velocity": vectors[2], "yaw_rate": times[2], "velocity_variance": np.zeros(1)}
        return Samples(times[0], vectors[0], vectors[1], times[1], **odometry)

    def part(self, first: int, end: int) -> Samples:
        return Samples(*(array[first:end] for array in self))


class Row(NamedTuple):
    """The estimate at one sample."""

    up: Vector = geo.UP  # In the IMU frame.
    concentration: float = 0.0  # The vMF's β.
    orientation: Quaternion = geo.IDENTITY  # The IMU in a world with z up.
    gyro_bias: Vector = geo.ZERO  # rad/s
    yaw_variance: float = 0.0  # rad²
    rest: float = 0.0  # 1 at rest, else 0.


class Screened(NamedTuple):
    """One sample as a model would get it."""

    step: float = 0.0  # s; 0 if it does not move time on.
    gyro: Vector = geo.ABSENT
    accel: Vector = geo.ABSENT
    broken: float = 0.0  # 1 if rotation may have been missed, else 0.


class Turn(NamedTuple):
    """What the heading filter needs to know of the gyro between a row and the one before."""

    step: float = 0.0  # s
    rate: Vector = geo.ZERO  # rad/s
    fault_variance: float = 0.0  # rad² of yaw from faults and gaps, summed since the start.
    bias_variance: float = 0.0  # (rad/s)² about the vertical.
    restart: float = 0.0  # 1 if yaw began at 0 again, else 0.


Rows: TypeAlias = "np.ndarray[Any, Any]"  # A table of Row: rows["up"] has shape (n, 3).


def turned(row: Row, turn: Quaternion, concentration: float, gyro_bias: Vector) -> Row:
    """The same row, with its world frame turned."""
    q = geo.multiply(turn, row.orientation)
    return Row(geo.up_in_body(q), concentration, q, gyro_bias, row.yaw_variance, row.rest)
