"""The true rate of rotation is zero, so the gyro reads its bias."""

from vmf_gravity.compiler import labelled, sparse
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.tilt.inputs import NEW_ALL, Interval, Settings
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Features, Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State

_FROZEN = 1e4  # (rad/s)²: a gyro that repeats an old reading says nothing of its bias.


def measure(prediction: Prediction, noise: Noise, interval: Interval) -> Measurement:
    R, h = prediction.rotation, interval.elapsed
    fast, frozen = (1.0 + interval.rate_power) ** 2, _FROZEN if interval.frozen else 0.0
    level = variance_over(fast * noise.level_rate, h) + frozen
    vertical = variance_over(fast * noise.vertical_rate, h) + frozen
    rows = (
        sparse(State, gyro_bias=R[0]),
        sparse(State, gyro_bias=R[1]),
        sparse(State, gyro_bias=R[2]),
    )
    return Measurement(geo.times(R, prediction.rate), (level, level, vertical), rows)


def features(prediction: Prediction, interval: Interval, settings: Settings) -> Features:
    # A bias that calibration has removed shows here at a start, where the filter would have met it.
    removed = settings.removed_bias if interval.start == NEW_ALL else geo.ZERO
    rate = geo.times(prediction.rotation, geo.plus(prediction.rate, removed))
    return labelled(level=1e6 * geo.level_square(rate), vertical=1e6 * rate[2] ** 2)
