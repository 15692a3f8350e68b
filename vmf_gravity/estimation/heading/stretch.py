"""Sum the readings between two updates of the heading."""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.rows import Row, Turn

EARTHS = 4.8e-5  # T: the usual size of the Earth's field.
_TESLA = (3e-6, 5e-3)  # A size that can only be in that unit.
_RANGE = 40.0  # Factor from the unit beyond which a reading is of no use,
_PATIENCE = 5.0  # unless that lasts for this many s.
_BREAK = 0.003  # rad² of faults in one step.
SURE_ENOUGH = 3.0  # Concentration of up below which a reading cannot be levelled.


@dataclass(slots=True)
class Stretch:
    restarted: bool = True  # North begins afresh with it.
    first_row: int = 0  # The rows that it covers,
    end_row: int = 0  # up to but not including this one.
    elapsed: float = 0.0  # s
    moving: float = 0.0  # s of that, not at rest.
    turning: float = 0.0  # ∫|ω|² dt
    yaw: float = 0.0  # rad turned about the vertical.
    faults: float = 0.0  # rad² of yaw that the gyro cannot vouch for.

    # Over the readings, in the gyro's world frame: sums while it is open, and then means.
    count: int = 0
    field: Vector = geo.ZERO  # Once closed, over `unit`.
    scatter: float = 0.0  # Its square; once closed, its variance.
    attitude: Matrix = geo.ZERO_MATRIX
    rate: Vector = geo.ZERO  # rad/s
    age: float = 0.0  # s since the stretch began; once closed, until it ended.
    tilt_variance: float = 0.0

    # Set when it is closed.
    unit: float = 0.0  # The Earth's field in the readings' unit, roughly; 0 before the first.
    suspect: bool = False  # The readings may have nothing to do with north.
    bias_variance: float = 0.0  # (rad/s)² of the gyro's bias about the vertical, from tilt alone,
    earlier_variance: float = 0.0  # and the same before the stretch.
    bias: float = 0.0  # rad/s: that bias,
    bias_change: float = 0.0  # and by how much it has been revised.
    persistence: float = 1.0  # Share of the bias about the vertical that is so about the next.


@dataclass(slots=True)
class Summer:
    """What is carried from one stretch to the next."""

    faults: float = 0.0  # The last Turn's.
    misfit: float = 0.0  # s for which the readings have been out of range.
    up: Vector = geo.ZERO  # The recent mean, in the IMU frame.
    bias: Vector = geo.ZERO  # rad/s


@jitable
def _drop_readings(stretch: Stretch) -> None:
    stretch.count, stretch.attitude = 0, geo.ZERO_MATRIX
    stretch.field = stretch.rate = geo.ZERO
    stretch.scatter = stretch.age = stretch.tilt_variance = 0.0


@jitable
def reopen(stretch: Stretch, row: int) -> None:
    stretch.restarted, stretch.first_row = False, row
    stretch.elapsed = stretch.moving = stretch.turning = stretch.yaw = stretch.faults = 0.0
    _drop_readings(stretch)


@inlined
def add(stretch: Stretch, summer: Summer, row: Row, turn: Turn, reading: Vector) -> None:
    stretch.elapsed += turn.step
    stretch.moving += turn.step * (1.0 - row.rest)
    stretch.turning += geo.square(turn.rate) * turn.step
    stretch.yaw += geo.dot(turn.rate, row.up) * turn.step
    if turn.faults - summer.faults > _BREAK:  # The readings so far are of another ψ.
        _drop_readings(stretch)
    stretch.faults += max(turn.faults - summer.faults, 0.0)
    summer.faults = turn.faults
    if geo.present(reading) and row.concentration > SURE_ENOUGH:
        R = geo.to_matrix(row.orientation)
        stretch.field = geo.plus(stretch.field, geo.times(R, reading))
        stretch.scatter += geo.square(reading)
        stretch.attitude = geo.plus_matrix(stretch.attitude, R, 1.0)
        stretch.rate = geo.plus(stretch.rate, geo.times(R, turn.rate))
        stretch.age += stretch.elapsed
        stretch.tilt_variance += 1.0 / row.concentration
        stretch.count += 1


@jitable
def _choose_unit(stretch: Stretch, summer: Summer) -> None:
    size = (stretch.scatter / stretch.count) ** 0.5
    if stretch.unit / _RANGE < size < stretch.unit * _RANGE:
        summer.misfit = 0.0
    elif size > 0.0 and (stretch.unit == 0.0 or summer.misfit > _PATIENCE):
        stretch.restarted |= stretch.unit > 0.0
        stretch.unit, summer.misfit = EARTHS if _TESLA[0] < size < _TESLA[1] else size, 0.0
    else:
        summer.misfit += stretch.elapsed
        _drop_readings(stretch)


@jitable
def close(stretch: Stretch, summer: Summer, row: Row, turn: Turn, end: int) -> None:
    h, stretch.end_row = stretch.elapsed, end
    if stretch.count > 0:
        _choose_unit(stretch, summer)
    if stretch.count > 0:
        share = 1.0 / stretch.count
        stretch.field = geo.scaled(stretch.field, share / stretch.unit)
        power = stretch.scatter * share / stretch.unit**2
        stretch.scatter = max(power - geo.square(stretch.field), 0.0)
        stretch.attitude = geo.plus_matrix(geo.ZERO_MATRIX, stretch.attitude, share)
        stretch.rate, stretch.age = geo.scaled(stretch.rate, share), h - stretch.age * share
        stretch.tilt_variance *= share
    if stretch.restarted:
        summer.up, summer.bias, stretch.bias_variance = row.up, row.gyro_bias, turn.bias_variance
    stretch.earlier_variance = stretch.bias_variance
    up = geo.towards(summer.up, row.up, h / (h + 5.0))
    stretch.persistence = max(1.0 - 0.5 * geo.apart(up, summer.up), 0.0)
    stretch.bias = geo.dot(up, row.gyro_bias)
    stretch.bias_change = geo.dot(up, geo.minus(row.gyro_bias, summer.bias))
    stretch.bias_variance, summer.up, summer.bias = turn.bias_variance, up, row.gyro_bias
