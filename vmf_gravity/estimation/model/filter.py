"""The default model's filter: predict at every sample, and correct at the end of every block."""

from __future__ import annotations

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.model import blending, correction, starts, strapdown, yaw
from vmf_gravity.estimation.model.block import NEW_MOTION, Block
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.screening import stream
from vmf_gravity.estimation.screening.clock import LONGEST_BRIDGE
from vmf_gravity.estimation.screening.stream import Sample

_EARLY = 0.43  # Of a step. An odd share keeps common rates from where rounding ends a block.


@jitable
def _before_a_break(
    state: Model, sample: Sample, tape: list[Block], rows: Rows, counts: Ints
) -> None:
    if sample.kind == stream.STEP and sample.lost > LONGEST_BRIDGE:
        correction.close_early(state, sample.row, tape, rows, counts)
    if sample.restart:
        starts.restart(state, sample.row)
    elif sample.kind == stream.STEP:
        variance = stream.gap_variance(state.body.rate, sample.lost)
        state.block.fault_variance += variance
        state.block.yaw_fault_variance += variance


@jitable
def _between_steps(state: Model, sample: Sample) -> None:
    q = strapdown.ahead(state.body, sample.step)
    strapdown.take_force(state.body, geo.to_matrix(q), sample.accel)
    if geo.present(sample.velocity):
        strapdown.take_odometry(state.body, state.block, q, sample)


@inlined
def predict(state: Model, sample: Sample, tape: list[Block], rows: Rows, counts: Ints) -> None:
    if state.gravity.fault > 0:
        counts[state.gravity.fault] += 1
    if sample.lost > 0.0 or sample.restart:
        _before_a_break(state, sample, tape, rows, counts)
    if sample.kind == stream.STEP:
        strapdown.integrate(state.body, state.block, sample)
        if state.blend.left > 0.0:
            blending.advance(state.blend, sample.step)
    elif sample.kind == stream.BETWEEN:
        _between_steps(state, sample)


@jitable
def _after_a_gap(state: Model, row: int) -> None:
    body, block = state.body, state.block
    body.force = body.force if body.force_age == 0.0 else geo.ABSENT
    yaw.lose(state.drift, block.yaw_fault_variance)
    state.rest.calm = 0.0
    starts.start_over(state, row, vmf.diffuse(1.0 / state.spread, block.fault_variance), NEW_MOTION)


@inlined
def correct(state: Model, sample: Sample, tape: list[Block], rows: Rows, counts: Ints) -> None:
    if sample.lost > LONGEST_BRIDGE and state.seeded:
        _after_a_gap(state, sample.row)
    elif not state.seeded and state.body.force_age == 0.0 and state.gravity.fault == 0:
        starts.start(state, sample.row, rows)
    elif state.block.elapsed + _EARLY * sample.step >= state.tuning.interval:
        correction.close_block(state, sample.row, tape, rows, counts)
