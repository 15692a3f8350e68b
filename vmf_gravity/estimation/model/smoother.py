"""The default model's smoother: a backward pass (modified Bryson-Frazier) for each hypothesis.

The forward pass keeps only its blocks. A stretch of them is replayed from a copy of the bank just
before the backward pass needs it, which keeps the gains of ten hours out of memory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import Kernel, fetch, jitable, matrix, rows, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import bank as banks
from vmf_gravity.estimation.model.algebra import ACCEL_BIAS, GYRO_BIAS, SIZE, TILT, USED, VELOCITY
from vmf_gravity.estimation.model.bank import COUNT, Correction
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.model.tuning import Tuning
from vmf_gravity.estimation.rows import Row, Rows, retilted


@dataclass(slots=True)
class Adjoint:
    """What later data says about one hypothesis."""

    pull: Array = matrix(SIZE)  # λ: the smoothed estimate is x + P λ,
    information: Array = matrix(SIZE, SIZE)  # Λ: and its covariance P − P Λ P.
    work: Array = matrix(SIZE)
    evidence: float = 0.0  # The log likelihood of the next seconds.


@dataclass(slots=True)
class Hindsight:
    adjoints: list[Adjoint] = field(default_factory=lambda: [Adjoint() for _ in range(COUNT)])
    lost_for: float = 0.0  # s further back for which the filter is known to have been lost.


@dataclass(slots=True)
class Knot:
    """The smoother's answer at the end of a block."""

    up: Vector = geo.UP  # In that block's level frame.
    concentration: float = 0.0
    bias: Vector = geo.ZERO  # rad/s


@jitable
def _keep_covariance(hyp: Hypothesis, step: Step) -> None:
    for i in range(ACCEL_BIAS):
        rows.assign(step.P[i], hyp.P[i], 1.0)
    for axis in range(2):
        step.P[TILT + axis, TILT + axis] += 1.0 / hyp.beta
        step.P[TILT + axis, VELOCITY + axis] += hyp.c / hyp.beta


@jitable
def _weigh(adjoint: Adjoint, row: Array) -> float:
    """Leave Λ row in `adjoint.work`, and return rowᵀ Λ row."""
    algebra.clear(adjoint.work)
    algebra.add_product(adjoint.work, adjoint.information, row)
    return rows.inner(adjoint.work, row)


@jitable
def _revise(adjoint: Adjoint, step: Step) -> None:
    """Turn the filter's verdict into the smoother's."""
    P, pull, verdict = step.P, adjoint.pull, step.verdict
    x = verdict.mu[0] + rows.inner(P[TILT], pull)
    y = verdict.mu[1] + rows.inner(P[TILT + 1], pull)
    verdict.mu = geo.direction((x, y, math.sqrt(max(1.0 - x * x - y * y, 0.01))))
    change = (
        rows.inner(P[GYRO_BIAS], pull),
        rows.inner(P[GYRO_BIAS + 1], pull),
        rows.inner(P[GYRO_BIAS + 2], pull),
    )
    verdict.bias = geo.plus(verdict.bias, change)
    gained = _weigh(adjoint, P[TILT]) + _weigh(adjoint, P[TILT + 1])
    verdict.variance = max(verdict.variance - 0.5 * gained, 1e-6 * verdict.variance)
    verdict.weight += adjoint.evidence


@jitable
def _undo_observation(adjoint: Adjoint, step: Step, n: int) -> None:
    """λ ← Hᵀ ν / S + (I − K H)ᵀ λ, and Λ ← Hᵀ H / S + (I − K H)ᵀ Λ (I − K H)."""
    H, K, S = step.H[n], step.K[n], float(step.S[n])
    rows.add(adjoint.pull, H, float(step.innovation[n]) / S - rows.inner(K, adjoint.pull))
    both = _weigh(adjoint, K) + 1.0 / S
    rows.add(adjoint.work, H, -0.5 * both)
    algebra.add_outer(adjoint.information, H, adjoint.work, -1.0)
    algebra.add_outer(adjoint.information, adjoint.work, H, -1.0)


