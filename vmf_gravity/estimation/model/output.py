"""From the default model's state to one row."""

from __future__ import annotations

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf, von_mises
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.model import bridging, diagnoses, motion, strapdown
from vmf_gravity.estimation.model.block import CONTINUED
from vmf_gravity.estimation.model.state import Model, first_theta
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening.sample import DOUBTFUL, STEP, Sample, lost_variance


@jitable
def _at_a_start(state: Model, q: Quaternion) -> tuple[Quaternion, float]:
    theta = first_theta(state)
    beta = geo.norm(theta)
    if not diagnoses.LEAST < geo.norm(state.body.force) / state.tuning.g < diagnoses.MOST:
        beta = min(beta, geo.norm(state.seed) + 1e-3)
    return q if state.smoothing else geo.multiply(geo.levelling(theta), q), beta


@jitable
def _after_a_break(state: Model, q: Quaternion, sample: Sample) -> tuple[Quaternion, float]:
    beta = vmf.diffuse(1.0 / state.spread, lost_variance(state.body.rate, sample.lost))
    theta = geo.scaled(geo.UP, beta)
    if state.seeded:
        theta = motion.seeded(theta, geo.rotate(q, sample.accel), state.tuning.g)
    beta = geo.norm(theta)
    return q if state.smoothing else geo.multiply(geo.levelling(theta), q), beta


@inlined
def _bias(state: Model) -> Vector:
    found = state.entry.block.bias
    return found if state.compass else geo.minus(found, state.steadiness.excess)


@inlined
def _yaw_variance(state: Model) -> float:
    """rad², but for what is still to be blended in."""
    drift = state.drift
    variance = drift.variance + state.entry.block.yaw_fault_variance + state.steadiness.variance
    return variance if state.smoothing else variance + drift.error * drift.error


@jitable
def _ahead(state: Model, sample: Sample) -> tuple[Quaternion, float, float]:
    """For a sample that has not been integrated: the attitude, and more rad² of tilt and of yaw."""
    body, block, rate = state.body, state.entry.block, state.body.rate
    if sample.kind == DOUBTFUL and geo.present(sample.gyro):
        rate = strapdown.corrected(sample.gyro, block.bias, block.scale)
    tilt, yaw = bridging.variances(body.unsteadiness, sample, geo.up_in_body(body.q))
    return strapdown.ahead(body, rate, sample.step), tilt, yaw + lost_variance(rate, sample.lost)


@inlined
def write(state: Model, sample: Sample) -> Row:
    body, block, blend, beta = state.body, state.entry.block, state.blend, 0.0
    q, tilt, yaw = (body.q, 0.0, 0.0) if sample.kind == STEP else _ahead(state, sample)
    broken = sample.kind == DOUBTFUL and sample.lost > 0.0
    usual = state.seeded and block.fresh == CONTINUED and not broken
    if broken:
        q, beta = _after_a_break(state, q, sample)
    elif state.seeded and not usual:
        q, beta = _at_a_start(state, q)
    if not state.smoothing:
        q = geo.multiply(blend.shown, q)
    up = geo.up_in_body(q)
    if usual:
        tilting = geo.square(geo.cross(body.rate, up))
        spread = state.spread + block.fault_variance + blend.tilt_variance
        spread += block.bridged_variance + tilt
        beta = 1.0 / (spread + state.lag * tilting)
    variance = min(_yaw_variance(state) + blend.yaw_variance + yaw, von_mises.UNIFORM)
    return Row(up, beta, q, _bias(state), variance, 1.0 * state.at_rest)


@inlined
def turn(state: Model, step: float, restart: float) -> Turn:
    faults = state.drift.faults + state.entry.block.yaw_fault_variance
    return Turn(step, state.body.rate, faults, state.drift.bias_variance, restart)
