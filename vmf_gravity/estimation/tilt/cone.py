"""The published variance of tilt, and the tests outside the network that can only widen it."""

from typing import NamedTuple

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Prediction
from vmf_gravity.estimation.tilt.states import G

_FAR = 0.7  # rad: an acceleration that tilts the force further makes it far larger than gravity.
_LARGEST_BIAS = 0.35  # rad/s


class Cone(NamedTuple):
    """The published variance is factor × the filter's own + floor + delay² × (rate of tilting)²."""

    factor: float = 1.0
    floor: float = 0.0  # rad²
    delay_squared: float = 0.0  # s²
    persistent_yaw_rate: float = 0.0  # rad/s
    speed_squared: float = 0.0  # (m/s)², by odometry.


def terms(
    prediction: Prediction,
    noise: Noise,
    speed_squared: float,
    interval: Interval,
    settings: Settings,
) -> Cone:
    # A sensor that is read faster than it samples is half a period late. One that never changes
    # in a whole interval is free of noise.
    new, repeated = interval.samples - interval.repeats, interval.elapsed * interval.repeats
    stale = 0.5 * repeated / (interval.samples * new) if new > 0 else 0.0
    shown = 0.5 * (stale**2 + prediction.mean.gyro_delay**2)
    delay = settings.latency**2 + shown + noise.cone_delay
    return Cone(
        noise.cone_factor, noise.cone_floor, delay, prediction.persistent_yaw_rate, speed_squared
    )


def contradiction(interval: Interval, up: Vector) -> float:
    """The rad² that the cone must cover where a quiet force of gravity's size is far from `up`."""
    size = geo.norm(interval.force)
    quiet = interval.rate_energy < 0.1 * interval.elapsed and abs(size - G) < 0.05 * G
    chord2 = 2.0 - 2.0 * geo.dot(interval.force, up) / max(size, 1.0)
    return 0.25 * chord2 * (1.0 + chord2) if quiet and chord2 > _FAR**2 else 0.0


def false_turn(persistent_yaw_rate: float, speed_squared: float) -> float:
    """The rad² that the cone must cover at speed v, where a bias b would tilt up by v b / g."""
    return 0.5 * speed_squared * (min(persistent_yaw_rate, _LARGEST_BIAS) / G) ** 2
