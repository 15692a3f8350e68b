"""The list of measurements. Each has a module with its innovation, Jacobian, noise and features.

All but odometry are pseudo-measurements: they claim that something is zero, and are made at every
step. The network inflates the variance of one that does not hold.
"""

from dataclasses import dataclass, field

from vmf_gravity.compiler import labelled
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.measurements import (
    body_velocity,
    odometry,
    position,
    rate,
    velocity,
    vertical_velocity,
)
from vmf_gravity.estimation.tilt.measurements.odometry import Sums
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Features, Measurement, Prediction
from vmf_gravity.estimation.tilt.states import State


@dataclass(slots=True)
class Aids:
    """What the sensors other than the IMU have read over an interval."""

    odometry: Sums = field(default_factory=Sums)


def features(
    prediction: Prediction,
    variance: State,
    last: odometry.Last,
    interval: Interval,
    aids: Aids,
    settings: Settings,
) -> Features:
    return labelled(
        velocity=velocity.features(prediction),
        position=position.features(prediction),
        body_velocity=body_velocity.features(prediction),
        rate=rate.features(prediction, interval, settings),
        odometry=odometry.features(prediction, variance, last, interval, aids.odometry, settings),
    )


def _join(a: Measurement, b: Measurement) -> Measurement:
    return Measurement(
        a.innovation + b.innovation, a.variance + b.variance, a.jacobian + b.jacobian
    )


def measure(
    prediction: Prediction,
    noise: Noise,
    last: odometry.Last,
    interval: Interval,
    aids: Aids,
    settings: Settings,
) -> Measurement:
    """Those that may be absent come last, where the compiled update skips them."""
    h = interval.elapsed
    rows = velocity.measure(prediction, noise, h)
    rows = _join(rows, position.measure(prediction, noise, h))
    rows = _join(rows, body_velocity.measure(prediction, noise, h))
    rows = _join(rows, vertical_velocity.measure(prediction, noise, h))
    rows = _join(rows, rate.measure(prediction, noise, interval))
    return _join(rows, odometry.measure(prediction, noise, last, interval, aids.odometry, settings))
