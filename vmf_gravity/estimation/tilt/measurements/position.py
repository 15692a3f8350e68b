"""The position residual is zero: motion that the states do not explain goes to and fro."""

from __future__ import annotations

from typing import NamedTuple

from vmf_gravity.compiler import inlined, sparse
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State


class Features(NamedTuple):
    residual: float


@inlined
def measure(prediction: Prediction, noise: Noise, h: float) -> Measurement:
    (x, y), variance = prediction.mean.position_residual, variance_over(noise.position_residual, h)
    rows = sparse(State, position_residual=(1.0, 0.0)), sparse(State, position_residual=(0.0, 1.0))
    return Measurement((-x, -y), (variance, variance), rows)


@inlined
def features(prediction: Prediction) -> Features:
    x, y = prediction.mean.position_residual
    return Features(residual=3e3 * (x * x + y * y))
