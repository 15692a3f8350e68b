"""The accounts of the readings that are still in the running, and the heading that they give.

A family assumes that hard iron was calibrated away, or that it may be anything. Each has a leading
belief, and for each kind of event one rival that has left the leader by such an event.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import jitable, keep, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import belief, events, observation
from vmf_gravity.estimation.heading import layout as at
from vmf_gravity.estimation.heading.belief import Belief, Step
from vmf_gravity.estimation.heading.layout import EVENTS
from vmf_gravity.estimation.heading.stretch import EARTHS, Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning

SLOTS = 2 * EVENTS  # A family's leader is in its first, and each rival in that of its event.
_BEFORE, _TRIAL = SLOTS, SLOTS + 1
_HOPELESS = 18.0  # The logarithm of the odds at which a rival is dropped,
_REFUTED = 60.0  # and a family.
_EARTHLY = (0.42, 1.45)  # The Earth's field anywhere on its surface, over the usual one.
_LEVEL = 0.5  # Its usual level part.
_CALIBRATED = 4.0  # The logarithm of the odds that a calibration adds against more iron.


@dataclass(slots=True)
class Accounts:
    beliefs: list[Belief] = field(default_factory=lambda: [Belief() for _ in range(SLOTS + 2)])
    step: Step = field(default_factory=Step)
    work: Array = matrix(at.OBSERVATIONS + 1, at.SIZE)  # For the backward pass.
    calibrated: bool = False  # The user has given hard iron.
    seen: bool = False  # There has been a reading.
    leader: int = 0  # The slot of the most probable.


@jitable
def _unearthly(size: float, stretch: Stretch) -> float:
    """The least that must have been added to the Earth's field, if the unit tells."""
    return max(_EARTHLY[0] - size, size - _EARTHLY[1], 0.0) * (stretch.unit == EARTHS)


@jitable
def _begin(state: Accounts, stretch: Stretch, tuning: HeadingTuning) -> None:
    for slot in range(SLOTS):
        state.beliefs[slot].alive = False
    for slot in (0, EVENTS):
        events.begin(state.beliefs[slot], stretch, slot > 0, tuning)
    state.seen = False


@jitable
def _offer(
    before: Belief, after: Belief, event: int, stretch: Stretch, tuning: HeadingTuning
) -> tuple[float, float]:
    """The cost and the variance of an event, given what became of the leader without it."""
    if event == at.BIAS_STEP:  # Or a steady turn has passed for bias, as is likely at a start.
        cost = tuning.bias_cost if before.support > 1.0 else tuning.turn_cost
        return cost, tuning.bias_step**2 + tuning.turn_share * stretch.bias**2
    if event == at.PLACE_END:
        return (tuning.place_end_cost if before.displaced else math.inf), 0.0
    if event == at.MOTORS_END:
        return (tuning.motors_end_cost if before.powered else math.inf), 0.0
    size = after.miss + geo.square(geo.vector(before.mean, at.RIPPLE))
    stirred = after.surprise > 8.0 or after.ripple > 3.0 * after.calm
    if event == at.PLACE_STEP:
        cost = tuning.further_cost if before.displaced else tuning.place_cost
        return (cost if stirred else math.inf), tuning.step_size * size
    size += geo.square(geo.vector(before.mean, at.PLACE))
    cost = tuning.again_cost if before.powered else tuning.motors_cost
    return (cost if stirred or before.displaced else math.inf), tuning.step_size * size


@jitable
def _challenge(state: Accounts, first: int, stretch: Stretch, tuning: HeadingTuning) -> None:
    """Try each event on the family's leader, in place of the rival that there is."""
    beliefs = state.beliefs
    for event in range(1, EVENTS):
        rival, leader = beliefs[first + event], beliefs[first]
        cost, size = _offer(beliefs[_BEFORE], leader, event, stretch, tuning)
        # A step of the bias takes a while to show, so its rival gets that time.
        young = rival.alive and rival.weight > leader.weight - cost - tuning.bias_grace
        if cost == math.inf or (event == at.BIAS_STEP and young):
            continue
        keep(beliefs, _TRIAL, beliefs[_BEFORE])
        trial = beliefs[_TRIAL]
        trial.event, trial.size, trial.weight = event, size, trial.weight - cost
        observation.update(trial, state.step, stretch, tuning)
        if not rival.alive or trial.weight > rival.weight:
            keep(beliefs, first + event, trial)


@jitable
def _advance(state: Accounts, first: int, stretch: Stretch, tuning: HeadingTuning) -> None:
    beliefs, best = state.beliefs, first
    for slot in range(first, first + EVENTS):
        b = beliefs[slot]
        b.origin, b.event = slot, at.NEW_EARTH if events.is_due(b) else at.NOTHING
        if slot == first:
            keep(beliefs, _BEFORE, b)
        if b.alive:
            observation.update(b, state.step, stretch, tuning)
    if stretch.count > 0 and state.seen:
        _challenge(state, first, stretch, tuning)
    for slot in range(first, first + EVENTS):
        best = slot if beliefs[slot].alive and beliefs[slot].weight > beliefs[best].weight else best
    if best != first:
        keep(beliefs, _TRIAL, beliefs[first])
        keep(beliefs, first, beliefs[best])
        keep(beliefs, best, beliefs[_TRIAL])
    for slot in range(first + 1, first + EVENTS):
        beliefs[slot].alive &= beliefs[slot].weight > beliefs[first].weight - _HOPELESS


