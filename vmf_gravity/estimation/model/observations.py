"""The observations. All are always made: where one is untrue, the network makes it worthless."""

from __future__ import annotations

import numpy as np

from vmf_gravity.compiler import inlined, jitable, lanes, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.layout import TILT, VELOCITY, G

_LEAST_NOISE = 1e-5  # Of any observation, in its own unit times √s. It keeps P well conditioned.
_RECALL = 600.0  # s
_ROWS, _STATES = np.arange(at.OBSERVATIONS), np.arange(at.SIZE)
_OF_THE_GYRO = 1.0 * ((at.SEE_BIAS <= _ROWS) & (_ROWS < at.SEE_ODOMETRY))
_OF_VELOCITY = 1.0 * ((at.SEE_ODOMETRY <= _ROWS) & (_ROWS < at.SEE_YAW_RATE))
_NOT_OF_THE_GYRO, _FLOOR = 1.0 - _OF_THE_GYRO, _LEAST_NOISE**2 * (1.0 - _OF_VELOCITY)
_LATER = at.SIZE - at.GYRO_SCALE
_RECALLED = 1.0 * ((at.GYRO_SCALE <= _STATES) & (_STATES < at.LASTING) | (at.DRAG <= _STATES))


@inlined
def stretch(block: Block, row: int) -> float:
    """The factor from the network's variance to that of this observation."""
    fast = (1.0 + block.rate_power) ** 2 if at.SEE_BIAS <= row < at.SEE_ODOMETRY else 1.0
    return fast / block.elapsed


@inlined
def _set_noise(step: Step, block: Block, odometry: float) -> None:
    usual, fast = stretch(block, at.SEE_SWAY), stretch(block, at.SEE_BIAS)
    frozen = 1e4 * block.frozen  # An old reading says nothing of the bias.
    for i in lanes.each(0, at.OBSERVATIONS):
        factor = _OF_THE_GYRO[i] * fast + _NOT_OF_THE_GYRO[i] * usual
        least = _OF_VELOCITY[i] * odometry**2 + _FLOOR[i]
        more = _OF_VELOCITY[i] * block.odometry_variance + _OF_THE_GYRO[i] * frozen
        step.r[i] = step.noise[at.OBSERVER[i]] * factor + least * usual + more


@inlined
def _write(belief: Belief, step: Step, block: Block, tuning: Tuning) -> None:
    """Sway, excursion, lasting velocity, climb, rotation and odometry's errors are all zero."""
    mean, H, step.count = belief.mean, step.H, at.SEE_ODOMETRY
    for i in range(3):
        H[at.SEE_LASTING + i, at.LASTING + i] = 1.0
        geo.put(H[at.SEE_BIAS + i], step.R[i], at.GYRO_BIAS)
    H[at.SEE_CLIMB, VELOCITY + 2] = 1.0
    H[at.SEE_EXCURSION, at.EXCURSION] = H[at.SEE_EXCURSION + 1, at.EXCURSION + 1] = 1.0
    geo.put(H[at.SEE_YAW_RATE], block.yaw_axis, at.GYRO_BIAS)
    x, y, _ = geo.vector(mean, at.EXCURSION)
    turning = geo.times(step.R, geo.minus(block.rate, geo.vector(mean, at.GYRO_BIAS)))
    motion = (*geo.scaled(step.sway, -1.0), -x, -y, *geo.scaled(geo.vector(mean, at.LASTING), -1.0))
    climb = float(mean[VELOCITY + 2])
    geo.put(step.z, (*motion, -climb, *turning, -step.slip[0], -step.slip[1], step.skid))
    if block.odometry_count > 0:
        step.count = at.OBSERVATIONS if block.yaw_rate_count > 0 else at.SEE_YAW_RATE
    _set_noise(step, block, tuning.odom_noise * G / tuning.g)


@inlined
def _update_vmf(belief: Belief, step: Step, h: float) -> Vector:
    """θ ← θ + c (z − m) / (p + r), given the other states as they now are. Returns the new μ.

    The level part of θ is linear in the innovations, so the joint change of tilt gives it.
    """
    c, r = belief.c, float(step.r[at.SEE_SWAY])
    gain, kept = c / (belief.p + r), r / (belief.p + r)
    x, y, _ = geo.scaled(geo.vector(step.change, TILT), belief.beta + gain * c)
    # The vertical part counts only where β is small. There it lets an error be of any size.
    theta = x, y, belief.beta + gain * (c + max(-step.push[2] * h, 0.0))
    belief.beta, belief.c, belief.p = geo.norm(theta), kept * c, kept * belief.p
    return geo.direction(theta)


@inlined
def _recall_priors(belief: Belief, step: Step, h: float) -> None:
    """Let what the data has left undetermined sink back to zero.

    Noise in the Jacobians feigns a little evidence on such states, which would add up over hours.
    So their priors count again every _RECALL seconds, for the mean alone.
    """
    pull, change = step.work[0], step.work[1]
    algebra.raise_to_diagonal(belief.widest, belief.P)
    for i in lanes.each(0, at.SIZE):
        pull[i] = _RECALLED[i] * belief.mean[i] / (belief.widest[i] + 1e-30)
    algebra.product(change, pull[at.GYRO_SCALE :], belief.P[at.GYRO_SCALE :], _LATER)
    rows.add(step.change, change, -h / (h + _RECALL))


@jitable
def observe(belief: Belief, step: Step, block: Block, tuning: Tuning) -> None:
    h = block.elapsed
    _write(belief, step, block, tuning)
    algebra.condition(belief.P, step, 0, at.SIZE)
    algebra.product(step.change, step.z, step.W, step.count)
    _recall_priors(belief, step, h)
    up, mean = _update_vmf(belief, step, h), belief.mean
    turn = geo.levelling(up)
    belief.q = geo.normalised(geo.multiply(turn, belief.q))
    rows.add(mean, step.change, 1.0)
    # A large error of tilt has passed for falling, which no linear term shows.
    fall = -step.sway[2] - rows.inner(step.H[at.SEE_SWAY + 2], step.change)
    rise = min(max(fall, 0.0), G * h * (1.0 - up[2]))
    velocity = geo.rotate(turn, geo.plus(geo.vector(mean, VELOCITY), geo.UP, rise))
    geo.put(mean, (0.0, 0.0, *velocity), TILT)
    algebra.limit(mean, at.LIMIT)
