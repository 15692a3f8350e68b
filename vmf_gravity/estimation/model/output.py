"""From the default model's state to one row."""

from __future__ import annotations

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.model import diagnoses, motion, strapdown
from vmf_gravity.estimation.model.block import CONTINUED
from vmf_gravity.estimation.model.state import Model, first_theta
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening import stream
from vmf_gravity.estimation.screening.stream import Sample


@jitable
def _at_a_start(state: Model, q: Quaternion) -> tuple[Quaternion, float]:
    theta = first_theta(state)
    beta = geo.norm(theta)
    if not diagnoses.LEAST < geo.norm(state.body.force) / state.tuning.g < diagnoses.MOST:
        beta = min(beta, geo.norm(state.seed) + 1e-3)
    return q if state.smoothing else geo.multiply(geo.levelling(theta), q), beta


@jitable
def _if_the_stamp_is_true(state: Model, q: Quaternion, sample: Sample) -> tuple[Quaternion, float]:
    beta = vmf.diffuse(1.0 / state.spread, stream.gap_variance(state.body.rate, sample.lost))
    theta = geo.scaled(geo.UP, beta)
    if state.seeded:
        theta = motion.seeded(theta, geo.rotate(q, sample.accel), state.tuning.g)
    beta = geo.norm(theta)
    return q if state.smoothing else geo.multiply(geo.levelling(theta), q), beta


@inlined
def bias(state: Model) -> Vector:
    found = state.entry.block.bias
    return found if state.compass else geo.minus(found, state.steadiness.excess)


@inlined
def yaw_variance(state: Model) -> float:
    """rad², but for what is still to be blended in."""
    drift = state.drift
    variance = drift.variance + state.entry.block.yaw_fault_variance + state.steadiness.variance
    return variance if state.smoothing else variance + drift.error * drift.error


@inlined
def write(state: Model, sample: Sample) -> Row:
    body, block, blend, beta = state.body, state.entry.block, state.blend, 0.0
    q = body.q if sample.kind == stream.STEP else strapdown.ahead(body, sample.step)
    usual = state.seeded and block.fresh == CONTINUED and sample.kind != stream.DOUBTFUL
    if sample.kind == stream.DOUBTFUL:
        q, beta = _if_the_stamp_is_true(state, q, sample)
    elif state.seeded and not usual:
        q, beta = _at_a_start(state, q)
    if not state.smoothing:
        q = geo.multiply(blend.shown, q)
    up = geo.up_in_body(q)
    if usual:
        tilting = geo.square(geo.cross(body.rate, up))
        spread = state.spread + block.fault_variance + blend.tilt_variance
        beta = 1.0 / (spread + state.lag * tilting)
    variance = yaw_variance(state) + blend.yaw_variance
    return Row(up, beta, q, bias(state), variance, 1.0 * state.at_rest)


@inlined
def turn(state: Model, step: float, restart: float) -> Turn:
    faults = state.drift.faults + state.entry.block.yaw_fault_variance
    return Turn(step, state.body.rate, faults, state.drift.bias_variance, restart)
