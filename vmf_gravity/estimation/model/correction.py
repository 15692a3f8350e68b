"""The work at the end of every block: sum it up, correct the bank, and act on the outcome."""

from __future__ import annotations

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler import jitable, keep
from vmf_gravity.compiler import rows as vectors
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import (
    agreement,
    algebra,
    bank,
    blending,
    gravity,
    odometry,
    rest,
    sinking,
    starts,
    yaw,
)
from vmf_gravity.estimation.model.algebra import ACCEL_BIAS, GYRO_SCALE
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, NEW_MOTION, Block, reopen
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.screening import repairs

_ODOMETRY_TIMEOUT = 1.5  # s
_THRUST_MEMORY = 30.0  # s over which a rotor's axis of thrust is averaged.
_SETTLING = 2.0  # s after a start in which corrections are too large to be blended in.
_FAR_OFF = 0.5  # Cosine of an angle from up that no robot's mean force keeps for seconds.
_POISONED = math.radians(5.0)  # An error this large has corrupted the biases too.


@jitable
def _summarise(state: Model) -> None:
    """Turn the block's running sums into what a correction reads."""
    block, body, tuning, h = state.block, state.body, state.tuning, state.block.elapsed
    block.rotation, block.rate = geo.to_matrix(body.q), geo.scaled(block.rate, 1.0 / h)
    force = block.body_force = geo.scaled(block.body_force, 1.0 / h)

    block.aided, block.last_odometry = body.odometry_age < _ODOMETRY_TIMEOUT, body.odometry
    if block.odometry_count > 0:
        block.odometry = geo.plus(block.force, block.odometry, 1.0 / block.odometry_count)
    block.yaw_rate, block.yaw_axis = block.yaw_rate / max(block.yaw_rate_count, 1), body.yaw_axis

    # A rotor pushes along one axis of the body. Force across that axis is drag, and tells speed.
    state.age += h
    state.thrust = geo.towards(state.thrust, force, h / min(state.age, max(_THRUST_MEMORY, h)))
    axis = geo.direction(state.thrust)
    block.sideways = geo.plus(force, axis, -geo.dot(force, axis))
    rest.watch(state.rest, block, tuning)


@jitable
def _check_sensors(state: Model, counts: Ints) -> None:
    """Widen what the block says of each sensor by what their disagreement shows."""
    block, test = state.block, state.agreement
    if block.sensed > 0.99 * block.elapsed:
        doubted = test.doubted
        agreement.watch(test, block, state.tuning.g)
        if test.doubted and not doubted:  # All that was learnt of the sensors came from the fault.
            sinking.forget(state.sinking)
            block.fresh, block.seed = NEW_ALL, geo.scaled(geo.UP, state.tuning.first_tilt**-2)
        if not test.doubted:
            gravity.weigh(state.gravity, block, state.tuning.g, state.spread)
            blamed = sinking.watch(
                state.sinking, block, state.tuning.g, state.age, state.gravity.unrest
            )
            counts[repairs.GYRO_MISMATCH] += blamed
    block.accel_offset = state.gravity.offset
    if test.doubted:
        in_degrees = agreement.looks_like_degrees(test)
        counts[repairs.GYRO_IN_DEGREES if in_degrees else repairs.GYRO_MISMATCH] += 1
        variance = agreement.MISWIRED**2 * block.turning * block.elapsed
        block.fault_variance += variance
        block.yaw_fault_variance += variance


@jitable
def _publish(state: Model) -> None:
    """Hand the correction on to the output."""
    block, tuning, drift, blend = state.block, state.tuning, state.drift, state.blend
    state.at_rest = block.steady > 0.0
    # An estimate that keeps being pushed one way is further off than the model believes.
    turns = geo.scaled(state.recent_turns, max(0.0, 1.0 - block.elapsed / tuning.surprise_time))
    if block.fresh == CONTINUED:
        turns = geo.plus(turns, (block.turn[0], block.turn[1], block.turn[2]), 2.0)
    state.recent_turns = turns
    state.spread = max(
        state.correction.spread, tuning.surprise * geo.square(turns), block.least_spread
    )

    yaw.track(drift, state.bank, state.correction, block, tuning)
    block.bias_variance = 0.0 if state.compass else drift.bias_variance
    if state.smoothing:
        return
    heading = blend.yaw
    if state.at_rest and not state.compass:  # In motion the bias is too unsteady to follow.
        heading, drift.error = heading - drift.error, 0.0
    elif not state.compass:
        angle = yaw.withheld(block, block.bias, drift.bias_variance)
        heading, drift.error = heading + angle, drift.error + angle
    if state.age < _SETTLING:
        blending.jump(blend, heading)
    else:
        blending.begin(blend, block.turn, heading)


