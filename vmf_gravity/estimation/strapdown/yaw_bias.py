"""Which steady reading about the vertical is the gyro's bias, and which is a slow turn.

While the IMU stays level the tilt filter cannot tell, and takes the first for the bias. Yaw pays
for that in full, so it has a second estimate: a reading is the likelier a bias, the longer it lasts
and the more it is like those on the level axes.
"""

import math
from dataclasses import dataclass, field

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.inputs import Interval

_ALIKE = 0.002  # rad/s: readings this close are the same, and a bias this small is usual.
_DRIFT = 3e-5  # rad/s that a bias may move in a second.
_ANY_BIAS, _ANY_TURN = 0.03, 0.06  # rad/s
_ODD_AXIS = 0.1  # Share of gyros with one axis unlike the others.
_LIKELY = 0.7  # Odds from which even a brief reading is a bias.
_BRIEF = 1.5  # s for which any smooth motion may look steady.
_PROVEN = 60.0  # s of rest after which the tilt filter is believed.
_LEVEL = 0.9  # The cosine of the tilt from which the tilt filter observes this bias itself.


@dataclass(slots=True)
class Plateau:
    """A time in which the gyro read the same."""

    rate: Vector = geo.ZERO  # rad/s
    duration: float = 0.0  # s
    vibration: float = 0.0  # (m/s²)²


@dataclass(slots=True)
class YawBias:
    active: bool = True  # The tilt filter's bias is still in question.
    up: Vector = geo.ZERO  # In the IMU frame, at the start.
    elapsed: float = 0.0  # s
    removed: float = 0.0  # rad that the tilt filter's bias has taken off yaw.
    now: Plateau = field(default_factory=Plateau)
    best: Plateau = field(default_factory=Plateau)  # The likeliest to be rest.
    best_age: float = 0.0  # s since that was last seen.
    bias: float = math.nan  # rad/s about the vertical, or NaN if there is no second estimate.
    excess: Vector = geo.ZERO  # rad/s that the tilt filter's bias has beyond `bias`.
    correction: float = 0.0  # rad to add to yaw.
    variance: float = 0.0  # rad² of yaw, since either estimate may be right.


def _cauchy(x: float, scale: float) -> float:
    return scale / (x * x + scale * scale)


def _odds(plateau: Plateau, up: Vector) -> float:
    """The odds of a bias against a turn, from the reading alone."""
    rate, level = geo.dot(up, plateau.rate), geo.norm(geo.cross(up, plateau.rate))
    bias = (1.0 - _ODD_AXIS) * _cauchy(rate, level + _ALIKE) + _ODD_AXIS * _cauchy(rate, _ANY_BIAS)
    return bias / _cauchy(rate, _ANY_TURN)


def _extend(plateau: Plateau, interval: Interval) -> None:
    plateau.duration += interval.elapsed
    share = interval.elapsed / min(plateau.duration, 10.0)
    plateau.rate = geo.towards(plateau.rate, interval.rate, share)
    plateau.vibration += share * (
        interval.force_power - geo.square(interval.force) - plateau.vibration
    )


def beyond_drift(difference: float, seconds: float) -> float:
    """The share of a difference between two biases, so long apart, that no drift explains."""
    usual = 2.0 * _ALIKE + _DRIFT * seconds
    return difference**6 / (difference**6 + usual**6)


def _choose_plateau(state: YawBias, interval: Interval, at_rest: bool) -> None:
    now, best, up = state.now, state.best, state.up
    varying = max(interval.rate_power - geo.square(interval.rate), 0.0)
    tolerance = _ALIKE**2 + 6.0 * min(varying / max(interval.samples, 1), 1e-4)
    now.duration *= geo.apart(interval.rate, now.rate) < tolerance
    _extend(now, interval)
    state.best_age += interval.elapsed
    rate, known = geo.dot(up, now.rate), geo.dot(up, best.rate)
    same = (rate - known) ** 2 < tolerance + (_ALIKE + _DRIFT * state.best_age) ** 2
    if best.duration == 0.0 or same:
        if at_rest or (best.duration > 0.0 and now.duration > _BRIEF):
            _extend(best, interval)
            state.best_age = 0.0
            if best.duration > 10.0:  # A change is then drift, and says nothing of the past.
                state.removed += state.elapsed * (geo.dot(up, best.rate) - known)
    elif (
        now.duration > _BRIEF
        and _odds(now, up) * now.duration**2 > _odds(best, up) * best.duration**2
    ):
        if abs(rate) < abs(known) and now.vibration < 2.0 * best.vibration + 1e-4:
            best.rate, best.duration, best.vibration = now.rate, now.duration, now.vibration
            state.best_age = 0.0
        else:  # A faster or rougher plateau is a turn, unless the tilt filter too sees rest.
            state.active = not at_rest


def update(state: YawBias, interval: Interval, up: Vector, at_rest: bool, removed: float) -> None:
    """Take an interval in which the tilt filter's bias took `removed` rad off yaw."""
    state.up = up if state.elapsed < _BRIEF and state.active else state.up
    state.active &= geo.dot(up, state.up) > _LEVEL
    if not state.active:
        state.bias, state.excess = math.nan, geo.ZERO
        return
    state.elapsed += interval.elapsed
    state.removed += removed
    _choose_plateau(state, interval, at_rest)
    best = state.best
    if best.duration == 0.0:
        return
    filtered = geo.dot(state.up, interval.gyro_bias)
    odds, rate = _odds(best, state.up), geo.dot(state.up, best.rate)
    sure = math.inf if state.best_age == 0.0 else (odds * (best.duration / _BRIEF) ** 4) ** 2
    # This estimate claims no more bias than the tilt filter does.
    rate = min(max(rate, min(filtered, 0.0) - _ALIKE), max(filtered, 0.0) + _ALIKE)
    likely = (odds / _LIKELY) ** 12
    state.bias = rate * (1.0 - 1.0 / (1.0 + sure + likely))
    excess = filtered - state.bias
    state.excess = geo.scaled(state.up, excess * beyond_drift(excess, state.elapsed))
    difference = state.removed - state.bias * state.elapsed
    state.correction = difference * beyond_drift(difference / state.elapsed, state.elapsed)
    chance_of_turn = 1.0 / (1.0 + (0.25 * odds + likely) * (best.duration / _BRIEF) ** 2)
    state.variance = chance_of_turn * (rate * state.elapsed) ** 2 + 0.25 * difference**2
    agreed = abs(filtered - rate) < 2.0 * _ALIKE
    state.active &= not (agreed and best.duration > _PROVEN)
