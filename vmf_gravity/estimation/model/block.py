"""A block is all that happened between two corrections, and so the input of one.

The *level frame* is the frame that the gyro integrates, turned at each correction so that the
estimate of up is its z axis. R is the IMU's attitude in it, ω its rate and f the specific force.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector

# How much a block begins afresh: nothing, tilt and velocity, or the biases too.
CONTINUED, NEW_MOTION, NEW_ALL = 0, 1, 2


@dataclass(slots=True)
class Block:
    fresh: int = NEW_ALL
    restarted: bool = True  # Yaw began at 0 with it.
    seed: Vector = geo.ZERO  # θ of a fresh start, in the level frame.
    first_row: int = 0  # The rows that it covers,
    end_row: int = 0  # up to but not including this one.
    bias: Vector = geo.ZERO  # rad/s that were taken off the gyro,
    scale: Matrix = geo.ZERO_MATRIX  # and the share of the rest that was: M.

    # Summed at each sample.
    elapsed: float = 0.0  # s
    sensed: float = 0.0  # s of that with an accelerometer.
    turning: float = 0.0  # ∫|ω|² dt
    load: float = 0.0  # ∫|f| dt
    fault_variance: float = 0.0  # rad² of tilt that the gyro cannot vouch for,
    yaw_fault_variance: float = 0.0  # and of yaw.
    force: Vector = geo.ZERO  # ∫R f dt
    body_force: Vector = geo.ZERO  # ∫f dt; once the block is closed, the mean.
    rate: Vector = geo.ZERO  # Likewise for the gyro as it reads.
    rotation_integral: Matrix = geo.ZERO_MATRIX  # ∫R dt
    odometry: Vector = geo.ZERO  # The level velocity at the end, as odometry has it,
    odometry_count: int = 0  # from this many readings.
    yaw_rate: float = 0.0  # rad/s: the sum of odometry's; once the block is closed, the mean
    yaw_rate_count: int = 0  # of this many.

    # Set when it is closed.
    rotation: Matrix = geo.ZERO_MATRIX  # R at the end.
    aided: bool = False  # Odometry has been heard lately.
    last_odometry: Vector = geo.ZERO  # m/s, in the IMU frame.
    yaw_axis: Vector = geo.UP  # That of its yaw rate, in the IMU frame.
    sideways: Vector = geo.ZERO  # m/s²: f across a rotor's axis of thrust.
    noise: float = 0.0  # rad²/s: the gyro's noise density, squared, as seen at rest.
    accel_offset: float = 0.0  # m/s²: how large the accelerometer's error has shown itself to be.
    steady: float = 0.0  # s for which the IMU has seemed at rest, or 0 in motion.
    unmoved: bool = False  # It has seemed so ever since the start.
    rest_variance: float = 0.0  # Of `rate` as a reading of the bias, if it truly is;
    creep_variance: float = 0.0  # more about level axes, in case it is slowly tilting;
    turn_variance: float = 0.0  # and more about the vertical, in case it is slowly turning.

    # Set by the correction.
    turn: Quaternion = geo.IDENTITY  # Of the level frame.
    bias_variance: float = 0.0  # (rad/s)² about the vertical, where nothing else will correct yaw.
    least_spread: float = 0.0  # rad² of tilt that tests outside the model have shown.
    lost_for: float = 0.0  # s up to its end for which the estimate proved to have been lost.


@jitable
def reopen(block: Block, row: int) -> None:
    block.fresh, block.first_row = CONTINUED, row
    block.elapsed = block.sensed = block.turning = block.load = 0.0
    block.fault_variance = block.yaw_fault_variance = block.yaw_rate = 0.0
    block.force = block.body_force = block.rate = block.odometry = geo.ZERO
    block.rotation_integral, block.odometry_count, block.yaw_rate_count = geo.ZERO_MATRIX, 0, 0


@jitable
def turn_sums(block: Block, turn: Quaternion) -> None:
    """Follow a turn of the level frame."""
    block.force, block.seed = geo.rotate(turn, block.force), geo.rotate(turn, block.seed)
    block.odometry = geo.rotate(turn, block.odometry)
    block.rotation_integral = geo.product(geo.to_matrix(turn), block.rotation_integral)
