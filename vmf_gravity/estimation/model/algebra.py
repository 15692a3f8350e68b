"""The error state of the bias stage, and the matrix products on it.

Each product has two forms: numpy's for plain Python, and loops over rows for the compiler.
"""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, rows

# Where each part starts. Tilt and velocity are horizontal, in the level frame; the rest is in the
# IMU frame. GYRO_SCALE is M by rows, LASTING is u, DRAG is d and ODOMETRY_SCALE is s: see
# docs/model.md.
TILT, VELOCITY, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE = 0, 2, 4, 7, 10
LASTING, DRAG, ODOMETRY_SCALE = 19, 22, 23
SIZE = rows.WIDTH
MOVED, DRIVING = 4, 19  # A step changes the first MOVED entries by way of the first DRIVING.


def clear(a: Array) -> None:
    a.fill(0.0)


@compiled_form(clear)
def _clear(a: Array) -> None:
    rows.save(a, rows.zero())


def copy(target: Array, source: Array) -> None:
    """As many rows as the target has."""
    target[:] = source[: len(target)]


@compiled_form(copy)
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        rows.save(target[i], rows.load(source[i]))


def forget(P: Array, first: int, end: int, variance: float) -> None:
    """Make these entries independent of all others, each with this variance."""
    P[first:end] = P[:, first:end] = 0.0
    P[range(first, end), range(first, end)] = variance


@compiled_form(forget, inline=False)
def _forget(P: Array, first: int, end: int, variance: float) -> None:
    for i in range(first, end):
        for j in range(SIZE):
            P[i, j] = P[j, i] = 0.0
        P[i, i] = variance


def add_product(out: Array, P: Array, h: Array, first: int, end: int) -> None:
    """out += P h, for a symmetric P and only the given entries of h."""
    out += h[first:end].dot(P[first:end])


@compiled_form(add_product)
def _add_product(out: Array, P: Array, h: Array, first: int, end: int) -> None:
    total = rows.load(out)
    for j in range(first, end):
        total = rows.plus(total, P[j], h[j])
    rows.save(out, total)


def products(P: Array, a: Array, b: Array, out: Array) -> None:
    """The first two rows of `out` become P a and P b, for a symmetric P."""
    out[0], out[1] = P.dot(a), P.dot(b)


@compiled_form(products)
def _products(P: Array, a: Array, b: Array, out: Array) -> None:
    with_a = with_b = rows.zero()
    for j in range(SIZE):
        with_a, with_b = rows.plus(with_a, P[j], a[j]), rows.plus(with_b, P[j], b[j])
    rows.save(out[0], with_a)
    rows.save(out[1], with_b)


def add_squares(P: Array, a: Array, x: float, b: Array, y: float) -> None:
    """P += x a aᵀ + y b bᵀ"""
    both = np.array((a, b))
    P += np.dot(both.T * (x, y), both)


@compiled_form(add_squares)
def _add_squares(P: Array, a: Array, x: float, b: Array, y: float) -> None:
    xa, yb = rows.plus(rows.zero(), a, x), rows.plus(rows.zero(), b, y)
    for i in range(SIZE):
        rows.save(P[i], rows.plus(rows.plus(P[i], xa, a[i]), yb, b[i]))


def subtract_both_ways(P: Array, a: Array, b: Array) -> None:
    """P −= a bᵀ + b aᵀ, for two rows each of `a` and `b`."""
    half = np.dot(a[:2].T, b[:2])
    P -= half + half.T


@compiled_form(subtract_both_ways)
def _subtract_both_ways(P: Array, a: Array, b: Array) -> None:
    a0, a1 = rows.plus(rows.zero(), a[0], -1.0), rows.plus(rows.zero(), a[1], -1.0)
    b0, b1 = rows.plus(rows.zero(), b[0], -1.0), rows.plus(rows.zero(), b[1], -1.0)
    for i in range(SIZE):
        row = rows.plus(rows.plus(P[i], a0, b[0, i]), b0, a[0, i])
        rows.save(P[i], rows.plus(rows.plus(row, a1, b[1, i]), b1, a[1, i]))


def fade_and_add_square(P: Array, a: Array, fade: float) -> None:
    """P ← fade P + a aᵀ, for as many rows as P has."""
    P *= fade
    P += np.dot(a[: len(P), None], a[None])


@compiled_form(fade_and_add_square)
def _fade_and_add_square(P: Array, a: Array, fade: float) -> None:
    for i in range(len(P)):
        rows.save(P[i], rows.plus(rows.plus(rows.zero(), P[i], fade), a, a[i]))


def propagate(P: Array, F: Array) -> None:
    """P ← (I + F) P (I + F)ᵀ, where F has only its first MOVED rows."""
    top = P[:MOVED] + F.dot(P)
    corner = top[:, :MOVED] + top.dot(F.T)
    top[:, :MOVED] = 0.5 * (corner + corner.T)
    P[:MOVED], P[:, :MOVED] = top, top.T


@compiled_form(propagate)
def _propagate(P: Array, F: Array) -> None:
    a, b, c, d = rows.load(P[0]), rows.load(P[1]), rows.load(P[2]), rows.load(P[3])
    for k in range(DRIVING):
        row = rows.load(P[k])
        a, b = rows.plus(a, row, F[0, k]), rows.plus(b, row, F[1, k])
        c, d = rows.plus(c, row, F[2, k]), rows.plus(d, row, F[3, k])
    rows.save(P[0], a)
    rows.save(P[1], b)
    rows.save(P[2], c)
    rows.save(P[3], d)
    more = (
        (rows.inner(a, F[0]), 0.0, 0.0, 0.0),
        (rows.inner(b, F[0]), rows.inner(b, F[1]), 0.0, 0.0),
        (rows.inner(c, F[0]), rows.inner(c, F[1]), rows.inner(c, F[2]), 0.0),
        (rows.inner(d, F[0]), rows.inner(d, F[1]), rows.inner(d, F[2]), rows.inner(d, F[3])),
    )
    for j in range(MOVED, SIZE):
        P[j, 0], P[j, 1], P[j, 2], P[j, 3] = P[0, j], P[1, j], P[2, j], P[3, j]
    for i in range(MOVED):
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] + more[i][j]


def times_transition(a: Array, F: Array) -> None:
    """a ← (I + F)ᵀ a"""
    a += a[:MOVED].dot(F)


@compiled_form(times_transition)
def _times_transition(a: Array, F: Array) -> None:
    row = rows.plus(rows.plus(a, F[0], a[0]), F[1], a[1])
    rows.save(a, rows.plus(rows.plus(row, F[2], a[2]), F[3], a[3]))


def propagate_back(information: Array, F: Array) -> None:
    """Λ ← (I + F)ᵀ Λ (I + F)"""
    half = information + information[:, :MOVED].dot(F)
    half += F.T.dot(half[:MOVED])
    information[:] = 0.5 * (half + half.T)


@compiled_form(propagate_back)
def _propagate_back(L: Array, F: Array) -> None:
    for i in range(SIZE):
        times_transition(L[i], F)
    a, b, c, d = rows.load(L[0]), rows.load(L[1]), rows.load(L[2]), rows.load(L[3])
    for i in range(DRIVING):
        row = rows.plus(rows.plus(L[i], a, F[0, i]), b, F[1, i])
        rows.save(L[i], rows.plus(rows.plus(row, c, F[2, i]), d, F[3, i]))
    for i in range(SIZE):
        for k in range(min(i, MOVED)):  # Nothing else would damp the asymmetry of rounding.
            L[i, k] = L[k, i]
