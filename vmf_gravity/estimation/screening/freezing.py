"""Detect a frozen sensor: one that has shown noise, and then repeats one reading.

A simulator or a coarse sensor repeats itself too, but has shown no noise above its resolution.
"""

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import inlined
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_LONG_RUN = 8  # A run of repeats is suspect from this many times the longest harmless run.
_MIN_RUN_TIME = 0.05  # A shorter run is never suspect (s).
_QUIET_TIME = 1.0  # A harmless run of this length shows that a sensor has no noise at rest (s).
_MEMORY = 128.0  # Readings over which noise must show.
_ROUNDING = 3.0  # Quantisation keeps a second difference below this multiple of the resolution.
_MIN_RESOLUTION = 1e-6  # A smaller second difference is floating-point rounding.
_MAX_BIAS, _MAX_DEAD_BAND = 0.38, 0.15  # rad/s
_SETTLING_TIME = 0.2  # Time for which a sensor that is put down may vibrate (s).
_MIN_FORCE_CHANGE = 0.05  # Relative change of the specific force that shows motion.


@dataclass(slots=True)
class Repeats:
    """The noise and the repeats of one sensor."""

    last: Vector = geo.ABSENT  # The latest reading that was not a repeat.
    difference: Vector = geo.ZERO  # First difference at `last`.
    curvature: Vector = geo.ZERO  # Second difference at `last`.
    resolution2: float = math.inf  # The square of the smallest second difference.
    rough: float = 0.0  # Share of the last few second differences well above the resolution.
    reversals: float = 0.0  # Share of second differences that are rough and reverse, as in noise.
    run: int = 0  # Repeats of the latest reading.
    longest: int = 1  # The longest run that was not frozen.
    frozen: bool = False


@dataclass(slots=True)
class Freezing:
    gyro: Repeats = field(default_factory=Repeats)
    accel: Repeats = field(default_factory=Repeats)
    force: Vector = geo.ZERO  # Recent mean specific force while the gyro repeats (m/s²).
    settled: Vector = geo.ZERO  # The value of `force` at _SETTLING_TIME into the run.


def reset(state: Freezing) -> None:
    for sensor in (state.gyro, state.accel):
        sensor.last, sensor.resolution2, sensor.frozen = geo.ABSENT, math.inf, False
        sensor.rough, sensor.reversals, sensor.run, sensor.longest = 0.0, 0.0, 0, 1


def is_noisy(sensor: Repeats) -> bool:
    return sensor.rough > 0.2 and sensor.reversals > 0.1


@inlined
def _add_reading(sensor: Repeats, reading: Vector) -> None:
    if reading == sensor.last:
        sensor.run += 1
        return
    if sensor.run > 0:
        if not sensor.frozen:
            sensor.longest = max(sensor.longest, sensor.run)
            sensor.reversals *= (1.0 - 1.0 / _MEMORY) ** (sensor.run * (sensor.run > _LONG_RUN))
        sensor.run, sensor.frozen = 0, False
    difference = geo.minus(reading, sensor.last) if geo.present(sensor.last) else geo.ZERO
    curvature = geo.minus(difference, sensor.difference)
    size2 = geo.square(curvature)
    if _MIN_RESOLUTION**2 < size2 < sensor.resolution2:
        sensor.resolution2 = size2
    rough = size2 > _ROUNDING**2 * sensor.resolution2
    reverses = rough and geo.dot(curvature, sensor.curvature) < 0.0
    sensor.rough += (rough - sensor.rough) / _LONG_RUN
    sensor.reversals += (reverses - sensor.reversals) / _MEMORY
    sensor.last, sensor.difference, sensor.curvature = reading, difference, curvature


def _is_suspect(sensor: Repeats, dt: float) -> bool:
    lasted = sensor.run >= _LONG_RUN * sensor.longest and sensor.run * dt > _MIN_RUN_TIME
    return lasted and sensor.longest * dt < _QUIET_TIME and is_noisy(sensor)


def _may_be_at_rest(state: Freezing, dt: float) -> bool:
    """A working gyro repeats too: in its dead band, or at its bias while the force is steady."""
    gyro, accel = state.gyro, state.accel.last
    if geo.present(accel):
        state.force = geo.towards(state.force, accel, max(1.0 / gyro.run, min(10.0 * dt, 1.0)))
    if gyro.run * dt < _SETTLING_TIME + dt:
        state.settled = state.force
    allowed = _MIN_FORCE_CHANGE**2 * geo.square(state.settled)
    at_bias = geo.apart(state.force, state.settled) <= allowed and geo.within(gyro.last, _MAX_BIAS)
    return at_bias or (gyro.last == geo.ZERO and geo.within(gyro.difference, _MAX_DEAD_BAND))


def update(state: Freezing, gyro_reading: Vector, accel_reading: Vector, dt: float) -> None:
    """Set `frozen` of each sensor. `dt` is the gyro's sample interval."""
    gyro, accel = state.gyro, state.accel
    if geo.present(accel_reading):
        _add_reading(accel, accel_reading)
    if geo.present(gyro_reading):
        _add_reading(gyro, gyro_reading)
    if gyro.run > 0 or accel.run > 0:
        # If both sensors stop together, it is enough that either one has shown noise.
        suspect, moving = _is_suspect(gyro, dt), gyro.run > 0 and not _may_be_at_rest(state, dt)
        accel.frozen |= _is_suspect(accel, dt) or (suspect and accel.run >= gyro.run)
        gyro.frozen |= suspect and (moving or accel.frozen)
        gyro.frozen |= accel.frozen and gyro.run >= accel.run
