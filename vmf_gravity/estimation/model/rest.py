"""Rest: when the gyro reads only its bias, and the accelerometer can overrule a lost estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.tuning import Tuning

SETTLED = 1.0  # s of steady readings that make rest.
_LARGEST_BIAS = 0.2  # rad/s: a faster steady rate is rotation.
_FAST, _SLOW = 0.4, 0.8  # s: two means of the force, whose difference is its trend.
_CREEP = 0.005  # rad/s: a force that turns faster than this shows a true tilt.
_DISAGREEMENT = math.radians(1.5)
_ROUGH_RATE = 1.5  # rad/s: vehicles that accelerate for seconds on end do not turn this fast.
_CALM = 10.0  # s without such turning, or a fault, after which the gyro is above suspicion.


@dataclass(slots=True)
class Rest:
    steady: float = 0.0  # s for which both sensors have read the same.
    rate: Vector = geo.ZERO  # rad/s: the gyro's mean over that time.
    force: Vector = geo.ZERO  # m/s²: the accelerometer's, in the IMU frame,
    fast: Vector = geo.ZERO  # and over the last _FAST
    slow: Vector = geo.ZERO  # and _SLOW seconds of it.
    noise: float = 0.0  # rad²/s: the gyro's noise density, squared,
    noise_time: float = 0.0  # as seen in this many s of rest.
    weight: float = 0.0  # m/s²: the force's size where it agreed with up.
    calm: float = 0.0  # s without fast turning or a fault.
    doubted: float = 0.0  # s for which a steady force has disagreed with up.


@jitable
def watch_rest(rest: Rest, block: Block, force: Vector, tuning: Tuning) -> float:
    """Return the variance of the block's mean rate as a reading of the bias, or 0 in motion."""
    h, rate = block.elapsed, block.rate
    wobble = geo.square(geo.minus(rate, rest.rate))
    steady = (
        block.sensed > 0.99 * h
        and wobble < tuning.rest_rate**2 + 12.0 * rest.noise / h
        and geo.norm(geo.minus(force, rest.force)) < tuning.rest_force
        and geo.norm(rate) < _LARGEST_BIAS
    )
    rest.steady = rest.steady + h if steady else 0.0
    rest.calm = (
        0.0 if block.turning > _ROUGH_RATE**2 * h or block.fault_variance > 0.0 else rest.calm + h
    )
    rest.rate = geo.towards(rest.rate, rate, h / (min(rest.steady, 5.0) + h))
    rest.force = geo.towards(rest.force, force, h / (min(rest.steady, 5.0) + h))
    rest.fast = geo.towards(rest.fast, force, h / (min(rest.steady, _FAST) + h))
    rest.slow = geo.towards(rest.slow, force, h / (min(rest.steady, _SLOW) + h))
    if rest.steady < SETTLED:
        return 0.0
    trend = geo.cross(rest.slow, rest.fast)
    creep = geo.norm(trend) / (tuning.g**2 * (_SLOW - _FAST))
    if creep > _CREEP or (block.aided and geo.norm(block.last_odometry) > 0.05):
        return 0.0
    rest.noise_time = min(rest.noise_time + h, 30.0)
    rest.noise += (min(wobble, tuning.rest_rate**2) * h / 3.0 - rest.noise) * h / rest.noise_time
    # A creep too slow to rule rest out still lasts for seconds, so it does not average away.
    return float((tuning.rest_noise**2 + rest.noise + 10.0 * creep**2) / h)


@jitable
def disagreement(rest: Rest, block: Block, force: Vector) -> float:
    """The angle from up to a steady force (in the level frame), where it must be our error."""
    size = geo.norm(force)
    angle = math.atan2(math.hypot(force[0], force[1]), force[2])
    if not block.sensed or size < 1e-3:
        return 0.0
    if angle < _DISAGREEMENT:
        rest.weight += (size - rest.weight) * (0.05 if rest.weight else 1.0)
        return 0.0
    if rest.steady < 0.25 or (block.aided and geo.norm(block.last_odometry) > 0.05):
        return 0.0
    # Level acceleration leaves the vertical force as it was. A wrong tilt leaves its size.
    accelerating = abs(force[2] - rest.weight) < abs(size - rest.weight) and angle < 0.7
    return 0.0 if accelerating and rest.calm > _CALM else angle


@jitable
def is_lost(rest: Rest, angle: float, h: float) -> bool:
    """The smaller the angle, the longer a gentle acceleration could mimic it."""
    worth = angle > (2.0 * _DISAGREEMENT if rest.calm > _CALM else 0.0)  # A reset forgets much.
    rest.doubted = rest.doubted + h if worth else 0.0
    return bool(rest.doubted > (0.0 if angle > 0.8 else 0.7 if angle > 0.25 else 2.7))
