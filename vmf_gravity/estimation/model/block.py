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
    seed: Vector = geo.ZERO  # θ of a fresh start, in the level frame.
    first_row: int = 0  # The rows that it covers,
    end_row: int = 0  # up to but not including this one.
    bias: Vector = geo.ZERO  # rad/s that were taken off the gyro.

    # Summed at each sample.
    elapsed: float = 0.0  # s
    sensed: float = 0.0  # s of that with an accelerometer.
    turning: float = 0.0  # ∫|ω|² dt
    roughness: float = 0.0  # Σ (Δ²ω dt)², which grows where vibration aliases.
    load: float = 0.0  # ∫|f| dt
    fault_variance: float = 0.0  # rad² of tilt that screening cannot vouch for.
    force: Vector = geo.ZERO  # ∫R f dt
    rate: Vector = geo.ZERO  # The gyro's integral; once the block is closed, its mean.
    attitudes: Quaternion = (0.0, 0.0, 0.0, 0.0)  # ∫q dt
    odometry: Vector = geo.ZERO  # The level velocity at the end, as odometry has it,
    odometry_count: int = 0  # from this many readings.

    # Set when it is closed.
    rotation: Matrix = geo.ZERO_MATRIX  # R at the end.
    rotation_integral: Matrix = geo.ZERO_MATRIX  # ∫R dt
    aided: bool = False  # Odometry has been heard lately.
    last_odometry: Vector = geo.ZERO  # m/s, in the IMU frame.
    sideways: Vector = geo.ZERO  # m/s²: f across a rotor's axis of thrust.
    noise: float = 0.0  # rad²/s: the gyro's noise density, squared, as seen at rest.
    rest_variance: float = 0.0  # Of `rate` as a reading of the bias, or 0 in motion.

    # Set by the correction.
    turn: Quaternion = geo.IDENTITY  # Of the level frame.
    lost_for: float = 0.0  # s up to its end for which the estimate proved to have been lost.


@jitable
def reopen(block: Block, row: int, bias: Vector) -> None:
    block.fresh, block.first_row, block.bias = CONTINUED, row, bias
    block.elapsed = block.sensed = block.turning = block.roughness = 0.0
    block.load = block.fault_variance = 0.0
    block.force = block.rate = block.odometry = geo.ZERO
    block.attitudes, block.odometry_count = (0.0, 0.0, 0.0, 0.0), 0
