"""A gyro that stops following the motion: one axis clips, or all three freeze.

No body's rate goes from changing to constant within a sample. So a plateau is readings that stay
within a small share of the step that led onto it, however much they jitter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.screening.spikes import Spikes

_FLAT = 0.12  # Share of the change that led onto a plateau by which readings may stray on it.
_LEAST_RANGE = 2.15  # rad/s: no gyro clips below this (125 deg/s).
SLOW = 0.25 * _LEAST_RANGE  # rad/s: a slower reading is not on the way to that limit.
AT_THE_LIMIT = 0.97  # Share of the largest rate seen. Calibration makes the axes differ.
_LIMIT_JITTER = 0.015  # Share of the limit by which a clipped reading may stray.
_APPROACH = 0.015  # s over which the way up to the limit is measured.
_MISSED = 0.3  # Share of the limit that is typically missed, once a clip has lasted.
_SHORTEST = 0.035  # s: a shorter plateau may be a peak, or chance.
_COSTLY = 0.04  # rad: so may one on which the rise, had it gone on, would have added less.
LONG_RUN = 6.0  # Times the usual number of equal readings, which a fast driver may repeat.
_ABRUPT = 2.5  # Times the usual step, for the one onto a plateau that jitters.
_SOON, _LONGEST = 1.0, 3.0  # s in which that one must show, and after which it is a bias.
_RESOLVED = 2.0  # Times the finest step.
_SHOWS = 0.02  # rad of tilt that the accelerometer cannot miss.
_BORNE_OUT = 0.25  # Share of such a tilt by which a reading that is true may miss it.
_ANY_BIAS, _SAME_BIAS = 0.38, 0.03  # rad/s on an axis: before any rest, and from the last.
_CALM = 0.4  # m/s²: the usual step between the accelerometer's readings.
_JOLT = 0.2  # s for which a sensor that is put down may ring.
_STIRRED = 0.05  # Share by which the force must change after that, to show motion.
_NOISY = 0.2  # Share of the samples at which a real gyro's curvature changes sign, at least.


@dataclass(slots=True)
class Clipping:
    recent: Vector = geo.ABSENT  # rad/s: the mean of the last _APPROACH seconds.
    step: Vector = geo.ZERO  # rad/s: the change that led to the reading before.
    peak: float = _LEAST_RANGE  # rad/s: the largest rate seen on any axis.
    limit_known: bool = False  # The gyro has clipped there.
    axis: int = 0  # The one that is near it,
    level: float = 0.0  # at this many rad/s,
    rise: float = 0.0  # having gained this many on the way up,
    flat: int = 0  # and level since for this many samples.
    missed: float = 0.0  # rad that the plateau has cost so far, typically,
    reported: float = 0.0  # and the square of as much of that as has been reported.


@dataclass(slots=True)
class Freezing:
    moves: int = 1  # Samples that brought a new reading,
    repeats: int = 0  # those that did not, though nothing was frozen,
    wiggles: int = 0  # and those at which the curvature changed sign.
    step: float = 0.0  # rad/s: the latest change of the axes' sum,
    curve: float = 0.0  # and the change of that.
    jump: Vector = geo.ZERO  # rad/s: the latest step.
    finest: float = math.inf  # The square of the smallest one, which shows the resolution.
    still: Vector = geo.ABSENT  # rad/s: a reading at the last rest.
    level: Vector = geo.ABSENT  # rad/s: where all three axes have stayed,
    entry: float = 0.0  # after a step whose square is this,
    run: int = 0  # for this many samples
    age: float = 0.0  # and s.
    exact: bool = False  # With no jitter at all,
    resolved: bool = False  # though the steps before were well above the resolution.
    force: Vector = geo.ZERO  # m/s²: the accelerometer when the run began,
    settled_force: Vector = geo.ZERO  # once any jolt had passed,
    recent_force: Vector = geo.ZERO  # and lately.
    frozen: bool = False


@jitable
def forget(clipping: Clipping, freezing: Freezing) -> None:
    clipping.recent, clipping.step = geo.ABSENT, geo.ZERO
    clipping.peak, clipping.rise, clipping.flat, clipping.limit_known = _LEAST_RANGE, 0.0, 0, False
    freezing.moves, freezing.repeats, freezing.wiggles, freezing.run = 1, 0, 0, 0
    freezing.entry, freezing.frozen, freezing.finest = -1.0, False, math.inf


@jitable
def _near_the_peak(gyro: Clipping, reading: Vector, size: float, h: float) -> float:
    axis = 0 if abs(reading[0]) == size else 1 if abs(reading[1]) == size else 2
    gyro.limit_known = gyro.limit_known and size < gyro.peak * (1.0 + 2.0 * _LIMIT_JITTER)
    gyro.peak, gyro.axis = max(gyro.peak, size), axis
    band = _LIMIT_JITTER * size
    if not abs(reading[axis] - gyro.level) <= (
        band if gyro.limit_known else min(band, _FLAT * gyro.rise)
    ):
        # A simulated jump to a steady rate has no ramp before it.
        ramp = gyro.step[axis] * reading[axis] > _LIMIT_JITTER * 0.1 * size * size
        gyro.rise = abs(reading[axis] - gyro.recent[axis]) if ramp else 0.0
        gyro.level, gyro.flat, gyro.missed, gyro.reported = reading[axis], 0, 0.0, 0.0
        return 0.0
    gyro.flat += 1
    gyro.missed += min(gyro.rise * gyro.flat * h / max(h, _APPROACH), _MISSED * size) * h
    lasting = gyro.flat > 2 and gyro.flat * h > _SHORTEST and gyro.rise > band
    gyro.limit_known = gyro.limit_known or (lasting and gyro.missed > _COSTLY)
    if not gyro.limit_known:
        return 0.0
    # The missed rate keeps its sign, so the variance is the square of the missed angle.
    variance, gyro.reported = gyro.missed**2 - gyro.reported, gyro.missed**2
    return variance


@inlined
def approach(recent: Vector, reading: Vector, h: float) -> Vector:
    return geo.towards(recent, reading, h / _APPROACH) if h < _APPROACH else reading


@inlined
def clipping_variance(gyro: Clipping, reading: Vector, step: Vector, h: float) -> float:
    """rad² of rotation about `gyro.axis` that this reading may have missed."""
    if not geo.present(gyro.recent):  # A stream may begin in a spin.
        gyro.recent = reading
    if geo.square(reading) < SLOW**2:
        return 0.0
    size, variance = max(abs(reading[0]), abs(reading[1]), abs(reading[2])), 0.0
    if size >= AT_THE_LIMIT * gyro.peak:
        variance = _near_the_peak(gyro, reading, size, h)
    else:
        gyro.level = 0.0
    gyro.recent, gyro.step = approach(gyro.recent, reading, h), step
    return variance


@jitable
def _may_rest(gyro: Freezing, reading: Vector) -> bool:
    """A quiet gyro that is put down stops changing too, but at its bias and in a steady force."""
    change = geo.apart(gyro.recent_force, gyro.settled_force)
    if change > _STIRRED**2 * geo.square(gyro.settled_force):
        return False
    if not geo.present(gyro.still):
        return geo.within(reading, _ANY_BIAS)
    return geo.within(geo.minus(reading, gyro.still), _SAME_BIAS) or geo.within(reading, _SAME_BIAS)


@jitable
def _is_frozen(gyro: Freezing, reading: Vector, usual: float, calm: bool) -> bool:
    """A moving gyro never repeats itself. One that jitters is frozen if the force belies it."""
    if gyro.run < LONG_RUN * (1.0 + gyro.repeats / gyro.moves) or gyro.age < _SHORTEST:
        return False
    if _may_rest(gyro, reading):
        return False
    up, now = geo.direction(gyro.force), geo.direction(gyro.recent_force)
    rate = geo.minus(reading, gyro.still) if geo.present(gyro.still) else reading
    foretold = geo.rotate(geo.from_rotation_vector(geo.scaled(rate, -gyro.age)), up)
    if geo.apart(now, up) > max(_SHOWS**2, geo.apart(now, foretold) / _BORNE_OUT**2):
        return False
    expected = geo.scaled(geo.cross(up, rate), gyro.age)
    shown = geo.dot(geo.minus(now, up), expected)
    tilt2 = geo.square(expected)
    abrupt = gyro.entry > _ABRUPT**2 * usual and gyro.entry * gyro.age**2 > 0.1 * tilt2
    belied = (
        abrupt
        and calm
        and gyro.age < _SOON
        and _SHOWS**2 < tilt2 < (10.0 * _SHOWS) ** 2
        and shown < 0.3 * tilt2
    )
    repeats = gyro.exact and gyro.resolved and gyro.wiggles > _NOISY * gyro.moves
    return (belied or repeats) and geo.square(reading) > 0.0


@jitable
def on_a_plateau(gyro: Freezing, sensor: Spikes, other: Spikes, accel: Vector, h: float) -> None:
    if gyro.run == 0:
        gyro.level, gyro.age = geo.minus(sensor.last, sensor.jump), 0.0
        gyro.exact = True
        gyro.resolved = min(sensor.usual, gyro.entry) > _RESOLVED**2 * gyro.finest
        gyro.force = gyro.recent_force = accel
    away = geo.apart(sensor.last, gyro.level)
    if away > _FLAT**2 * gyro.entry:
        gyro.repeats += gyro.run * (gyro.exact and not gyro.frozen and geo.square(gyro.level) > 0.0)
        gyro.run, gyro.frozen, gyro.entry = 0, False, geo.square(sensor.jump)
        gyro.moves += 1
        return
    gyro.run, gyro.age, gyro.exact = gyro.run + 1, gyro.age + h, gyro.exact and away == 0.0
    if geo.present(accel):
        gyro.recent_force = geo.towards(gyro.recent_force, accel, min(1.0, h / _SHORTEST))
    if gyro.age < _JOLT + h:
        gyro.settled_force = gyro.recent_force
    # A slow gyro cannot show that a change was abrupt, and a shaken force belies nothing.
    calm = h < _SHORTEST and other.usual < _CALM**2
    frozen = gyro.frozen or _is_frozen(gyro, sensor.last, sensor.usual, calm)
    gyro.frozen = frozen and (gyro.exact or gyro.age < _LONGEST)


@inlined
def is_level(gyro: Freezing, size2: float) -> bool:
    """Whether a plateau goes on, or begins with a step whose square is this."""
    return gyro.run > 0 or size2 <= _FLAT**2 * gyro.entry


@inlined
def note_move(gyro: Freezing, size2: float, both2: float, step: float) -> None:
    """Take the squares of a step and of the last two together, and the sum of the step's axes."""
    gyro.wiggles += (step - gyro.step) * gyro.curve < 0.0
    gyro.step, gyro.curve = step, step - gyro.step
    gyro.entry = both2 if both2 < size2 else size2  # The way back from a jolt is no entry.
    if 0.0 < size2 < gyro.finest:
        gyro.finest = size2
    gyro.moves += 1


@inlined
def watch_freezing(gyro: Freezing, sensor: Spikes, other: Spikes, accel: Vector, h: float) -> None:
    """Set `frozen`, from the latest reading and step that `sensor` holds."""
    (x, y, z), (u, v, w) = sensor.jump, gyro.jump
    size2 = x * x + y * y + z * z
    if is_level(gyro, size2):
        on_a_plateau(gyro, sensor, other, accel, h)
    else:
        note_move(gyro, size2, geo.square((x + u, y + v, z + w)), x + y + z)
    gyro.jump = sensor.jump
