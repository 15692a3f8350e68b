"""A bank of Kalman filters, one for each hypothesis, and the heading that their mixture gives.

There are two groups of hypotheses, for a calibrated and an uncalibrated magnetometer. The first
slot of a group holds its most probable hypothesis. Each other slot takes branches by one event.
"""

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import keep
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading import hypothesis, measurement, prediction, states
from vmf_gravity.estimation.heading.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.heading.intervals import EARTH_TESLA, MagInterval
from vmf_gravity.estimation.heading.prediction import ACCEPT_TIME
from vmf_gravity.estimation.heading.states import EARTH, EVENTS
from vmf_gravity.estimation.heading.tuning import HeadingTuning

SLOTS = 2 * EVENTS
_CALIBRATED, _UNCALIBRATED = 0, EVENTS  # The first slot of each group.
_PARENT, _TRIAL, _ROOM = SLOTS, SLOTS + 1, SLOTS + 2  # Two scratch slots follow the others.
_PRUNE_HYPOTHESIS, _PRUNE_GROUP = 18.0, 60.0  # Log odds against one at which it is dropped.
_EARTH_RANGE = (0.42, 1.45)  # Range of the Earth's field over its surface, in units of EARTH_TESLA.
_USUAL_HORIZONTAL = 0.5  # Typical horizontal part of the Earth's field.
_GIVEN_IRON_COST = 4.0  # Further cost of the uncalibrated group if the user has given hard iron.


@dataclass(slots=True)
class FilterBank:
    slots: list[Hypothesis] = field(default_factory=lambda: [Hypothesis() for _ in range(_ROOM)])
    step: Step = field(default_factory=Step)
    calibrated: bool = False  # The user has given hard iron.
    has_north: bool = False  # There has been a usable reading.
    best: int = 0  # The slot of the most probable hypothesis.


def _min_disturbance(size: float, interval: MagInterval) -> float:
    """How far a field's size is outside the Earth's range. Zero unless the unit is tesla."""
    return max(_EARTH_RANGE[0] - size, size - _EARTH_RANGE[1], 0.0) * (interval.unit == EARTH_TESLA)


def _event_prior(
    parent: Hypothesis, updated: Hypothesis, event: int, bias: float, tuning: HeadingTuning
) -> tuple[float, float]:
    """The cost and the variance of an event. `updated` is `parent` after an update without it."""
    if event == states.BIAS_STEP:  # This includes a steady turn that was mistaken for bias.
        cost = tuning.bias_cost if parent.earth_time > 1.0 else tuning.initial_bias_cost
        return cost, tuning.bias_step**2 + tuning.turn_share * bias**2
    if event == states.LOCAL_END:
        return (tuning.local_end_cost if parent.has_local else math.inf), 0.0
    if event == states.MOTORS_END:
        return (tuning.motors_end_cost if parent.has_motors else math.inf), 0.0
    unexplained = updated.innovation2 + geo.square(geo.vector(parent.mean, states.MARKOV))
    changed = updated.nis > 8.0 or updated.markov_variance > 3.0 * updated.markov_average
    if event == states.LOCAL_STEP:
        cost = tuning.local_again_cost if parent.has_local else tuning.local_cost
        return (cost if changed else math.inf), tuning.step_share * unexplained
    unexplained += geo.square(geo.vector(parent.mean, states.LOCAL))
    cost = tuning.motors_again_cost if parent.has_motors else tuning.motors_cost
    return (cost if changed or parent.has_local else math.inf), tuning.step_share * unexplained


