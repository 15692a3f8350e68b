"""The measurement update: a Kalman update of all states, and the conjugate update of up."""

from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import named, stack, vector
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.linalg import Gain
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.measurements import velocity
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Measurement, Prediction
from vmf_gravity.estimation.tilt.states import DECAYING, LIMIT, G, State

_DECAY_TIME = 600.0  # s
_LOWER_LIMIT = -LIMIT


class Update(NamedTuple):
    """What an update did."""

    gain: Gain
    tilt: tuple[float, float]  # rad by which it moved up, to first order.
    velocity_residual: Vector  # m/s that it left.


def _decay(mean: Array, P: Array, largest_variance: Array, h: float) -> Array:
    """The change of the mean that lets undetermined states sink back to zero.

    Noise in the Jacobians feigns a little evidence on such states, which would add up over hours.
    So their priors count again every _DECAY_TIME seconds, for the mean alone.
    """
    return -h / (h + _DECAY_TIME) * linalg.product(mean * DECAYING / (largest_variance + 1e-30), P)


def conjugate_theta(belief: Belief, tilt: tuple[float, float], r: float, fall: float) -> Vector:
    """θ + c (z − m) / (p + r), given the other states as the Kalman update has left them.

    The level part of θ is linear in the innovations, so the Kalman update's change of `tilt` gives
    it. The vertical part counts only where β is small. There it lets an error be of any size.
    """
    gain = belief.c / (belief.p + r)
    precision = belief.beta + gain * belief.c
    return precision * tilt[0], precision * tilt[1], precision + gain * fall


def update(
    belief: Belief, prediction: Prediction, measured: Measurement, noise: Noise, h: float
) -> tuple[Belief, Update]:
    H, innovation = stack(measured.jacobian), vector(measured.innovation)
    P, gain = linalg.condition(belief.P, H, innovation, vector(measured.variance))
    largest = np.maximum(belief.largest_variance, linalg.diagonal(P))
    predicted = vector(prediction.mean)
    change = linalg.product(gain.innovation, gain.W) + _decay(predicted, P, largest, h)
    mean = named(State, predicted + change)

    r = velocity.level_variance(noise, h)
    theta = conjugate_theta(belief, mean.tilt, r, max(-prediction.acceleration[2] * h, 0.0))
    up, kept = geo.direction(theta), r / (belief.p + r)
    turn, residual = geo.levelling(up), velocity.residual(mean, prediction)
    # Correct the second-order error in vertical velocity that a large tilt error causes.
    rise = min(max(-residual[2], 0.0), G * h * (1.0 - up[2]))
    turned = geo.rotate(turn, geo.plus(mean.velocity, geo.UP, rise))
    levelled = vector(mean._replace(tilt=(0.0, 0.0), velocity=turned))
    updated = belief._replace(
        attitude=geo.normalised(geo.multiply(turn, prediction.attitude)),
        beta=geo.norm(theta),
        c=kept * belief.c,
        p=kept * belief.p,
        mean=named(State, np.minimum(np.maximum(levelled, _LOWER_LIMIT), LIMIT)),
        P=P,
        largest_variance=largest,
    )
    return updated, Update(gain, mean.tilt, residual)
