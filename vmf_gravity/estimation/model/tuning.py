"""The constants of the default model. docs/model.md explains them; users need none of them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Kind:
    """One guess at what kind of robot and sensor this is. The data weighs the guesses."""

    prior: float = 1.0  # Weight before any data.
    turn_noise: float = 0.0  # √s: tilt noise density per unit of rotation rate.
    sensor: float = 1.0  # Factor on the noise and biases that Config expects.
    speed: float = 0.0  # m/s: lasting velocity in the body frame at the start.
    wander: float = 0.0  # m/s/√s: its random walk in every direction.
    aliasing: float = 0.0  # Tilt noise per unit of the second difference of the gyro's angle steps.
    throttle: float = 0.0  # 1/√s: its random walk along itself, per unit of speed.
    drag: float = 0.0  # s: velocity per unit of sideways specific force.


KINDS = {
    #               prior  turn_noise  sensor  speed  wander  aliasing  throttle  drag
    "local":   Kind(1.0,   0.0031,     1.0,    0.072, 0.0058, 0.0,      0.0,      0.0),
    "cheap":   Kind(0.12,  0.0047,     4.0,    0.26,  0.093,  0.2,      0.34,     0.0),
    "vehicle": Kind(0.64,  0.00023,    1.0,    5.4,   0.061,  0.069,    0.16,     0.0),
    "rotor":   Kind(0.59,  0.0014,     4.0,    0.8,   1.0,    0.27,     0.0,      1.1),
    "shaken":  Kind(0.035, 0.1,        1.0,    0.71,  0.046,  0.0,      0.0,      1.1),
}  # fmt: skip


@dataclass(slots=True)
class Tuning:
    """Constants that all kinds share."""

    # These six are set from Config, which explains them.
    g: float = 9.81
    gyro_noise: float = 0.0
    gyro_bias: float = 0.0
    accel_bias: float = 0.0
    odom_noise: float = 0.0
    latency: float = 0.0

    interval: float = 0.2  # s between corrections.
    first_tilt: float = 0.55  # rad: how far one accelerometer reading may point from up.
    gyro_drift: float = 5.5e-05  # rad/s/√s.
    accel_drift: float = 0.0002  # m/s²/√s.

    sway_floor: float = 0.0065  # m/s·√s: least density of the velocity that comes and goes.
    sway_gain: float = 0.74  # s: its density per unit of measured power.
    sway_gain_aided: float = 0.036  # s: the same with odometry, which leaves only quick errors.
    sway_time: float = 1.4  # s: slower innovations may be tilt, and do not count as sway.
    sway_memory: float = 4.9  # s over which its power is averaged.
    first_sway: float = 0.052  # m/s assumed at the start, plus these two:
    first_arm: float = 1.2  # m, times the rate of rotation;
    first_push: float = 0.28  # s, times the force beyond gravity.

    top_speed: float = 8.3  # m/s above which a vehicle's acceleration stops growing with speed.
    unseen_speed: float = 0.18  # Share of the speed's variance that counts as speed.
    thrust_memory: float = 14.0  # s over which a rotor's thrust axis is averaged.

    evidence_gain: float = 0.62  # Innovations are not white, so their likelihood is tempered.
    evidence_memory: float = 10.0  # s.
    sway_cost: float = 0.035  # Share of the likelihood that is paid for needing more sway.

    rest_rate: float = 0.012  # rad/s: how much the gyro's mean may vary at rest.
    rest_force: float = 0.25  # m/s²: the same for the accelerometer.
    rest_noise: float = 0.00017  # rad/s·√s: least error of the gyro as a reading of its bias.

    surprise: float = 0.79  # Share of the recent corrections' square that the cone must cover.
    surprise_time: float = 3.8  # s over which they are summed.
    hindsight: float = 0.083  # The same for the smoother's correction of the filter.
    mount_error: float = 0.0048  # rad: added to the cone; no motion can reveal a tilted mount.
