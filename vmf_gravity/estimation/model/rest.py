"""Rest: when the gyro reads only its bias, and the accelerometer can overrule a lost estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.tuning import Tuning

_SETTLED = 1.0  # s of steady readings that make rest.
_LARGEST_BIAS = 0.38  # rad/s on any axis, a little over 20 deg/s. A faster steady rate is rotation.
_FAST, _SLOW, _LONG = 0.4, 0.8, 5.0  # s: means of the force. The first two give its trend.
_NOISE_MEMORY = 30.0  # s of rest.
_CREEP = 0.005  # rad/s: a force that turns faster than this shows a true tilt.
_CRAWL = 0.05  # m/s: odometry that shows more rules rest out.

_DISAGREEMENT = math.radians(1.5)  # A steady force this far from up is no noise.
_HARDEST_PUSH = 0.7  # rad by which a robot's own steady acceleration can tilt the force.
_ROUGH_RATE = 1.5  # rad/s: vehicles that accelerate for seconds on end do not turn this fast.
_CALM = 10.0  # s without such turning, or a fault, after which the gyro is above suspicion.
_MIMICKED = (2.7, 0.2)  # s for which acceleration can mimic a small error; rad √s for a large one.


@dataclass(slots=True)
class Rest:
    steady: float = 0.0  # s for which both sensors have read the same.
    last_rate: Vector = geo.ZERO  # rad/s: the gyro's mean in the last block,
    rate: Vector = geo.ZERO  # its mean over that time,
    bias: Vector = geo.ZERO  # and its bias as it was known before.
    force: Vector = geo.ZERO  # m/s²: the accelerometer's mean, in the IMU frame,
    fast: Vector = geo.ZERO  # and over the last _FAST
    slow: Vector = geo.ZERO  # and _SLOW seconds.
    noise: float = 0.0  # rad²/s: the gyro's noise density, squared,
    noise_time: float = 0.0  # as seen in this many s of rest.
    weight: float = 0.0  # m/s²: the force's size where it agreed with up.
    moved: float = 0.0  # s since the start that were not steady.
    calm: float = 0.0  # s without fast turning or a fault.
    doubted: float = 0.0  # s for which a steady force has disagreed with up.


@jitable
def forget(rest: Rest) -> None:
    rest.noise = rest.noise_time = rest.weight = rest.calm = rest.doubted = rest.moved = 0.0


@jitable
def _driving(block: Block) -> bool:
    return block.aided and geo.square(block.last_odometry) > _CRAWL**2


@jitable
def _follow(rest: Rest, block: Block, tuning: Tuning) -> float:
    """Update the means. Return the variance of a block's rate, as this one shows it."""
    h, rate, force = block.elapsed, block.rate, block.body_force
    wobble = geo.square(geo.minus(rate, rest.rate))
    steady = (
        block.sensed > 0.99 * h
        and block.yaw_fault_variance == 0.0
        and wobble < tuning.rest_rate**2 + 12.0 * rest.noise / h
        and geo.square(geo.minus(force, rest.force)) < tuning.rest_force**2
        and geo.within(rate, _LARGEST_BIAS)
    )
    rest.steady = rest.steady + h if steady else 0.0
    rest.moved += h * (not steady)
    block.unmoved = rest.moved < _SETTLED
    rest.bias = rest.bias if steady else block.bias
    rough = block.turning > _ROUGH_RATE**2 * h or block.fault_variance > 0.0
    rest.calm = 0.0 if rough else rest.calm + h
    rest.rate = geo.towards(rest.rate, rate, h / (min(rest.steady, _LONG) + h))
    rest.force = geo.towards(rest.force, force, h / (min(rest.steady, _LONG) + h))
    rest.fast = geo.towards(rest.fast, force, h / (min(rest.steady, _FAST) + h))
    rest.slow = geo.towards(rest.slow, force, h / (min(rest.steady, _SLOW) + h))
    jitter, rest.last_rate = 0.5 * geo.square(geo.minus(rate, rest.last_rate)), rate
    return jitter


@jitable
def watch(rest: Rest, block: Block, tuning: Tuning) -> None:
    """Tell the block whether its mean rate is a reading of the bias, and how good a one."""
    h, jitter = block.elapsed, _follow(rest, block, tuning)
    block.steady, block.noise = 0.0, rest.noise
    if rest.steady < _SETTLED or _driving(block):
        return
    creep = geo.norm(geo.cross(rest.slow, rest.fast)) / (tuning.g**2 * (_SLOW - _FAST))
    if creep > _CREEP:
        return
    rest.noise_time = min(rest.noise_time + h, _NOISE_MEMORY)
    rest.noise += (min(jitter, tuning.rest_rate**2) * h / 3.0 - rest.noise) * h / rest.noise_time
    block.steady, block.noise = rest.steady, rest.noise
    block.rest_variance = (tuning.rest_noise**2 + rest.noise) / h
    # A creep too slow to rule rest out still lasts for seconds, so it does not average away.
    block.creep_variance = 10.0 * creep**2 / h
    # Nothing but its end shows a steady turn about the vertical. So what is new in the rate is
    # believed only as the steadiness lasts: T s of it leave a share (1 + T / turn_time)⁻² in doubt.
    news = geo.dot(geo.minus(rest.rate, rest.bias), geo.direction(rest.force))
    turn_time = tuning.turn_time * (1.0 if block.unmoved else 2.0)
    gained = 4.0 * (1.0 + rest.steady / turn_time) ** 3 * h / turn_time
    block.turn_variance = news * news / gained


@jitable
def disagreement(rest: Rest, block: Block, force: Vector) -> float:
    """The angle from up to a steady force (in the level frame), where it must be our error."""
    size = geo.norm(force)
    if block.sensed == 0.0 or size < 1e-3:
        return 0.0
    if force[2] > math.cos(_DISAGREEMENT) * size:
        rest.weight += (size - rest.weight) * (0.05 if rest.weight > 0.0 else 1.0)
        return 0.0
    upside_down = force[2] < -0.5 * size  # No push does that for long.
    if rest.steady <= 0.25 * _SETTLED * (not upside_down) or _driving(block):
        return 0.0
    angle = math.atan2(math.hypot(force[0], force[1]), force[2])
    # Level acceleration leaves the vertical force as it was. A wrong tilt leaves its size.
    accelerating = abs(force[2] - rest.weight) < abs(size - rest.weight) and angle < _HARDEST_PUSH
    return 0.0 if accelerating and rest.calm > _CALM else angle


@jitable
def is_lost(rest: Rest, angle: float, h: float) -> bool:
    """A reset wins once the disagreement has lasted longer than acceleration could mimic it."""
    worth = angle > (2.0 * _DISAGREEMENT if rest.calm > _CALM else 0.0)  # A reset forgets much.
    rest.doubted = rest.doubted + h if worth else 0.0
    return rest.doubted > _MIMICKED[0] or rest.doubted * angle * angle > _MIMICKED[1] ** 2


@jitable
def upended(rest: Rest, block: Block) -> float:
    """The angle from up to a force that looks like gravity, where no push could tilt it so far."""
    force = geo.scaled(geo.rotate(block.turn, block.force), 1.0 / block.elapsed)
    size = geo.norm(force)
    like_gravity = abs(size - rest.weight) < 0.03 * size and block.turning < 0.1 * block.elapsed
    tilted = force[2] < math.cos(_HARDEST_PUSH) * size
    return math.acos(max(force[2] / size, -1.0)) if like_gravity and tilted else 0.0
