"""Which wiring of the gyro explains how the force turns. It uses no estimate of ours.

This is least squares of y = Δup × up on the gyro's angle φ, for W in y = (I − up upᵀ) W φ.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import jitable, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.block import CONTINUED, Block

_MEMORY = 20.0  # s of suspicion over which the evidence is gathered.
_EXPLAINED = 0.35  # Share of the misfit that a wiring may leave, to be believed.
_IN_DEGREES = 8.0  # A gyro that turns this many times as far as the force is nearer to deg/s.
_FIT, _ANGLES, _SHOWN = 9, 18, 27  # In a row of the sums: y ⊗ φ, φ ⊗ φ and |y|².


@dataclass(slots=True)
class Wiring:
    up: Vector = geo.ABSENT  # The last block's force, as a direction in the IMU frame,
    angle: Vector = geo.ZERO  # and its gyro's rad.
    terms: Array = matrix(rows.WIDTH)  # up ⊗ φ, and then the three above.
    sums: Array = matrix(10, rows.WIDTH)  # Of those, times each of the first nine and times 1.


@jitable
def forget(test: Wiring) -> None:
    test.up = geo.ABSENT
    for i in range(len(test.sums)):
        algebra.clear(test.sums[i])


@jitable
def watch(test: Wiring, block: Block, suspect: bool) -> None:
    up, angle = geo.direction(block.body_force), geo.scaled(block.rate, block.elapsed)
    if suspect and block.fresh == CONTINUED and block.sensed > 0.0 and geo.present(test.up):
        middle, phi = geo.direction(geo.plus(up, test.up)), geo.towards(angle, test.angle, 0.5)
        y, terms = geo.cross(geo.minus(up, test.up), middle), test.terms
        for part, vector in enumerate((middle, y, phi)):
            for i in range(3):
                geo.put(terms, geo.scaled(phi, vector[i]), 9 * part + 3 * i)
        terms[_SHOWN] = geo.square(y)
        for i in range(len(test.sums)):
            rows.assign(test.sums[i], test.sums[i], _MEMORY / (_MEMORY + block.elapsed))
            rows.add(test.sums[i], terms, terms[i] if i < 9 else 1.0)
    test.up, test.angle = up, angle


@jitable
def _own(test: Wiring) -> Vector:
    """Σ |y|², Σ y·p and Σ |p|², for the prediction p of the gyro as it is."""
    totals, fit, size = test.sums[9], 0.0, 0.0
    for i in (0, 4, 8):
        fit += totals[_FIT + i]
        size += totals[_ANGLES + i] - test.sums[i, 0] - test.sums[i, 4] - test.sums[i, 8]
    return totals[_SHOWN], fit, size


@jitable
def is_wrong(test: Wiring) -> bool:
    shown, fit, size = _own(test)
    return shown - 2.0 * fit + size > 0.2 * _EXPLAINED * shown


@jitable
def looks_like_degrees(test: Wiring) -> bool:
    shown, _, size = _own(test)
    return size > _IN_DEGREES**2 * shown


def describe(test: Wiring) -> str:
    """The swaps, signs and factor that explain the force, if any do."""
    sums, (shown, fit, size) = test.sums, _own(test)
    normal = np.kron(np.eye(3), sums[9, _ANGLES:_SHOWN].reshape(3, 3)) - sums[:9, :9]
    least, found = _EXPLAINED * min(shown - 2.0 * fit + size, shown), ""
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            W = (np.eye(3)[list(order)] * np.c_[list(signs)]).ravel()
            fit, size = W @ sums[9, _FIT:_ANGLES], max(W @ normal @ W, 1e-30)
            # Of wirings that the motion cannot tell apart, the first is the nearest to its own.
            if fit > 0.0 and (misfit := shown - fit * fit / size) < least:
                least = 0.8 * misfit - 0.01 * shown
                axes = ("-+"[sign > 0] + "xyz"[i] for sign, i in zip(signs, order, strict=True))
                scale = f" times {fit / size:.2g}" if abs(fit / size - 1.0) > 0.15 else ""
                found = (
                    f"the true rates about x, y, z look like the gyro's {', '.join(axes)}{scale}"
                )
    return found
