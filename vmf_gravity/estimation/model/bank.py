"""The bank of hypotheses: correct each one, weigh them by their evidence, and merge them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import hypothesis
from vmf_gravity.estimation.model.block import NEW_ALL, Block
from vmf_gravity.estimation.model.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.model.tuning import KINDS, Tuning

COUNT = len(KINDS)
_STRAY = 0.5  # Cosine of the angle from the consensus at which a hypothesis is hopeless too.
_LEAST_WEIGHT = -30.0  # A logarithm, below which a share is 0.


@dataclass(slots=True)
class Correction:
    """One correction of the whole bank, and the vMF that is matched to its mixture."""

    steps: list[Step] = field(default_factory=lambda: [Step() for _ in range(COUNT)])
    up: Vector = geo.UP  # The mode, in the level frame.
    spread: float = 0.0  # 1 − A(β), which is the variance of tilt where that is small.
    bias: Vector = geo.ZERO  # rad/s
    best: int = 0  # The hypothesis with the most weight.


@jitable
def merge(correction: Correction) -> None:
    steps, best, total = correction.steps, -math.inf, 0.0
    for i in range(COUNT):
        if steps[i].verdict.weight > best:
            best, correction.best = steps[i].verdict.weight, i
    mean, bias, spread = geo.ZERO, geo.ZERO, 0.0
    for i in range(COUNT):
        verdict = steps[i].verdict
        behind = verdict.weight - best
        verdict.share = math.exp(behind) if behind > _LEAST_WEIGHT else 0.0
        total += verdict.share
    for i in range(COUNT):
        verdict = steps[i].verdict
        if verdict.share == 0.0:
            continue
        verdict.share /= total
        mean = geo.plus(mean, verdict.mu, verdict.share)
        bias = geo.plus(bias, verdict.bias, verdict.share)
        spread += verdict.share * verdict.variance
    correction.up, correction.bias = geo.direction(mean), bias
    correction.spread = spread + max(0.0, 1.0 - geo.norm(mean))


@jitable
def correct_all(
    bank: list[Hypothesis], correction: Correction, block: Block, tuning: Tuning
) -> None:
    """Run one correction, and turn the level frame by `block.turn` to follow the consensus."""
    for i in range(COUNT):
        hyp, step = bank[i], correction.steps[i]
        if block.fresh == NEW_ALL:
            hyp.running, hyp.adopted = block.aided or hyp.kind.odometry == 0.0, False
        step.running, step.verdict.weight = hyp.running, -math.inf
        if hyp.running:
            hypothesis.correct(hyp, step, block, tuning)
    merge(correction)
    block.turn = geo.levelling(correction.up)
    for i in range(COUNT):
        bank[i].mu = geo.rotate(block.turn, bank[i].mu)


@jitable
def revive(bank: list[Hypothesis], correction: Correction, block: Block, tuning: Tuning) -> None:
    """A hypothesis that has lost for good would have nothing to offer when its time comes."""
    best = correction.best
    for i in range(COUNT):
        hyp, step = bank[i], correction.steps[i]
        behind = correction.steps[best].verdict.weight - step.verdict.weight
        hopeless = behind > tuning.hopeless or not hyp.mu[2] > _STRAY
        if i != best and (hopeless if hyp.running else block.aided):
            hypothesis.adopt(hyp, bank[best], tuning)


@inlined
def published(spread: float, rate2: float, tuning: Tuning) -> float:
    """The concentration to publish: the model's spread, plus errors that it cannot observe."""
    return 1.0 / (spread + tuning.latency**2 * rate2 + tuning.mount_error**2)
