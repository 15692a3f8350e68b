"""The constants of the default model. docs/model.md explains them; users need none of them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """One guess at what kind of robot and sensor this is. The data weighs the guesses."""

    prior: float  # Weight before any data.
    turn_noise: float  # √s: tilt noise density per unit of rotation rate.
    sensor: float  # Factor on the noise and biases that Config expects.
    speed: float  # m/s: lasting velocity in the body frame at the start.
    wander: float  # m/s/√s: its random walk in every direction.
    aliasing: float = 0.0  # Tilt noise per unit of the second difference of the gyro's angle steps.
    throttle: float = 0.0  # 1/√s: its random walk along itself, per unit of speed.
    drag: float = 0.0  # s: velocity per unit of sideways specific force.


KINDS = {
    "local": Kind(prior=1, turn_noise=0.0021, sensor=1, speed=0.082, wander=0.0058),
    "cheap": Kind(prior=0.12, turn_noise=0.0077, sensor=4, speed=0.08, wander=0.056, aliasing=0.2),
    "vehicle": Kind(prior=0.5, turn_noise=0.00044, sensor=1, speed=4.5, wander=0.11, throttle=0.23),
    "rotor": Kind(prior=0.18, turn_noise=0.0022, sensor=1, speed=0.65, wander=1.1, drag=1.2),
    "shaken": Kind(prior=0.049, turn_noise=0.1, sensor=1, speed=0.65, wander=0.067, drag=1.3),
}


@dataclass(frozen=True)
class Tuning:
    """Constants that all kinds share."""

    interval: float = 0.2  # s between corrections.
    first_tilt: float = 0.46  # rad: how far one accelerometer reading may point from up.
    gyro_drift: float = 5.9e-05  # rad/s/√s.
    accel_drift: float = 0.0002  # m/s²/√s.

    sway_floor: float = 0.0068  # m/s·√s: least density of the velocity that comes and goes.
    sway_gain: float = 0.63  # s: its density per unit of measured power.
    sway_gain_aided: float = 0.04  # s: the same with odometry, which leaves only quick errors.
    sway_time: float = 2.5  # s: slower innovations may be tilt, and do not count as sway.
    sway_memory: float = 6.1  # s over which its power is averaged.
    first_sway: float = 0.043  # m/s assumed at the start, plus these two:
    first_arm: float = 1.3  # m, times the rate of rotation;
    first_push: float = 0.33  # s, times the force beyond gravity.

    top_speed: float = 7.8  # m/s above which a vehicle's acceleration stops growing with speed.
    unseen_speed: float = 0.31  # Share of the speed's variance that counts as speed.
    thrust_memory: float = 18.0  # s over which a rotor's thrust axis is averaged.

    evidence_gain: float = 0.48  # Innovations are not white, so their likelihood is tempered.
    evidence_memory: float = 9.3  # s.
    sway_cost: float = 0.054  # Share of the likelihood that is paid for needing more sway.

    rest_rate: float = 0.012  # rad/s: how much the gyro's mean may vary at rest.
    rest_force: float = 0.25  # m/s²: the same for the accelerometer.
    rest_noise: float = 0.00023  # rad/s·√s: least error of the gyro as a reading of its bias.

    surprise: float = 0.55  # Share of the recent corrections' square that the cone must cover.
    surprise_time: float = 3.7  # s over which they are summed.
    hindsight: float = 0.14  # The same for the smoother's correction of the filter.
    mount_error: float = 0.0039  # rad: added to the cone; no motion can reveal a tilted mount.
