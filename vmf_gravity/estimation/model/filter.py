"""The default model's filter: predict at every sample, and correct at the end of every block."""

from __future__ import annotations

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler import Kernel, fetch, inlined, jitable, keep, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.estimation.model import bank, gravity, rest, strapdown
from vmf_gravity.estimation.model.algebra import ACCEL_BIAS, GYRO_BIAS
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, NEW_MOTION, Block, reopen
from vmf_gravity.estimation.model.state import Model, first_theta, seeded_theta
from vmf_gravity.estimation.rows import Row, Rows
from vmf_gravity.estimation.screening import repairs, stream
from vmf_gravity.estimation.screening.clock import LONGEST_BRIDGE
from vmf_gravity.estimation.screening.stream import Sample

_ODOMETRY_TIMEOUT = 1.5  # s
_FAR_OFF = 0.5  # Cosine of an angle from up that no robot's mean force keeps for seconds.
_POISONED = math.radians(5.0)  # An error this large has corrupted the biases too.
_EARLY = 0.43  # Of a step. An odd share keeps common rates from where rounding ends a block.


@jitable
def restart(state: Model, row: int) -> None:
    """Go back to the uniform distribution, with no bias and no yaw."""
    state.seeded = state.oriented = state.at_rest = False
    state.concentration = state.yaw_variance = state.yaw_drift = 0.0
    state.rest.noise = state.rest.noise_time = state.rest.weight = state.rest.calm = 0.0
    state.gravity.watched, state.gravity.fault = 0.0, 0
    strapdown.restart(state.body)
    reopen(state.block, row, geo.ZERO)
    state.block.fresh = NEW_ALL


@jitable
def _turn_frame(state: Model, turn: Quaternion) -> None:
    """Rotate the level frame, and all that is stored in it."""
    state.body.q = geo.normalised(geo.multiply(turn, state.body.q))
    state.body.force = geo.rotate(turn, state.body.force)
    state.gravity.force = geo.rotate(turn, state.gravity.force)


@jitable
def _start_over(state: Model, row: int, beta: float, fresh: int) -> None:
    """Drop the open block, and level the frame on the latest force and what is left, `beta`."""
    block, prior = state.block, geo.scaled(geo.UP, beta)
    turn = geo.levelling(seeded_theta(state.tuning, prior, state.body.force))
    _turn_frame(state, turn)
    fresh = max(fresh, block.fresh)
    reopen(block, row, state.body.bias)
    block.fresh, block.seed = fresh, geo.rotate(turn, prior)
    state.seeded, state.at_rest, state.recent_turns = True, False, geo.ZERO
    state.doubt = state.rest.steady = state.gravity.watched = state.thrust_age = 0.0
    if fresh == NEW_ALL:
        state.accel_bias = geo.ZERO


@jitable
def _start(state: Model, row: int, rows: Rows) -> None:
    """Start from a force. The smoother also gets the rows just before it."""
    first, before = state.block.first_row, geo.inverse(state.body.q)
    if not state.oriented:
        up = geo.rotate(before, geo.direction(state.body.force))
        _turn_frame(state, geo.multiply(geo.with_yaw_zero(up), before))
        state.oriented = True
    _start_over(state, row, 0.0, NEW_ALL)
    if state.smoothing:
        turn, state.block.first_row = geo.multiply(state.body.q, before), first
        for k in range(first, row):
            old = fetch(rows, k, Row)
            q = geo.multiply(turn, old.orientation)
            store(rows, k, Row(old.up, old.concentration, q, old.gyro_bias, old.yaw_variance, 0.0))


@jitable
def _summarise(state: Model) -> None:
    """Turn the block's running sums into what a correction reads."""
    block, body, tuning, h = state.block, state.body, state.tuning, state.block.elapsed
    middle = geo.normalised(block.attitudes)
    block.rotation = geo.to_matrix(body.q)
    block.rotation_integral = geo.plus_matrix(geo.ZERO_MATRIX, geo.to_matrix(middle), h)
    block.rate = geo.scaled(block.rate, 1.0 / h)
    if block.fresh != CONTINUED:
        block.seed = first_theta(state)

    block.aided, block.last_odometry = body.odometry_age < _ODOMETRY_TIMEOUT, body.odometry
    if block.odometry_count > 0:
        block.odometry = geo.plus(block.force, block.odometry, 1.0 / block.odometry_count)

    # A rotor pushes along one axis of the body. Force across that axis is drag, and tells speed.
    force = geo.rotate(geo.inverse(middle), geo.scaled(block.force, 1.0 / h))
    state.thrust_age = min(state.thrust_age + h, max(tuning.thrust_memory, h))
    state.thrust = geo.towards(state.thrust, force, h / state.thrust_age)
    axis = geo.direction(state.thrust)
    block.sideways = geo.ZERO if block.aided else geo.plus(force, axis, -geo.dot(force, axis))

    block.rest_variance = rest.watch_rest(state.rest, block, force, tuning)
    block.noise = state.rest.noise


