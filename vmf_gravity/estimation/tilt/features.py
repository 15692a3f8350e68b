"""The inputs of the network, by name. Each measurement's module adds its own.

A feature is the square of a length, so neither the mount nor the heading matters. Its factor makes
it 1 at the least value that means anything: 1e6 on a rate stands for 0.001 rad/s. The network gets
its logarithm. A quantity whose sign matters is two features, one for each sign. A *change* is
since the last interval, and a *deviation* is from the mean of the last seconds.
"""

import math
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import concatenate, labelled, named, vector
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt import dynamics, measurements
from vmf_gravity.estimation.tilt.belief import Belief, bias_covariance, tilt_variance
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids, velocity
from vmf_gravity.estimation.tilt.prediction import Features, Prediction, cross_track_square
from vmf_gravity.estimation.tilt.states import G, State
from vmf_gravity.estimation.tilt.update import Update

_LARGEST = 1e8  # The network was fitted on no larger feature.


class History(NamedTuple):
    """What the features remember. `remember` gives the time over which each mean is taken."""

    last_rate: Vector = geo.ZERO
    last_force: Vector = geo.ZERO
    last_acceleration: Vector = geo.ZERO
    last_residual: Vector = geo.ZERO  # The velocity residual that the last update left.
    mean_rate: Vector = geo.ZERO
    mean_force: Vector = geo.ZERO
    recent_force: Vector = geo.ZERO
    mean_acceleration: Vector = geo.ZERO
    mean_correction: Vector = geo.ZERO  # rad/s at which the updates have moved up.
    drag_power: float = 0.0  # Transverse force times velocity. Drag makes it negative.
    usual_force_size: float = 0.0
    usual_vertical_acceleration: float = 0.0


def _if_positive(x: float) -> float:
    return max(x, 0.0) ** 2


def _force_size(interval: Interval) -> float:
    seconds = interval.accel_time
    return geo.norm(interval.delta_velocity) / seconds if seconds > 0.0 else G


def _stream(interval: Interval, age: float) -> Features:
    samples = max(interval.samples, 1)
    return labelled(
        constant=3e3,
        reinitialised=1e7 * (interval.start != CONTINUED),
        reinitialised_wholly=1e7 * (interval.start == NEW_ALL),
        inverse_age=(60.0 / (0.5 + age)) ** 2,
        youth=math.exp(8.0 - age / 4.0),
        sample_period=(200.0 / samples) ** 2,
        repeated_samples=1e3 * interval.repeats / samples,
        missing_accelerometer=1e4 * (1.0 - interval.accel_time / interval.elapsed),
        gyro_faults=1e7 * interval.fault_variance,
    )


def _gyro(
    past: History, up: Vector, interval: Interval, removed_bias: Vector, persistent: float
) -> Features:
    rate, reading = interval.rate, geo.plus(interval.rate, removed_bias)
    return labelled(
        reading=1e5 * geo.square(reading),
        vertical_reading=1e6 * geo.dot(up, reading) ** 2,
        change=1e6 * geo.apart(rate, past.last_rate),
        deviation=1e6 * geo.apart(rate, past.mean_rate),
        vertical_deviation=1e6 * geo.dot(up, geo.minus(rate, past.mean_rate)) ** 2,
        variance=1e5 * (interval.rate_power - geo.square(rate)),
        jitter=1e5 * interval.rate_jitter * (interval.start == CONTINUED),
        persistent_yaw_rate=1e6 * persistent**2,
    )


def _accelerometer(past: History, transverse_force: Vector, interval: Interval) -> Features:
    force, size = interval.force, _force_size(interval)
    return labelled(
        change=3e3 * geo.apart(force, past.last_force),
        deviation=3e3 * geo.apart(force, past.mean_force),
        recent_deviation=1e5 * geo.apart(past.recent_force, past.mean_force),
        transverse_force=1e3 * geo.square(transverse_force),
        variance=1e3 * (interval.force_power - geo.square(force)),
        jitter=1e3 * interval.force_jitter * (interval.start == CONTINUED),
        size_against_gravity=1e3 * (size - G) ** 2,
        size_above_usual=1e4 * _if_positive(size - past.usual_force_size),
        size_below_usual=1e4 * _if_positive(past.usual_force_size - size),
        positive_drag_power=900.0 * _if_positive(past.drag_power),
        negative_drag_power=900.0 * _if_positive(-past.drag_power),
    )


def _acceleration(past: History, prediction: Prediction) -> Features:
    a, mean = prediction.acceleration, past.mean_acceleration
    in_body = geo.times_transposed(prediction.rotation, a)
    return labelled(
        level=3e3 * geo.level_square(a),
        vertical=1e3 * a[2] ** 2,
        cross_track=3e3 * cross_track_square(in_body, prediction),
        change=3e3 * geo.apart(a, past.last_acceleration),
        mean_level=1e4 * geo.level_square(mean),
        mean_upward=1e4 * _if_positive(mean[2]),
        mean_downward=1e4 * _if_positive(-mean[2]),
        above_usual=1e4 * _if_positive(a[2] - past.usual_vertical_acceleration),
        below_usual=1e4 * _if_positive(past.usual_vertical_acceleration - a[2]),
    )


