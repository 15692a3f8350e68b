"""Whether the accelerometer shows gravity at all."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.screening import repairs

_WATCH_TIME = 2.0  # s over which gravity must show in the mean force.
LEAST, MOST = 0.35, 8.0  # g: a force outside these is not gravity.


@dataclass(slots=True)
class GravityWatch:
    fault: int = 0  # The repair that stands, NO_GRAVITY or TOO_MUCH_GRAVITY, or else 0.
    watched: float = 0.0  # s that the three means below are of.
    force: Vector = geo.ZERO  # m/s², in the level frame.
    load: float = 0.0  # m/s²: the force's size.
    rate: float = 0.0  # rad/s
    whirling: float = 0.0  # s for which the gyro has looked far too fast.


@jitable
def watch(gravity: GravityWatch, block: Block, g: float, counts: Ints) -> None:
    """Set `fault` unless the recent mean force, in the level frame, has the size of gravity."""
    h = block.sensed
    gravity.watched = min(gravity.watched + h, _WATCH_TIME)
    share = h / max(gravity.watched, h)
    gravity.force = geo.towards(gravity.force, geo.scaled(block.force, 1.0 / h), share)
    gravity.load += share * (block.load / h - gravity.load)
    gravity.rate += share * (math.sqrt(block.turning / block.elapsed) - gravity.rate)
    mean = geo.norm(gravity.force) / g
    # A force of steady size that whirls about in the level frame blames the gyro.
    whirls = mean < 0.7 and abs(gravity.load / g - 1.0) < 0.15 and gravity.rate > 1.0
    gravity.whirling = gravity.whirling + h if whirls or gravity.rate > 20.0 else 0.0
    if gravity.whirling > _WATCH_TIME:
        counts[repairs.GYRO_IN_DEGREES] += 1
    if gravity.load > MOST * g and mean > 0.5 * MOST:
        gravity.fault = repairs.TOO_MUCH_GRAVITY
    elif mean < (0.6 if gravity.fault else LEAST) and not whirls:
        gravity.fault = repairs.NO_GRAVITY
    else:
        gravity.fault = 0