@jitable
def _track_yaw_and_biases(state: Model) -> None:
    """Yaw is never corrected: noise adds to its variance, and unknown bias to its deviation."""
    block, up = state.block, geo.up_in_body(state.body.q)
    accel_bias, bias_variance, white = geo.ZERO, 0.0, block.fault_variance
    for n in range(bank.COUNT):
        hyp, verdict = state.bank[n], state.correction.steps[n].verdict
        accel_bias = geo.plus(accel_bias, geo.vector(hyp.mean, ACCEL_BIAS), verdict.share)
        variance = geo.dot(up, geo.minus(verdict.bias, state.body.bias)) ** 2
        for i in range(3):
            variance += up[i] * geo.dot(geo.vector(hyp.P[GYRO_BIAS + i], GYRO_BIAS), up)
        bias_variance += verdict.share * variance
        white += verdict.share * hyp.kind.turn_noise**2 * block.turning
    state.accel_bias = accel_bias
    state.yaw_variance += white + max(state.tuning.gyro_noise**2, block.noise) * block.elapsed
    state.yaw_drift += math.sqrt(max(bias_variance, 0.0)) * block.elapsed


@jitable
def _finish_block(state: Model, row: int, tape: list[Block], counts: Ints) -> None:
    """Let a steady accelerometer, or a lasting contradiction, overrule the estimate."""
    block = state.block
    steady = geo.rotate(state.body.q, geo.minus(state.rest.fast, state.accel_bias))
    angle = rest.disagreement(state.rest, block, steady)
    state.doubt = 0.25 * angle * angle
    lost = rest.is_lost(state.rest, angle, block.elapsed)
    block.lost_for, block.end_row = state.rest.steady if lost else 0.0, row
    if state.smoothing:
        keep(tape, state.blocks_kept, block)
        state.blocks_kept += 1
    mean = state.gravity.force
    if lost or (state.gravity.watched > 1.0 and mean[2] < _FAR_OFF * geo.norm(mean)):
        counts[repairs.RECOVERED] += 1
        state.body.force = steady if lost else state.body.force
        _start_over(state, row, 0.0, NEW_MOTION if lost and angle < _POISONED else NEW_ALL)
    else:
        reopen(block, row, state.body.bias)


@jitable
def _close_block(state: Model, row: int, tape: list[Block], counts: Ints) -> None:
    block, tuning = state.block, state.tuning
    if block.sensed > 0.0:
        gravity.watch(state.gravity, block, tuning.g, counts)
    if state.gravity.fault > 0 or not state.seeded:
        state.yaw_variance += block.turning * block.elapsed
        state.seeded, state.concentration = False, 0.0
        reopen(block, row, state.body.bias)
        block.fresh = NEW_ALL
        return
    _summarise(state)
    bank.correct_all(state.bank, state.correction, block, tuning)
    _turn_frame(state, block.turn)
    state.body.bias, state.at_rest = state.correction.bias, block.rest_variance > 0.0
    _track_yaw_and_biases(state)
    # An estimate that keeps being pushed one way is further off than the model believes.
    turns = geo.scaled(state.recent_turns, max(0.0, 1.0 - block.elapsed / tuning.surprise_time))
    if block.fresh == CONTINUED:
        turns = geo.plus(turns, (block.turn[0], block.turn[1], block.turn[2]), 2.0)
    state.recent_turns = turns
    state.concentration = 1.0 / max(state.correction.spread, tuning.surprise * geo.square(turns))
    _finish_block(state, row, tape, counts)


@jitable
def _close_early(state: Model, row: int, tape: list[Block], counts: Ints) -> None:
    """Keep the rows before a break for the smoother, however short their block is."""
    block = state.block
    if state.seeded and block.first_row < row:
        if block.elapsed == 0.0:
            block.elapsed, block.attitudes = 1e-6, state.body.q
            block.force = geo.scaled(state.body.force, 1e-6)
        _close_block(state, row, tape, counts)


@Kernel
def finish(state: Model, row: int, tape: list[Block], counts: Ints) -> None:
    """Close the last block, so that the smoother reaches the last row."""
    _close_early(state, row, tape, counts)


@inlined
def predict(state: Model, sample: Sample, tape: list[Block], counts: Ints) -> None:
    body, block = state.body, state.block
    if state.gravity.fault > 0:
        counts[state.gravity.fault] += 1
    if sample.kind == stream.STEP and sample.lost > LONGEST_BRIDGE:
        _close_early(state, sample.row, tape, counts)
    if sample.restart:
        restart(state, sample.row)
    if sample.kind == stream.STEP:
        if sample.lost > 0.0 and not sample.restart:
            block.fault_variance += stream.gap_variance(body.rate, sample.lost)
        strapdown.integrate(body, block, sample)
    elif sample.kind == stream.BETWEEN:
        q = strapdown.ahead(body, sample.step)
        strapdown.take_force(body, q, sample.accel)
        strapdown.take_velocity(body, block, q, sample.velocity)


@inlined
def correct(state: Model, sample: Sample, tape: list[Block], rows: Rows, counts: Ints) -> None:
    body, block = state.body, state.block
    if sample.lost > LONGEST_BRIDGE and state.seeded:
        body.force = body.force if body.force_age == 0.0 else geo.ABSENT
        state.yaw_variance += block.fault_variance
        state.rest.calm = 0.0
        beta = vmf.diffuse(state.concentration, block.fault_variance)
        _start_over(state, sample.row, beta, NEW_MOTION)
    elif not state.seeded and body.force_age == 0.0 and state.gravity.fault == 0:
        _start(state, sample.row, rows)
    elif block.elapsed + _EARLY * sample.step >= state.tuning.interval:
        _close_block(state, sample.row, tape, counts)
