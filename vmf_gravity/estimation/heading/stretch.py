"""Sum the readings between two updates of the heading."""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.rows import Row, Turn

_LONGEST_COVER = 1.0  # s that one reading may stand for.
_BREAK = 0.003  # rad² of faults in one step.
_SURE_ENOUGH = 3.0  # Concentration of up below which a reading cannot be levelled.


@dataclass(slots=True)
class Stretch:
    restarted: bool = True  # The gyro's frame began afresh with it.
    first_row: int = 0  # The rows that it covers,
    end_row: int = 0  # up to but not including this one.
    elapsed: float = 0.0  # s
    turning: float = 0.0  # ∫|ω|² dt
    faults: float = 0.0  # rad² of yaw that the gyro cannot vouch for.
    count: int = 0  # Readings of the field,
    field: Vector = geo.ZERO  # their sum in the gyro's world frame, and once closed their mean,
    tilt_variance: float = 0.0  # and likewise the variance of tilt at them.

    # Set when it is closed.
    covered: float = 0.0  # s that the readings stand for.
    bias_variance: float = 0.0  # (rad/s)² of the gyro's bias about the vertical, from tilt alone.
    bias_change: float = 0.0  # rad/s by which that bias has been revised.
    persistence: float = 1.0  # Share of the bias about the vertical that is so about the next.


@dataclass(slots=True)
class Summer:
    """What is carried from one stretch to the next."""

    faults: float = 0.0  # The last Turn's.
    unread: float = 0.0  # s since the last stretch with a reading.
    up: Vector = geo.ZERO  # The recent mean, in the IMU frame.
    bias: Vector = geo.ZERO  # rad/s


@jitable
def reopen(stretch: Stretch, row: int) -> None:
    stretch.restarted, stretch.first_row, stretch.count, stretch.field = False, row, 0, geo.ZERO
    stretch.elapsed = stretch.turning = stretch.faults = stretch.tilt_variance = 0.0


@inlined
def add(stretch: Stretch, summer: Summer, row: Row, turn: Turn, reading: Vector) -> None:
    stretch.elapsed += turn.step
    stretch.turning += turn.rate2 * turn.step
    if turn.faults - summer.faults > _BREAK:  # The readings so far are of another ψ.
        stretch.count, stretch.field, stretch.tilt_variance = 0, geo.ZERO, 0.0
    stretch.faults += max(turn.faults - summer.faults, 0.0)
    summer.faults = turn.faults
    if geo.present(reading) and row.concentration > _SURE_ENOUGH:
        stretch.field = geo.plus(stretch.field, geo.rotate(row.orientation, reading))
        stretch.tilt_variance += 1.0 / row.concentration
        stretch.count += 1


@jitable
def close(stretch: Stretch, summer: Summer, row: Row, turn: Turn, end: int) -> None:
    h, stretch.end_row, stretch.covered = stretch.elapsed, end, 0.0
    summer.unread += h
    if stretch.count > 0:
        stretch.field = geo.scaled(stretch.field, 1.0 / stretch.count)
        stretch.tilt_variance /= stretch.count
        stretch.covered, summer.unread = min(max(summer.unread, 0.01), _LONGEST_COVER), 0.0
    if stretch.restarted:
        summer.up, summer.bias = row.up, row.gyro_bias
    up = geo.towards(summer.up, row.up, h / (h + 5.0))
    stretch.persistence = max(1.0 - 0.5 * geo.square(geo.minus(up, summer.up)), 0.0)
    stretch.bias_change = geo.dot(up, geo.minus(row.gyro_bias, summer.bias))
    stretch.bias_variance, summer.up, summer.bias = turn.bias_variance, up, row.gyro_bias
