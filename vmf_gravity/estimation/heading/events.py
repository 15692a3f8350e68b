"""How the states move over a stretch, and what each event does to them."""

from __future__ import annotations

import math

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading import belief
from vmf_gravity.estimation.heading import layout as at
from vmf_gravity.estimation.heading.belief import Belief, Step, fade, shear, widen
from vmf_gravity.estimation.heading.layout import DRIFT, EARTH, MOTORS, PLACE, RIPPLE, TURN
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning

PATIENCE = 20.0  # s for which a new field must last in motion to be taken for the Earth's.
_STILL = 0.3  # What a second is worth without turning, when a magnet looks as steady as the Earth.
_TURNING = 0.1  # rad/s
_ANY_FIELD = 10.0
_SLIP_TIME, _ASKEW_TIME = 3.0, 5.0  # s over which the gyro's errors add up, and are remembered.
_ANY_SCALE = 0.015  # 1/√s


@jitable
def begin(b: Belief, stretch: Stretch, ironed: bool, tuning: HeadingTuning) -> None:
    """Start from nothing but whether the robot may have much iron."""
    belief.clear(b)
    widen(b, EARTH, 3, _ANY_FIELD**2)
    widen(b, RIPPLE, 3, tuning.first_ripple**2)
    widen(b, at.IRON, 3, (tuning.any_iron if ironed else tuning.little_iron) ** 2)
    widen(b, at.SOFT, 9, (tuning.any_soft_iron if ironed else tuning.little_soft_iron) ** 2)
    widen(b, at.LAG, 1, tuning.lag**2)
    widen(b, at.SCALE, 1, tuning.scale**2)
    widen(b, DRIFT, 1, tuning.first_drift * stretch.bias_variance + 1e-12)
    b.ripple = b.calm = tuning.first_ripple**2
    b.frame = b.support = b.held = b.former = b.shift = b.weight = b.miss = b.surprise = 0.0
    b.displaced = b.powered = b.new_field = False
    b.alive, b.distrust, b.askew = True, 0.0, 0.0


@jitable
def noise(stretch: Stretch, tuning: HeadingTuning) -> float:
    """γ² Δt"""
    usual = tuning.noise**2 * stretch.elapsed + tuning.turn_noise**2 * stretch.turning
    return usual + stretch.faults


@jitable
def travel(stretch: Stretch, tuning: HeadingTuning) -> float:
    """How far the robot may have gone, in lengths over which the ripple changes."""
    turned = math.sqrt(stretch.turning * stretch.elapsed)
    moved = stretch.moving / tuning.ripple_time + stretch.elapsed / tuning.ripple_rest
    return moved + turned / tuning.ripple_turn


@jitable
def _slip(b: Belief, step: Step, first: int, x: float, y: float) -> None:
    """Turn the error of a field by TURN, as if its level part were (x, y)."""
    shear(b, step, first, TURN, y)
    shear(b, step, first + 1, TURN, -x)


@jitable
def _happen(b: Belief, step: Step, tuning: HeadingTuning) -> None:
    if b.event == at.BIAS_STEP:  # It began a while ago, and has since passed for ripple.
        x, y, _ = geo.scaled(geo.vector(b.mean, EARTH), tuning.bias_step_age)
        fade(b, step, TURN, 1, 0.0)
        widen(b, TURN, 1, b.size)
        shear(b, step, DRIFT, TURN, 1.0)
        _slip(b, step, EARTH, x, y)
        _slip(b, step, RIPPLE, -x, -y)
        b.ripple, b.distrust = min(b.ripple, b.calm), b.size
    elif b.event in (at.PLACE_STEP, at.MOTORS_STEP):
        b.ripple, b.held = min(b.ripple, b.calm), 0.0
        fade(b, step, RIPPLE, 3, 0.0)
        widen(b, RIPPLE, 3, b.ripple)
        if b.event == at.PLACE_STEP:
            widen(b, PLACE, 3, b.size)
        else:  # What the place was blamed for is the motors' too.
            fade(b, step, PLACE, 3, 0.0)
            widen(b, MOTORS, 3, b.size)
        b.displaced = b.event == at.PLACE_STEP
        b.powered |= b.event == at.MOTORS_STEP


