"""The bank of hypotheses: correct each one, weigh them by their evidence, and merge them."""

from __future__ import annotations

import math

from vmf_gravity.compiler.kernels import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import hypothesis
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.state import Record, Records


@inlined
def merge(weights: Records, parts: Records) -> tuple[Vector, float, Vector]:
    """Match one vMF to the mixture. Return its mode, its spread 1 − A and the gyro bias.

    `weights` hold log weights on entry, and weights that sum to 1 on return.
    """
    best, total = -math.inf, 0.0
    for i in range(len(weights)):
        best = max(best, weights[i].weight)
    for i in range(len(weights)):
        weights[i].weight = math.exp(max(weights[i].weight - best, -60.0))
        total += weights[i].weight
    mean, bias, spread = geo.ZERO, geo.ZERO, 0.0
    for i in range(len(weights)):
        weight = weights[i].weight = weights[i].weight / total
        mean = geo.plus(mean, geo.vector(parts[i].mu), weight)
        bias = geo.plus(bias, geo.vector(parts[i].bias), weight)
        spread += weight * parts[i].variance
    return geo.direction(mean), spread + max(0.0, 1.0 - geo.norm(mean)), bias


@jitable
def correct_all(
    bank: Records, steps: Records, block: Record, settings: Record
) -> tuple[float, Vector]:
    """Run one correction, and turn the level frame by `block.turn` to follow the consensus."""
    for i in range(len(bank)):
        hypothesis.correct(bank[i], steps[i], block, settings)
        bank[i].weight = bank[i].evidence + bank[i].prior
    up, spread, bias = merge(bank, steps)
    turn = geo.levelling(up)
    geo.put(block.turn, turn)
    for i in range(len(bank)):
        geo.put(bank[i].mu, geo.rotate(turn, geo.vector(bank[i].mu)))
    return spread, bias


@inlined
def published(spread: float, rate2: float, settings: Record) -> float:
    """The concentration to publish: the model's spread, plus errors that it cannot observe."""
    return float(1.0 / (spread + settings.latency**2 * rate2 + settings.mount_error**2))
