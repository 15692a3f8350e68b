"""Whether the magnetometer's axes are the IMU's. It uses no estimate of the heading.

Between two attitudes, R (W mag − iron) stays the same. That is least squares in the iron, for each
of the 24 ways W to mount a chip squarely. No motion tells W from −W.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import jitable, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.heading.repeats import Latest
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.model import algebra

_APART = math.cos(0.5 * 0.3)  # Of half the rad between the attitudes of a pair.
_LONGEST = 30.0  # s between them,
_BREAK = 1e-3  # and rad² of the gyro's faults.
_MEMORY, _ENOUGH, _EVERY = 60.0, 6, 3  # Pairs that are remembered, needed, and between verdicts.
_EXPLAINED, _CLEARED = 0.1, 0.5  # Share of the misfit that another mounting leaves.
_USUAL = 0.05  # The misfit of a sound pair.
_IRON = 9  # In a row of the sums, after the nine entries of W.
_MOUNTINGS = np.array(
    [
        [(3 * i + order[i], signs[i]) for i in range(3)]
        for order, signs in geo.SIGNED_PERMUTATIONS
        if np.linalg.det(np.eye(3)[list(order)] * signs) > 0
    ]
)  # The entries of each W, and their signs. The first is the identity.


@dataclass(slots=True)
class Axes:
    wrong: bool = False
    pairs: int = 0
    reading: Vector = geo.ABSENT  # The first of the next pair,
    orientation: Quaternion = geo.IDENTITY
    rate2: float = 0.0
    age: float = 0.0  # with the s
    faults: float = 0.0  # and the rad² since.
    terms: Array = matrix(rows.WIDTH)
    sums: Array = matrix(12, rows.WIDTH)


@jitable
def forget(test: Axes) -> None:
    test.wrong, test.pairs, test.reading = False, 0, geo.ABSENT
    for i in range(12):
        algebra.clear(test.sums[i])


@jitable
def _add_pair(test: Axes, latest: Latest, unit: float) -> None:
    A, B, terms = geo.to_matrix(test.orientation), geo.to_matrix(latest.orientation), test.terms
    a, b = geo.scaled(test.reading, 1.0 / unit), geo.scaled(latest.reading, 1.0 / unit)
    # No disturbance may outweigh the other pairs, and a lag spoils those in quick turns.
    weight = 1.0 / (geo.apart(a, b) + 0.02 + 0.002 * (test.rate2 + latest.rate2))
    for i in range(12):
        rows.assign(test.sums[i], test.sums[i], 1.0 - 1.0 / _MEMORY)
    for k in range(3):
        for i in range(3):
            geo.put(terms, geo.plus(geo.scaled(b, B[k][i]), a, -A[k][i]), 3 * i)
        geo.put(terms, geo.minus(B[k], A[k]), _IRON)
        for i in range(12):
            rows.add(test.sums[i], terms, weight * terms[i])
    test.pairs += 1


@jitable
def _misfit(test: Axes, mounting: int, inverse: Matrix) -> float:
    entries, total, shared = _MOUNTINGS[mounting], 0.0, geo.ZERO
    for i in range(3):
        row = test.sums[entries[i, 0]]
        shared = geo.plus(shared, geo.vector(row, _IRON), float(entries[i, 1]))
        for j in range(3):
            total += entries[i, 1] * entries[j, 1] * row[entries[j, 0]]
    return total - geo.dot(shared, geo.times(inverse, shared))


@jitable
def _judge(test: Axes) -> None:
    sums = test.sums
    iron = geo.vector(sums[9], _IRON), geo.vector(sums[10], _IRON), geo.vector(sums[11], _IRON)
    ridge = 1e-4 * (iron[0][0] + iron[1][1] + iron[2][2])
    inverse = geo.inverted(geo.plus_matrix(iron, geo.IDENTITY_MATRIX, ridge))[0]
    own = least = _misfit(test, 0, inverse)
    count = _MEMORY * (1.0 - (1.0 - 1.0 / _MEMORY) ** test.pairs)
    if own > _USUAL * count:
        for mounting in range(1, len(_MOUNTINGS)):
            least = min(least, _misfit(test, mounting, inverse))
    test.wrong = least < (_CLEARED if test.wrong else _EXPLAINED) * own


@jitable
def watch(test: Axes, latest: Latest, stretch: Stretch) -> None:
    test.age += stretch.elapsed
    test.faults += stretch.faults
    if stretch.count == 0 or latest.moving > stretch.elapsed:
        return
    if geo.present(test.reading) and test.age < _LONGEST and test.faults < _BREAK:
        if abs(geo.multiply(latest.orientation, geo.inverse(test.orientation))[3]) > _APART:
            return
        if geo.apart(latest.reading, test.reading) < (10.0 * stretch.unit) ** 2:
            _add_pair(test, latest, stretch.unit)
            if test.pairs >= _ENOUGH and test.pairs % _EVERY == 0:
                _judge(test)
    test.reading, test.orientation, test.rate2 = latest.reading, latest.orientation, latest.rate2
    test.age = test.faults = 0.0
