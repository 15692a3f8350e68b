"""From estimates to message fields: signs, world frames and the Euler covariance."""

import math
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.compiler import Kernel, fetch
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

SAME_CLOCK = 0.5  # s: another topic's stamps are used if its clock is this near to the IMU's.
_NORTH_YAW = {"enu": 0.0, "nwu": -0.5 * math.pi, "ned": 0.5 * math.pi}  # From enu to each frame.
_MAX_YAW_RATE_VARIANCE = 1e3  # Odometry with a larger variance has no yaw rate.
_MIN_YAW_VARIANCE = 1e-6  # robot_localization would take 0 as perfect.
_HELD_VARIANCE = 100.0  # In SI units: the variance of a reading that replaces a bad one.
_ABSENT: Vector = (values.DECLARED_ABSENT,) * 3


@dataclass(slots=True)
class Conversion:
    """The settings that turn a row of estimates into messages."""

    g: float = 0.0  # m/s²
    world: Quaternion = geo.IDENTITY  # From the estimator's world frame to the chosen one.
    north: bool = False  # Yaw is from north.
    remove_gravity: bool = False
    remove_bias: bool = False
    orientation_variance: float = 0.0  # rad²: if above 0, published in place of the estimated one.
    gyro_scale: float = 1.0  # The scales convert from the driver's units to SI.
    accel_scale: float = 1.0
    gyro: Affine = field(default_factory=Affine)  # The calibrations apply after the scales.
    accel: Affine = field(default_factory=Affine)


def conversion(options: OutputOptions, engine: Engine, *, north: bool = False) -> Conversion:
    """`north` says that a magnetometer gives the heading. Without one, enu and nwu agree."""
    roll = math.pi if options.world_frame == "ned" else 0.0
    yaw = options.yaw_offset - options.declination + north * _NORTH_YAW[options.world_frame]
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
    """Whether any of these Odometry messages shows that its publisher gives a yaw rate."""
    filled = (rate != 0.0) | (variance > 0.0)
    return bool(np.any(filled & (variance >= 0.0) & (variance < _MAX_YAW_RATE_VARIANCE)))


def yaw_sigma(variance: Array | float) -> Array:
    """The standard deviation of yaw in rad, limited to that of a uniformly distributed angle."""
    return np.asarray(np.sqrt(np.minimum(variance, UNIFORM)))


def forward_fill(rows: np.ndarray, valid: Mask) -> None:
    """Overwrite each invalid row with the last valid one, or at the start with the first."""
    if not valid.all():
        latest = np.maximum.accumulate(np.where(valid, np.arange(len(rows)), np.argmax(valid)))
        rows[~valid] = rows[latest[~valid]]


def forces(raw: Array, how: Conversion) -> Array:
    """The specific force as the estimator saw it. `raw` is overwritten, to save memory."""
    limit = values.MAX_ACCEL / how.accel_scale
    forward_fill(raw, np.asarray(((raw <= limit) & (raw >= -limit)).all(axis=1)))
    raw *= how.accel_scale
    return raw @ np.transpose(how.accel.matrix) - how.accel.offset if how.accel.active else raw


@Kernel
def take_readings(imu: Array, gyro: Array, accel: Array) -> None:
    """Copy the readings out of Imu bodies."""
    for k in range(len(imu)):
        body = imu[k]
        geo.put(gyro[k], _ABSENT if body[GYRO + 3] == -1.0 else geo.vector(body, GYRO))
        geo.put(accel[k], _ABSENT if body[ACCEL + 3] == -1.0 else geo.vector(body, ACCEL))


def _hold(body: Array, at: int, scale: float, limit: float, last: Array) -> bool:
    reading = geo.vector(body, at)
    if body[at + 3] != -1.0 and geo.within(reading, limit / scale):
        geo.put(last, reading)
        return True
    variance = _HELD_VARIANCE / (scale * scale)
    geo.put(body, geo.vector(last, 0), at)
    geo.put(body, (variance, 0.0, 0.0, 0.0, variance, 0.0, 0.0, 0.0, variance), at + 3)
    return not math.isnan(last[0])


@Kernel
def hold_readings(imu: Array, how: Conversion, last: Array) -> bool:
    """Replace each unusable reading by the `last` good one, with a large variance.

    Cartographer aborts on a reading that is declared absent. Return whether both sensors have
    given a good reading so far.
    """
    complete = True
    for k in range(len(imu)):
        complete = _hold(imu[k], GYRO, how.gyro_scale, values.MAX_GYRO, last[0])
        complete &= _hold(imu[k], ACCEL, how.accel_scale, values.MAX_ACCEL, last[1])
    return complete


def first_readings(samples: Samples, how: Conversion) -> Array:
    """What `hold_readings` starts from in a recording: each sensor's first usable reading, or 0."""
    limits = values.MAX_GYRO / how.gyro_scale, values.MAX_ACCEL / how.accel_scale
    first = np.zeros((2, 3))
    for row, readings, limit in zip(first, (samples.gyro, samples.accel), limits, strict=True):
        row[:] = next((reading for reading in readings if geo.within(reading, limit)), geo.ZERO)
    return first


def _to_si(body: Array, at: int, scale: float, affine: Affine) -> None:
    """Scale and calibrate one reading and its covariance. An invalid covariance becomes 0."""
    reading = geo.scaled(geo.vector(body, at), scale)
    geo.put(body, reading, at)
    for axis in range(3):
        row = geo.vector(body, at + 3 + 3 * axis)
        valid = geo.within(row, 1e100) and body[at + 3 + 4 * axis] >= 0.0
        if scale != 1.0 or not valid:
            geo.put(body, geo.scaled(row, scale * scale) if valid else geo.ZERO, at + 3 + 3 * axis)
    if affine.active:
        M, C = affine.matrix, geo.product(affine.matrix, geo.matrix_at(body, at + 3))
        geo.put(body, calibration.apply(affine, reading), at)
        geo.put(body, geo.times(M, C[0]) + geo.times(M, C[1]) + geo.times(M, C[2]), at + 3)


def _euler_covariance(row: Row, sine: float) -> tuple[float, ...]:
    """The covariance of roll, pitch and yaw, from an isotropic tilt error and the yaw variance.

    `sine` is the sine of pitch. Towards ±90° of pitch, roll and yaw lose their meaning, and their
    variances stop at that of a uniformly distributed angle.
    """
    tilt = 1.0 / (row.concentration + 1.0 / UNIFORM)
    roll = tilt / max(1.0 - sine * sine, tilt / UNIFORM)
    drift = min(max(row.yaw_variance, _MIN_YAW_VARIANCE), UNIFORM)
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
    """Write the roll, pitch and yaw of each row to `out`."""
    for k in range(len(rows)):
        geo.put(out[k], geo.to_euler(geo.multiply(how.world, fetch(rows, k, Row).orientation)))
