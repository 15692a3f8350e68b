"""From estimates to message fields: signs, world frames and the Euler covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import Kernel, fetch, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Rows, Samples
from vmf_gravity.estimation.screening import calibration, values
from vmf_gravity.estimation.screening.calibration import Affine
from vmf_gravity.estimation.von_mises import UNIFORM
from vmf_gravity.messages.layout import ACCEL, GYRO, ORIENTATION
from vmf_gravity.settings.groups import OutputOptions

SAME_CLOCK = 0.5  # s: the stamps of another topic are believed if its clock is this near.
_NORTH = {
    "enu": 0.0,
    "nwu": -0.5 * math.pi,
    "ned": 0.5 * math.pi,
}  # Yaw that puts it on their axis.
_TRUSTED_YAW_RATE = 1e3  # A larger variance says that odometry has none.
_LEAST_YAW_VARIANCE = 1e-6  # robot_localization would take 0 as perfect.
_HELD_VARIANCE = 100.0  # In SI units, of a reading that stands in for a bad one.
_ABSENT: Vector = (values.DECLARED_ABSENT,) * 3


@dataclass(slots=True)
class Conversion:
    """All that it takes, beside a row, to fill the messages."""

    g: float = 0.0  # m/s²
    world: Quaternion = geo.IDENTITY  # From the estimator's world frame to the chosen one.
    north: bool = False  # Yaw is from north.
    remove_gravity: bool = False
    remove_bias: bool = False
    orientation_variance: float = 0.0  # rad²: if above 0, published in place of the estimated one.
    gyro_scale: float = 1.0  # From the driver's units to SI.
    accel_scale: float = 1.0
    gyro: Affine = field(default_factory=Affine)  # And then as screening corrects them.
    accel: Affine = field(default_factory=Affine)


def conversion(options: OutputOptions, engine: Engine, *, north: bool = False) -> Conversion:
    """Without a compass, enu and nwu agree."""
    roll = math.pi if options.world_frame == "ned" else 0.0
    yaw = options.yaw_offset - options.declination + north * _NORTH[options.world_frame]
    gyro, accel = engine.screen.calibration.gyro, engine.screen.calibration.accel
    return Conversion(
        engine.config.g,
        geo.from_euler(roll, 0.0, yaw),
        north,
        options.remove_gravity_vector,
        options.remove_gyro_bias,
        options.orientation_stddev**2,
        engine.screen.units.gyro_scale,
        values.accel_scale(engine.screen.units),
        Affine(gyro.active, gyro.matrix, gyro.offset),
        Affine(accel.active, accel.matrix, accel.offset),
    )


def has_yaw_rate(rate: Array | float, variance: Array | float) -> bool:
    """Whether any of these Odometry messages shows that its sender fills that field in."""
    filled = (rate != 0.0) | (variance > 0.0)
    return bool(np.any(filled & (variance >= 0.0) & (variance < _TRUSTED_YAW_RATE)))


def yaw_sigma(variance: Array | float) -> Array:
    """In rad. Drift grows without end, but no angle is less known than a uniform one."""
    return np.asarray(np.sqrt(np.minimum(variance, UNIFORM)))


def forces(raw: Array, how: Conversion) -> Array:
    """The accelerometer's readings as the estimator saw them. An unusable one repeats the last.

    This works in place, to save a long recording's memory.
    """
    limit = values.MAX_ACCEL / how.accel_scale
    usable = ((raw <= limit) & (raw >= -limit)).all(axis=1)
    if not usable.all():
        latest = np.maximum.accumulate(np.where(usable, np.arange(len(raw)), np.argmax(usable)))
        raw[~usable] = raw[latest[~usable]]
    raw *= how.accel_scale
    return raw @ np.transpose(how.accel.matrix) - how.accel.offset if how.accel.active else raw


@Kernel
def take_readings(imu: Array, gyro: Array, accel: Array) -> None:
    """Copy the readings out of Imu bodies."""
    for k in range(len(imu)):
        body = imu[k]
        geo.put(gyro[k], _ABSENT if body[GYRO + 3] == -1.0 else geo.vector(body, GYRO))
        geo.put(accel[k], _ABSENT if body[ACCEL + 3] == -1.0 else geo.vector(body, ACCEL))


@jitable
def _hold(body: Array, at: int, scale: float, limit: float, last: Array) -> bool:
    reading = geo.vector(body, at)
    if body[at + 3] != -1.0 and geo.within(reading, limit / scale):
        geo.put(last, reading)
        return True
    wide = _HELD_VARIANCE / (scale * scale)
    geo.put(body, geo.vector(last, 0), at)
    geo.put(body, (wide, 0.0, 0.0, 0.0, wide, 0.0, 0.0, 0.0, wide), at + 3)
    return not math.isnan(last[0])


@Kernel
def hold_readings(imu: Array, how: Conversion, last: Array) -> bool:
    """Where a half of an Imu is unusable, repeat the `last` good one with a wide variance.

    Cartographer aborts on a half that is declared absent. Return whether there have been both.
    """
    whole = True
    for k in range(len(imu)):
        whole = _hold(imu[k], GYRO, how.gyro_scale, values.MAX_GYRO, last[0])
        whole &= _hold(imu[k], ACCEL, how.accel_scale, values.MAX_ACCEL, last[1])
    return whole


def first_readings(samples: Samples, how: Conversion) -> Array:
    """What `hold_readings` starts from in a recording: each sensor's first usable reading, or 0."""
    halves = (
        (samples.gyro, values.MAX_GYRO / how.gyro_scale),
        (samples.accel, values.MAX_ACCEL / how.accel_scale),
    )
    return np.array(
        [next((x for x in raw if geo.within(x, most)), geo.ZERO) for raw, most in halves]
    )


