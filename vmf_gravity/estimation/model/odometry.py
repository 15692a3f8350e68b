"""How far odometry has earned trust, and what to tell the user where it has not."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model.algebra import ODOMETRY_SCALE
from vmf_gravity.estimation.model.bank import COUNT, Correction
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.hypothesis import Hypothesis
from vmf_gravity.estimation.screening import repairs

_PATIENCE = 5.0  # s for which it must lose before it is named.
_MIS_SCALED = 0.25  # A larger error of its scale is named too.
_LARGEST_BIAS = 0.35  # rad/s about the vertical.


@dataclass(slots=True)
class OdometryWatch:
    doubt: float = 0.0  # s for which odometry has lost to its absence, less as it wins.
    least_turn: float = math.inf  # rad/s: the extremes of the gyro's reading about the vertical,
    most_turn: float = -math.inf  # less the yaw rate of odometry where it has one.


@jitable
def forget(watch: OdometryWatch) -> None:
    watch.doubt, watch.least_turn, watch.most_turn = 0.0, math.inf, -math.inf


@jitable
def _name_faults(
    watch: OdometryWatch, hyp: Hypothesis, share: float, h: float, counts: Ints
) -> None:
    watch.doubt = min(max(watch.doubt + (h if share < 0.01 else -h * share), 0.0), 2 * _PATIENCE)
    error = abs(hyp.mean[ODOMETRY_SCALE]) - 2.0 * math.sqrt(abs(hyp.P[-1, -1]))
    if watch.doubt > _PATIENCE:
        counts[repairs.ODOMETRY_MISMATCH] += 1
    elif share > 0.5 and error > _MIS_SCALED:
        counts[repairs.ODOMETRY_SCALE] += 1


@jitable
def review(
    watch: OdometryWatch, bank: list[Hypothesis], correction: Correction, block: Block, counts: Ints
) -> float:
    """Count odometry's faults, and return the rad² of tilt that it may hide.

    At speed v, a bias b about the vertical passes for a turn and tilts the estimate by v b / g.
    Only a turn that has never ended can be such a bias.
    """
    up, lean = block.rotation[2], 0.0
    turn = geo.dot(up, geo.plus(block.rate, block.yaw_axis, -block.yaw_rate))
    watch.least_turn, watch.most_turn = min(watch.least_turn, turn), max(watch.most_turn, turn)
    for i in range(COUNT if block.aided else 0):
        hyp, share = bank[i], correction.steps[i].verdict.share
        if hyp.aided and hyp.running:
            _name_faults(watch, hyp, share, block.elapsed, counts)
            bias = geo.dot(up, correction.bias)
            endless = min(max(watch.least_turn - bias, bias - watch.most_turn, 0.0), _LARGEST_BIAS)
            push = share * endless * geo.norm(block.last_odometry)
            lean = push / max(geo.norm(block.body_force), 1.0)
    return lean * lean
