"""A sensor that hangs: it has shown noise, and then gives one reading over and over.

A simulator or a coarse sensor repeats itself too, but has shown no noise above its resolution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_LONG_RUN = 8  # Repeats. A run is suspect from this many times the longest harmless one,
_SHORTEST = 0.05  # and from this many s.
_QUIET = 1.0  # s: after so long a harmless run, a sensor is known to have no noise at rest.
_MEMORY = 128.0  # Readings over which noise must show.
_ROUNDING = 3.0  # Times the resolution, which a second difference of rounding errors stays below.
_FINEST = 1e-6  # Any smaller second difference is the rounding of floats.
_ANY_BIAS, _DEAD_BAND = 0.38, 0.15  # rad/s
_JOLT = 0.2  # s for which a sensor that is put down may ring,
_STIRRED = 0.05  # and the share by which the force must change after that to show motion.


@dataclass(slots=True)
class Repeats:
    """One sensor's."""

    last: Vector = geo.ABSENT  # The latest new reading,
    step: Vector = geo.ZERO  # its first difference,
    curve: Vector = geo.ZERO  # and its second.
    resolution2: float = math.inf  # The square of the smallest second difference.
    rough: float = 0.0  # Share of the last few second differences that were well above that.
    reversals: float = 0.0  # Share of many that also reversed the one before, as noise does.
    run: int = 0  # Repeats of the latest reading.
    longest: int = 1  # The longest run that was not frozen.
    frozen: bool = False


@dataclass(slots=True)
class Freezing:
    gyro: Repeats = field(default_factory=Repeats)
    accel: Repeats = field(default_factory=Repeats)
    force: Vector = geo.ZERO  # m/s²: the recent mean while the gyro repeats,
    settled: Vector = geo.ZERO  # and the same once any jolt had passed.


@jitable
def forget(state: Freezing) -> None:
    for sensor in (state.gyro, state.accel):
        sensor.last, sensor.resolution2, sensor.frozen = geo.ABSENT, math.inf, False
        sensor.rough, sensor.reversals, sensor.run, sensor.longest = 0.0, 0.0, 0, 1


@inlined
def is_noisy(sensor: Repeats) -> bool:
    return sensor.rough > 0.2 and sensor.reversals > 0.1


@inlined
def _note(sensor: Repeats, reading: Vector) -> None:
    if reading == sensor.last:
        sensor.run += 1
        return
    if sensor.run > 0:
        if not sensor.frozen:
            sensor.longest = max(sensor.longest, sensor.run)
            sensor.reversals *= (1.0 - 1.0 / _MEMORY) ** (sensor.run * (sensor.run > _LONG_RUN))
        sensor.run, sensor.frozen = 0, False
    step = geo.minus(reading, sensor.last) if geo.present(sensor.last) else geo.ZERO
    curve = geo.minus(step, sensor.step)
    size2 = geo.square(curve)
    if _FINEST**2 < size2 < sensor.resolution2:
        sensor.resolution2 = size2
    rough = size2 > _ROUNDING**2 * sensor.resolution2
    reverses = rough and geo.dot(curve, sensor.curve) < 0.0
    sensor.rough += (rough - sensor.rough) / _LONG_RUN
    sensor.reversals += (reverses - sensor.reversals) / _MEMORY
    sensor.last, sensor.step, sensor.curve = reading, step, curve


@jitable
def _is_suspect(sensor: Repeats, h: float) -> bool:
    lasted = sensor.run >= _LONG_RUN * sensor.longest and sensor.run * h > _SHORTEST
    return lasted and sensor.longest * h < _QUIET and is_noisy(sensor)


@jitable
def _may_rest(state: Freezing, h: float) -> bool:
    """A quiet gyro stops changing too: in its dead band, or at its bias in a steady force."""
    gyro, accel = state.gyro, state.accel
    if geo.present(accel.last):
        state.force = geo.towards(state.force, accel.last, max(1.0 / gyro.run, min(10.0 * h, 1.0)))
    if gyro.run * h < _JOLT + h:
        state.settled = state.force
    steady = geo.apart(state.force, state.settled) <= _STIRRED**2 * geo.square(state.settled)
    in_dead_band = gyro.last == geo.ZERO and geo.within(gyro.step, _DEAD_BAND)
    return in_dead_band or (steady and geo.within(gyro.last, _ANY_BIAS))


@jitable
def _judge(state: Freezing, h: float) -> None:
    """Where both sensors stop together, the noise of either one is proof."""
    gyro, accel = state.gyro, state.accel
    gyro_suspect, moving = _is_suspect(gyro, h), gyro.run > 0 and not _may_rest(state, h)
    accel.frozen |= _is_suspect(accel, h) or (gyro_suspect and accel.run >= gyro.run)
    gyro.frozen |= gyro_suspect and (moving or accel.frozen)
    gyro.frozen |= accel.frozen and gyro.run >= accel.run


@inlined
def watch(state: Freezing, gyro: Vector, accel: Vector, h: float) -> None:
    """Set `frozen` of each sensor. `h` is the usual s between the gyro's readings."""
    if geo.present(accel):
        _note(state.accel, accel)
    if geo.present(gyro):
        _note(state.gyro, gyro)
    if state.gyro.run > 0 or state.accel.run > 0:
        _judge(state, h)
