"""A gyro axis at its limit, where it sticks or wraps round. Its reading is then a lower bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_LEAST_RANGE = 2.15  # rad/s: no gyro clips below this.
_USUAL_RANGE = math.radians(125)  # Most clip at this, times a power of two.
_JITTER = 0.015  # Share of the limit by which a clipped reading may stray after calibration.
_MISSED = 0.3  # Share of the limit that is typically missed.
_STUCK = 12  # Samples. Noise keeps no axis still for longer.
_PEAK, _SPIN = 0.045, 1.0  # s: a shorter plateau may be a peak, and a longer one a steady spin.


@dataclass(slots=True)
class Clipping:
    last: Vector = geo.ZERO  # rad/s: the reading before.
    up: Vector = geo.ZERO  # The force when the gyro was last slow.
    jolt: float = 0.0  # rad/s: the gyro's largest step since then.
    peak: float = _LEAST_RANGE  # rad/s: the largest rate seen on any axis.
    limit_known: bool = False  # The gyro has clipped there.
    wrapped: bool = False
    axis: int = 0  # The fastest one.
    rise: float = 0.0  # rad/s: its last step that was not flat.
    flat: int = 0  # Samples since then, near the peak.
    highest: float = 0.0  # rad/s, since it came near the peak.
    still: int = 0  # Samples for which it has stood there while other axes changed.
    at_a_range: int = 0  # Samples for which it has been within half a percent of a usual range.
    missed: float = 0.0  # rad that have been reported since it came near the peak.


@jitable
def forget(state: Clipping) -> None:
    state.last, state.peak = geo.ZERO, _LEAST_RANGE
    state.limit_known = state.wrapped = False


@jitable
def _is_stuck(state: Clipping, gyro: Vector, size: float, step: float, h: float) -> bool:
    """A steady spin is a plateau too. But it has the gyro's noise, and is mostly about up."""
    slight, state.highest = 0.02 * geo.norm(geo.minus(gyro, state.last)), max(state.highest, size)
    if slight > 0.0:
        state.still = (state.still + 1) * (max(step, 0.1 * (state.highest - size)) < slight)
    level = step <= _JITTER * size and (state.limit_known or step <= 0.12 * state.rise)
    state.flat = (state.flat + 1) * level
    abrupt = state.rise > size * h and state.flat > 2 and _PEAK < state.flat * h < _SPIN
    tilting = geo.square(geo.cross(geo.direction(gyro), geo.direction(state.up))) > 0.1
    return state.still > _STUCK or (abrupt and tilting)


@jitable
def _missed(state: Clipping, gyro: Vector, noisy: bool, h: float) -> float:
    """The rad that the gyro has typically missed since it reached its limit."""
    size = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    axis = 0 if abs(gyro[0]) == size else 1 if abs(gyro[1]) == size else 2
    step = abs(gyro[axis] - state.last[axis])
    if step > 1.6 * max(state.peak, size) and state.jolt < 0.25 * state.peak:
        state.axis, state.wrapped = axis, not state.wrapped
    else:
        state.jolt = max(state.jolt, step)
    if state.wrapped:
        return state.missed + 2.0 * state.peak * h
    ramp = step * (step < 0.5 * size)  # A jump to a steady rate is a simulator's step command.
    if size < (1.0 - _JITTER) * state.peak:
        state.rise, state.highest = ramp, 0.0
        state.flat = state.still = state.at_a_range = 0
        return 0.0
    state.limit_known &= size < (1.0 + 2.0 * _JITTER) * state.peak
    state.limit_known |= _is_stuck(state, gyro, size, step, h) and noisy
    state.peak, state.axis = max(state.peak, size), axis
    state.rise = state.rise if state.flat > 0 else max(ramp, 0.5 * state.rise)
    # A spin that stays at a usual range may be sound, and is not named. But it may be clipped.
    octaves = math.log(size / _USUAL_RANGE) / math.log(2.0)
    state.at_a_range = (state.at_a_range + 1) * (abs(octaves % 1.0 - 0.5) > 0.493)
    run = state.at_a_range * (state.at_a_range * h > 0.25 * _SPIN)
    run, angle = max(state.flat, state.still) if state.limit_known else run, _MISSED * size * h
    return max(state.missed + angle, angle * run) if run > 0 else state.missed


@inlined
def variance(state: Clipping, gyro: Vector, accel: Vector, noisy: bool, h: float) -> float:
    """The rad² about `state.axis` that this reading may have missed.

    `noisy` is whether the gyro has shown noise. Without any, a plateau is a steady rate.
    """
    before = state.missed
    if geo.square(gyro) < (0.25 * _LEAST_RANGE) ** 2:
        state.up, state.jolt, state.wrapped, state.missed = accel, 0.0, False, 0.0
    else:
        state.missed = _missed(state, gyro, noisy, h)
    state.last = gyro
    # The missed rate keeps its sign, so the variance is the square of the missed angle.
    return max(state.missed**2 - before**2, 0.0)
