"""One account of the readings: a Gaussian over the states, given the events that it assumes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, inlined, jitable, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import layout as at
from vmf_gravity.estimation.heading.layout import EARTH, OBSERVATIONS, SIZE, USED
from vmf_gravity.estimation.model import algebra

_MOST_SHEARS = 32
_RESIZED, _TURNED = 0.15, 0.25  # Of the Earth's field.


@dataclass(slots=True)
class Belief:
    mean: Array = matrix(SIZE)
    P: Array = matrix(SIZE, SIZE)
    frame: float = 0.0  # rad from the gyro's world frame to that of the states.
    ripple: float = 0.0  # The variance of the ripple hereabouts,
    calm: float = 0.0  # and what it usually is.
    displaced: bool = False  # The place adds a field,
    powered: bool = False  # and the motors do.
    support: float = 0.0  # s of readings that have shown the Earth's field as it is taken to be,
    held: float = 0.0  # those for which the place's has been steady,
    former: float = 0.0  # and those of what was once taken for the Earth's.
    shift: float = 0.0  # rad by which north moved then.
    new_field: bool = False  # It did so just now, and by a field that was blamed.
    askew: float = 0.0  # rad² by which tilt and the gyro may have turned the field, of late.
    distrust: float = 0.0  # (rad/s)² by which the tilt's filter may be wrong about the bias.

    alive: bool = False
    weight: float = 0.0  # The logarithm of its probability, plus any constant.
    miss: float = 0.0  # The square of the latest innovation,
    surprise: float = 0.0  # and that over its variance.
    origin: int = 0  # The slot that it had before the latest stretch,
    event: int = 0  # what it assumes in that,
    size: float = 0.0  # and that event's variance.


@dataclass(slots=True)
class Step:
    """One update: work space for the filter, and a tape for the backward pass."""

    sheared: int = 0  # The transition, as so many steps x[target] += factor · x[source].
    targets: Array = matrix(_MOST_SHEARS, dtype=int)
    sources: Array = matrix(_MOST_SHEARS, dtype=int)
    factors: Array = matrix(_MOST_SHEARS)
    count: int = 0  # Observations, as in the tilt's Step.
    H: Array = matrix(OBSERVATIONS, SIZE)
    r: Array = matrix(OBSERVATIONS)
    z: Array = matrix(OBSERVATIONS)
    root: Array = matrix(OBSERVATIONS)
    W: Array = matrix(OBSERVATIONS, SIZE)
    work: Array = matrix(SIZE)


@jitable
def clear(b: Belief) -> None:
    algebra.clear(b.mean)
    for i in range(SIZE):
        algebra.clear(b.P[i])


def shear_matrix(P: Array, target: int, source: int, factor: float) -> None:
    """P ← F P Fᵀ, where F is the identity with `factor` added at [target, source]."""
    P[target] += factor * P[source]
    P[:, target] += factor * P[:, source]


@compiled_form(shear_matrix, inline=False)
def _shear_matrix(P: Array, target: int, source: int, factor: float) -> None:
    rows.add(P[target], P[source], factor)
    P[target, target] += factor * P[target, source]
    for i in range(USED):
        P[i, target] = P[target, i]


@jitable
def shear(b: Belief, step: Step, target: int, source: int, factor: float) -> None:
    """Let the error of one state gain this much of another's. The mean is the caller's to move."""
    n = step.sheared
    step.targets[n], step.sources[n], step.factors[n], step.sheared = target, source, factor, n + 1
    shear_matrix(b.P, target, source, factor)


@jitable
def fade(b: Belief, step: Step, first: int, count: int, kept: float) -> None:
    for i in range(first, first + count):
        shear(b, step, i, i, kept - 1.0)
        b.mean[i] *= kept


@jitable
def widen(b: Belief, first: int, count: int, variance: float) -> None:
    for i in range(first, first + count):
        b.P[i, i] += variance


@inlined
def steady_field(b: Belief) -> Vector:
    return geo.plus(geo.vector(b.mean, EARTH), geo.vector(b.mean, at.PLACE))


@inlined
def hard_iron(b: Belief) -> Vector:
    return geo.plus(geo.vector(b.mean, at.IRON), geo.vector(b.mean, at.MOTORS))


@inlined
def level_power(b: Belief) -> float:
    """The square of the Earth's level field. Near a pole it shows little of north."""
    return float(b.mean[EARTH] ** 2 + b.mean[EARTH + 1] ** 2) + 1e-12


@jitable
def is_disturbed(b: Belief) -> bool:
    """Whether to blame the field. An error of tilt or of the gyro turns it, but keeps its size."""
    earth = geo.vector(b.mean, EARTH)
    added = geo.plus(geo.vector(b.mean, at.PLACE), geo.vector(b.mean, at.RIPPLE))
    size, turn = geo.norm(earth), 4.0 * math.sqrt(b.askew)
    shrunk = min(b.askew, 0.5)  # A mean over turned fields is shorter.
    resized = abs(geo.norm(geo.plus(earth, added)) - size) > _RESIZED + shrunk * size
    return resized or geo.norm(added) > (_TURNED + turn) * size


@jitable
def north(b: Belief) -> tuple[float, float]:
    """The μ and κ of ψ. On a circle about the origin, a Gaussian is a von Mises density."""
    x, y, _ = geo.vector(b.mean, EARTH)
    xx, xy, yy = float(b.P[0, 0]), float(b.P[0, 1]), float(b.P[1, 1])
    across = y * y * xx - 2.0 * x * y * xy + x * x * yy
    return b.frame + math.atan2(x, y), (x * x + y * y) ** 2 / (abs(across) + 1e-30)
