"""Whether the force turns as the gyro says, and if not, how the gyro is miswired.

A robot's own acceleration also swings the force about in the level frame. But level acceleration
changes the force's size and leaves its vertical part, while a gyro that errs does the opposite.
The test uses no estimate of ours but the bias, so a filter that follows the fault cannot hide it.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import jitable, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.block import Block

MISWIRED = 2.0  # The error of a gyro that is in doubt, per unit of the angle that it reports.
_MEMORY = 8.0  # s of turning over which the evidence is gathered.
_LEVEL_TIME = 1.5  # s over which the force is averaged to find the vertical.
_TURNING = 0.1  # rad/s: a slower gyro shows little of its errors.
_VIOLENT = 1.1  # g: a larger mean force is mostly the robot's own, and shows nothing of the gyro.
_QUIET = 0.04  # m/s²: changes of the force that mean nothing.
_SUSPECT = 2.0  # Times as much change in the force's vertical part as in its size.
_ENOUGH = 1.0  # s of turning before a verdict.
_EXPLAINED = 0.35  # Share of the misfit that another wiring may leave, to be believed.
_REVIEW = 1.0  # s between searches for it.
_IN_DEGREES = 0.1  # A factor below this is nearer to π/180 than to anything else.
_ANY_SCALE = 20.0  # rad/s: no robot keeps this rate up; a gyro in deg/s does.
# Each wiring gives, for the true x, y and z, the index into (x, y, z, −x, −y, −z) of the gyro.
_WIRINGS = np.array(
    [
        [axis + 3 * flip for axis, flip in zip(order, flips, strict=True)]
        for order in itertools.permutations(range(3))
        for flips in itertools.product((0, 1), repeat=3)
    ]
)


@dataclass(slots=True)
class Agreement:
    doubted: bool = False  # The gyro is at fault.
    wiring: int = 0  # The row of _WIRINGS that explains the force best, or −1 if none does,
    factor: float = 1.0  # with this scale.

    mean: Vector = geo.ABSENT  # m/s²: the recent force, in the level frame.
    size: float = 0.0  # m/s²: the recent mean of its size,
    age: float = 0.0  # both over this many s.
    vertical_change: float = 0.0  # The mean square, about that, of its part along `mean`,
    size_change: float = 0.0  # and of its size.
    usual_size: float = 0.0  # m/s²
    observed: float = 0.0  # s of turning that they are of.
    racing: float = 0.0  # s for which the rate has been beyond belief.
    since_review: float = 0.0  # s

    up: Vector = geo.ABSENT  # The last block's force, as a direction in the IMU frame,
    angle: Vector = geo.ZERO  # and its gyro's rad.
    bias: Vector = geo.ZERO  # rad/s, as read at the last rest.
    # Least squares of y = Δup × up on the gyro's φ, for a matrix W with y = (I − up upᵀ) W φ.
    shown: float = 0.0  # Σ |y|²
    moments: Array = matrix(rows.WIDTH)  # Σ y ⊗ φ, then Σ φ ⊗ φ.
    unseen: Array = matrix(9, rows.WIDTH)  # Σ (up ⊗ φ)(up ⊗ φ)ᵀ
    work: Array = matrix(rows.WIDTH)


@jitable
def forget(test: Agreement) -> None:
    test.doubted, test.wiring, test.factor, test.bias = False, 0, 1.0, geo.ZERO
    test.mean = test.up = geo.ABSENT
    test.vertical_change = test.size_change = test.observed = test.racing = test.shown = 0.0
    test.since_review = 0.0
    algebra.clear(test.moments)
    for i in range(9):
        algebra.clear(test.unseen[i])


@jitable
def _put_outer(row: Array, a: Vector, b: Vector, at: int) -> None:
    for i in range(3):
        geo.put(row, geo.scaled(b, a[i]), at + 3 * i)


@jitable
def _regress(test: Agreement, up: Vector, angle: Vector, fade: float) -> None:
    middle, phi = geo.direction(geo.plus(up, test.up)), geo.towards(angle, test.angle, 0.5)
    y, work = geo.cross(geo.minus(up, test.up), middle), test.work
    test.shown = fade * test.shown + geo.square(y)
    _put_outer(work, y, phi, 0)
    _put_outer(work, phi, phi, 9)
    rows.assign(test.moments, test.moments, fade)
    rows.add(test.moments, work, 1.0)
    _put_outer(work, middle, phi, 0)
    algebra.fade_and_add_square(test.unseen, work, fade)


@jitable
def _fit(test: Agreement, wiring: int) -> tuple[float, float]:
    """Σ y·p and Σ |p|², for the prediction p of this wiring."""
    fit = size = 0.0
    for i in range(3):
        source = _WIRINGS[wiring, i]
        sign, column = 1.0 - 2.0 * (source // 3), source % 3
        fit += sign * test.moments[3 * i + column]
        size += test.moments[9 + 4 * column]
        for j in range(3):
            other = _WIRINGS[wiring, j]
            both = sign * (1.0 - 2.0 * (other // 3))
            size -= both * test.unseen[3 * i + column, 3 * j + other % 3]
    return fit, max(size, 1e-30)


@jitable
def _search(test: Agreement) -> bool:
    """Find the wiring and factor that explain the force. Return whether the gyro's own do."""
    fit, size = _fit(test, 0)
    own = test.shown - 2.0 * fit + size
    least, test.wiring = _EXPLAINED * min(own, test.shown), -1
    for wiring in range(len(_WIRINGS)):
        fit, size = _fit(test, wiring)
        # Of wirings that the motion cannot tell apart, the first is the nearest to the gyro's own.
        misfit = test.shown - fit * fit / size
        if fit > 0.0 and misfit < least:
            least, test.wiring, test.factor = 0.8 * misfit - 0.01 * test.shown, wiring, fit / size
    return own < 0.2 * _EXPLAINED * test.shown