@jitable
def displacement(b: Belief) -> float:
    """rad by which north would move if the place's field were the Earth's."""
    (x, y, _), (u, v, _) = geo.vector(b.mean, EARTH), belief.steady_field(b)
    return math.atan2(u * y - v * x, u * x + v * y)


@jitable
def is_due(b: Belief) -> bool:
    """A place's field that outlasts the Earth's was the Earth's."""
    return b.displaced and b.held > min(b.support + 1.0, PATIENCE)


@jitable
def _age(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    b.new_field = b.event == at.NEW_EARTH and belief.is_disturbed(b)
    slip = _SLIP_TIME**2 * (float(b.mean[DRIFT]) ** 2 + _ANY_SCALE**2 * stretch.turning)
    memory = min(b.support + 1.5, _ASKEW_TIME)  # The first readings are soon outweighed.
    fading = stretch.elapsed / memory * (not b.displaced)  # The place may be holding it.
    b.askew = max(b.askew / (1.0 + fading), stretch.tilt_variance + slip)
    if b.event == at.NEW_EARTH:
        b.shift, b.former, b.support = displacement(b), b.support, b.held
        for i in range(3):
            shear(b, step, EARTH + i, PLACE + i, 1.0)
            b.mean[EARTH + i] += b.mean[PLACE + i]
        fade(b, step, PLACE, 3, 0.0)
        b.displaced, b.held = False, 0.0
    turns = stretch.turning > _TURNING**2 * stretch.elapsed
    worth = stretch.elapsed * (stretch.count > 0) * (1.0 if turns else _STILL)
    worth /= 1.0 + b.ripple / tuning.steady**2
    b.support += worth * (not b.displaced)
    b.held += worth * b.displaced
    b.distrust *= tuning.distrust_time / (tuning.distrust_time + stretch.elapsed)


@jitable
def _diffuse(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    """The exact moments of Brownian motion on the circle: the mean shrinks by exp(−γ² Δt / 2)."""
    h, (x, y, _) = stretch.elapsed, geo.vector(b.mean, EARTH)
    lost, blind = -math.expm1(-noise(stretch, tuning)), stretch.count == 0
    before = von_mises.spread(belief.north(b)[1]) if blind else 0.0
    b.frame += h * float(b.mean[DRIFT]) + stretch.yaw * float(b.mean[at.SCALE])
    fade(b, step, TURN, 1, 0.0)
    shear(b, step, TURN, DRIFT, h)
    shear(b, step, TURN, at.SCALE, stretch.yaw)
    widen(b, TURN, 1, lost * (1.0 - lost))
    if stretch.faults > 0.0:
        fade(b, step, EARTH, 2, math.sqrt(1.0 - lost))
    _slip(b, step, EARTH, x, y)
    if b.displaced:
        _slip(b, step, PLACE, float(b.mean[PLACE]), float(b.mean[PLACE + 1]))
    bend = lost**2
    if blind:  # A Gaussian is straight, so it must thicken to keep covering an arc.
        bend += 4.0 * max(von_mises.spread(belief.north(b)[1]) ** 2 - before**2, 0.0)
    widen(b, EARTH, 2, 0.5 * bend * (x * x + y * y))


@jitable
def predict(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    h, rho, claimed = stretch.elapsed, stretch.persistence, stretch.bias_variance
    step.sheared = 0
    _happen(b, step, tuning)
    _age(b, step, stretch, tuning)
    _diffuse(b, step, stretch, tuning)

    far = travel(stretch, tuning)
    kept = 1.0 / (1.0 + far)
    fade(b, step, RIPPLE, 3, kept)
    widen(b, RIPPLE, 3, (1.0 - kept * kept) * b.ripple)
    askew = tuning.tilt_share * stretch.tilt_variance * float(b.mean[EARTH + 2]) ** 2
    widen(b, RIPPLE, 2, (1.0 - kept * kept) * askew)
    widen(b, EARTH, 3, tuning.earth_walk**2 * far * b.calm)
    widen(b, at.IRON, 3, tuning.iron_walk**2 * h)

    fade(b, step, DRIFT, 1, rho)
    b.mean[DRIFT] += stretch.bias_change
    wander = tuning.wander**2 * h + tuning.turn_wander**2 * stretch.turning
    wander += (tuning.tumble * (1.0 - rho * rho) + h / tuning.claim_time) * claimed
    widen(b, DRIFT, 1, wander + tuning.revision * stretch.bias_change**2)