def _estimate(
    past: History, prediction: Prediction, P: Array, variance: State, removed_bias: Vector
) -> Features:
    mean, up, B = prediction.mean, prediction.rotation[2], bias_covariance(P)
    vertical_bias_variance = geo.dot(up, geo.times(B, up))
    residual = velocity.residual(mean, prediction)
    return labelled(
        level_speed=400.0 * geo.level_square(prediction.start_velocity),
        gyro_bias=1e6 * geo.square(geo.plus(mean.gyro_bias, removed_bias)),
        gyro_matrix=1e6 * geo.matrix_square(geo.rows_of(mean.gyro_matrix)),
        gyro_delay=1e6 * mean.gyro_delay**2,
        accel_bias=1e4 * geo.square(mean.accel_bias),
        gravity_error=1e4 * mean.gravity_error**2,
        positive_drag=100.0 * _if_positive(mean.drag),
        negative_drag=100.0 * _if_positive(-mean.drag),
        tilt_variance=1e6 * tilt_variance(P),
        level_bias_variance=1e8 * (geo.trace(B) - vertical_bias_variance),
        vertical_bias_variance=1e8 * vertical_bias_variance,
        accel_bias_variance=1e4 * geo.dot(variance.accel_bias, (1.0, 1.0, 1.0)),
        mean_correction=1e7 * geo.square(past.mean_correction),
        residual_change=1e4 * geo.level_square(geo.minus(residual, past.last_residual)),
    )


def gather(
    past: History,
    belief: Belief,
    prediction: Prediction,
    interval: Interval,
    aids: Aids,
    settings: Settings,
) -> Features:
    """The groups of features of this module, and those of the measurements."""
    variance, removed = named(State, linalg.diagonal(belief.P)), settings.removed_bias
    # At a start, a bias that calibration has removed shows in the rate's features instead.
    learnt = geo.ZERO if interval.start == NEW_ALL else removed
    last = belief.last_odometry
    return labelled(
        stream=_stream(interval, belief.motion.age),
        gyro=_gyro(past, prediction.rotation[2], interval, removed, prediction.persistent_yaw_rate),
        accelerometer=_accelerometer(past, prediction.transverse_force, interval),
        acceleration=_acceleration(past, prediction),
        estimate=_estimate(past, prediction, belief.P, variance, learnt),
    ), measurements.features(prediction, variance, last, interval, aids, settings)


def to_inputs(groups: Features) -> Array:
    """The network's inputs, in the order of NAMES. They lie between −1 and about 3.6."""
    squares = concatenate(vector(groups[0]), vector(groups[1]))
    return 0.25 * np.log(1.0 + np.minimum(np.maximum(squares, 0.0), _LARGEST)) - 1.0


def _names() -> tuple[str, ...]:
    belief, interval = Belief(), Interval(elapsed=1.0)
    prediction = dynamics.predict(belief, interval, geo.ZERO)
    own, others = gather(History(), belief, prediction, interval, Aids(), Settings())
    found = own._asdict() | others._asdict()
    return tuple(f"{group}.{name}" for group, items in found.items() for name in items._fields)


NAMES = _names()
_EMPTY = History()


def first_history(prediction: Prediction, interval: Interval) -> History:
    return _EMPTY._replace(
        last_rate=interval.rate,
        last_force=interval.force,
        mean_rate=interval.rate,
        mean_force=interval.force,
        recent_force=interval.force,
        usual_force_size=_force_size(interval),
        usual_vertical_acceleration=prediction.acceleration[2],
    )


def remember(
    past: History, prediction: Prediction, update: Update, interval: Interval, age: float
) -> History:
    """Add an interval that began `age` seconds after the start."""
    h, force, a = interval.elapsed, interval.force, prediction.acceleration
    over_2_s, over_4_s = h / (h + min(age, 2.0)), h / (h + min(age, 4.0))
    over_15_s, (x, y) = h / (h + min(age, 15.0)), update.tilt
    transverse = geo.times(prediction.rotation, prediction.transverse_force)
    drag_power = geo.dot(transverse, prediction.start_velocity)
    size, usual = past.usual_force_size, past.usual_vertical_acceleration
    return History(
        last_rate=interval.rate,
        last_force=force,
        last_acceleration=a,
        last_residual=update.velocity_residual,
        mean_rate=geo.towards(past.mean_rate, interval.rate, over_2_s),
        mean_force=geo.towards(past.mean_force, force, over_2_s),
        recent_force=geo.towards(past.recent_force, force, h / (h + min(age, 0.5))),
        mean_acceleration=geo.towards(past.mean_acceleration, a, over_4_s),
        mean_correction=geo.towards(past.mean_correction, (x / h, y / h, 0.0), h / (h + 2.0)),
        drag_power=past.drag_power + over_4_s * (drag_power - past.drag_power),
        usual_force_size=size + over_15_s * (_force_size(interval) - size),
        usual_vertical_acceleration=usual + over_15_s * (a[2] - usual),
    )
