"""Predict the covariance over an interval, with the process noise that the network has chosen."""

from vmf_gravity._types import Array
from vmf_gravity.compiler import sparse, stack
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg, vmf
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.initialisation import LARGEST_VARIANCE
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Prediction
from vmf_gravity.estimation.tilt.states import G, State, random_walks

_UNSEEN_ACCELERATION = 10.0  # m/s² that the robot may have while there is no accelerometer.


def gyro_variance(noise: Noise, interval: Interval, settings: Settings) -> float:
    """The rad² about each axis that a sound gyro adds over an interval."""
    in_time = (settings.gyro_noise**2 + noise.gyro_noise) * interval.elapsed
    return in_time + noise.gyro_turn_noise * interval.rate_energy


def _turn_about(axis: Vector, velocity: Vector) -> Array:
    """How the states change when the gyro misses a turn about an axis of the level frame."""
    return sparse(State, tilt=(axis[1], -axis[0]), velocity=geo.cross(axis, velocity))


def _with_noise(
    P: Array, prediction: Prediction, h: float, noise: Noise, angle: float, unseen: float
) -> Array:
    """P + Q, given the variances of the angle and of the velocity that the IMU has missed."""
    v, travel = prediction.start_velocity, prediction.travel
    x, y, z = _turn_about(geo.X, v), _turn_about(geo.Y, v), _turn_about(geo.UP, v)
    vertical_bias = sparse(State, gyro_bias=prediction.rotation[2])
    directions = (
        x,
        y,
        z,
        vertical_bias,
        sparse(State, body_velocity=geo.X),
        sparse(State, body_velocity=geo.Y),
        sparse(State, body_velocity=geo.UP),
    )
    along_track = geo.scaled_matrix(travel, noise.along_track_walk * h)
    weighted = (
        angle * x,
        angle * y,
        angle * z,
        (noise.vertical_bias_walk - noise.level_bias_walk) * h * vertical_bias,
        sparse(State, body_velocity=along_track[0]),
        sparse(State, body_velocity=along_track[1]),
        sparse(State, body_velocity=along_track[2]),
    )
    variances = h * random_walks(noise) + sparse(State, velocity=(unseen, unseen, unseen))
    return linalg.add_noise(P, variances, stack(directions), stack(weighted))


def predict(
    belief: Belief,
    prediction: Prediction,
    F: Array,
    interval: Interval,
    noise: Noise,
    settings: Settings,
) -> Belief:
    """A(β) shrinks by exp(−γ² Δt), and P becomes (I + F) (P + Q) (I + F)ᵀ."""
    h, faults = interval.elapsed, noise.gyro_fault_factor * interval.fault_variance
    angle = gyro_variance(noise, interval, settings) + faults + interval.interpolation_variance
    angle = min(angle, LARGEST_VARIANCE)
    unseen = (_UNSEEN_ACCELERATION * (h - interval.accel_time)) ** 2

    beta = max(vmf.diffuse(belief.beta, angle), min(belief.beta, 1.0 / LARGEST_VARIANCE))
    kept = beta / belief.beta
    p = belief.p + belief.c**2 * (1.0 - kept) / belief.beta + noise.level_velocity_walk * h + unseen
    P = linalg.propagate(_with_noise(belief.P, prediction, h, noise, angle, unseen), F)
    return belief._replace(beta=beta, c=kept * belief.c - G * interval.accel_time, p=p, P=P)
