"""A block is all that happened between two corrections, and so the input of one.

R is the IMU's attitude in the frame that the gyro is integrated in, ω its rate and f the specific
force. Any frame will do, and any `bias` and `scale`: a correction allows for both.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector

# How much a block begins afresh: nothing, tilt and velocity, or the sensors' errors too.
CONTINUED, NEW_MOTION, NEW_ALL = 0, 1, 2


@dataclass(slots=True)
class Block:
    fresh: int = NEW_ALL
    gap_variance: float = 0.0  # rad² by which the IMU may have turned before a fresh one.
    bias: Vector = geo.ZERO  # rad/s that were taken off the gyro,
    scale: Matrix = geo.ZERO_MATRIX  # and the share of the rest that was.
    start: Quaternion = geo.IDENTITY  # R at its two ends.
    end: Quaternion = geo.IDENTITY

    elapsed: float = 0.0  # s
    sensed: float = 0.0  # s of that with an accelerometer.
    count: int = 0  # Samples,
    repeats: int = 0  # and those that repeated the one before.
    turning: float = 0.0  # ∫|ω|² dt
    fault_variance: float = 0.0  # rad² of tilt that the gyro cannot vouch for,
    yaw_fault_variance: float = 0.0  # and of yaw.
    bridged_variance: float = 0.0  # rad² of tilt from interpolating across gaps.
    frozen: bool = False  # The gyro repeated an old reading.
    force: Vector = geo.ZERO  # ∫R f dt
    swept: Matrix = geo.ZERO_MATRIX  # ∫R dt

    # Sums while it is open, and means once it is closed.
    rate: Vector = geo.ZERO  # rad/s, as the gyro reads.
    body_force: Vector = geo.ZERO  # f
    rate_power: float = 0.0  # The squares of those two,
    force_power: float = 0.0
    rate_jitter: float = 0.0  # and of their steps from sample to sample.
    force_jitter: float = 0.0
    odometry: Vector = geo.ZERO  # R times the IMU's velocity,
    odometry_force: Vector = geo.ZERO  # `force` as it stood at each reading,
    odometry_time: float = 0.0  # and `elapsed` too,
    odometry_count: int = 0  # over this many readings.
    odometry_variance: float = 0.0  # (m/s)² of their mean, as the readings state it.
    yaw_rate: float = 0.0  # rad/s: odometry's,
    yaw_rate_count: int = 0  # over this many.

    yaw_axis: Vector = geo.UP  # That of the yaw rate, in the IMU frame.
    last_rate: Vector = geo.ZERO  # rad/s at the end, as the gyro reads.


@jitable
def reopen(block: Block, attitude: Quaternion) -> None:
    block.fresh, block.start = CONTINUED, attitude
    block.count = block.repeats = block.odometry_count = block.yaw_rate_count = 0
    block.elapsed = block.sensed = block.turning = block.odometry_time = block.yaw_rate = 0.0
    block.gap_variance = block.fault_variance = block.yaw_fault_variance = 0.0
    block.rate_power = block.force_power = block.rate_jitter = block.force_jitter = 0.0
    block.force = block.body_force = block.rate = block.odometry = block.odometry_force = geo.ZERO
    block.bridged_variance = block.odometry_variance = 0.0
    block.swept, block.frozen = geo.ZERO_MATRIX, False
