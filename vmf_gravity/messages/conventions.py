"""From estimates to message fields: signs, world frames and the Euler covariance.

The node and the bag writer both use this. A body is the doubles of a message after its header.
"""

from __future__ import annotations

import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import Kernel, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import screening, vmf
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.state import COL_CONCENTRATION, COL_ORIENTATION, COL_YAW_VARIANCE
from vmf_gravity.settings.groups import OutputOptions

# Where the fields of sensor_msgs/Imu start in its body. Each is followed by its covariance.
ORIENTATION, GYRO, ACCEL, IMU_SIZE = 0, 13, 25, 37
HALF = 12  # A vector and its covariance.
GRAVITY_SIZE = 42  # geometry_msgs/AccelWithCovariance: linear, angular, 6×6 covariance.

_ANY_ANGLE = math.pi**2 / 3  # The variance of an angle that is uniform on the circle.
_LEAST_YAW_VARIANCE = 1e-6  # robot_localization would take 0 as perfect.
_G, _WORLD, _REMOVE_GRAVITY, _STDDEV, _GYRO_SCALE, _ACCEL_SCALE = 0, 1, 5, 6, 7, 8


def world_rotation(options: OutputOptions) -> geo.Quaternion:
    """From the estimator's world frame to the chosen one. Without a compass, enu and nwu agree."""
    roll = math.pi if options.world_frame == "ned" else 0.0
    return geo.from_euler(roll, 0.0, options.yaw_offset - options.declination)


def pack_options(options: OutputOptions, engine: Engine) -> Array:
    """The `options` of `fill_bodies`."""
    return np.array(
        [
            engine.config.g,
            *world_rotation(options),
            options.remove_gravity_vector,
            options.orientation_stddev,
            engine.state.settings.gyro_scale,
            engine.accel_scale,
        ]
    )


@Kernel
def take_readings(imu: Array, gyro: Array, accel: Array) -> None:
    """Copy the readings out of Imu bodies. A covariance that starts with −1 means no reading."""
    for k in range(len(imu)):
        for i in range(3):
            gyro[k, i] = screening.DECLARED_ABSENT if imu[k, GYRO + 3] == -1.0 else imu[k, GYRO + i]
            accel[k, i] = (
                screening.DECLARED_ABSENT if imu[k, ACCEL + 3] == -1.0 else imu[k, ACCEL + i]
            )


@jitable
def _to_si(body: Array, at: int, scale: float, limit: float) -> bool:
    """Convert one half of an Imu body, or mark it absent if it is unusable."""
    usable = body[at + 3] != -1.0 and screening.within(geo.vector(body, at), limit / scale)
    for i in range(at, at + HALF):
        factor = scale if i < at + 3 else scale * scale
        body[i] = body[i] * factor if usable and abs(body[i]) < 1e100 else 0.0
    if not usable:
        body[at + 3] = -1.0
    return bool(usable)


@jitable
def _fill_euler_covariance(out: Array, sine: float, beta: float, yaw_variance: float) -> None:
    """Roll, pitch and yaw, for an isotropic tilt error and a drift about the vertical.

    Towards ±90° of pitch (whose sine is given), roll and yaw lose their meaning. Their variances
    stop at that of a uniform angle.
    """
    tilt = 1.0 / (beta + 1.0 / _ANY_ANGLE)
    roll = tilt / max(1.0 - sine * sine, tilt / _ANY_ANGLE)
    drift = min(max(yaw_variance, _LEAST_YAW_VARIANCE), _ANY_ANGLE)
    geo.put(
        out, (roll, 0.0, roll * sine, 0.0, tilt, 0.0, roll * sine, 0.0, drift + roll * sine * sine)
    )


@Kernel
def fill_bodies(rows: Array, options: Array, imu: Array, gravity: Array, down: Array) -> None:
    """Complete the input's Imu bodies in place, and fill `gravity` (zeros on entry) and `down`."""
    g, world = options[_G], geo.quaternion(options, _WORLD)
    for k in range(len(rows)):
        row, body = rows[k], imu[k]
        up, beta = geo.vector(row), row[COL_CONCENTRATION]
        geo.put(down[k], geo.scaled(up, -1.0))
        geo.put(gravity[k], geo.scaled(up, -g))
        vmf.fill_covariance(row, beta, g * g, gravity[k, 6:], 6)

        q = geo.multiply(world, geo.quaternion(row, COL_ORIENTATION))
        geo.put(body, q, ORIENTATION)
        covariance = body[ORIENTATION + 4 : GYRO]
        if options[_STDDEV] > 0.0:
            for i in range(9):
                covariance[i] = options[_STDDEV] ** 2 if i % 4 == 0 else 0.0
        else:
            _fill_euler_covariance(covariance, -geo.up_in_body(q)[0], beta, row[COL_YAW_VARIANCE])
        _to_si(body, GYRO, options[_GYRO_SCALE], screening.MAX_GYRO)
        if (
            _to_si(body, ACCEL, options[_ACCEL_SCALE], screening.MAX_ACCEL)
            and options[_REMOVE_GRAVITY]
        ):
            geo.put(body, geo.plus(geo.vector(body, ACCEL), up, -g), ACCEL)


@Kernel
def fill_euler(rows: Array, world: geo.Quaternion, out: Array) -> None:
    """Roll, pitch and yaw of each row, in the world frame of `world_rotation`."""
    for k in range(len(rows)):
        geo.put(out[k], geo.to_euler(geo.multiply(world, geo.quaternion(rows[k], COL_ORIENTATION))))
