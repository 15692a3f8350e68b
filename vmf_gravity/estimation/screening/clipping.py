"""Detect a gyro axis at its limit, where it saturates or wraps round, and so misses rotation."""

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

MIN_RANGE = 2.15  # No gyro clips below this rate (rad/s).
_USUAL_RANGE = math.radians(125)  # Most gyros clip at this rate times a power of two.
_JITTER = 0.015  # Share of the limit by which a clipped reading may vary after calibration.
_MISSED = 0.3  # Share of the limit by which the true rate typically exceeds it.
_MAX_CONSTANT = 12  # A noisy axis is never constant for more samples than this.
_MIN_PLATEAU, _MAX_PLATEAU = 0.045, 1.0  # A shorter plateau may be a peak, a longer a spin (s).


@dataclass(slots=True)
class Clipping:
    last: Vector = geo.ZERO  # The previous reading (rad/s).
    up: Vector = geo.ZERO  # The accelerometer's reading when the gyro was last slow.
    max_step: float = 0.0  # The gyro's largest step since it was last slow (rad/s).
    peak: float = MIN_RANGE  # The largest rate seen on any axis (rad/s).
    limit_known: bool = False  # The gyro has clipped at `peak`.
    wrapped: bool = False
    axis: int = 0  # The fastest axis, which the fields below describe.
    rise: float = 0.0  # Its last step before the plateau (rad/s).
    flat: int = 0  # Samples in the plateau near the peak.
    highest: float = 0.0  # Its largest rate since it came near the peak (rad/s).
    constant: int = 0  # Samples for which it has stayed at `highest` while other axes changed.
    at_usual_range: int = 0  # Samples for which it has been within 0.5 % of a usual range.
    missed: float = 0.0  # Missed rotation that has been reported since it came near the peak (rad).


def _is_saturated(state: Clipping, gyro: Vector, size: float, step: float, dt: float) -> bool:
    """Tell saturation from a steady spin, which has the gyro's noise and is mostly about up."""
    tiny, state.highest = 0.02 * geo.norm(geo.minus(gyro, state.last)), max(state.highest, size)
    if tiny > 0.0:
        state.constant = (state.constant + 1) * (max(step, 0.1 * (state.highest - size)) < tiny)
    is_flat = step <= _JITTER * size and (state.limit_known or step <= 0.12 * state.rise)
    state.flat = (state.flat + 1) * is_flat
    plateau = state.flat > 2 and _MIN_PLATEAU < state.flat * dt < _MAX_PLATEAU
    tilting = geo.square(geo.cross(geo.direction(gyro), geo.direction(state.up))) > 0.1
    return state.constant > _MAX_CONSTANT or (plateau and state.rise > size * dt and tilting)


def _missed_angle(state: Clipping, gyro: Vector, noisy: bool, dt: float) -> float:
    """The rotation that the gyro has typically missed since it reached its limit (rad)."""
    size = max(abs(gyro[0]), abs(gyro[1]), abs(gyro[2]))
    axis = 0 if abs(gyro[0]) == size else 1 if abs(gyro[1]) == size else 2
    step = abs(gyro[axis] - state.last[axis])
    if step > 1.6 * max(state.peak, size) and state.max_step < 0.25 * state.peak:
        state.axis, state.wrapped = axis, not state.wrapped
    else:
        state.max_step = max(state.max_step, step)
    if state.wrapped:
        return state.missed + 2.0 * state.peak * dt
    ramp = step * (step < 0.5 * size)  # A jump to a steady rate is a simulator's step command.
    if size < (1.0 - _JITTER) * state.peak:
        state.rise, state.highest = ramp, 0.0
        state.flat = state.constant = state.at_usual_range = 0
        return 0.0
    state.limit_known &= size < (1.0 + 2.0 * _JITTER) * state.peak
    state.limit_known |= _is_saturated(state, gyro, size, step, dt) and noisy
    state.peak, state.axis = max(state.peak, size), axis
    state.rise = state.rise if state.flat > 0 else max(ramp, 0.5 * state.rise)
    # A spin that stays at a usual range may be real. It adds variance, but counts as no repair.
    octaves = math.log(size / _USUAL_RANGE) / math.log(2.0)
    state.at_usual_range = (state.at_usual_range + 1) * (abs(octaves % 1.0 - 0.5) > 0.493)
    run = state.at_usual_range * (state.at_usual_range * dt > 0.25 * _MAX_PLATEAU)
    run, angle = max(state.flat, state.constant) if state.limit_known else run, _MISSED * size * dt
    return max(state.missed + angle, angle * run) if run > 0 else state.missed


@inlined
def variance(state: Clipping, gyro: Vector, accel: Vector, noisy: bool, dt: float) -> float:
    """The variance of the rotation about `state.axis` that this reading may have missed (rad²).

    `noisy` is whether the gyro has shown noise. Without any, a plateau is a steady rate.
    """
    before = state.missed
    if geo.square(gyro) < (0.25 * MIN_RANGE) ** 2:
        state.up, state.max_step, state.wrapped, state.missed = accel, 0.0, False, 0.0
    else:
        state.missed = _missed_angle(state, gyro, noisy, dt)
    state.last = gyro
    # The missed rate keeps its sign, so the variance is the square of the missed angle.
    return state.missed**2 - before**2 if state.missed > before else 0.0
