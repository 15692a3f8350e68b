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
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import bank as banks
from vmf_gravity.estimation.model.algebra import GYRO_BIAS, SIZE, TILT, VELOCITY
from vmf_gravity.estimation.model.bank import COUNT, Correction
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.model.tuning import Tuning
from vmf_gravity.estimation.model.yaw import withheld
from vmf_gravity.estimation.rows import Row, Rows, turned

_LAG = 8.0  # s by which the tests outside the model come late.


@dataclass(slots=True)
class Adjoint:
    """What later data says about one hypothesis."""

    pull: Array = matrix(SIZE)  # λ: the smoothed estimate is x + P λ,
    information: Array = matrix(SIZE, SIZE)  # Λ: and its covariance P − P Λ P.
    work: Array = matrix(2, SIZE)
    evidence: float = 0.0  # The log likelihood of the next seconds.


@dataclass(slots=True)
class Hindsight:
    adjoints: list[Adjoint] = field(default_factory=lambda: [Adjoint() for _ in range(COUNT)])
    least_spread: float = 0.0  # rad²: the blocks', carried back.
    lost_for: float = 0.0  # s further back for which the filter is known to have been lost.
    scale: Matrix = geo.ZERO_MATRIX  # The gyro's M, as it was known in the end,
    bias_variance: float = 0.0  # and that of its bias about the vertical,
    scale_known: bool = False  # if that end has been passed.


@dataclass(slots=True)
class Knot:
    """The smoother's answer at the end of a block."""

    up: Vector = geo.UP  # In that block's level frame.
    concentration: float = 0.0
    bias: Vector = geo.ZERO  # rad/s
    drift: float = 0.0  # rad of yaw that the filter's errors of the gyro caused in the block.


@jitable
def _keep_covariance(hyp: Hypothesis, step: Step) -> None:
    algebra.copy(step.P, hyp.P)
    for axis in range(2):
        step.P[TILT + axis, TILT + axis] += 1.0 / hyp.beta
        step.P[TILT + axis, VELOCITY + axis] += hyp.c / hyp.beta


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
    algebra.products(adjoint.information, P[TILT], P[TILT + 1], adjoint.work)
    gained = rows.inner(adjoint.work[0], P[TILT]) + rows.inner(adjoint.work[1], P[TILT + 1])
    verdict.variance = max(verdict.variance - 0.5 * gained, 1e-6 * verdict.variance)
    verdict.weight += adjoint.evidence


@jitable
def _undo_observations(adjoint: Adjoint, step: Step, n: int) -> None:
    """For observations n + 1 and then n, with A = I − K H:

    λ ← Hᵀ ν / S + Aᵀ λ, and Λ ← Hᵀ H / S + Aᵀ Λ A = Λ − Hᵀ wᵀ − w H,
    where w = Λ K − ½ (Kᵀ Λ K + 1 / S) Hᵀ.
    """
    H, K, w, pull = step.H[n:], step.K[n:], adjoint.work, adjoint.pull
    algebra.products(adjoint.information, K[0], K[1], w)
    for i in (1, 0):
        S = float(step.S[n + i])
        rows.add(pull, H[i], float(step.innovation[n + i]) / S - rows.inner(K[i], pull))
        if i == 0:  # Its Λ has passed the other one.
            rows.add(w[0], H[1], -rows.inner(w[1], K[0]))
            rows.add(w[0], w[1], -rows.inner(H[1], K[0]))
        rows.add(w[i], H[i], -0.5 * (rows.inner(w[i], K[i]) + 1.0 / S))
    algebra.subtract_both_ways(adjoint.information, H, w)


@jitable
def _cut(adjoint: Adjoint, entries: int) -> None:
    """Let nothing pass back through the entries whose bits are set."""
    for i in range(SIZE):
        if entries >> i & 1:
            adjoint.pull[i] = 0.0
            algebra.forget(adjoint.information, i, i + 1, 0.0)


@jitable
def _undo_prediction(adjoint: Adjoint, step: Step) -> None:
    """λ ← (I + F)ᵀ λ, and Λ ← (I + F)ᵀ Λ (I + F)."""
    algebra.times_transition(adjoint.pull, step.F)
    algebra.propagate_back(adjoint.information, step.F)
    if step.forgotten != 0:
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


@jitable
def _step_back(later: Hindsight, correction: Correction, block: Block, tuning: Tuning) -> None:
    fade, best = max(0.0, 1.0 - block.elapsed / tuning.evidence_memory), -math.inf
    for i in range(COUNT):
        adjoint, step = later.adjoints[i], correction.steps[i]
        if step.running:
            _revise(adjoint, step)
            adjoint.evidence = (
                0.0 if block.fresh == NEW_ALL else fade * adjoint.evidence + step.score
            )
            best = max(best, adjoint.evidence)
            for n in range(step.count - 2, -1, -2):
                _undo_observations(adjoint, step, n)
            _undo_prediction(adjoint, step)
    for i in range(COUNT):  # What came of another's estimate is no evidence for its own.
        step = correction.steps[i]
        if not step.running or step.adopted:
            later.adjoints[i].evidence = best - tuning.handicap


@jitable
def _yaw_drift(later: Hindsight, block: Block, bias: Vector) -> float:
    if not later.scale_known:
        later.scale, later.bias_variance = block.scale, block.bias_variance
    later.bias_variance = min(later.bias_variance, block.bias_variance)
    later.scale_known = block.fresh != NEW_ALL
    error = geo.times(geo.plus_matrix(later.scale, block.scale, -1.0), geo.minus(block.rate, bias))
    drift = geo.dot(block.rotation_integral[2], geo.plus(error, geo.minus(bias, block.bias)))
    return drift - withheld(block, bias, later.bias_variance)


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
            if bank[i].running:
                _keep_covariance(bank[i], corrections[k].steps[i])
        banks.revive(bank, corrections[k], blocks[k], tuning)
    for k in range(len(blocks) - 1, -1, -1):
        block, correction, knot = blocks[k], corrections[k], knots[k]
        _step_back(later, correction, block, tuning)
        banks.merge(correction)
        up = knot.up = correction.up
        spread = max(correction.spread, tuning.hindsight * (up[0] * up[0] + up[1] * up[1]))
        later.least_spread *= _LAG / (_LAG + block.elapsed)
        later.least_spread = max(later.least_spread, block.least_spread)
        spread = max(spread, later.least_spread)
        later.least_spread *= block.fresh == CONTINUED
        knot.concentration = banks.published(spread, block.turning / block.elapsed, tuning)
        knot.bias, knot.drift = correction.bias, _yaw_drift(later, block, correction.bias)
        _replace_if_lost(later, block, knot, tuning)


@Kernel
def spread_over_rows(blocks: list[Block], knots: list[Knot], out: Rows) -> None:
    """Interpolate between the knots at the two ends of each block."""
    yaw = 0.0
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
        yaw = 0.0 if block.restarted else yaw
        first = geo.multiply(geo.about_z(yaw), geo.levelling(start))
        yaw -= knot.drift
        end = geo.multiply(geo.about_z(yaw), geo.levelling(last))
        for n in range(block.first_row, block.end_row):
            share = (n - block.first_row) / (block.end_row - block.first_row)
            beta = 1.0 / ((1.0 - share) / before.concentration + share / knot.concentration)
            turn = geo.between(first, end, share)
            store(out, n, turned(fetch(out, n, Row), turn, beta, knot.bias))
