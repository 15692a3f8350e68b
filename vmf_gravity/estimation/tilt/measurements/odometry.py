"""Odometry measures the level velocity, and its yaw rate shows the gyro's bias."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from vmf_gravity.compiler import labelled, sparse
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.screening.sample import Sample
from vmf_gravity.estimation.screening.values import MAX_GYRO
from vmf_gravity.estimation.tilt.inputs import CONTINUED, Interval, Settings
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import (
    Features,
    Measurement,
    Prediction,
    cross_track_square,
    variance_over,
)
from vmf_gravity.estimation.tilt.states import G, State

VALID_TIME = 1.5  # s for which a reading says how fast the robot is.
_CRAWL = 0.15  # m/s


@dataclass(slots=True)
class Sums:
    """The readings of an interval. These are sums while it is open, and means once it is closed."""

    count: int = 0
    velocity: Vector = geo.ZERO  # m/s of the IMU, in the interval's frame.
    variance: float = 0.0  # (m/s)², as the readings state it.
    time: float = 0.0  # The interval's `elapsed` at each reading.
    delta_velocity: Vector = geo.ZERO  # The interval's `delta_velocity` at each reading.
    yaw_rate_count: int = 0
    yaw_rate: float = 0.0  # rad/s


class Last(NamedTuple):
    """The last interval that had a reading."""

    velocity: Vector = geo.ZERO  # m/s, in the IMU frame.
    error: Vector = geo.ZERO  # m/s by which the predicted level velocity differed from it.
    age: float = math.inf  # s


def add(
    sums: Sums, sample: Sample, attitude: Quaternion, lever_velocity: Vector, interval: Interval
) -> None:
    """Add a sample's reading to an open interval."""
    velocity = geo.rotate(attitude, geo.plus(sample.velocity, lever_velocity))
    sums.velocity = geo.plus(sums.velocity, velocity)
    sums.delta_velocity = geo.plus(sums.delta_velocity, interval.delta_velocity)
    sums.time += interval.elapsed
    sums.variance += sample.velocity_variance
    sums.count += 1
    if abs(sample.yaw_rate) < MAX_GYRO:
        sums.yaw_rate += sample.yaw_rate
        sums.yaw_rate_count += 1


def close(sums: Sums, unit: float) -> None:
    """Turn the sums into means, and scale the speeds by `unit`."""
    count = max(sums.count, 1)
    sums.velocity = geo.scaled(sums.velocity, unit / count)
    sums.delta_velocity = geo.scaled(sums.delta_velocity, unit / count)
    sums.time /= count
    sums.variance *= (unit / count) ** 2
    sums.yaw_rate /= max(sums.yaw_rate_count, 1)


def first(sums: Sums, interval: Interval) -> Last:
    """At a start, the interval's own reading stands in for an earlier one."""
    return Last(geo.rotate(geo.inverse(interval.first_attitude), sums.velocity), geo.ZERO, math.inf)


def _compare(prediction: Prediction, interval: Interval, sums: Sums) -> Last:
    """Carry the mean reading to the end of the interval with the force, and compare it there."""
    mean, drift, share = prediction.mean, prediction.drift, sums.time / interval.elapsed
    read = geo.times(prediction.frame, sums.velocity)
    read = geo.plus(read, geo.cross(drift, read), -share)
    since = geo.times(prediction.frame, geo.minus(interval.delta_velocity, sums.delta_velocity))
    since = geo.plus(since, geo.cross(drift, since), -0.5 * (1.0 + share))
    bias = geo.times(prediction.rotation, mean.accel_bias)
    since = geo.plus(since, bias, sums.time - interval.elapsed)
    x, y, _ = geo.minus(mean.velocity, geo.plus(since, read, 1.0 + mean.odometry_scale))
    return Last(geo.times_transposed(prediction.rotation, read), (x, y, 0.0), 0.0)


def latest(last: Last, prediction: Prediction, interval: Interval, sums: Sums) -> Last:
    older = last._replace(age=last.age + interval.elapsed)
    return _compare(prediction, interval, sums) if sums.count > 0 else older


def speed_squared(last: Last) -> float:
    return geo.square(last.velocity) if last.age < VALID_TIME else 0.0


def measure(
    prediction: Prediction,
    noise: Noise,
    last: Last,
    interval: Interval,
    sums: Sums,
    settings: Settings,
) -> Measurement:
    h, axis = interval.elapsed, settings.odometry_axis
    x, y, _ = latest(last, prediction, interval, sums).error
    density = noise.odometry_velocity + (settings.odom_noise * G / settings.g) ** 2
    variance = density / h + sums.variance if sums.count > 0 else math.inf
    yaw_variance = (
        variance_over(noise.odometry_yaw_rate, h) if sums.yaw_rate_count > 0 else math.inf
    )

    # A reading's own noise would pass for a smaller scale. So the Jacobian takes the reading
    # before, and none at a crawl.
    moving = geo.square(last.velocity) / (geo.square(last.velocity) + _CRAWL**2)
    slope = geo.scaled(geo.times(prediction.rotation, last.velocity), -moving)
    fall = G * (h - sums.time)
    rows = (
        sparse(State, tilt=(fall, 0.0), velocity=geo.X, odometry_scale=slope[0]),
        sparse(State, tilt=(0.0, fall), velocity=geo.Y, odometry_scale=slope[1]),
        sparse(State, gyro_bias=axis),
    )
    innovation = -x, -y, geo.dot(axis, prediction.rate) - sums.yaw_rate
    return Measurement(innovation, (variance, variance, yaw_variance), rows)


def features(
    prediction: Prediction,
    variance: State,
    last: Last,
    interval: Interval,
    sums: Sums,
    settings: Settings,
) -> Features:
    mean, now = prediction.mean, latest(last, prediction, interval, sums)
    present, has_yaw_rate = 1.0 * (now.age < VALID_TIME), 1.0 * (sums.yaw_rate_count > 0)
    yaw_rate_error = geo.dot(settings.odometry_axis, prediction.rate) - sums.yaw_rate
    continued = interval.start == CONTINUED
    return labelled(
        present=3e3 * present,
        speed=1e4 * speed_squared(now),
        error=1e4 * geo.square(now.error) * present,
        error_change=1e4 * geo.apart(now.error, last.error),
        scale=1e4 * mean.odometry_scale**2,
        velocity_change=1e4 * geo.apart(now.velocity, last.velocity) * continued,
        against_body_velocity=1e4 * geo.apart(now.velocity, mean.body_velocity) * present,
        cross_track_speed=1e4 * cross_track_square(now.velocity, prediction) * present,
        scale_variance=1e4 * variance.odometry_scale * present,
        yaw_rate_present=3e3 * has_yaw_rate,
        yaw_rate_error=1e5 * yaw_rate_error**2 * has_yaw_rate,
    )
