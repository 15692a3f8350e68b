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
    "local": Kind(prior=1.0, turn_noise=0.0017, sensor=1.0, speed=0.075, wander=0.0066),
    "cheap": Kind(prior=0.1, turn_noise=0.015, sensor=3.0, speed=0.3, wander=0.03),
    "vehicle": Kind(prior=0.9, turn_noise=0.0012, sensor=1.0, speed=9, wander=0.1, throttle=0.16),
    "rotor": Kind(prior=0.14, turn_noise=0.0012, sensor=1.0, speed=0.25, wander=0.35, drag=5.0),
    "shaken": Kind(prior=0.05, turn_noise=0.1, sensor=1.0, speed=0.37, wander=0.1, drag=2.8),
}


@dataclass(frozen=True)
class Tuning:
    """Constants that all kinds share."""

    interval: float = 0.2  # s between corrections.
    first_tilt: float = 0.4  # rad: how far one accelerometer reading may point from up.
    gyro_drift: float = 6e-5  # rad/s/√s.
    accel_drift: float = 2e-4  # m/s²/√s.

    sway_floor: float = 0.02  # m/s·√s: least density of the velocity that comes and goes.
    sway_gain: float = 0.65  # s: its density per unit of measured power.
    sway_gain_aided: float = 0.05  # s: the same with odometry, which leaves only quick errors.
    sway_attack: float = 0.05
    sway_time: float = 1.5  # s: slower innovations may be tilt, and do not count as sway.
    sway_memory: float = 7.0  # s over which its power is averaged.
    first_sway: float = 0.1  # m/s assumed at the start, plus these two:
    first_arm: float = 0.3  # m, times the rate of rotation;
    first_push: float = 0.4  # s, times the force beyond gravity.

    top_speed: float = 12.0  # m/s above which a vehicle's acceleration stops growing with speed.
    unseen_speed: float = 0.16  # Share of the speed's variance that counts as speed.
    thrust_memory: float = 16.0  # s over which a rotor's thrust axis is averaged.

    evidence_gain: float = 0.2  # Innovations are not white, so their likelihood is tempered.
    evidence_memory: float = 35.0  # s.
    sway_cost: float = 0.05  # Share of the likelihood that is paid for needing more sway.

    rest_rate: float = 0.012  # rad/s: how much the gyro's mean may vary at rest.
    rest_force: float = 0.25  # m/s²: the same for the accelerometer.
    rest_noise: float = 0.001  # rad/s·√s: least error of the gyro as a reading of its bias.

    surprise: float = 1.0  # Share of the recent corrections' square that the cone must cover.
    surprise_time: float = 8.0  # s over which they are summed.
    hindsight: float = 0.06  # The same for the smoother's correction of the filter.
    mount_error: float = 0.003  # rad: added to the cone; no motion can reveal a tilted mount.
