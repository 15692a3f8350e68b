"""What one step takes: the settings, and the IMU's readings summed over an interval."""

from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector

# What an interval reinitialises: nothing, tilt and velocity, or the sensors' errors too.
CONTINUED, NEW_MOTION, NEW_ALL = 0, 1, 2


@dataclass(slots=True)
class Settings:
    """`Config` explains those that have its names."""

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
    odometry_lever: Vector = geo.ZERO  # m from odometry's frame to the IMU, in the IMU's axes.
    odometry_axis: Vector = geo.UP  # The axis of odometry's yaw rate, in the IMU's axes.


@dataclass(slots=True)
class Interval:
    """A preintegration interval: all that the IMU has read between two steps.

    R is the IMU's attitude in the frame that the gyro is integrated in, ω its rate and f the
    specific force. Any frame will do, and any `gyro_bias` and `gyro_matrix`: a step allows for all.
    """

    start: int = NEW_ALL
    gap_variance: float = 0.0  # rad² by which the IMU may have turned before a NEW_MOTION.
    gyro_bias: Vector = geo.ZERO  # rad/s that were taken off the gyro.
    gyro_matrix: Matrix = geo.ZERO_MATRIX  # The share of the remaining rate that was taken off.
    first_attitude: Quaternion = geo.IDENTITY
    last_attitude: Quaternion = geo.IDENTITY
    last_rate: Vector = geo.ZERO  # rad/s at the end, as the gyro reads.

    elapsed: float = 0.0  # s
    accel_time: float = 0.0  # s for which there was an accelerometer reading.
    samples: int = 0
    repeats: int = 0  # Samples that repeated the one before.
    delta_velocity: Vector = geo.ZERO  # ∫R f dt
    rotation_integral: Matrix = geo.ZERO_MATRIX  # ∫R dt
    rate_energy: float = 0.0  # ∫|ω|² dt

    fault_variance: float = 0.0  # rad² of tilt that a faulty gyro may have missed.
    yaw_fault_variance: float = 0.0  # rad² of yaw that faults and gaps may have cost.
    interpolation_variance: float = 0.0  # rad² of tilt from interpolating across gaps.
    frozen: bool = False  # The gyro repeated an old reading.

    # These are sums while the interval is open, and means once it is closed.
    rate: Vector = geo.ZERO  # rad/s, as the gyro reads.
    force: Vector = geo.ZERO  # m/s², in the IMU frame.
    rate_power: float = 0.0  # The square of the rate.
    force_power: float = 0.0  # The square of the force.
    rate_jitter: float = 0.0  # The square of the rate's change from sample to sample.
    force_jitter: float = 0.0  # The square of the force's change from sample to sample.