@jitable
def _cut(adjoint: Adjoint, entries: int) -> None:
    """Let nothing pass back through the entries whose bits are set."""
    for i in range(USED):
        if entries >> i & 1:
            adjoint.pull[i] = 0.0
            algebra.forget(adjoint.information, i, i + 1, 0.0)


@jitable
def _undo_prediction(adjoint: Adjoint, step: Step) -> None:
    """λ ← (I + F)ᵀ λ, and Λ ← (I + F)ᵀ Λ (I + F)."""
    algebra.times_transition(adjoint.pull, step.F)
    algebra.propagate_back(adjoint.information, step.F, step.P)
    if step.forgotten > 0:
        _cut(adjoint, step.forgotten)


@jitable
def _replace_if_lost(later: Hindsight, block: Block, knot: Knot, tuning: Tuning) -> None:
    """Through a rest that showed the filter to be lost, take up from the accelerometer alone."""
    if block.lost_for > 0.0:
        later.lost_for = block.lost_for + 0.5 * block.elapsed
    if later.lost_for <= 0.0:
        return
    later.lost_for -= block.elapsed
    up = geo.direction(block.force)
    # The jolt lies somewhere in the block before the steady ones.
    doubt = geo.square(geo.minus(up, knot.up)) if later.lost_for <= 0.0 else 0.0
    knot.up, knot.concentration = up, 1.0 / (doubt + (tuning.rest_force / tuning.g) ** 2)
    for i in range(COUNT):  # What a lost filter saw says nothing about the time before.
        _cut(later.adjoints[i], -1)


@Kernel
def smooth_blocks(
    tuning: Tuning,
    bank: list[Hypothesis],
    blocks: list[Block],
    corrections: list[Correction],
    later: Hindsight,
    knots: list[Knot],
) -> None:
    """Replay `blocks` from `bank`, then carry `later` back over them and fill their knots."""
    for k in range(len(blocks)):
        banks.correct_all(bank, corrections[k], blocks[k], tuning)
        for i in range(COUNT):
            _keep_covariance(bank[i], corrections[k].steps[i])
    for k in range(len(blocks) - 1, -1, -1):
        block, correction, knot = blocks[k], corrections[k], knots[k]
        fade = max(0.0, 1.0 - block.elapsed / tuning.evidence_memory)
        for i in range(COUNT):
            adjoint, step = later.adjoints[i], correction.steps[i]
            _revise(adjoint, step)
            adjoint.evidence = fade * adjoint.evidence + tuning.evidence_gain * step.score
            if block.fresh == NEW_ALL:
                adjoint.evidence = 0.0
            for n in range(step.count - 1, -1, -1):
                _undo_observation(adjoint, step, n)
            _undo_prediction(adjoint, step)
        banks.merge(correction)
        up = knot.up = correction.up
        spread = max(correction.spread, tuning.hindsight * (up[0] * up[0] + up[1] * up[1]))
        knot.concentration = banks.published(spread, block.turning / block.elapsed, tuning)
        knot.bias = correction.bias
        _replace_if_lost(later, block, knot, tuning)


@Kernel
def spread_over_rows(blocks: list[Block], knots: list[Knot], out: Rows) -> None:
    """Interpolate between the knots at the two ends of each block."""
    for k in range(len(blocks)):
        block, knot = blocks[k], knots[k]
        last = start = knot.up
        before = knot
        if k > 0 and block.fresh == CONTINUED:
            before = knots[k - 1]
            start = geo.rotate(blocks[k - 1].turn, before.up)
        elif k + 1 < len(blocks) and blocks[k + 1].fresh == CONTINUED:
            # Up drifts in the level frame while the gyro bias is not yet known.
            later = geo.rotate(geo.inverse(block.turn), knots[k + 1].up)
            start = geo.plus(last, geo.minus(last, later))
            if block.turn[3] < 0.98:  # The first reading was far off, and the knot is too coarse.
                start = last = later
        for n in range(block.first_row, block.end_row):
            share = (n - block.first_row) / (block.end_row - block.first_row)
            beta = 1.0 / ((1.0 - share) / before.concentration + share / knot.concentration)
            up = geo.towards(start, last, share)
            store(out, n, retilted(fetch(out, n, Row), up, beta, knot.bias))
