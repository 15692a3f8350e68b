"""What the dynamics predict for the end of an interval, and what a measurement makes of that."""

import math
from typing import Any, NamedTuple

from vmf_gravity._types import Array
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.tilt.states import State

Features = tuple[Any, ...]  # Inputs of the network, from `labelled`. See `features`.

_LEAST_DENSITY = 1e-10  # Of any measurement's noise. It keeps the covariance well conditioned.


class Motion(NamedTuple):
    """Running statistics of the motion."""

    age: float = 0.0  # s since tilt and velocity were initialised.
    thrust: Vector = geo.ZERO  # m/s²: the mean force, in the IMU frame.
    travel: Matrix = geo.ZERO_MATRIX  # The mean of u uᵀ, for the body-frame velocity u.
    # The extremes of the gyro's reading about the vertical, less odometry's yaw rate (rad/s).
    least_yaw_rate: float = math.inf
    most_yaw_rate: float = -math.inf


class Prediction(NamedTuple):
    """Unless they say otherwise, vectors are in the level frame, whose z axis points up."""

    mean: State
    motion: Motion
    attitude: Quaternion  # Of the IMU.
    rotation: Matrix  # The same attitude as a matrix R. Its last row is up in the IMU frame.
    start_velocity: Vector  # m/s when the interval began.
    acceleration: Vector  # m/s² of mean linear acceleration.
    rate: Vector  # rad/s in the IMU frame: the mean reading, less the bias.
    last_rate: Vector  # rad/s in the IMU frame: the last reading, less the bias.
    transverse_force: Vector  # m/s² in the IMU frame, at right angles to the usual force.
    persistent_yaw_rate: float  # rad/s that have never stopped, and so cannot be told from bias.
    travel: Matrix  # The usual direction of travel u in the IMU frame, as the mean of u uᵀ.
    frame: Matrix  # Turns the interval's sums into the level frame.
    rotation_integral: Matrix  # ∫R dt
    drift: Vector  # rad by which the gyro's estimated errors turned the interval's frame.
    delay_slope: Vector  # m/s of velocity for each second of the gyro's delay.


class Measurement(NamedTuple):
    """One item of each tuple for every scalar that is measured."""

    innovation: tuple[float, ...]
    variance: tuple[float, ...]  # It is infinite for a measurement that is absent.
    jacobian: tuple[Array, ...]


def variance_over(density: float, seconds: float) -> float:
    """The variance of white noise of this density, averaged over so many seconds."""
    return (density + _LEAST_DENSITY) / seconds


def cross_track_square(a: Vector, prediction: Prediction) -> float:
    """The square of the part of an IMU-frame vector that lies across the direction of travel."""
    return geo.square(a) - geo.dot(a, geo.times(prediction.travel, a))
