"""A gyro axis at its limit, where it sticks or wraps round. Its reading is then a lower bound."""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_LEAST_RANGE = 2.15  # rad/s: no gyro clips below this (125 deg/s).
_JITTER = 0.015  # Share of the limit by which a clipped reading may stray after calibration.
_APPROACH = 0.015  # s over which the way up to the limit is measured.
_MISSED = 0.3  # Share of the limit that is typically missed, once a clip has lasted.
_COSTLY = 0.04  # rad that the first clip must have cost. A smaller one may be a peak of the rate.
_STUCK = 10  # Samples. Noise keeps no axis still for longer.
_SWING = 1.0  # s: a plateau that jitters for longer is a steady spin.


@dataclass(slots=True)
class Clipping:
    last: Vector = geo.ZERO  # rad/s: the reading before.
    recent: Vector = geo.ZERO  # rad/s: the mean of the last _APPROACH seconds.
    up: Vector = geo.ZERO  # The force when the gyro was last slow,
    jolt: float = 0.0  # and the largest step of the gyro since, in rad/s.
    peak: float = _LEAST_RANGE  # rad/s: the largest rate seen on any axis.
    limit_known: bool = False  # The gyro has clipped there.
    wrapped: bool = False

    axis: int = 0  # The one that is near the peak.
    level: float = 0.0  # rad/s at which it has stayed,
    count: int = 0  # for this many samples,
    rise: float = 0.0  # after gaining this many rad/s on the way up.
    still: int = 0  # Samples for which it has stood at its highest while other axes changed.
    highest: float = 0.0  # rad/s, since it came near the peak.
    missed: float = 0.0  # rad that this has cost, typically,
    reported: float = 0.0  # and the square of as much of that as has been reported.


@jitable
def forget(state: Clipping) -> None:
    state.last, state.peak, state.level = geo.ZERO, _LEAST_RANGE, 0.0
    state.limit_known = state.wrapped = False


@jitable
def _is_clipped(state: Clipping, gyro: Vector, h: float) -> bool:
    """A steady spin is a plateau too, but it has the gyro's noise, or is about the vertical."""
    stuck = state.still > _STUCK
    tilting = geo.square(geo.cross(geo.direction(gyro), geo.direction(state.up))) > 0.1
    abrupt = state.rise > _JITTER * abs(state.level) and state.count > 2
    return state.missed > _COSTLY and (stuck or (abrupt and tilting and state.count * h < _SWING))


@jitable
def _on_a_plateau(state: Clipping, gyro: Vector, noisy: bool, h: float) -> bool:
    rate, step = gyro[state.axis], gyro[state.axis] - state.last[state.axis]
    band = _JITTER * abs(rate)
    slight = 0.02 * geo.norm(geo.minus(gyro, state.last))
    state.highest = max(state.highest, abs(rate))
    if slight > 0.0:
        state.still = (state.still + 1) * (
            max(abs(step), 0.1 * (state.highest - abs(rate))) < slight
        )
    room = band if state.limit_known else min(band, 0.12 * state.rise)
    if abs(rate - state.level) > room and state.still == 0:
        state.rise = abs(rate - state.recent[state.axis])
        state.level, state.count, state.missed, state.reported = rate, 0, 0.0, 0.0
        return False
    state.count += 1
    slope = max(state.rise / max(h, _APPROACH), 2.0 * _MISSED * abs(rate))
    state.missed += min(slope * state.count * h, _MISSED * abs(rate)) * h
    state.limit_known |= noisy and _is_clipped(state, gyro, h)
    return state.limit_known


@jitable
def _is_at_the_limit(state: Clipping, gyro: Vector, noisy: bool, h: float) -> bool:
    size = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    axis = 0 if abs(gyro[0]) == size else 1 if abs(gyro[1]) == size else 2
    step = abs(gyro[axis] - state.last[axis])
    if step > 1.6 * max(state.peak, size) and state.jolt < 0.25 * state.peak:
        state.axis, state.wrapped = axis, not state.wrapped
    else:
        state.jolt = max(state.jolt, step)
    if state.wrapped:
        state.missed += 2.0 * state.peak * h
        return True
    if size < (1.0 - 2.0 * _JITTER) * state.peak:
        state.level = state.highest = state.missed = state.reported = 0.0
        return False
    state.limit_known &= size < (1.0 + 2.0 * _JITTER) * state.peak
    state.peak, state.axis = max(state.peak, size), axis
    return _on_a_plateau(state, gyro, noisy, h)


@inlined
def variance(state: Clipping, gyro: Vector, accel: Vector, noisy: bool, h: float) -> float:
    """The rad² about `state.axis` that this reading may have missed.

    `noisy` is whether the gyro has shown noise. Without any, a plateau is a steady rate.
    """
    added = 0.0
    if geo.square(gyro) < (0.25 * _LEAST_RANGE) ** 2:
        state.up, state.jolt, state.wrapped, state.recent = accel, 0.0, False, gyro
        state.level = state.highest = 0.0
    else:
        if _is_at_the_limit(state, gyro, noisy, h):
            # The missed rate keeps its sign, so the variance is the square of the missed angle.
            added, state.reported = state.missed**2 - state.reported, state.missed**2
        state.recent = geo.towards(state.recent, gyro, min(h / _APPROACH, 1.0))
    state.last = gyro
    return added
