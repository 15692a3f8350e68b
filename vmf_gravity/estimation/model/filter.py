"""The default model, live: integrate at every sample, and correct at the end of every block.

The output turns with the gyro in the *level frame*, which each correction turns so that up is its
z axis.
"""

from __future__ import annotations

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler import fetch, inlined, jitable, keep, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.estimation.model import (
    blending,
    correction,
    diagnoses,
    motion,
    smoother,
    steadiness,
    strapdown,
    yaw,
)
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import tilt_variance
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, NEW_MOTION, reopen
from vmf_gravity.estimation.model.smoother import Entry
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.rows import Row, Rows, turned
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.sample import BETWEEN, STEP, Sample, lost_variance

_SETTLING = 2.0  # s after a start in which corrections are too large to be blended in.
_SURPRISE = 0.19  # Share of the square of the recent corrections that the cone must cover,
_SURPRISE_TIME = 0.7  # and the s over which they are summed.


@jitable
def _open(state: Model, row: int, fresh: int) -> None:
    reopen(state.entry.block, state.body.q)
    state.entry.block.fresh, state.entry.first_row = fresh, row


@jitable
def restart(state: Model, row: int) -> None:
    """Go back to the uniform distribution, with no bias and no yaw."""
    state.seeded = state.oriented = state.at_rest = False
    state.spread, state.entry.restarted = math.inf, True
    strapdown.restart(state.body)
    diagnoses.forget(state.diagnoses)
    yaw.forget(state.drift)
    steadiness.forget(state.steadiness)
    blending.jump(state.blend, 0.0)
    _open(state, row, NEW_ALL)
    state.entry.block.bias, state.entry.block.scale = geo.ZERO, geo.ZERO_MATRIX


@jitable
def _turn_frame(state: Model, turn: Quaternion) -> None:
    state.body.q = geo.normalised(geo.multiply(turn, state.body.q))
    state.body.force = geo.rotate(turn, state.body.force)
    state.diagnoses.force = geo.rotate(turn, state.diagnoses.force)


@jitable
def _start_over(state: Model, row: int, beta: float, fresh: int) -> None:
    """Drop the open block, and level the frame on the latest force and what is left, `beta`."""
    prior = geo.scaled(geo.UP, beta)
    turn = geo.levelling(motion.seeded(prior, state.body.force, state.tuning.g))
    _turn_frame(state, turn)
    blending.jump(state.blend, state.blend.yaw)
    _open(state, row, max(fresh, state.entry.block.fresh))
    state.seed, state.recent_turns = geo.rotate(turn, prior), geo.ZERO
    state.seeded, state.at_rest, state.diagnoses.watched = True, False, 0.0


@jitable
def _start(state: Model, row: int, rows: Rows) -> None:
    """Start from a force. The smoother also gets the rows just before it."""
    first, before = state.entry.first_row, geo.inverse(state.body.q)
    if not state.oriented:
        up = geo.rotate(before, geo.direction(state.body.force))
        _turn_frame(state, geo.multiply(geo.with_yaw_zero(up), before))
        state.oriented = True
    _start_over(state, row, 0.0, NEW_ALL)
    if state.smoothing:
        state.entry.first_row, turn = first, geo.multiply(state.body.q, before)
        for k in range(first, row):
            old = fetch(rows, k, Row)
            store(rows, k, turned(old, turn, old.concentration, old.gyro_bias))


@jitable
def _after_a_gap(state: Model, row: int) -> None:
    body, block = state.body, state.entry.block
    body.force = body.force if body.force_age == 0.0 else geo.ABSENT
    yaw.lose(state.drift, block.yaw_fault_variance)
    variance = block.fault_variance + block.gap_variance
    _start_over(state, row, vmf.diffuse(1.0 / state.spread, variance), NEW_MOTION)
    block.gap_variance = variance


@jitable
def _mend_yaw(state: Model) -> float:
    """rad to add to yaw, where no compass does that."""
    block, drift, steady = state.entry.block, state.drift, state.steadiness
    # In motion the bias is too unsteady to follow.
    angle = -drift.error if state.at_rest else yaw.withheld(block, block.bias, drift.bias_variance)
    drift.error += angle
    owed, removed = steady.owed, geo.dot(block.swept[2], block.bias) - angle
    steadiness.watch(steady, block, state.step.R[2], state.at_rest, removed)
    state.entry.steady_bias, state.entry.watched = steady.bias, steady.elapsed
    return angle + steady.owed - owed