def _branch(bank: FilterBank, first: int, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Branch a group's best hypothesis by each event. A branch replaces a less probable one."""
    slots = bank.slots
    for event in range(1, EVENTS):
        old, best = slots[first + event], slots[first]
        cost, variance = _event_prior(slots[_PARENT], best, event, interval.bias, tuning)
        # A bias step takes a while to show, so its hypothesis is not replaced at once.
        in_grace = old.alive and old.log_weight > best.log_weight - cost - tuning.bias_grace
        if cost == math.inf or (event == states.BIAS_STEP and in_grace):
            continue
        keep(slots, _TRIAL, slots[_PARENT])
        trial = slots[_TRIAL]
        trial.event, trial.event_variance = event, variance
        trial.log_weight -= cost
        measurement.update(trial, bank.step, interval, tuning)
        if not old.alive or trial.log_weight > old.log_weight:
            keep(slots, first + event, trial)


def _advance(bank: FilterBank, first: int, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Update one group, branch it, move its best hypothesis to the first slot, and prune it."""
    slots, best = bank.slots, first
    for slot in range(first, first + EVENTS):
        hyp = slots[slot]
        hyp.parent = slot
        hyp.event = states.NEW_EARTH if prediction.accepts_new_field(hyp) else states.NO_EVENT
        if slot == first:
            keep(slots, _PARENT, hyp)
        if hyp.alive:
            measurement.update(hyp, bank.step, interval, tuning)
    if interval.count > 0 and bank.has_north:
        _branch(bank, first, interval, tuning)
    for slot in range(first, first + EVENTS):
        if slots[slot].alive and slots[slot].log_weight > slots[best].log_weight:
            best = slot
    if best != first:
        keep(slots, _TRIAL, slots[first])
        keep(slots, first, slots[best])
        keep(slots, best, slots[_TRIAL])
    for slot in range(first + 1, first + EVENTS):
        slots[slot].alive &= slots[slot].log_weight > slots[first].log_weight - _PRUNE_HYPOTHESIS


def _log_posterior(hyp: Hypothesis, tuning: HeadingTuning) -> float:
    """Add a prior on the horizontal field, since iron with no such field fits any false turn."""
    power = hypothesis.horizontal_power(hyp)
    too_weak = tuning.weak_field_cost / (1.0 + power / tuning.weak_field**2)
    return hyp.log_weight - too_weak - min(max(power - 1.5, 0.0), 4.0) * tuning.strong_field_cost


def update(bank: FilterBank, interval: MagInterval, tuning: HeadingTuning) -> None:
    slots = bank.slots
    if interval.restarted:
        for slot in range(SLOTS):
            slots[slot].alive = False
        for first in (_CALIBRATED, _UNCALIBRATED):
            prediction.initialise(slots[first], interval, first == _UNCALIBRATED, tuning)
        bank.has_north = False
    if interval.count > 0 and not bank.has_north:
        evidence = min(50.0 * _min_disturbance(geo.norm(interval.field), interval), 8.0)
        given = _GIVEN_IRON_COST * bank.calibrated
        slots[_UNCALIBRATED].log_weight = evidence - tuning.uncalibrated_cost - given
    for first in (_CALIBRATED, _UNCALIBRATED):
        if slots[first].alive:
            _advance(bank, first, interval, tuning)
    bank.has_north |= interval.count > 0
    calibrated, uncalibrated = slots[_CALIBRATED], slots[_UNCALIBRATED]
    log_odds = _log_posterior(uncalibrated, tuning) - _log_posterior(calibrated, tuning)
    has_iron = uncalibrated.alive and (log_odds > 0.0 or not calibrated.alive)
    bank.best = _UNCALIBRATED if has_iron else _CALIBRATED
    if abs(log_odds) > _PRUNE_GROUP:
        for slot in range(EVENTS - bank.best, SLOTS - bank.best):
            slots[slot].alive = False


def shift_variance(shift: float, other: float, own: float, tuning: HeadingTuning) -> float:
    """The variance of ψ due to a north `shift` rad away, seen for `other` s against our `own`."""
    return (shift * other / (other + tuning.earth_time_weight * own + 1e-9)) ** 2


def ambiguity_variance(hyp: Hypothesis, tuning: HeadingTuning) -> float:
    """The variance of ψ because the former field, or the disturbed one, may be the Earth's."""
    other, own = hyp.local_time + tuning.local_time_prior, min(hyp.earth_time, 3.0 * ACCEPT_TIME)
    former = shift_variance(hyp.north_shift, hyp.former_time, hyp.earth_time, tuning)
    return former + shift_variance(prediction.local_shift(hyp), other, own, tuning)


def systematic_variance(hyp: Hypothesis, interval: MagInterval, tuning: HeadingTuning) -> float:
    """The variance of ψ that no averaging removes."""
    size, power = geo.norm(geo.vector(hyp.mean, EARTH)), hypothesis.horizontal_power(hyp)
    if hyp.P[EARTH + 2, EARTH + 2] > 0.25 * tuning.large_iron**2:
        size = max(math.sqrt(power), 1.0)  # Level turns leave the vertical field unobservable.
    added = _min_disturbance(size, interval) * max(1.0 - hyp.earth_time / ACCEPT_TIME, 0.0)
    variance = tuning.systematic_error**2 + tuning.systematic_markov * hyp.markov_average
    return variance / power + added**2 / min(power, _USUAL_HORIZONTAL**2)


def _mixture(bank: FilterBank, tuning: HeadingTuning) -> tuple[float, float]:
    """The μ and κ of the von Mises density that is nearest to the mixture of the hypotheses.

    Readings are less independent than the model assumes, so κ uses flatter weights than μ does.
    """
    if not bank.has_north:
        return 0.0, 0.0
    best, for_mu, for_kappa = _log_posterior(bank.slots[bank.best], tuning), geo.ZERO, geo.ZERO
    for slot in range(SLOTS):
        hyp = bank.slots[slot]
        if hyp.alive:
            log_odds, (mu, kappa) = _log_posterior(hyp, tuning) - best, hypothesis.north(hyp)
            length = 1.0 - von_mises.circular_variance(kappa / tuning.inflation)
            terms = length * math.cos(mu), length * math.sin(mu), 1.0
            for_mu = geo.plus(for_mu, terms, math.exp(min(tuning.mean_exponent * log_odds, 50.0)))
            weight = math.exp(min(tuning.variance_exponent * log_odds, 50.0))
            for_kappa = geo.plus(for_kappa, terms, weight)
    mu, (x, y, total) = math.atan2(for_mu[1], for_mu[0]), for_kappa
    length = min(max((x * math.cos(mu) + y * math.sin(mu)) / total, 0.0), 1.0 - 1e-12)
    return mu, von_mises.concentration_from(length, 1.0 - length)


def estimate(bank: FilterBank, interval: MagInterval, tuning: HeadingTuning) -> tuple[float, float]:
    """The ψ to publish, and its variance."""
    best, (mu, kappa) = bank.slots[bank.best], _mixture(bank, tuning)
    variance = von_mises.variance(kappa) + systematic_variance(best, interval, tuning)
    variance += ambiguity_variance(best, tuning)
    return mu, von_mises.UNIFORM if interval.invalid else min(variance, von_mises.UNIFORM)


def mixture_variance(bank: FilterBank, tuning: HeadingTuning) -> float:
    """The variance of ψ that the other hypotheses add to that of the most probable one."""
    mu, kappa = _mixture(bank, tuning)
    best_mu, best_kappa = hypothesis.north(bank.slots[bank.best])
    more = von_mises.variance(kappa) - von_mises.variance(best_kappa / tuning.inflation)
    return max(more, 0.0) + von_mises.wrapped(mu - best_mu) ** 2 * bank.has_north
