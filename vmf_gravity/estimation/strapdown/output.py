"""From the default model's state to one row."""

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf, von_mises
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening.sample import PROVISIONAL, STEP, Sample, lost_variance
from vmf_gravity.estimation.strapdown import diagnoses, gaps, preintegration
from vmf_gravity.estimation.strapdown.state import Model
from vmf_gravity.estimation.tilt.initialisation import first_theta
from vmf_gravity.estimation.tilt.inputs import CONTINUED


def _at_a_start(state: Model) -> tuple[Vector, float]:
    """θ and β during an interval that reinitialises, from its mean force so far."""
    interval, force, g = state.entry.interval, state.body.force, state.settings.g
    like_gravity = diagnoses.MIN_G < geo.norm(force) / g < diagnoses.MAX_G
    if interval.accel_time > 0.0:
        force = geo.scaled(interval.delta_velocity, 1.0 / interval.accel_time)
    theta = first_theta(state.prior_theta, force, g)
    beta = geo.norm(theta)
    return theta, beta if like_gravity else min(beta, geo.norm(state.prior_theta) + 1e-3)


def _after_a_gap(state: Model, q: Quaternion, sample: Sample) -> tuple[Vector, float]:
    """θ and β at a provisional sample that may end a long gap."""
    beta = vmf.diffuse(1.0 / state.variance, lost_variance(state.body.rate, sample.lost))
    theta = geo.scaled(geo.UP, beta)
    if state.initialised:
        theta = first_theta(theta, geo.rotate(q, sample.accel), state.settings.g)
    return theta, geo.norm(theta)


def _extrapolated(state: Model, sample: Sample) -> tuple[Quaternion, float, float]:
    """For a sample that has not been integrated: the attitude, and more rad² of tilt and of yaw."""
    body, rate = state.body, state.body.rate
    if sample.kind == PROVISIONAL and geo.present(sample.gyro):
        rate = preintegration.corrected(body, sample.gyro)
    tilt, yaw = gaps.variances(body.activity, sample, geo.up_in_body(body.q))
    q = preintegration.extrapolated(body, rate, sample.step)
    return q, tilt, yaw + lost_variance(rate, sample.lost)


def write(state: Model, sample: Sample) -> Row:
    body, interval, blend, beta = state.body, state.entry.interval, state.blend, 0.0
    q, tilt, yaw = (body.q, 0.0, 0.0) if sample.kind == STEP else _extrapolated(state, sample)
    ends_gap = sample.kind == PROVISIONAL and sample.lost > 0.0
    starting = ends_gap or (state.initialised and interval.start != CONTINUED)
    if starting:
        theta, beta = _after_a_gap(state, q, sample) if ends_gap else _at_a_start(state)
        q = q if state.smoothing else geo.multiply(geo.levelling(theta), q)
    yaw += state.drift.variance + interval.yaw_fault_variance + state.yaw_bias.variance
    if not state.smoothing:
        q = geo.multiply(blend.current, q)
        yaw += state.drift.error * state.drift.error + blend.yaw_variance
    up = geo.up_in_body(q)
    if state.initialised and not starting:
        tilt += interval.fault_variance + interval.interpolation_variance + blend.tilt_variance
        beta = 1.0 / (
            state.variance + tilt + state.delay_squared * geo.square(geo.cross(body.rate, up))
        )
    bias = body.gyro_bias if state.has_mag else geo.minus(body.gyro_bias, state.yaw_bias.excess)
    return Row(up, beta, q, bias, min(yaw, von_mises.UNIFORM), 1.0 * state.at_rest)


def turn(state: Model, step: float, restart: float) -> Turn:
    faults = state.drift.fault_variance + state.entry.interval.yaw_fault_variance
    return Turn(step, state.body.rate, faults, state.drift.bias_variance, restart)
