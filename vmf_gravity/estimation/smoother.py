"""The default model's smoother: a backward pass (modified Bryson-Frazier) for each hypothesis.

The forward pass keeps only its blocks. A stretch of them is replayed from a copy of the bank just
before the backward pass needs it, which keeps the gains of ten hours out of memory.
"""

from __future__ import annotations

import math

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import Kernel, inlined, jitable
from vmf_gravity.estimation import bank as banks
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import rowops
from vmf_gravity.estimation.state import (
    ACCEL_BIAS,
    COL_BIAS,
    COL_CONCENTRATION,
    COL_ORIENTATION,
    COL_UP,
    CONTINUED,
    DRIVING,
    GYRO_BIAS,
    MOVED,
    NEW_ALL,
    TILT,
    USED,
    VELOCITY,
    Record,
    Records,
)


@jitable
def _keep_covariance(hyp: Record, step: Record) -> None:
    for i in range(ACCEL_BIAS):
        rowops.assign(step.rows[i], hyp.P[i], 1.0)
    for axis in range(2):
        step.rows[TILT + axis, TILT + axis] += 1.0 / hyp.beta
        step.rows[TILT + axis, VELOCITY + axis] += hyp.c / hyp.beta


@jitable
def _weigh(adjoint: Record, row: Array) -> float:
    """Leave Λ row in `adjoint.work`, and return rowᵀ Λ row."""
    rowops.assign(adjoint.work, adjoint.information[0], row[0])
    for i in range(1, USED):
        rowops.add(adjoint.work, adjoint.information[i], row[i])
    return rowops.inner(adjoint.work, row)


@jitable
def _combine(adjoint: Record, step: Record) -> None:
    """The smoothed estimate is x + P λ, with covariance P − P Λ P."""
    rows, pull = step.rows, adjoint.pull
    tilt = (rowops.inner(rows[TILT], pull), rowops.inner(rows[TILT + 1], pull), 0.0)
    x, y, _ = geo.plus(geo.vector(step.mu), tilt)
    geo.put(adjoint.mu, geo.direction((x, y, math.sqrt(max(1.0 - x * x - y * y, 0.01)))))
    for i in range(3):
        adjoint.bias[i] = step.bias[i] + rowops.inner(rows[GYRO_BIAS + i], pull)
    gained = _weigh(adjoint, rows[TILT]) + _weigh(adjoint, rows[TILT + 1])
    adjoint.variance = max(step.variance - 0.5 * gained, 1e-6 * step.variance)


@jitable
def _undo_observation(adjoint: Record, step: Record, n: int) -> None:
    """λ ← Hᵀ ν / S + (I − K H)ᵀ λ, and Λ ← Hᵀ H / S + (I − K H)ᵀ Λ (I − K H)."""
    H, K, information, work = step.H[n], step.K[n], adjoint.information, adjoint.work
    rowops.add(adjoint.pull, H, step.innovation[n] / step.S[n] - rowops.inner(K, adjoint.pull))
    both = _weigh(adjoint, K) + 1.0 / step.S[n]
    rowops.add(work, H, -0.5 * both)
    for i in range(USED):
        rowops.add(information[i], work, -H[i])
        rowops.add(information[i], H, -work[i])


@inlined
def _times_transition(row: Array, F: Array) -> None:
    moved = geo.quaternion(row)
    for k in range(MOVED):
        rowops.add(row, F[k], moved[k])


@jitable
def _undo_prediction(adjoint: Record, step: Record) -> None:
    """λ ← (I + F)ᵀ λ, and Λ ← (I + F)ᵀ Λ (I + F). Nothing passes what was forgotten."""
    F, information, pull, work = step.F, adjoint.information, adjoint.pull, step.rows
    for i in range(USED):
        _times_transition(information[i], F)
    _times_transition(pull, F)
    for k in range(MOVED):
        rowops.assign(work[k], information[k], 1.0)
    for i in range(DRIVING):
        for k in range(MOVED):
            rowops.add(information[i], work[k], F[k, i])
    for i in range(USED):
        for k in range(min(i, MOVED)):  # Nothing else would damp the asymmetry of rounding.
            information[i, k] = information[k, i]
        if step.kept[i] == 0.0:
            pull[i] = 0.0
            for j in range(USED):
                information[i, j] = information[j, i] = 0.0


