"""Widen the belief over a block, by the noise that the network has chosen."""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, lanes
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.layout import SIZE, TILT, VELOCITY, G
from vmf_gravity.estimation.model.motion import WIDEST

YAW_FLOOR = 0.5  # Share of `gyro_bias` that is the least prior of the bias about the vertical.
_FIRST_NOISE = 300.0  # Scales the tilt's noise to a factor on its variance at a start.
_GLIMPSE = 0.1  # s: a shorter first block is hardly more than one reading.
_ANY_VELOCITY = 1e3  # (m/s)²
_UNSENSED = 10.0  # m/s² that the robot may have had while no accelerometer read.
_USUAL_GYRO_BIAS, _USUAL_ACCEL_BIAS = 0.02, 0.03  # Config's defaults.
_WALKS = np.array([float(not at.EXCURSION <= i < at.MOVED) for i in range(SIZE)])


@inlined
def tilt_noise(noise: Array, block: Block) -> Vector:
    """The rad² that time, turning and faults add over a block."""
    return (
        float(noise[at.TILT_NOISE]) * block.elapsed,
        float(noise[at.TURN_NOISE]) * block.turning,
        float(noise[at.FAULT_NOISE]) * block.fault_variance,
    )


@inlined
def _add_matrix(P: Array, first: int, matrix: Matrix, factor: float) -> None:
    """It is symmetric."""
    for i in range(3):
        for j in range(i + 1):
            P[first + i, first + j] = P[first + j, first + i] = (
                P[first + i, first + j] + factor * matrix[i][j]
            )


@jitable
def _set_priors(belief: Belief, step: Step, h: float, tuning: Tuning) -> None:
    # In weak gravity an offset tilts more. The network sees more noise too, and allows for half.
    prior, accel_bias = step.prior, tuning.accel_bias * (G / tuning.g) ** 0.5
    # Nothing may show the bias about the vertical for long, so there the setting gives a floor.
    ratio = at.PRIOR_TIME[at.GYRO_BIAS] * (tuning.gyro_bias / _USUAL_GYRO_BIAS) ** 2
    step.yaw_prior = ratio * float(step.noise[at.YAW_BIAS_WALK]) * (step.fresh == NEW_ALL)
    floor = (YAW_FLOOR * tuning.gyro_bias) ** 2 * (step.fresh == NEW_ALL)
    for i in range(SIZE):
        afresh = step.fresh == NEW_ALL or at.LASTING <= i < at.DRAG
        prior[i] = at.PRIOR_TIME[i] * step.noise[at.DRIVER[i]] * afresh
        if at.GYRO_BIAS <= i < at.GYRO_SCALE:
            prior[i] *= (tuning.gyro_bias / _USUAL_GYRO_BIAS) ** 2
        elif at.GYRO_SCALE <= i < at.ACCEL_BIAS:
            prior[i] *= tuning.gyro_scale_error**2
        elif at.ACCEL_BIAS <= i < at.GRAVITY:
            prior[i] *= (accel_bias / _USUAL_ACCEL_BIAS) ** 2
    vertical = geo.plus_outer(geo.ZERO_MATRIX, step.R[2], step.R[2])
    _add_matrix(belief.P, at.GYRO_BIAS, vertical, step.yaw_prior + floor)
    variance = min(_FIRST_NOISE**2 * float(step.noise[at.TILT_NOISE]) / belief.beta, WIDEST)
    variance = max(variance, (1.0 - h / _GLIMPSE) / belief.beta)
    prior[TILT] = prior[TILT + 1] = variance
    belief.beta, belief.c, belief.p = 1.0 / variance, 0.0, _ANY_VELOCITY
    for i in range(SIZE):
        belief.P[i, i] += prior[i] + _ANY_VELOCITY * (VELOCITY <= i < at.EXCURSION)


@jitable
def spread(belief: Belief, step: Step, block: Block, tuning: Tuning) -> None:
    """A(β) shrinks by exp(−γ² Δt), and P ← (I + F) (P + Q) (I + F)ᵀ."""
    P, noise, h, v = belief.P, step.noise, block.elapsed, step.velocity
    if block.fresh != CONTINUED:
        _set_priors(belief, step, h, tuning)
    known = tuning.gyro_noise**2 * h + block.bridged_variance
    variance = min(sum(tilt_noise(noise, block)) + known, WIDEST)
    unsensed = (_UNSENSED * (h - block.sensed)) ** 2

    beta = max(vmf.diffuse(belief.beta, variance), min(belief.beta, 1.0 / WIDEST))
    rho = beta / belief.beta
    belief.p += belief.c**2 * (1.0 - rho) / belief.beta + float(noise[at.GUST]) * h + unsensed
    belief.beta, belief.c = beta, rho * belief.c - G * block.sensed

    walks = step.work[0]
    for i in lanes.each(0, SIZE):
        walks[i] = noise[at.DRIVER[i]] * _WALKS[i] * h
    geo.put(walks, (variance, variance), TILT)
    more = unsensed + variance * geo.square(v)
    geo.put(walks, geo.plus(geo.vector(walks, VELOCITY), (more, more, more)), VELOCITY)
    algebra.add_to_diagonal(P, walks)
    _add_matrix(P, VELOCITY, geo.plus_outer(geo.ZERO_MATRIX, v, v), -variance)
    for i in range(2):  # A turn that the gyro missed turns the velocity too.
        for j, share in ((VELOCITY + i, v[2]), (VELOCITY + 2, -v[i])):
            P[TILT + i, j] = P[j, TILT + i] = P[TILT + i, j] + variance * share
    vertical = geo.plus_outer(geo.ZERO_MATRIX, step.R[2], step.R[2])
    _add_matrix(P, at.GYRO_BIAS, vertical, float(noise[at.YAW_BIAS_WALK] - noise[at.BIAS_WALK]) * h)
    _add_matrix(P, at.LASTING, step.travel, float(noise[at.THROTTLE]) * h)
    algebra.propagate(P, step.F, step.W)
