"""Which steady reading about the vertical is the gyro's bias, and which is a slow turn.

While the IMU stays level, tilt cannot tell, and takes the first for the bias. Yaw pays for that in
full, so it keeps an account of its own: a reading is the likelier a bias, the longer it lasts and
the more it is like those on the level axes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block

_ALIKE = 0.002  # rad/s: readings this close are the same, and a bias this small is usual.
_DRIFT = 3e-5  # rad/s that a bias may move in a second.
_ANY_BIAS, _ANY_TURN = 0.03, 0.06  # rad/s
_ODD_AXIS = 0.1  # Share of gyros with one axis unlike the others.
_LIKELY = 0.7  # Odds from which even a brief reading is a bias.
_BRIEF = 1.5  # s for which any smooth motion may look steady.
_PROVEN = 60.0  # s of rest after which the tilt's filter is believed.
_LEVEL = 0.9  # The cosine of the tilt from which it sees that bias for itself.


@dataclass(slots=True)
class Spell:
    """A time in which the gyro read the same."""

    rate: Vector = geo.ZERO  # rad/s
    lasted: float = 0.0  # s
    shaking: float = 0.0  # (m/s²)²


@dataclass(slots=True)
class Steadiness:
    open: bool = True  # The question has not been settled.
    up: Vector = geo.ZERO  # In the IMU frame, since the start.
    elapsed: float = 0.0  # s
    removed: float = 0.0  # rad that the tilt's bias has taken off yaw meanwhile.
    now: Spell = field(default_factory=Spell)
    best: Spell = field(default_factory=Spell)  # The likeliest to be rest,
    since: float = 0.0  # and the s since it was last seen.
    bias: float = math.nan  # rad/s about the vertical, by this account, if it has one.
    excess: Vector = geo.ZERO  # rad/s that the tilt's filter has beyond it.
    owed: float = 0.0  # rad that it gives back to yaw,
    variance: float = 0.0  # and rad², since either account may be right.


@jitable
def forget(state: Steadiness) -> None:
    state.open, state.bias, state.excess = True, math.nan, geo.ZERO
    state.elapsed = state.removed = state.owed = state.variance = 0.0
    state.now.lasted = state.best.lasted = 0.0


@jitable
def _cauchy(x: float, scale: float) -> float:
    return scale / (x * x + scale * scale)


@jitable
def _odds(spell: Spell, up: Vector) -> float:
    """Of a bias against a turn, from the reading alone."""
    rate, level = geo.dot(up, spell.rate), geo.norm(geo.cross(up, spell.rate))
    bias = (1.0 - _ODD_AXIS) * _cauchy(rate, level + _ALIKE) + _ODD_AXIS * _cauchy(rate, _ANY_BIAS)
    return bias / _cauchy(rate, _ANY_TURN)


@jitable
def _extend(spell: Spell, block: Block) -> None:
    spell.lasted += block.elapsed
    share = block.elapsed / min(spell.lasted, 10.0)
    spell.rate = geo.towards(spell.rate, block.rate, share)
    spell.shaking += share * (block.force_power - geo.square(block.body_force) - spell.shaking)


@jitable
def beyond_drift(difference: float, seconds: float) -> float:
    """The share of a difference between two biases, so long apart, that no drift explains."""
    usual = 2.0 * _ALIKE + _DRIFT * seconds
    return difference**6 / (difference**6 + usual**6)


@jitable
def _compare(state: Steadiness, block: Block, at_rest: bool) -> None:
    now, best, up = state.now, state.best, state.up
    noise = min(max(block.rate_power - geo.square(block.rate), 0.0) / max(block.count, 1), 1e-4)
    room = _ALIKE**2 + 6.0 * noise
    now.lasted *= geo.apart(block.rate, now.rate) < room
    _extend(now, block)
    state.since += block.elapsed
    rate, known = geo.dot(up, now.rate), geo.dot(up, best.rate)
    if best.lasted == 0.0 or (rate - known) ** 2 < room + (_ALIKE + _DRIFT * state.since) ** 2:
        if at_rest or (best.lasted > 0.0 and now.lasted > _BRIEF):
            _extend(best, block)
            # Once it has lasted, a change of this bias is its drift, and says nothing of the past.
            state.removed += state.elapsed * (geo.dot(up, best.rate) - known) * (best.lasted > 10.0)
            state.since = 0.0
    elif now.lasted > _BRIEF and _odds(now, up) * now.lasted**2 > _odds(best, up) * best.lasted**2:
        if abs(rate) < abs(known) and now.shaking < 2.0 * best.shaking + 1e-4:
            best.rate, best.lasted, best.shaking = now.rate, now.lasted, now.shaking
            state.since = 0.0
        else:  # A faster or rougher one is a turn, unless the tilt's filter too sees rest.
            state.open = not at_rest


@jitable
def watch(state: Steadiness, block: Block, up: Vector, at_rest: bool, removed: float) -> None:
    """Take a block, in which the tilt's bias took so many rad off yaw."""
    state.up = up if state.elapsed < _BRIEF and state.open else state.up
    state.open &= geo.dot(up, state.up) > _LEVEL
    if not state.open:
        state.bias, state.excess = math.nan, geo.ZERO
        return
    state.elapsed += block.elapsed
    state.removed += removed
    _compare(state, block, at_rest)
    best = state.best
    if best.lasted == 0.0:
        return
    taken = geo.dot(state.up, block.bias)  # No more is claimed than the tilt's filter does.
    odds, rate = _odds(best, state.up), geo.dot(state.up, best.rate)
    sure = math.inf if state.since == 0.0 else (odds * (best.lasted / _BRIEF) ** 4) ** 2
    rate = min(max(rate, min(taken, 0.0) - _ALIKE), max(taken, 0.0) + _ALIKE)
    likely = (odds / _LIKELY) ** 12
    state.bias = rate * (1.0 - 1.0 / (1.0 + sure + likely))
    excess = taken - state.bias
    state.excess = geo.scaled(state.up, excess * beyond_drift(excess, state.elapsed))
    apart = state.removed - state.bias * state.elapsed
    state.owed = apart * beyond_drift(apart / state.elapsed, state.elapsed)
    doubt = 1.0 / (1.0 + (0.25 * odds + likely) * (best.lasted / _BRIEF) ** 2)
    state.variance = doubt * (rate * state.elapsed) ** 2 + 0.25 * apart**2
    agreed = abs(taken - rate) < 2.0 * _ALIKE
    state.open &= not (agreed and best.lasted > _PROVEN)
