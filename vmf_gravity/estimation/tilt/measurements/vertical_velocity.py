"""The vertical velocity is zero: the robot does not climb or fall for long."""

from vmf_gravity.compiler import sparse
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State


def measure(prediction: Prediction, noise: Noise, h: float) -> Measurement:
    climb, variance = prediction.mean.velocity[2], variance_over(noise.vertical_velocity, h)
    return Measurement((-climb,), (variance,), (sparse(State, velocity=geo.UP),))
