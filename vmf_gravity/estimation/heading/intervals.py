"""Average the magnetometer's readings over the interval between two updates of the heading."""

from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.rows import Row, Turn

EARTH_TESLA = 4.8e-5  # Typical size of the Earth's field.
_TESLA_RANGE = (3e-6, 5e-3)  # A field of this size can only be in tesla.
_MAX_RATIO = 40.0  # Readings that differ from the unit by a larger factor are dropped.
_UNIT_TIMEOUT = 5.0  # The unit is chosen again once readings have been dropped for this long (s).
_MAX_FAULT = 0.003  # A gyro fault of larger variance separates the readings before it (rad²).
_MIN_CONCENTRATION = 3.0  # Below this concentration of up, a reading cannot be levelled.


@dataclass(slots=True)
class MagInterval:
    restarted: bool = True  # The heading is reinitialised at this interval.
    first_row: int = 0
    end_row: int = 0  # One past its last row.
    elapsed: float = 0.0  # s
    moving: float = 0.0  # Time not at rest (s).
    turning: float = 0.0  # ∫|ω|² dt
    yaw: float = 0.0  # Rotation about the vertical (rad).
    fault_variance: float = 0.0  # Variance of yaw from gaps and gyro faults (rad²).

    # Sums over the readings, in the gyro's world frame. `close` turns them into means.
    count: int = 0
    field: Vector = geo.ZERO  # `close` also divides it by `unit`.
    scatter: float = 0.0  # The squared field. `close` turns it into the variance.
    attitude: Matrix = geo.ZERO_MATRIX
    rate: Vector = geo.ZERO  # rad/s
    age: float = 0.0  # Time since the interval began. `close` makes it the time to its end (s).
    tilt_variance: float = 0.0

    # Set on closing. The bias is the tilt filter's estimate of the gyro bias about the vertical.
    unit: float = 0.0  # Rough size of the Earth's field in the readings' unit, or 0 if unknown.
    invalid: bool = False  # The magnetometer has wrong axes, or has never worked.
    bias_variance: float = 0.0  # At the end of the interval ((rad/s)²).
    prior_bias_variance: float = 0.0  # At the start of the interval ((rad/s)²).
    bias: float = 0.0  # rad/s
    bias_change: float = 0.0  # The tilt filter's correction of the bias in this interval (rad/s).
    bias_correlation: float = 1.0  # With the bias of the interval before. Below 1 if up has moved.


@dataclass(slots=True)
class Carryover:
    """What is carried from one interval to the next."""

    faults: float = 0.0  # The latest `Turn.fault_variance`.
    out_of_range: float = 0.0  # Time for which the readings have not fitted the unit (s).
    up: Vector = geo.ZERO  # Low-pass filtered, in the IMU frame.
    bias: Vector = geo.ZERO  # rad/s


def _drop_readings(interval: MagInterval) -> None:
    interval.count, interval.attitude = 0, geo.ZERO_MATRIX
    interval.field = interval.rate = geo.ZERO
    interval.scatter = interval.age = interval.tilt_variance = 0.0


def reopen(interval: MagInterval, row: int) -> None:
    interval.restarted, interval.first_row, interval.fault_variance = False, row, 0.0
    interval.elapsed = interval.moving = interval.turning = interval.yaw = 0.0
    _drop_readings(interval)


def add(interval: MagInterval, carry: Carryover, row: Row, turn: Turn, reading: Vector) -> None:
    interval.elapsed += turn.step
    interval.moving += turn.step * (1.0 - row.rest)
    interval.turning += geo.square(turn.rate) * turn.step
    interval.yaw += geo.dot(turn.rate, row.up) * turn.step
    fault = turn.fault_variance - carry.faults
    if fault > _MAX_FAULT:  # ψ may have jumped since the readings so far.
        _drop_readings(interval)
    interval.fault_variance += max(fault, 0.0)
    carry.faults = turn.fault_variance
    if geo.present(reading) and row.concentration > _MIN_CONCENTRATION:
        R = geo.to_matrix(row.orientation)
        interval.field = geo.plus(interval.field, geo.times(R, reading))
        interval.scatter += geo.square(reading)
        interval.attitude = geo.plus_matrix(interval.attitude, R, 1.0)
        interval.rate = geo.plus(interval.rate, geo.times(R, turn.rate))
        interval.age += interval.elapsed
        interval.tilt_variance += 1.0 / row.concentration
        interval.count += 1


def _choose_unit(interval: MagInterval, carry: Carryover) -> None:
    size = (interval.scatter / interval.count) ** 0.5
    if interval.unit / _MAX_RATIO < size < interval.unit * _MAX_RATIO:
        carry.out_of_range = 0.0
    elif size > 0.0 and (interval.unit == 0.0 or carry.out_of_range > _UNIT_TIMEOUT):
        interval.restarted |= interval.unit > 0.0
        interval.unit = EARTH_TESLA if _TESLA_RANGE[0] < size < _TESLA_RANGE[1] else size
        carry.out_of_range = 0.0
    else:
        carry.out_of_range += interval.elapsed
        _drop_readings(interval)


def close(interval: MagInterval, carry: Carryover, row: Row, turn: Turn, end: int) -> None:
    dt, interval.end_row = interval.elapsed, end
    if interval.count > 0:
        _choose_unit(interval, carry)
    if interval.count > 0:
        share = 1.0 / interval.count
        interval.field = geo.scaled(interval.field, share / interval.unit)
        power = interval.scatter * share / interval.unit**2
        interval.scatter = max(power - geo.square(interval.field), 0.0)
        interval.attitude = geo.plus_matrix(geo.ZERO_MATRIX, interval.attitude, share)
        interval.rate, interval.age = geo.scaled(interval.rate, share), dt - interval.age * share
        interval.tilt_variance *= share
    if interval.restarted:
        carry.up, carry.bias, interval.bias_variance = row.up, row.gyro_bias, turn.bias_variance
    interval.prior_bias_variance = interval.bias_variance
    up = geo.towards(carry.up, row.up, dt / (dt + 5.0))
    interval.bias_correlation = max(1.0 - 0.5 * geo.apart(up, carry.up), 0.0)
    interval.bias = geo.dot(up, row.gyro_bias)
    interval.bias_change = geo.dot(up, geo.minus(row.gyro_bias, carry.bias))
    interval.bias_variance, carry.up, carry.bias = turn.bias_variance, up, row.gyro_bias
