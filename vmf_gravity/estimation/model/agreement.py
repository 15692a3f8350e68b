"""By what factor odometry's changes of velocity fit those that the accelerometer shows.

Both pass one filter, which keeps the last second less the mean of the last few. That leaves out
the error of tilt, so the answer does not rest on our estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.model.block import CONTINUED, Block
from vmf_gravity.estimation.model.motion import AIDED

_QUICK, _SLOW, _MEMORY = 1.0, 2.0, 20.0  # s
_CLOSE = 0.9  # Share of the changes that a factor must explain, to be believed.
_MIS_SCALED = 0.25  # A larger error of odometry's scale is named.
_MISFIT = 0.1  # The power of their difference over that of both, above which they disagree.
_LATE = 0.15  # s by which sound odometry may lag.
_Filter = tuple[Vector, Vector]  # Its output in m/s, and its mean input in m/s².


@dataclass(slots=True)
class Agreement:
    """Vectors are in the frame of the last block."""

    end: Quaternion = geo.IDENTITY  # That block's.
    since: float = AIDED  # s since the last reading,
    reading: Vector = geo.ZERO  # which was this,
    gained: Vector = geo.ZERO  # and the integral of the force since.
    felt: _Filter = (geo.ZERO, geo.ZERO)
    told: _Filter = (geo.ZERO, geo.ZERO)
    sums: Vector = geo.ZERO  # Of felt², felt·told and told².
    own: Vector = geo.ZERO  # The last reading in the IMU's frame,
    haste: float = 0.0  # and the mean square of its rate of change.


@jitable
def _filtered(state: _Filter, change: Vector, h: float) -> _Filter:
    mean = geo.plus(state[1], geo.plus(change, state[1], -h), 1.0 / (h + _SLOW))
    return geo.scaled(geo.plus(geo.plus(state[0], change), mean, -h), _QUICK / (h + _QUICK)), mean


@jitable
def _turned(turn: Quaternion, pair: _Filter) -> _Filter:
    return geo.rotate(turn, pair[0]), geo.rotate(turn, pair[1])


@jitable
def watch(test: Agreement, block: Block) -> None:
    if block.fresh != CONTINUED or block.sensed < 0.9 * block.elapsed:
        test.since = AIDED
    if test.since < AIDED:
        turn = geo.multiply(block.start, geo.inverse(test.end))
        test.reading, test.gained = _turned(turn, (test.reading, test.gained))
        test.felt, test.told = _turned(turn, test.felt), _turned(turn, test.told)
    test.end, h = block.end, test.since + block.odometry_time
    if block.odometry_count == 0:
        test.since, test.gained = test.since + block.elapsed, geo.plus(test.gained, block.force)
        return
    before, test.own = test.own, geo.rotate(geo.inverse(block.end), block.odometry)
    if test.since >= AIDED:
        test.felt = geo.ZERO, geo.scaled(block.force, 1.0 / block.elapsed)
        test.told = geo.ZERO, geo.ZERO
    else:
        test.felt = _filtered(test.felt, geo.plus(test.gained, block.odometry_force), h)
        test.told = _filtered(test.told, geo.minus(block.odometry, test.reading), h)
        felt, told = test.felt[0], test.told[0]
        now = geo.square(felt), geo.dot(felt, told), geo.square(told)
        test.sums = geo.towards(test.sums, now, h / (h + _MEMORY))
        test.haste += (geo.apart(test.own, before) / max(h, _LATE) - h * test.haste) / (h + _MEMORY)
    test.since, test.reading = block.elapsed - block.odometry_time, block.odometry
    test.gained = geo.minus(block.force, block.odometry_force)


@jitable
def is_mis_scaled(test: Agreement) -> bool:
    felt, both, told = test.sums
    return both * both > _CLOSE * felt * told and abs(both - told) > _MIS_SCALED * told


@jitable
def disagrees(test: Agreement) -> bool:
    """By more than a delay can explain."""
    felt, both, told = test.sums
    return felt - 2.0 * both + told > _MISFIT * (felt + told) + _LATE**2 * test.haste
