"""How far yaw may have drifted, since nothing but the gyro shows it.

A bias error δb has turned yaw by S·δb, where S is the integral of up in the IMU frame. So a bias
that is learnt late also tells how far yaw has gone wrong meanwhile.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import diffusion, motion
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning, bias_covariance
from vmf_gravity.estimation.model.block import Block

_ANY_BIAS = 0.05  # rad/s
_UNSEEN_SCALE = 0.007  # Tilt shows nothing of the gyro's scale about the vertical.
_ALL_AXES = 4.0  # 1/s
_EVIDENT = 1.5  # Standard deviations at which a bias is half believed.


@dataclass(slots=True)
class Drift:
    exposure: Vector = geo.ZERO  # s: S
    turns: Matrix = geo.ZERO_MATRIX  # rad: ∫ up ⊗ ω dt, the same for an error of scale.
    noise: float = 0.0  # rad² that no later knowledge can undo.
    error: float = 0.0  # rad by which yaw is now known to be off.
    variance: float = 0.0  # rad² about that.
    faults: float = 0.0  # rad² of `noise` that came from faults.
    bias_variance: float = _ANY_BIAS**2  # (rad/s)² about the vertical.


@jitable
def forget(drift: Drift) -> None:
    drift.exposure, drift.turns = geo.ZERO, geo.ZERO_MATRIX
    drift.noise = drift.error = drift.variance = drift.faults = 0.0
    drift.bias_variance = _ANY_BIAS**2


@jitable
def lose(drift: Drift, variance: float) -> None:
    """Count rotation that the gyro may have missed."""
    drift.noise += variance
    drift.variance += variance
    drift.faults += variance


@jitable
def _shortfall(variance: float, tuning: Tuning) -> float:
    """The factor on the bias's variance, if its prior was the floor and the setting is true."""
    floor = (diffusion.YAW_FLOOR * tuning.gyro_bias) ** 2
    unlearnt = min(variance, floor) / max(variance, floor, 1e-30)
    return 1.0 + (diffusion.YAW_FLOOR**-2 - 1.0) * unlearnt


@jitable
def track(drift: Drift, belief: Belief, step: Step, block: Block, tuning: Tuning) -> None:
    covariance, bias = bias_covariance(belief), geo.vector(belief.mean, at.GYRO_BIAS)
    h, up, scale = block.elapsed, block.swept[2], (_UNSEEN_SCALE * tuning.gyro_scale_error) ** 2
    M = geo.matrix_at(belief.mean, at.GYRO_SCALE)  # It is as far off where tilt cannot show that.
    scale += geo.matrix_square(M) / 6.0
    in_time, in_turns, _ = diffusion.tilt_noise(step.noise, block)
    noise = min(tuning.gyro_noise**2 * h + in_time + in_turns, motion.WIDEST)
    lose(drift, block.yaw_fault_variance)
    drift.bias_variance = abs(geo.dot(step.R[2], geo.times(covariance, step.R[2])))
    drift.turns = geo.plus_outer(drift.turns, up, geo.minus(block.rate, block.bias))

    exposure = geo.plus(drift.exposure, up)
    drift.error += geo.dot(exposure, geo.minus(bias, block.bias))
    from_bias = geo.dot(exposure, geo.times(covariance, exposure))
    shortfall = _shortfall(drift.bias_variance, tuning)
    # As the bias wanders, its present value says less and less about the past.
    wander = float(step.noise[at.YAW_BIAS_WALK]) * h * geo.square(exposure)
    kept = from_bias / (from_bias + wander) if from_bias > 0.0 else 0.0
    drift.exposure = geo.scaled(exposure, kept)
    drift.noise += noise + (1.0 - kept) * shortfall * from_bias
    turned = geo.matrix_square(drift.turns)
    drift.variance = drift.noise + kept * shortfall * from_bias + scale * turned


@jitable
def follow_corrections(drift: Drift, recent: Vector, h: float) -> None:
    """Where tilt had to be turned by so many rad within a second, the gyro erred about all axes."""
    drift.noise += _ALL_AXES * geo.square(recent) * h


@jitable
def withheld(block: Block, bias: Vector, variance: float) -> float:
    """rad that were taken off yaw in this block for a bias that has not been shown.

    Most gyros have far less bias than a cautious prior allows, so yaw waits for clear evidence.
    """
    angle = geo.dot(block.swept[2], bias)
    doubt = (_EVIDENT**2 * variance * block.elapsed**2) ** 2
    return angle * doubt / (doubt + angle**4 + 1e-300)
