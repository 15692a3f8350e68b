"""Starting the estimate: at first, after a gap, and when it is lost."""

from __future__ import annotations

import math

from vmf_gravity.compiler import fetch, jitable, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.estimation.model import (
    agreement,
    blending,
    gravity,
    odometry,
    rest,
    sinking,
    strapdown,
    yaw,
)
from vmf_gravity.estimation.model.block import NEW_ALL, reopen, turn_sums
from vmf_gravity.estimation.model.state import Model, first_theta, seeded_theta
from vmf_gravity.estimation.rows import Row, Rows, turned


@jitable
def restart(state: Model, row: int) -> None:
    """Go back to the uniform distribution, with no bias and no yaw."""
    state.seeded = state.oriented = state.at_rest = False
    state.spread = math.inf
    odometry.forget(state.odometry)
    strapdown.restart(state.body)
    rest.forget(state.rest)
    gravity.forget(state.gravity)
    agreement.forget(state.agreement)
    sinking.forget(state.sinking)
    yaw.forget(state.drift)
    blending.jump(state.blend, 0.0)
    block = state.block
    reopen(block, row)
    block.restarted = True
    block.fresh, block.bias, block.scale = NEW_ALL, geo.ZERO, geo.ZERO_MATRIX


@jitable
def turn_frame(state: Model, turn: Quaternion) -> None:
    """Rotate the level frame, and all that is kept in it from block to block."""
    state.body.q = geo.normalised(geo.multiply(turn, state.body.q))
    state.body.force = geo.rotate(turn, state.body.force)
    state.gravity.force = geo.rotate(turn, state.gravity.force)
    state.agreement.mean = geo.rotate(turn, state.agreement.mean)


@jitable
def _turn_rows(state: Model, rows: Rows, end: int, turn: Quaternion) -> None:
    """The smoother wants every row of a block in that block's level frame."""
    for k in range(state.block.first_row, end if state.smoothing else 0):
        row = fetch(rows, k, Row)
        store(rows, k, turned(row, turn, row.concentration, row.gyro_bias))


@jitable
def start_over(state: Model, row: int, beta: float, fresh: int) -> None:
    """Drop the open block, and level the frame on the latest force and what is left, `beta`."""
    block, prior = state.block, geo.scaled(geo.UP, beta)
    turn = geo.levelling(seeded_theta(state.tuning, prior, state.body.force))
    turn_frame(state, turn)
    blending.jump(state.blend, state.blend.yaw)
    fresh = max(fresh, block.fresh)
    reopen(block, row)
    block.fresh, block.seed = fresh, geo.rotate(turn, prior)
    state.seeded, state.at_rest, state.recent_turns = True, False, geo.ZERO
    state.rest.steady = state.rest.doubted = state.gravity.watched = state.age = 0.0
    state.agreement.mean = geo.ABSENT
    if fresh == NEW_ALL:
        block.scale = geo.ZERO_MATRIX


@jitable
def start(state: Model, row: int, rows: Rows) -> None:
    """Start from a force. The smoother also gets the rows just before it."""
    first, before = state.block.first_row, geo.inverse(state.body.q)
    if not state.oriented:
        up = geo.rotate(before, geo.direction(state.body.force))
        turn_frame(state, geo.multiply(geo.with_yaw_zero(up), before))
        state.oriented = True
    start_over(state, row, 0.0, NEW_ALL)
    if state.smoothing:
        state.block.first_row = first
        _turn_rows(state, rows, row, geo.multiply(state.body.q, before))


@jitable
def level_on_the_mean(state: Model, row: int, rows: Rows) -> None:
    """End a fresh block. Its frame was levelled on one reading, which may have pointed anywhere."""
    state.block.seed = first_theta(state)
    turn = geo.levelling(state.block.seed)
    turn_frame(state, turn)
    turn_sums(state.block, turn)
    _turn_rows(state, rows, row, turn)