@jitable
def watch(test: Agreement, block: Block, g: float) -> None:
    h, force = block.elapsed, geo.scaled(block.force, 1.0 / block.sensed)
    if block.steady > 0.0:
        test.bias = block.rate
    up, angle = geo.direction(block.body_force), geo.scaled(geo.minus(block.rate, test.bias), h)
    size = max(geo.norm(force), geo.norm(block.body_force))
    if not geo.present(test.mean) or block.fault_variance > 0.0:
        test.mean, test.size, test.up, test.age = force, size, geo.ABSENT, 0.0
    test.age = min(test.age + h, max(_LEVEL_TIME, h))
    vertical, share = geo.dot(force, geo.direction(test.mean)), h / test.age
    telling = geo.square(angle) > (_TURNING * h) ** 2
    if telling and geo.present(test.up) and test.age > 0.6 * _LEVEL_TIME:
        test.observed = min(test.observed + h, _MEMORY)
        weight = h / max(test.observed, h)
        test.vertical_change += weight * ((vertical - test.size) ** 2 - test.vertical_change)
        test.usual_size += weight * (size - test.usual_size)
        test.size_change += weight * ((size - test.size) ** 2 - test.size_change)
        _regress(test, up, angle, max(0.0, 1.0 - h / _MEMORY))
        test.since_review += h
    test.mean, test.up, test.angle = geo.towards(test.mean, force, share), up, angle
    test.size += share * (size - test.size)

    test.racing = test.racing + h if block.turning > _ANY_SCALE**2 * h else 0.0
    ratio = math.sqrt(test.vertical_change / (test.size_change + _QUIET**2))
    can_tell = test.observed >= _ENOUGH and test.usual_size < _VIOLENT * g
    if test.racing > 2.0 * _ENOUGH:
        test.doubted, test.wiring, test.factor = True, 0, math.radians(1.0)
    elif ratio < (0.5 if test.doubted else 1.0) * _SUSPECT or not can_tell:
        test.doubted = False
    elif test.since_review >= (_REVIEW if test.doubted else 0.5 * _REVIEW):
        test.since_review = 0.0
        sound = _search(test)
        test.doubted = not sound and (test.doubted or test.wiring >= 0)


@jitable
def looks_like_degrees(test: Agreement) -> bool:
    return test.wiring == 0 and test.factor < _IN_DEGREES


def describe(test: Agreement) -> str:
    """What the data shows of the fault, if anything."""
    if test.wiring < 0 or (test.wiring == 0 and test.factor == 1.0):
        return ""
    axes = ", ".join("+-"[source // 3] + "xyz"[source % 3] for source in _WIRINGS[test.wiring])
    scale = f" times {test.factor:.2g}" if abs(test.factor - 1.0) > 0.15 else ""
    return f"the true rates about x, y, z look like the gyro's {axes}{scale}"