@jitable
def _next_block(state: Model, row: int) -> None:
    algebra.clear(state.mean)
    for i in range(bank.COUNT):
        share = state.correction.steps[i].verdict.share
        if share > 0.0:
            vectors.add(state.mean, state.bank[i].mean, share)
    block = state.block
    reopen(block, row)
    block.restarted = False
    block.bias, block.scale = state.correction.bias, geo.matrix_at(state.mean, GYRO_SCALE)


@jitable
def _challenge(state: Model) -> tuple[bool, float]:
    """Whether a steady accelerometer, or a lasting contradiction, overrules the estimate.

    Also returns by how many rad it is off, if a steady accelerometer shows that.
    """
    block, mean = state.block, state.gravity.force
    steady = geo.rotate(
        state.body.q, geo.minus(state.rest.fast, geo.vector(state.mean, ACCEL_BIAS))
    )
    angle = rest.disagreement(state.rest, block, steady)
    state.spread += 0.25 * max(angle, rest.upended(state.rest, block)) ** 2
    if rest.is_lost(state.rest, angle, block.elapsed):
        block.lost_for, state.body.force = state.rest.steady, steady
        return True, angle
    block.lost_for = 0.0
    far_off = state.gravity.watched > 1.0 and mean[2] < _FAR_OFF * geo.norm(mean)
    return far_off and not state.agreement.doubted, math.pi


@jitable
def close_block(state: Model, row: int, tape: list[Block], rows: Rows, counts: Ints) -> None:
    block, tuning = state.block, state.tuning
    if block.sensed > 0.0:
        gravity.watch(state.gravity, block, tuning.g)
    if state.gravity.fault > 0 or not state.seeded:
        yaw.lose(state.drift, block.turning * block.elapsed)
        state.seeded, state.spread = False, math.inf
        reopen(block, row)
        block.fresh = NEW_ALL
        return
    if block.fresh != CONTINUED:
        starts.level_on_the_mean(state, row, rows)
    _summarise(state)
    _check_sensors(state, counts)
    bank.correct_all(state.bank, state.correction, block, tuning)
    starts.turn_frame(state, block.turn)
    hidden = odometry.review(state.odometry, state.bank, state.correction, block, counts)
    # The smoother mends most of what the filter gets wrong, but not what the gyro does.
    lasting = sinking.blames_the_gyro(state.sinking) or not state.smoothing
    block.least_spread = max(hidden, state.sinking.variance * lasting)
    _publish(state)
    lost, angle = _challenge(state)
    if state.smoothing:
        block.end_row = row
        keep(tape, state.blocks_kept, block)
        state.blocks_kept += 1
    bank.revive(state.bank, state.correction, block, tuning)
    _next_block(state, row)
    if lost:
        counts[repairs.RECOVERED] += 1
        yaw.lose(state.drift, angle * angle)
        starts.start_over(state, row, 0.0, NEW_MOTION if angle < _POISONED else NEW_ALL)


@jitable
def close_early(state: Model, row: int, tape: list[Block], rows: Rows, counts: Ints) -> None:
    """Keep the rows before a break for the smoother, however short their block is."""
    block, body = state.block, state.body
    if state.seeded and block.first_row < row:
        if block.elapsed == 0.0:
            force = body.force if geo.present(body.force) else geo.ZERO
            block.elapsed, block.force = 1e-6, geo.scaled(force, 1e-6)
        close_block(state, row, tape, rows, counts)
