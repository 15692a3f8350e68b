"""Start the belief at the first interval, and again after a long gap or a divergence."""

from vmf_gravity._types import Array
from vmf_gravity.compiler import named, sparse, stack, vector
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg, vmf
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.belief import Belief, tilt_variance
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids, odometry
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.prediction import Motion
from vmf_gravity.estimation.tilt.states import (
    CONSTANT,
    INDEX,
    PRIOR_TIME,
    G,
    State,
    each_state,
    random_walks,
)

# rad² of tilt that a start may have or an interval may add. Its coupling to velocity needs a limit.
LARGEST_VARIANCE = 0.5
YAW_BIAS_FLOOR = 0.5  # Share of `gyro_bias` that is the least prior of the bias about the vertical.
_READING_ERROR = 0.25  # rad by which one reading of the force may point away from up.
_NOISE_TIME = 300.0**2  # s/rad² that turn `gyro_noise` into a factor on the first variance of tilt.
_BRIEF = 0.1  # s: a shorter first interval is hardly more than one reading.
_ANY_VELOCITY = 1e3  # (m/s)²
_USUAL_GYRO_BIAS, _USUAL_ACCEL_BIAS = 0.02, 0.03  # Config's defaults.
_GYRO_BIAS, _GYRO_MATRIX = each_state(0.0, gyro_bias=1), each_state(0.0, gyro_matrix=1)
_ACCEL_BIAS = each_state(0.0, accel_bias=1)
_UNSCALED = 1.0 - _GYRO_BIAS - _GYRO_MATRIX - _ACCEL_BIAS
_BIAS_TIME = float(PRIOR_TIME[INDEX.gyro_bias])
_ZERO, _NO_MOTION = State(), Motion()


def first_theta(prior: Vector, force: Vector, g: float) -> Vector:
    """The conjugate update of θ = `prior` with one reading of the force, which may be absent."""
    if not geo.present(force):
        return prior
    return geo.plus(prior, force, _READING_ERROR**-2 / max(geo.norm(force), g))


def kept_states(interval: Interval) -> Array:
    """1 for each state that outlasts the start that this interval makes, and 0 for the others."""
    return sparse(State) if interval.start == NEW_ALL else sparse(State) + CONSTANT


def initialise(belief: Belief, interval: Interval, aids: Aids, gyro_bias: Vector) -> Belief:
    """Start from the interval's mean force, and from what a gap has left of the old belief."""
    if interval.start == CONTINUED:
        return belief
    new, kept = interval.start == NEW_ALL, kept_states(interval)
    beta = 1.0 / max(tilt_variance(belief.P), 1e-12)
    beta = 0.0 if new else vmf.diffuse(beta, interval.gap_variance)
    attitude = interval.first_attitude if new else belief.attitude
    frame = geo.multiply(attitude, geo.inverse(interval.first_attitude))
    force = geo.rotate(frame, interval.delta_velocity)
    force = geo.scaled(force, 1.0 / max(interval.accel_time, 1e-9))
    theta = first_theta(geo.scaled(geo.UP, beta), force, G)
    attitude = geo.multiply(geo.levelling(theta), attitude)

    last = odometry.first(aids.odometry, interval)
    mean = _ZERO._replace(gyro_bias=gyro_bias) if new else named(State, kept * vector(belief.mean))
    return belief._replace(
        attitude=attitude,
        beta=max(geo.norm(theta), 1.0 / LARGEST_VARIANCE),
        mean=mean._replace(
            velocity=geo.rotate(attitude, last.velocity), body_velocity=last.velocity
        ),
        P=linalg.forget(belief.P, kept),
        largest_variance=sparse(State) if new else belief.largest_variance,
        motion=_NO_MOTION if new else belief.motion._replace(age=0.0),
        last_odometry=last,
    )


def with_priors(
    belief: Belief, up: Vector, interval: Interval, noise: Noise, settings: Settings
) -> Belief:
    """Give the states that `initialise` has cleared their variances, once the noise is known."""
    if interval.start == CONTINUED:
        return belief
    gyro_scale = (settings.gyro_bias / _USUAL_GYRO_BIAS) ** 2
    # In weak gravity an offset tilts more. The network sees more noise too, and allows for half.
    accel_scale = (settings.accel_bias / _USUAL_ACCEL_BIAS) ** 2 * G / settings.g
    usual = random_walks(noise) * PRIOR_TIME * (1.0 - kept_states(interval))
    priors = (
        usual * _UNSCALED
        + usual * gyro_scale * _GYRO_BIAS
        + usual * settings.gyro_scale_error**2 * _GYRO_MATRIX
        + usual * accel_scale * _ACCEL_BIAS
    )
    # Nothing may show the bias about the vertical for long, so there the setting gives a floor.
    yaw_bias = _BIAS_TIME * gyro_scale * noise.vertical_bias_walk
    yaw_bias += (YAW_BIAS_FLOOR * settings.gyro_bias) ** 2
    vertical = stack((sparse(State, gyro_bias=up),))

    tilt = min(_NOISE_TIME * noise.gyro_noise / belief.beta, LARGEST_VARIANCE)
    tilt = max(tilt, (1.0 - interval.elapsed / _BRIEF) / belief.beta)
    any_velocity = _ANY_VELOCITY, _ANY_VELOCITY, _ANY_VELOCITY
    priors = priors + sparse(State, tilt=(tilt, tilt), velocity=any_velocity)
    more = (yaw_bias if interval.start == NEW_ALL else 0.0) * vertical
    P = linalg.add_noise(belief.P, priors, vertical, more)
    return belief._replace(beta=1.0 / tilt, c=0.0, p=_ANY_VELOCITY, P=P)
