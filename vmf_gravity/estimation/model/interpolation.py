"""From the smoother's knots, at the ends of blocks, to every row between them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import Kernel, fetch, jitable, lanes, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL
from vmf_gravity.estimation.model.smoother import Entry, Knot
from vmf_gravity.estimation.model.steadiness import beyond_drift
from vmf_gravity.estimation.model.yaw import withheld
from vmf_gravity.estimation.rows import Row, Rows, turned


@dataclass(slots=True)
class Seam:
    """What passes from one stretch of entries to the next."""

    scale: Matrix = geo.ZERO_MATRIX  # Backwards: the gyro's, as it was known in the end,
    bias_variance: float = 0.0  # the variance of its bias about the vertical,
    steady_bias: float = math.nan  # and the last verdict on that bias,
    watched: float = 0.0  # after so many s,
    known: bool = False  # if that end has been passed.
    frame: Quaternion = geo.IDENTITY  # Forwards: the level frame in the smoothed world,
    spread: float = 0.0  # and the last knot's.
    withheld: geo.Vector = geo.ZERO  # rad of the bias that yaw did not use, along the IMU's axes.
    elapsed: float = 0.0  # s over which that is summed.


@Kernel
def find_drift(entries: list[Entry], knots: list[Knot], seam: Seam) -> None:
    """Backwards: how far the live errors of the gyro turned yaw in each block."""
    for k in range(len(entries) - 1, -1, -1):
        block, bias, variance = entries[k].block, knots[k].bias, entries[k].bias_variance
        if not seam.known:
            seam.scale, seam.bias_variance = block.scale, variance
        if math.isnan(seam.steady_bias):
            seam.steady_bias, seam.watched = entries[k].steady_bias, entries[k].watched
        seam.bias_variance, seam.known = min(seam.bias_variance, variance), block.fresh != NEW_ALL
        scale = geo.plus_matrix(seam.scale, block.scale, -1.0)
        error = geo.plus(geo.times(scale, geo.minus(block.rate, bias)), geo.minus(bias, block.bias))
        back, h = withheld(block, bias, seam.bias_variance), block.elapsed
        seam.withheld, seam.elapsed = geo.plus(seam.withheld, knots[k].up, back), seam.elapsed + h
        apart = (geo.dot(block.swept[2], bias) - back) / h - seam.steady_bias
        knots[k].excess = 0.0 if math.isnan(apart) else apart * beyond_drift(apart, seam.watched)
        knots[k].drift = geo.dot(block.swept[2], error) - back - knots[k].excess * h
        seam.steady_bias = math.nan if entries[k].restarted else seam.steady_bias


@jitable
def _levelled(frame: Quaternion, up: geo.Vector) -> Quaternion:
    return geo.normalised(geo.multiply(geo.levelling(geo.rotate(frame, up)), frame))


@Kernel
def spread_over_rows(entries: list[Entry], knots: list[Knot], seam: Seam, out: Rows) -> None:
    """Forwards: turn each row from its level frame to the smoothed world."""
    for k in range(len(entries)):
        entry, block, knot = entries[k], entries[k].block, knots[k]
        up, first, before = geo.rotate(block.end, knot.up), seam.frame, seam.spread
        if block.fresh != CONTINUED:  # Up drifts in the level frame while the bias is unknown.
            drift = geo.times(block.swept, geo.minus(knot.bias, block.bias))
            start = geo.minus(up, geo.cross(drift, up))
            first, before = (
                _levelled(geo.IDENTITY if entry.restarted else first, start),
                knot.spread,
            )
        end = geo.multiply(geo.about_z(-knot.drift), _levelled(first, up))
        bias = geo.plus(knot.bias, knot.up, -knot.excess)
        row, count, after = entry.first_row, entry.end_row - entry.first_row, knot.spread
        for n in lanes.each(row, row + count):
            share = (lanes.number(n) - row) / count
            beta = 1.0 / (before + share * (after - before))
            turn = geo.between(first, end, share)
            store(out, n, turned(fetch(out, n, Row), turn, beta, bias))
        seam.frame, seam.spread = geo.multiply(end, geo.inverse(entry.turn)), knot.spread
