"""The constants of the default model. docs/model.md explains them; users need none of them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Kind:
    """One guess at what kind of robot and sensor this is. The data weighs the guesses."""

    prior: float = 1.0  # Weight before any data.
    turn_noise: float = 0.0  # √s: tilt noise density per unit of rotation rate.
    sensor: float = 1.0  # Factor on the noise and biases that Config expects.
    scale: float = 0.0  # The gyro's error of scale, and between its axes.
    speed: float = 0.0  # m/s: lasting velocity in the body frame at the start.
    wander: float = 0.0  # m/s/√s: its random walk in every direction.
    throttle: float = 0.0  # 1/√s: its random walk along itself, per unit of speed.
    drag: float = 0.0  # s: velocity per unit of sideways specific force.
    odometry: float = 0.0  # If above 0 it uses odometry, whose scale may be this far off.


KINDS = {
    #                prior  turn_noise  sensor  scale   speed  wander  throttle  drag  odometry
    "local":    Kind(1.0,   0.0003,     1.0,    0.0008, 0.1,   0.059,  0.0,      0.0,  0.0),
    "cheap":    Kind(0.11,  0.011,      4.0,    0.023,  0.18,  0.079,  0.16,     0.0,  0.0),
    "vehicle":  Kind(1.0,   0.00069,    1.0,    0.003,  20.0,  0.057,  0.14,     0.0,  0.0),
    "rotor":    Kind(1.0,   0.00071,    2.0,    0.0045, 0.21,  2.7,    0.0,      1.5,  0.0),
    "shaken":   Kind(0.045, 0.12,       1.0,    0.003,  0.32,  0.049,  0.0,      1.1,  0.0),
    "odometry": Kind(3.0,   0.0014,     2.0,    0.003,  1.0,   0.11,   0.039,    0.0,  0.1),
}  # fmt: skip


@dataclass(slots=True)
class Tuning:
    """Constants that all kinds share."""

    # These seven are set from Config, which explains them.
    g: float = 9.81
    gyro_noise: float = 0.0
    gyro_bias: float = 0.0
    accel_bias: float = 0.0
    gyro_scale_error: float = 1.0
    odom_noise: float = 0.0
    latency: float = 0.0

    interval: float = 0.2  # s between corrections.
    first_tilt: float = 0.25  # rad: how far one accelerometer reading may point from up.
    gyro_drift: float = 5.5e-05  # rad/s/√s.
    accel_drift: float = 0.0002  # m/s²/√s.

    sway_floor: float = 0.0065  # m/s·√s: least density of the velocity that comes and goes.
    sway_gain: float = 0.44  # s: its density per unit of measured power.
    sway_gain_aided: float = 0.025  # s: the same with odometry, which leaves only quick errors.
    sway_time: float = 2.7  # s: slower innovations may be tilt, and do not count as sway.
    sway_memory: float = 7.3  # s over which its power is averaged.
    first_sway: float = 0.115  # m/s assumed at the start,
    first_push: float = 0.39  # plus this many s times the force beyond gravity,
    first_age: float = 0.5  # and worth this many s of data.
    upset_time: float = 1.5  # s for which a fault of the gyro may explain large innovations,
    upset_gain: float = 1.3  # s²: with this much of their power, per square of the force it leaks.

    evidence_gain: float = 0.26  # Innovations are not white, so their likelihood is tempered.
    evidence_memory: float = 7.4  # s.
    odometry_credit: float = (
        0.5  # Log likelihood of each block, for the stricter test that it sets.
    )
    sway_cost: float = 0.12  # Share of the likelihood that is paid for needing more sway.

    rest_rate: float = 0.012  # rad/s: how much the gyro's mean may vary at rest.
    rest_force: float = 0.25  # m/s²: the same for the accelerometer.
    rest_noise: float = 0.00017  # rad/s·√s: least error of the gyro as a reading of its bias.

    turn_time: float = 2.0  # s for which a slow turn may stay steady enough to pass for rest.

    # A prior's variance grows to this share of the square
    gyro_tail: float = 0.12  # of the gyro bias that has been learnt,
    offset_tail: float = 0.45  # and of the accelerometer's error along gravity.

    hopeless: float = 20.0  # Log odds against a hypothesis at which it starts over from the best,
    handicap: float = 8.0  # and those that it then starts with.

    surprise: float = 0.19  # Share of the recent corrections' square that the cone must cover.
    surprise_time: float = 0.68  # s over which they are summed.
    hindsight: float = 0.31  # The same for the smoother's correction of the filter.
    mount_error: float = 0.003  # rad: added to the cone; no motion can reveal a tilted mount.
