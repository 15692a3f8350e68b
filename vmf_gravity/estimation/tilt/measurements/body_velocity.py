"""The body-frame velocity is zero: the robot stays where it is, as a hand or an arm does."""

from vmf_gravity.compiler import labelled, sparse
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Features, Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State


def measure(prediction: Prediction, noise: Noise, h: float) -> Measurement:
    variance = variance_over(noise.body_velocity, h)
    rows = (
        sparse(State, body_velocity=geo.X),
        sparse(State, body_velocity=geo.Y),
        sparse(State, body_velocity=geo.UP),
    )
    innovation = geo.scaled(prediction.mean.body_velocity, -1.0)
    return Measurement(innovation, (variance, variance, variance), rows)


def features(prediction: Prediction) -> Features:
    return labelled(speed=400.0 * geo.square(prediction.mean.body_velocity))
