"""The position residual is zero: motion that the states do not explain goes to and fro."""

from vmf_gravity.compiler import labelled, sparse
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Features, Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State


def measure(prediction: Prediction, noise: Noise, h: float) -> Measurement:
    (x, y), variance = prediction.mean.position_residual, variance_over(noise.position_residual, h)
    rows = sparse(State, position_residual=(1.0, 0.0)), sparse(State, position_residual=(0.0, 1.0))
    return Measurement((-x, -y), (variance, variance), rows)


def features(prediction: Prediction) -> Features:
    x, y = prediction.mean.position_residual
    return labelled(residual=3e3 * (x * x + y * y))
