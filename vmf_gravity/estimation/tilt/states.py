"""The states of the filter, by name. Every offset into its vectors derives from `State`."""

import math
from typing import Any, NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import sparse
from vmf_gravity.compiler.vectors import positions, size_of
from vmf_gravity.estimation.geometry import ZERO, Vector, outer
from vmf_gravity.estimation.tilt.noise import Noise

G = 9.81  # Forces and speeds are scaled so that gravity is this, wherever the robot is.


class State(NamedTuple):
    """The first three are in the level frame, and are the only ones that the dynamics change."""

    tilt: tuple[float, float] = (0.0, 0.0)  # rad: the error of up. Its mean is always zero.
    velocity: Vector = ZERO  # m/s
    position_residual: tuple[float, float] = (0.0, 0.0)  # m: the velocity residual's integral.
    gyro_bias: Vector = ZERO  # rad/s
    gyro_matrix: tuple[float, ...] = ZERO * 3  # Errors of scale and between axes, row by row.
    accel_bias: Vector = ZERO  # m/s²
    gravity_error: float = 0.0  # m/s² by which the accelerometer reads gravity too large.
    gyro_delay: float = 0.0  # s by which the gyro lags the accelerometer.
    body_velocity: Vector = ZERO  # m/s: the part of the velocity that turns with the IMU.
    drag: float = 0.0  # s: a rotorcraft's velocity for each m/s² of force across its thrust.
    lever_arm: Vector = ZERO  # m from the centre of rotation to the IMU.
    odometry_scale: float = 0.0  # The relative error of odometry's speed.


SIZE = size_of(State)
# The index of each state's first element, as in `P[INDEX.gyro_bias]`.
INDEX: Any = State(*(getattr(where, "start", where) for where in positions(State).values()))


def random_walks(noise: Noise) -> Array:
    """The variance that each state gains in a second. That of tilt is in `covariance`."""
    level = noise.level_velocity_walk
    return sparse(
        State,
        velocity=(level, level, noise.vertical_velocity_walk),
        gyro_bias=_thrice(noise.level_bias_walk),
        gyro_matrix=outer(_thrice(noise.gyro_matrix_walk), _thrice(1.0)),
        accel_bias=_thrice(noise.accel_bias_walk),
        gravity_error=noise.gravity_error_walk,
        gyro_delay=noise.gyro_delay_walk,
        body_velocity=_thrice(noise.body_velocity_walk),
        drag=noise.drag_walk,
        lever_arm=_thrice(noise.lever_arm_walk),
        odometry_scale=noise.odometry_scale_walk,
    )


def _thrice(x: float) -> Vector:
    return x, x, x


def each_state(default: float, **values: float | tuple[float, ...]) -> Array:
    """A vector with these values for the named states, and the default for all others."""
    array = np.full(SIZE, default)
    for name, value in values.items():
        array[positions(State)[name]] = value
    return array


# A state's prior variance is what its random walk gains in this many seconds.
PRIOR_TIME = each_state(
    0.0,
    gyro_bias=10_000,
    gyro_matrix=6400,
    accel_bias=6400,
    gravity_error=6400,
    gyro_delay=10_000,
    body_velocity=100,
    drag=900,
    lever_arm=2500,
    odometry_scale=2500,
)
# No robot's state reaches this size. The limit keeps a filter that has diverged finite.
LIMIT = each_state(
    math.inf,
    velocity=(2000, 2000, 200),
    position_residual=200,
    gyro_bias=1,
    gyro_matrix=0.5,
    accel_bias=8,
    gravity_error=8,
    gyro_delay=0.3,
    body_velocity=2000,
    drag=30,
    lever_arm=300,
    odometry_scale=20,
)
# 1 for the states that describe the sensor or the robot, and so outlast a long gap in the data.
CONSTANT = each_state(1.0, tilt=0, velocity=0, position_residual=0, body_velocity=0)
# 1 for the states that sink back to zero while the data leaves them undetermined.
DECAYING = CONSTANT * each_state(1.0, gyro_bias=0)
