"""What the mean force says of the accelerometer: whether it shows gravity, and how truly."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.screening import repairs

LEAST, MOST = 0.35, 8.0  # g: a force outside these is not gravity,
_RETURNED = 0.6  # until it is this large again.
_WATCH_TIME = 2.0  # s over which gravity must show in the mean force.
_WEIGHING_TIME = 20.0  # s over which the robot's own vertical acceleration averages out.
_BOUNCE_TIME = 1.5  # s for which that keeps its sign, at most.


@dataclass(slots=True)
class GravityWatch:
    fault: int = 0  # The repair that stands, NO_GRAVITY or TOO_MUCH_GRAVITY, or else 0.
    watched: float = 0.0  # s that the next two means are of.
    force: Vector = geo.ZERO  # m/s², in the level frame.
    load: float = 0.0  # m/s²: the force's size.
    weighed: float = 0.0  # s that the next four means are of.
    vertical: float = 0.0  # m/s² beyond g of the force's vertical part,
    size: float = 0.0  # and of its size.
    unrest: float = 0.0  # (m/s²)²: the variance of the first.
    leak: float = 0.0  # m/s² of level force that our error of tilt may have added to it.
    offset: float = 0.0  # m/s²: the largest error of the accelerometer that they have proved.


@jitable
def forget(gravity: GravityWatch) -> None:
    gravity.watched = gravity.weighed = gravity.offset = 0.0
    gravity.fault = 0


@jitable
def watch(gravity: GravityWatch, block: Block, g: float) -> None:
    """Set `fault` unless the recent mean force, in the level frame, has the size of gravity."""
    h = block.sensed
    gravity.watched = min(gravity.watched + h, _WATCH_TIME)
    share = h / max(gravity.watched, h)
    gravity.force = geo.towards(gravity.force, geo.scaled(block.force, 1.0 / h), share)
    gravity.load += share * (block.load / h - gravity.load)
    mean = geo.norm(gravity.force) / g
    whirls = abs(gravity.load / g - 1.0) < 0.15  # Gravity is there, and the gyro spins it about.
    if gravity.load > MOST * g and mean > 0.5 * MOST:
        gravity.fault = repairs.TOO_MUCH_GRAVITY
    elif mean < (_RETURNED if gravity.fault > 0 else LEAST) and not whirls:
        gravity.fault = repairs.NO_GRAVITY
    else:
        gravity.fault = 0


@jitable
def weigh(gravity: GravityWatch, block: Block, g: float, spread: float) -> None:
    """An accelerometer that is off along gravity is likely to be as far off across it.

    Level acceleration adds only to the force's size, and a tilt error takes only from its
    vertical part. What the two have in common is the sensor's.
    """
    h = block.sensed
    gravity.weighed = min(gravity.weighed + h, _WEIGHING_TIME)
    share, vertical = h / max(gravity.weighed, h), block.force[2] / h - g
    change = vertical - gravity.vertical
    gravity.vertical += share * change
    gravity.unrest += share * (change * (vertical - gravity.vertical) - gravity.unrest)
    gravity.size += share * (geo.norm(block.force) / h - g - gravity.size)
    level = math.sqrt(block.force[0] ** 2 + block.force[1] ** 2) / h
    gravity.leak += share * (level * math.sqrt(min(spread, 1.0)) - gravity.leak)
    if gravity.weighed > 0.5 * _BOUNCE_TIME:
        common = max(gravity.vertical - 2.0 * gravity.leak, -gravity.size)
        doubt = 2.0 * math.sqrt(max(gravity.unrest, 0.0)) * _BOUNCE_TIME / gravity.weighed
        gravity.offset = max(gravity.offset, common - doubt)
