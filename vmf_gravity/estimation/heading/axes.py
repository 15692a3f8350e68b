"""Check that the magnetometer's axes are the IMU's, without using any estimate of the heading.

Between two attitudes R, the vector R (W mag − iron) stays the same. That is a least-squares problem
in the iron, for each of the 24 axis-aligned mountings W. No motion distinguishes W from −W.
"""

import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import concatenate, matrix, vector
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.heading.repeats import LastReading

_PAIR_COS = math.cos(0.5 * 0.3)  # The two attitudes of a pair are at least 0.3 rad apart.
_MAX_AGE, _MAX_FAULT = 30.0, 1e-3  # Limits on the time (s) and gyro faults (rad²) within a pair.
_MEMORY, _MIN_PAIRS, _TEST_EVERY = 60.0, 6, 3  # All are numbers of pairs.
_RAISE, _CLEAR = 0.1, 0.5  # Hysteresis on the best mounting's residual over the identity's.
_USUAL_RESIDUAL = 0.05  # Of one pair, with the right axes.
_IRON = 9  # Index of the iron among the unknowns, after the nine entries of W.
# For each W, the flat indices and the signs of its non-zero entries. The first is the identity.
_MOUNTINGS = np.array(
    [
        [(3 * i + order[i], signs[i]) for i in range(3)]
        for order, signs in geo.SIGNED_PERMUTATIONS
        if np.linalg.det(np.eye(3)[list(order)] * signs) > 0
    ]
)


@dataclass(slots=True)
class AxisCheck:
    wrong: bool = False
    pairs: int = 0
    reading: Vector = geo.ABSENT  # The first reading of the next pair.
    orientation: Quaternion = geo.IDENTITY  # At that reading.
    rate2: float = 0.0  # Squared rotation rate at that reading ((rad/s)²).
    age: float = 0.0  # Time since that reading (s).
    fault_variance: float = 0.0  # Variance of yaw from gyro faults since that reading (rad²).
    normal: Array = matrix(12, 12)  # The matrix of the normal equations.


def _add_pair(check: AxisCheck, last: LastReading, unit: float) -> None:
    A, B = geo.to_matrix(check.orientation), geo.to_matrix(last.orientation)
    a, b = geo.scaled(check.reading, 1.0 / unit), geo.scaled(last.reading, 1.0 / unit)
    # Down-weight large changes, which may be disturbances, and quick turns, which a lag spoils.
    weight = 1.0 / (geo.apart(a, b) + 0.02 + 0.002 * (check.rate2 + last.rate2))
    check.normal = (1.0 - 1.0 / _MEMORY) * check.normal
    for k in range(3):
        by_mounting = vector(geo.outer(B[k], b)) - vector(geo.outer(A[k], a))
        terms = concatenate(by_mounting, vector(geo.minus(B[k], A[k])))
        for i in range(12):
            check.normal[i] = check.normal[i] + weight * terms[i] * terms
    check.pairs += 1


def _residual(check: AxisCheck, mounting: int, inverse: Matrix) -> float:
    """The sum of squares that this mounting leaves, with the iron that suits it best."""
    entries, total, cross_terms = _MOUNTINGS[mounting], 0.0, geo.ZERO
    for i in range(3):
        row = check.normal[entries[i, 0]]
        cross_terms = geo.plus(cross_terms, geo.vector(row, _IRON), float(entries[i, 1]))
        for j in range(3):
            total += entries[i, 1] * entries[j, 1] * row[entries[j, 0]]
    return total - geo.dot(cross_terms, geo.times(inverse, cross_terms))


def _compare_mountings(check: AxisCheck) -> None:
    N = check.normal
    iron = geo.vector(N[9], _IRON), geo.vector(N[10], _IRON), geo.vector(N[11], _IRON)
    ridge = 1e-4 * geo.trace(iron)
    inverse = geo.inverted(geo.plus_matrix(iron, geo.IDENTITY_MATRIX, ridge))[0]
    identity = best = _residual(check, 0, inverse)
    count = _MEMORY * (1.0 - (1.0 - 1.0 / _MEMORY) ** check.pairs)
    if identity > _USUAL_RESIDUAL * count:
        for mounting in range(1, len(_MOUNTINGS)):
            best = min(best, _residual(check, mounting, inverse))
    check.wrong = best < (_CLEAR if check.wrong else _RAISE) * identity


def update(check: AxisCheck, last: LastReading, interval: MagInterval) -> None:
    check.age += interval.elapsed
    check.fault_variance += interval.fault_variance
    if interval.count == 0 or last.moving > interval.elapsed:
        return
    if geo.present(check.reading) and check.age < _MAX_AGE and check.fault_variance < _MAX_FAULT:
        if abs(geo.multiply(last.orientation, geo.inverse(check.orientation))[3]) > _PAIR_COS:
            return
        if geo.apart(last.reading, check.reading) < (10.0 * interval.unit) ** 2:
            _add_pair(check, last, interval.unit)
            if check.pairs >= _MIN_PAIRS and check.pairs % _TEST_EVERY == 0:
                _compare_mountings(check)
    check.reading, check.orientation, check.rate2 = last.reading, last.orientation, last.rate2
    check.age = check.fault_variance = 0.0
