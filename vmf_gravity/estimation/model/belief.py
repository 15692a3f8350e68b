"""What the filter believes, and the record of one correction of it."""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.model.layout import GYRO_BIAS, MOVED, OBSERVATIONS, SIZE, TILT


@dataclass(slots=True)
class Tuning:
    """The settings that the model takes from Config, which explains them."""

    g: float = 9.81
    gyro_noise: float = 0.0
    gyro_bias: float = 0.0
    accel_bias: float = 0.0
    gyro_scale_error: float = 1.0
    odom_noise: float = 0.0
    latency: float = 0.0
    # rad/s that calibration took off the gyro, if it left the accelerometer as it was. The network
    # is still shown them, since a large bias is its sign of a cheap accelerometer.
    removed_bias: Vector = geo.ZERO


@dataclass(slots=True)
class Belief:
    """Given the other states, up is x ~ vMF(β μ), and level velocity is v | x ~ N(m + c x, p I)."""

    q: Quaternion = geo.IDENTITY  # The IMU in a frame whose z axis is μ.
    beta: float = 0.0
    c: float = 0.0  # m/s
    p: float = 0.0  # (m/s)²
    mean: Array = matrix(SIZE)  # Of all states. That of tilt stays 0, since q takes its changes.
    P: Array = matrix(SIZE, SIZE)  # Their joint covariance, the vMF's share included.
    widest: Array = matrix(SIZE)  # The largest variance that each has had.
    age: float = 0.0  # s since the motion began afresh.
    odometry: Vector = geo.ZERO  # m/s: its last reading, in the IMU frame,
    unaided: float = 0.0  # and the s since.
    least_turn: float = 0.0  # rad/s: the extremes of the gyro's reading about the vertical,
    most_turn: float = 0.0  # less odometry's yaw rate.
    thrust: Vector = geo.ZERO  # m/s²: the mean force, in the IMU frame.
    travel: Matrix = geo.ZERO_MATRIX  # The mean of u uᵀ, for the lasting velocity u.


@dataclass(slots=True)
class Step:
    """One correction: work space for the filter, and a tape for the backward pass."""

    fresh: int = 0  # The block's.
    noise: Array = matrix(SIZE)  # The variances that the network chose.
    prior: Array = matrix(SIZE)  # Those of the states that began afresh.
    yaw_prior: float = 0.0  # More of the bias's, about the vertical.
    F: Array = matrix(MOVED, SIZE)  # The transition is the identity plus this.
    count: int = 0  # Observations,
    H: Array = matrix(OBSERVATIONS, SIZE)
    r: Array = matrix(OBSERVATIONS)
    z: Array = matrix(OBSERVATIONS)  # with what algebra.condition makes of them.
    root: Array = matrix(OBSERVATIONS)
    W: Array = matrix(OBSERVATIONS, SIZE)
    change: Array = matrix(SIZE)  # Of the mean.
    work: Array = matrix(2, SIZE)

    # The prediction, in the level frame where it is not the IMU's.
    R: Matrix = geo.ZERO_MATRIX
    velocity: Vector = geo.ZERO  # m/s at the block's start.
    travel: Matrix = geo.ZERO_MATRIX  # The belief's, with a trace of 1.
    push: Vector = geo.ZERO  # m/s² of the robot's own acceleration.
    sideways: Vector = geo.ZERO  # m/s² of force across the thrust, in the IMU frame.
    swing: Vector = geo.ZERO  # m/s that the lever arm explains.
    sway: Vector = geo.ZERO  # m/s that nothing does.
    endless: float = 0.0  # rad/s of turning that has never ended.
    late: float = 0.0  # s²: the square of the delay that the gyro has shown.
    speed2: float = 0.0  # (m/s)², as odometry has lately had it.
    slip: Vector = geo.ZERO  # m/s by which odometry is off,
    skid: float = 0.0  # and rad/s by which its yaw rate is.


@inlined
def tilt_variance(belief: Belief) -> float:
    """rad² on each level axis."""
    return 0.5 * float(belief.P[TILT, TILT] + belief.P[TILT + 1, TILT + 1])


@inlined
def bias_covariance(belief: Belief) -> Matrix:
    P, at = belief.P, GYRO_BIAS
    return geo.vector(P[at], at), geo.vector(P[at + 1], at), geo.vector(P[at + 2], at)
