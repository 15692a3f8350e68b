"""What the filter believes between two steps."""

from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion
from vmf_gravity.estimation.tilt.measurements import odometry
from vmf_gravity.estimation.tilt.prediction import Motion
from vmf_gravity.estimation.tilt.states import INDEX, SIZE, State


class Belief(NamedTuple):
    """Given the other states, up is x ~ vMF(β μ), and level velocity is v | x ~ N(m + c x, p I)."""

    attitude: Quaternion = geo.IDENTITY  # The IMU in the level frame, whose z axis is μ.
    beta: float = 0.0
    c: float = 0.0  # m/s
    p: float = 0.0  # (m/s)²
    mean: State = State()
    P: Array = np.zeros((SIZE, SIZE))  # The covariance of all states, tilt included.
    largest_variance: Array = np.zeros(SIZE)  # The largest that each state has had.
    motion: Motion = Motion()
    last_odometry: odometry.Last = odometry.Last()


def tilt_variance(P: Array) -> float:
    """rad² on each level axis."""
    return 0.5 * float(P[INDEX.tilt, INDEX.tilt] + P[INDEX.tilt + 1, INDEX.tilt + 1])


def bias_covariance(P: Array) -> Matrix:
    i = INDEX.gyro_bias
    return geo.vector(P[i], i), geo.vector(P[i + 1], i), geo.vector(P[i + 2], i)