@jitable
def _to_si(body: Array, at: int, scale: float, affine: Affine) -> None:
    """Convert one half of an Imu body. A covariance that is none becomes 0, for unknown."""
    reading = geo.scaled(geo.vector(body, at), scale)
    geo.put(body, reading, at)
    for axis in range(3):
        row = geo.vector(body, at + 3 + 3 * axis)
        sound = geo.within(row, 1e100) and body[at + 3 + 4 * axis] >= 0.0
        if scale != 1.0 or not sound:
            geo.put(body, geo.scaled(row, scale * scale) if sound else geo.ZERO, at + 3 + 3 * axis)
    if affine.active:
        M, C = affine.matrix, geo.product(affine.matrix, geo.matrix_at(body, at + 3))
        geo.put(body, calibration.apply(affine, reading), at)
        geo.put(body, geo.times(M, C[0]) + geo.times(M, C[1]) + geo.times(M, C[2]), at + 3)


@jitable
def _euler_covariance(row: Row, sine: float) -> tuple[float, ...]:
    """Roll, pitch and yaw, for an isotropic tilt error and a drift about the vertical.

    Towards ±90° of pitch (whose sine is given), roll and yaw lose their meaning. Their variances
    stop at that of a uniform angle.
    """
    tilt = 1.0 / (row.concentration + 1.0 / UNIFORM)
    roll = tilt / max(1.0 - sine * sine, tilt / UNIFORM)
    drift = min(max(row.yaw_variance, _LEAST_YAW_VARIANCE), UNIFORM)
    return roll, 0.0, roll * sine, 0.0, tilt, 0.0, roll * sine, 0.0, drift + roll * sine * sine


@Kernel
def fill_imu(rows: Rows, how: Conversion, imu: Array) -> None:
    """Complete the input's Imu bodies in place, after `hold_readings`."""
    fixed = how.orientation_variance
    for k in range(len(rows)):
        row, body = fetch(rows, k, Row), imu[k]
        q = geo.multiply(how.world, row.orientation)
        geo.put(body, q, ORIENTATION)
        if fixed > 0.0:
            geo.put(body, (fixed, 0.0, 0.0, 0.0, fixed, 0.0, 0.0, 0.0, fixed), ORIENTATION + 4)
        else:
            geo.put(body, _euler_covariance(row, -geo.up_in_body(q)[0]), ORIENTATION + 4)
        _to_si(body, GYRO, how.gyro_scale, how.gyro)
        _to_si(body, ACCEL, how.accel_scale, how.accel)
        if how.remove_bias:
            geo.put(body, geo.minus(geo.vector(body, GYRO), row.gyro_bias), GYRO)
        if how.remove_gravity:
            geo.put(body, geo.plus(geo.vector(body, ACCEL), row.up, -how.g), ACCEL)


@Kernel
def fill_gravity(rows: Rows, how: Conversion, gravity: Array, down: Array) -> None:
    """Fill the bodies of imu/gravity, which are zeros on entry, and of imu/gravity_direction."""
    for k in range(len(rows)):
        row = fetch(rows, k, Row)
        geo.put(down[k], geo.scaled(row.up, -1.0))
        geo.put(gravity[k], geo.scaled(row.up, -how.g))
        vmf.fill_covariance(row.up, row.concentration, how.g * how.g, gravity[k, 6:], 6)


@Kernel
def fill_euler(rows: Rows, how: Conversion, out: Array) -> None:
    """Roll, pitch and yaw of each row."""
    for k in range(len(rows)):
        geo.put(out[k], geo.to_euler(geo.multiply(how.world, fetch(rows, k, Row).orientation)))