@jitable
def _publish(state: Model) -> None:
    """Hand the correction on to the output."""
    entry, belief, noise = state.entry, state.filter.belief, state.step.noise
    block, drift, blend = entry.block, state.drift, state.blend
    turn = entry.turn = geo.levelling(geo.rotate(state.body.q, geo.up_in_body(belief.q)))
    _turn_frame(state, turn)
    state.at_rest = noise[at.AT_REST] > 1.0 and block.sensed > 0.0 and not block.frozen

    # This test is outside the network, which may be sure of what it has never met: an estimate
    # that keeps being pushed one way is further off than it believes.
    turns = geo.scaled(state.recent_turns, max(0.0, 1.0 - block.elapsed / _SURPRISE_TIME))
    if block.fresh == CONTINUED:
        turns = geo.plus(turns, (turn[0], turn[1], turn[2]), 2.0)
    spread = correction.cone_variance(noise, tilt_variance(belief))
    if block.sensed == 0.0 and block.fresh == CONTINUED:  # Nothing can have shown where up is.
        added = state.tuning.gyro_noise**2 * block.elapsed + block.fault_variance
        spread = max(spread, state.spread + added)
    least = max(_SURPRISE * geo.square(turns), correction.contradiction(block, state.step.R[2]))
    least = max(least, correction.hidden_lean(state.step.endless, state.step))
    state.spread, state.recent_turns = max(spread, least), turns
    state.lag = correction.cone_lag(state.step, state.tuning)

    yaw.track(drift, belief, state.step, block, state.tuning)
    if belief.age > _SETTLING:
        yaw.follow_corrections(drift, turns, block.elapsed)
    entry.bias_variance = 0.0 if state.compass else drift.bias_variance
    heading = blend.yaw if state.compass else blend.yaw + _mend_yaw(state)
    if state.smoothing:
        suspect = state.diagnoses.gyro > 0.0 or block.frozen or block.sensed == 0.0
        entry.suspicion = state.spread * suspect
        return
    if belief.age < _SETTLING:
        blending.jump(blend, heading)
    else:
        blending.begin(blend, turn, heading)


@jitable
def _close(state: Model, row: int, tape: list[Entry], counts: Ints) -> None:
    entry, block, belief = state.entry, state.entry.block, state.filter.belief
    strapdown.close(state.body, block, state.tuning.g)
    diagnoses.watch_gravity(state.diagnoses, block)
    if state.diagnoses.blind or not state.seeded:
        yaw.lose(state.drift, block.turning * block.elapsed)
        state.seeded, state.spread = False, math.inf
        _open(state, row, NEW_ALL)
        return
    correction.correct(state.filter, state.step, block, state.weights, state.tuning)
    lost = correction.is_lost(state.filter, state.step, block)
    diagnoses.review(state.diagnoses, state.step, block, counts)
    _publish(state)
    if state.smoothing:
        smoother.take_notes(entry, state.filter)
        entry.end_row = row
        keep(tape, state.kept, entry)
        state.kept += 1
    _open(state, row, CONTINUED)
    entry.restarted, block.bias = False, geo.vector(belief.mean, at.GYRO_BIAS)
    block.scale = geo.matrix_at(belief.mean, at.GYRO_SCALE)
    if lost:
        counts[repairs.RECOVERED] += 1
        yaw.lose(state.drift, math.pi**2)
        block.bias, block.scale = geo.ZERO, geo.ZERO_MATRIX
        _start_over(state, row, 0.0, NEW_ALL)


@jitable
def close_early(state: Model, row: int, tape: list[Entry], counts: Ints) -> None:
    """Keep the rows before a break for the smoother, however short their block is."""
    if state.seeded and state.entry.first_row < row:
        _close(state, row, tape, counts)


@jitable
def _before_a_break(state: Model, sample: Sample, tape: list[Entry], counts: Ints) -> None:
    if sample.kind == STEP and sample.lost > 0.0:
        close_early(state, sample.row, tape, counts)
    if sample.restart:
        restart(state, sample.row)
    elif sample.kind == STEP:
        variance = lost_variance(state.body.rate, sample.lost)
        state.entry.block.fault_variance += variance
        state.entry.block.yaw_fault_variance += variance


@inlined
def predict(state: Model, sample: Sample, tape: list[Entry], counts: Ints) -> None:
    if state.diagnoses.fault > 0:
        counts[state.diagnoses.fault] += 1
    if sample.lost > 0.0 or sample.restart:
        _before_a_break(state, sample, tape, counts)
    if sample.kind == STEP:
        strapdown.integrate(state.body, state.entry.block, sample)
        if state.blend.left > 0.0:
            blending.advance(state.blend, sample.step)
    elif sample.kind == BETWEEN:
        strapdown.between_steps(state.body, state.entry.block, sample)


@inlined
def correct(state: Model, sample: Sample, tape: list[Entry], rows: Rows, counts: Ints) -> None:
    if sample.lost > 0.0 and state.seeded:
        _after_a_gap(state, sample.row)
    elif not state.seeded and state.body.force_age == 0.0 and not state.diagnoses.blind:
        _start(state, sample.row, rows)
    elif strapdown.is_full(state.entry.block, sample.step):
        _close(state, sample.row, tape, counts)