@jitable
def standing(b: Belief, tuning: HeadingTuning) -> float:
    """Its weight, less that a false turn is as well explained by iron and no level field at all."""
    power = belief.level_power(b)
    return (
        b.weight
        - tuning.pole_cost / (1.0 + power / tuning.pole**2)
        - min(max(power - 1.5, 0.0), 4.0) * tuning.excess_cost
    )


@jitable
def update(state: Accounts, stretch: Stretch, tuning: HeadingTuning) -> None:
    beliefs = state.beliefs
    if stretch.restarted:
        _begin(state, stretch, tuning)
    if stretch.count > 0 and not state.seen:
        hint = min(50.0 * _unearthly(geo.norm(stretch.field), stretch), 8.0)
        beliefs[EVENTS].weight = hint - tuning.iron_cost - _CALIBRATED * state.calibrated
    for first in (0, EVENTS):
        if beliefs[first].alive:
            _advance(state, first, stretch, tuning)
    state.seen |= stretch.count > 0
    odds = standing(beliefs[EVENTS], tuning) - standing(beliefs[0], tuning)
    ironed = beliefs[EVENTS].alive and (odds > 0.0 or not beliefs[0].alive)
    state.leader = EVENTS * ironed
    if abs(odds) > _REFUTED:
        for slot in range(EVENTS - state.leader, SLOTS - state.leader):
            beliefs[slot].alive = False


@jitable
def doubt(shift: float, other: float, own: float, tuning: HeadingTuning) -> float:
    """rad² for a north that is `shift` away, and has `other` s of support against our `own`."""
    return (shift * other / (other + tuning.loyalty * own + 1e-9)) ** 2


@jitable
def lasting_variance(b: Belief, stretch: Stretch, tuning: HeadingTuning) -> float:
    """rad² that no averaging removes."""
    size, power = geo.norm(geo.vector(b.mean, at.EARTH)), belief.level_power(b)
    if b.P[at.EARTH + 2, at.EARTH + 2] > 0.25 * tuning.any_iron**2:  # Level turns do not show it.
        size = max(math.sqrt(power), 1.0)
    added = _unearthly(size, stretch) * max(1.0 - b.support / events.PATIENCE, 0.0)
    variance = tuning.lasting_error**2 + tuning.lasting_ripple * b.calm
    return variance / power + added**2 / min(power, _LEVEL**2)


@jitable
def _sums(state: Accounts, tuning: HeadingTuning) -> tuple[Vector, Vector]:
    """Those of e^(iψ) and of 1 over all beliefs, by sharp odds and by mild ones."""
    best, sharp, mild = standing(state.beliefs[state.leader], tuning), geo.ZERO, geo.ZERO
    for slot in range(SLOTS):
        b = state.beliefs[slot]
        if b.alive:
            odds, (mu, kappa) = standing(b, tuning) - best, belief.north(b)
            length = 1.0 - von_mises.spread(kappa / tuning.margin)
            terms = length * math.cos(mu), length * math.sin(mu), 1.0
            sharp = geo.plus(sharp, terms, math.exp(min(tuning.sharpness * odds, 50.0)))
            mild = geo.plus(mild, terms, math.exp(min(tuning.mildness * odds, 50.0)))
    return sharp, mild


@jitable
def north(state: Accounts, tuning: HeadingTuning) -> tuple[float, float]:
    """The μ and κ of the one von Mises density that is nearest to their mixture.

    Readings are less independent than the model says, so κ comes from milder odds than μ does.
    """
    if not state.seen:
        return 0.0, 0.0
    sharp, (x, y, total) = _sums(state, tuning)
    mu = math.atan2(sharp[1], sharp[0])
    length = min(max((x * math.cos(mu) + y * math.sin(mu)) / total, 0.0), 1.0 - 1e-12)
    return mu, von_mises.concentration_from(length, 1.0 - length)


@jitable
def doubts(b: Belief, tuning: HeadingTuning) -> float:
    """rad², since the former field or the place's may be the Earth's."""
    other, own = b.held + tuning.newcomer, min(b.support, 3.0 * events.PATIENCE)
    former = doubt(b.shift, b.former, b.support, tuning)
    return former + doubt(events.displacement(b), other, own, tuning)


@jitable
def published(state: Accounts, stretch: Stretch, tuning: HeadingTuning) -> tuple[float, float]:
    """ψ and its variance."""
    b, (mu, kappa) = state.beliefs[state.leader], north(state, tuning)
    variance = von_mises.variance(kappa) + lasting_variance(b, stretch, tuning) + doubts(b, tuning)
    return mu, von_mises.UNIFORM if stretch.suspect else min(variance, von_mises.UNIFORM)


@jitable
def contest(state: Accounts, tuning: HeadingTuning) -> float:
    """rad² that the other accounts add to the leader's variance."""
    (mu, kappa), (own_mu, own) = north(state, tuning), belief.north(state.beliefs[state.leader])
    more = von_mises.variance(kappa) - von_mises.variance(own / tuning.margin)
    return max(more, 0.0) + von_mises.wrapped(mu - own_mu) ** 2 * state.seen
