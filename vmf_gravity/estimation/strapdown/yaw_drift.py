"""How far yaw may have drifted, since nothing but the gyro shows it.

A bias error δb has turned yaw by S·δb, where S is the integral of up in the IMU frame. So a bias
that is learnt late also tells how far yaw has gone wrong meanwhile.
"""

from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.tilt.belief import Belief, bias_covariance
from vmf_gravity.estimation.tilt.covariance import gyro_variance
from vmf_gravity.estimation.tilt.initialisation import LARGEST_VARIANCE, YAW_BIAS_FLOOR
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.noise import Noise

_ANY_BIAS = 0.05  # rad/s
_UNSEEN_SCALE = 0.007  # Tilt shows nothing of the gyro's scale error about the vertical.
_SIGNIFICANT = 1.5  # Standard deviations at which a bias is half believed.


@dataclass(slots=True)
class YawDrift:
    bias_sensitivity: Vector = geo.ZERO  # s: S
    scale_sensitivity: Matrix = geo.ZERO_MATRIX  # rad: ∫ up ⊗ ω dt
    error: float = 0.0  # rad by which yaw is now known to be off.
    variance: float = 0.0  # rad² of yaw, once `error` is taken off.
    noise: float = 0.0  # rad² of `variance` that no later knowledge can undo.
    fault_variance: float = 0.0  # rad² of `noise` that came from faults.
    bias_variance: float = _ANY_BIAS**2  # (rad/s)² about the vertical.


def add_fault(drift: YawDrift, variance: float) -> None:
    """Count rotation that the gyro may have missed."""
    drift.noise += variance
    drift.variance += variance
    drift.fault_variance += variance


def _inflation(variance: float, settings: Settings) -> float:
    """The factor on the bias's variance, if its prior was the floor and `gyro_bias` is true."""
    floor = (YAW_BIAS_FLOOR * settings.gyro_bias) ** 2
    unlearnt = min(variance, floor) / max(max(variance, floor), 1e-30)
    return 1.0 + (YAW_BIAS_FLOOR**-2 - 1.0) * unlearnt


def update(
    drift: YawDrift,
    belief: Belief,
    up: Vector,
    noise: Noise,
    interval: Interval,
    settings: Settings,
) -> None:
    covariance, up_integral = bias_covariance(belief.P), interval.rotation_integral[2]
    add_fault(drift, interval.yaw_fault_variance)
    drift.bias_variance = abs(geo.dot(up, geo.times(covariance, up)))
    rate = geo.minus(interval.rate, interval.gyro_bias)
    drift.scale_sensitivity = geo.plus_outer(drift.scale_sensitivity, up_integral, rate)

    S = geo.plus(drift.bias_sensitivity, up_integral)
    drift.error += geo.dot(S, geo.minus(belief.mean.gyro_bias, interval.gyro_bias))
    from_bias = geo.dot(S, geo.times(covariance, S))
    # As the bias walks, its present value says less and less about the past.
    walk = noise.vertical_bias_walk * interval.elapsed * geo.square(S)
    kept = from_bias / (from_bias + walk) if from_bias > 0.0 else 0.0
    drift.bias_sensitivity = geo.scaled(S, kept)
    from_bias *= _inflation(drift.bias_variance, settings)
    white = min(gyro_variance(noise, interval, settings), LARGEST_VARIANCE)
    drift.noise += white + (1.0 - kept) * from_bias

    # The entries of the gyro's matrix that tilt cannot show are taken to be as large as the others.
    scale = geo.matrix_square(geo.rows_of(belief.mean.gyro_matrix)) / 6.0
    scale += (_UNSEEN_SCALE * settings.gyro_scale_error) ** 2
    from_scale = scale * geo.matrix_square(drift.scale_sensitivity)
    drift.variance = drift.noise + kept * from_bias + from_scale


def unproven_angle(interval: Interval, bias: Vector, variance: float) -> float:
    """The rad that were taken off yaw in this interval for a bias that is not yet significant.

    Most gyros have far less bias than a cautious prior allows, so yaw waits for clear evidence.
    """
    angle = geo.dot(interval.rotation_integral[2], bias)
    threshold = (_SIGNIFICANT**2 * variance * interval.elapsed**2) ** 2
    return angle * threshold / (threshold + angle**4 + 1e-300)