@jitable
def _overrule(state: Record, block: Record, knot: Record, adjoints: Records) -> None:
    """Through a rest that showed the filter to be lost, take up from the accelerometer alone."""
    if block.lost > 0.0:
        state.overruled = block.lost + 0.5 * block.elapsed
    if state.overruled <= 0.0:
        return
    state.overruled -= block.elapsed
    up = geo.direction(geo.vector(block.force))
    # The jolt lies somewhere in the block before the steady ones.
    doubt = geo.square(geo.minus(up, geo.vector(knot.up))) if state.overruled <= 0.0 else 0.0
    geo.put(knot.up, up)
    knot.concentration = 1.0 / (doubt + (state.settings.rest_force / state.settings.g) ** 2)
    for adjoint in adjoints:  # What a lost filter saw says nothing about the time before.
        rowops.assign(adjoint.pull, adjoint.pull, 0.0)
        for i in range(USED):
            rowops.assign(adjoint.information[i], adjoint.pull, 0.0)


@Kernel
def smooth_blocks(
    states: Records,
    bank: Records,
    blocks: Records,
    steps: Records,
    adjoints: Records,
    knots: Records,
) -> None:
    """Replay `blocks` from `bank`, then carry `adjoints` back over them and fill their knots."""
    settings = states[0].settings
    for k in range(len(blocks)):
        banks.correct_all(bank, steps[k], blocks[k], settings)
        for i in range(len(bank)):
            _keep_covariance(bank[i], steps[k, i])
    for k in range(len(blocks) - 1, -1, -1):
        block, knot = blocks[k], knots[k]
        fade = max(0.0, 1.0 - block.elapsed / settings.evidence_memory)
        for i in range(len(bank)):
            adjoint, step = adjoints[i], steps[k, i]
            _combine(adjoint, step)
            adjoint.weight = bank[i].prior + step.evidence + adjoint.evidence
            adjoint.evidence = fade * adjoint.evidence + settings.evidence_gain * step.score
            if block.fresh == NEW_ALL:
                adjoint.evidence = 0.0
            for n in range(step.count - 1, -1, -1):
                _undo_observation(adjoint, step, n)
            _undo_prediction(adjoint, step)
        up, spread, bias = banks.merge(adjoints, adjoints)
        spread = max(spread, settings.hindsight * (up[0] * up[0] + up[1] * up[1]))
        geo.put(knot.up, up)
        geo.put(knot.bias, bias)
        knot.concentration = banks.published(spread, block.turning / block.elapsed, settings)
        _overrule(states[0], block, knot, adjoints)


@inlined
def tilt_row(row: Array, up: geo.Vector, concentration: float) -> None:
    """Turn a row so that `up`, given in the row's level frame, becomes its vertical."""
    q = geo.multiply(geo.levelling(up), geo.quaternion(row, COL_ORIENTATION))
    geo.put(row, q, COL_ORIENTATION)
    geo.put(row, geo.up_in_body(q), COL_UP)
    row[COL_CONCENTRATION] = concentration


@Kernel
def spread_over_rows(blocks: Records, knots: Records, rows: Array) -> None:
    """Interpolate between the knots at the two ends of each block."""
    for k in range(len(blocks)):
        block, knot = blocks[k], knots[k]
        last = start = geo.vector(knot.up)
        turn = geo.quaternion(block.turn)
        before = knot
        if k > 0 and block.fresh == CONTINUED:
            before = knots[k - 1]
            start = geo.rotate(geo.quaternion(blocks[k - 1].turn), geo.vector(before.up))
        elif k + 1 < len(blocks) and blocks[k + 1].fresh == CONTINUED:
            # Up drifts in the level frame while the gyro bias is not yet known.
            later = geo.rotate(geo.inverse(turn), geo.vector(knots[k + 1].up))
            start = geo.plus(last, geo.minus(last, later))
            if turn[3] < 0.98:  # The first reading was far off, and the knot is too coarse.
                start = last = later
        for n in range(block.first_row, block.end_row):
            share = (n - block.first_row) / (block.end_row - block.first_row)
            beta = 1.0 / ((1.0 - share) / before.concentration + share / knot.concentration)
            tilt_row(rows[n], geo.plus(start, geo.minus(last, start), share), beta)
            geo.put(rows[n], geo.vector(knot.bias), COL_BIAS)
