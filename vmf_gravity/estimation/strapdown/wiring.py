"""Which wiring of the gyro explains how the force turns. It uses no estimate of ours.

This is least squares of y = Δup × up on the gyro's angle φ, for W in y = (I − up upᵀ) W φ. The live
filter gathers its sums interval by interval, and the check of a recording all at once.
"""

from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import matrix, vector
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.inputs import CONTINUED, Interval

_MEMORY = 20.0  # s of suspicion over which the evidence is gathered.
_EXPLAINED = 0.35  # Share of the misfit that a wiring may leave, to be believed.
_IN_DEGREES = 3.0  # A gyro in deg/s tilts at least this many times as far as the force.
_RACING = 0.04  # It also tilts by at least this many rad² in each interval.
# A row of terms holds up ⊗ φ, and from these indices on y ⊗ φ, φ ⊗ φ, |y|² and 1.
_FIT, _ANGLES, _SHOWN, _COUNT = 9, 18, 27, 28
# As matrices: the identity first, and then by how much they change.
WIRINGS = np.array(
    sorted(
        (np.eye(3)[list(order)] * signs for order, signs in geo.SIGNED_PERMUTATIONS),
        key=lambda wiring: -np.trace(wiring),
    )
)
# For each wiring and each true axis: the gyro's axis, and its sign.
_AXES, _SIGNS = np.abs(WIRINGS).argmax(axis=2), WIRINGS.sum(axis=2)


@dataclass(slots=True)
class Wiring:
    found: int = 0  # The row of WIRINGS that last explained the force.
    factor: float = 0.0  # The scale with which it did, or 0 if none has.
    up: Vector = geo.ABSENT  # The direction of the last interval's force, in the IMU frame.
    angle: Vector = geo.ZERO  # rad by which the gyro turned in the last interval.
    sums: Array = matrix(10, _COUNT + 1)  # Of the terms, times each of the first nine and times 1.


def update(test: Wiring, interval: Interval, suspect: bool) -> None:
    up, angle = geo.direction(interval.force), geo.scaled(interval.rate, interval.elapsed)
    if (
        suspect
        and interval.start == CONTINUED
        and interval.accel_time > 0.0
        and geo.present(test.up)
    ):
        middle, phi = geo.direction(geo.plus(up, test.up)), geo.towards(angle, test.angle, 0.5)
        y, kept = geo.cross(geo.minus(up, test.up), middle), _MEMORY / (_MEMORY + interval.elapsed)
        terms = vector(
            (geo.outer(middle, phi), geo.outer(y, phi), geo.outer(phi, phi), geo.square(y), 1.0)
        )
        for i in range(len(test.sums)):
            test.sums[i] = kept * test.sums[i] + (terms[i] if i < 9 else 1.0) * terms
    test.up, test.angle = up, angle


def gathered(up: Array, y: Array, phi: Array) -> Wiring:
    """The sums of many rows at once."""
    products = [(x[:, :, None] * phi[:, None]).reshape(-1, 9) for x in (up, y, phi)]
    terms = np.column_stack([*products, np.sum(y * y, axis=1), np.ones(len(y))])
    return Wiring(sums=terms[:, [*range(9), _COUNT]].T @ terms)


def _fit(test: Wiring, wiring: int) -> tuple[float, float]:
    """Σ y·p and Σ |p|², for the prediction p of this wiring."""
    totals, fit, size = test.sums[9], 0.0, 0.0
    for i in range(3):
        sign, column = _SIGNS[wiring, i], _AXES[wiring, i]
        fit += sign * totals[_FIT + 3 * i + column]
        size += totals[_ANGLES + 4 * column]
        for j in range(3):
            size -= sign * _SIGNS[wiring, j] * test.sums[3 * i + column, 3 * j + _AXES[wiring, j]]
    return fit, max(size, 1e-30 + 1e-9 * totals[_ANGLES])


def explains(test: Wiring, wiring: int) -> tuple[float, float]:
    """The share of the force's turning that this wiring explains, and with which factor."""
    fit, size = _fit(test, wiring)
    factor = max(fit, 0.0) / size
    return fit * factor / (test.sums[9, _SHOWN] + 1e-30), factor


def search(test: Wiring) -> int:
    """The wiring that explains most, or one nearer to the gyro's own that does about as well."""
    best, needed = 0, 0.0
    for wiring in range(len(WIRINGS)):
        share = explains(test, wiring)[0]
        if share > needed:
            best, needed = wiring, share + 0.2 * min(share, 1.0 - share) + 0.01
    return best


def is_miswired(test: Wiring) -> bool:
    """Whether another wiring or factor explains the force far better than the gyro's own."""
    shown, (fit, size), best = float(test.sums[9, _SHOWN]), _fit(test, 0), search(test)
    share, factor = explains(test, best)
    found = (1.0 - share) * shown < _EXPLAINED * min(shown - 2.0 * fit + size, shown)
    if found:
        test.found, test.factor = best, factor
    return found


def looks_like_degrees(test: Wiring) -> bool:
    """Whether the gyro tilts far more than the force does, and faster than any robot can."""
    size, shown = _fit(test, 0)[1], float(test.sums[9, _SHOWN])
    return size > _IN_DEGREES**2 * shown + _RACING * float(test.sums[9, _COUNT])


def describe(test: Wiring) -> str:
    if test.factor == 0.0:
        return ""
    axes = geo.axes_of(WIRINGS[test.found])
    scale = f" times {test.factor:.2g}" if abs(test.factor - 1.0) > 0.15 else ""
    return f"the true rates about x, y, z look like the gyro's {axes}{scale}"
