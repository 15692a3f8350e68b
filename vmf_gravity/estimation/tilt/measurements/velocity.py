"""The velocity residual is zero: the states explain the whole velocity.

A tilt error integrates to a velocity that grows without end, and real acceleration does not. So
this is the measurement that shows tilt.
"""

from vmf_gravity._types import Array
from vmf_gravity.compiler import labelled, sparse
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Features, Measurement, Prediction, variance_over
from vmf_gravity.estimation.tilt.states import State


def residual(mean: State, prediction: Prediction) -> Vector:
    """v − R (u − d f + ω × a), in m/s."""
    explained = geo.plus(mean.body_velocity, prediction.transverse_force, -mean.drag)
    explained = geo.plus(explained, geo.cross(prediction.last_rate, mean.lever_arm))
    return geo.minus(mean.velocity, geo.times(prediction.rotation, explained))


def jacobian(prediction: Prediction, axis: Vector) -> Array:
    """The residual's row for one axis of the level frame."""
    in_body = geo.times_transposed(prediction.rotation, axis)
    return sparse(
        State,
        velocity=axis,
        body_velocity=geo.scaled(in_body, -1.0),
        drag=geo.dot(in_body, prediction.transverse_force),
        lever_arm=geo.cross(prediction.last_rate, in_body),
    )


def level_variance(noise: Noise, h: float) -> float:
    return variance_over(noise.level_velocity_residual, h)


def measure(prediction: Prediction, noise: Noise, h: float) -> Measurement:
    level = level_variance(noise, h)
    return Measurement(
        geo.scaled(residual(prediction.mean, prediction), -1.0),
        (level, level, variance_over(noise.vertical_velocity_residual, h)),
        (jacobian(prediction, geo.X), jacobian(prediction, geo.Y), jacobian(prediction, geo.UP)),
    )


def features(prediction: Prediction) -> Features:
    mean = prediction.mean
    unexplained = residual(mean, prediction)
    return labelled(
        level_residual=1e4 * geo.level_square(unexplained),
        vertical_residual=1e4 * unexplained[2] ** 2,
        lever_arm_velocity=3e3 * geo.square(geo.cross(prediction.last_rate, mean.lever_arm)),
    )
