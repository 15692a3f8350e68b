"""The error state of the bias stage, and the matrix products on it.

Each product has two forms: numpy's for plain Python, and loops over rows for the compiler.
"""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, rows

# Where each part starts. Tilt and velocity are horizontal, in the level frame; the rest is in the
# IMU frame. The lasting velocity and the drag are `u` and `d` in docs/model.md.
TILT, VELOCITY, GYRO_BIAS, ACCEL_BIAS, LASTING, DRAG = 0, 2, 4, 7, 10, 13
USED, SIZE = 14, rows.WIDTH  # Rows are padded to whole vectors.
MOVED, DRIVING = 4, 10  # A step changes the first MOVED entries by way of the first DRIVING.


def add_product(out: Array, P: Array, h: Array) -> None:
    """out += P h, for a symmetric P."""
    out += P.dot(h)


@compiled_form(add_product)
def _add_product(out: Array, P: Array, h: Array) -> None:
    for j in range(USED):
        if h[j] != 0.0:
            rows.add(out, P[j], h[j])


def add_outer(P: Array, a: Array, b: Array, factor: float) -> None:
    """P += factor a bᵀ"""
    P += np.dot((factor * a)[:, None], b[None])


@compiled_form(add_outer)
def _add_outer(P: Array, a: Array, b: Array, factor: float) -> None:
    for i in range(USED):
        rows.add(P[i], b, factor * a[i])


def clear(a: Array) -> None:
    a.fill(0.0)


@compiled_form(clear)
def _clear(a: Array) -> None:
    for i in range(SIZE):
        a[i] = 0.0


def forget(P: Array, first: int, end: int, variance: float) -> None:
    """Make these entries independent of all others, each with this variance."""
    P[first:end] = P[:, first:end] = 0.0
    P[range(first, end), range(first, end)] = variance


@compiled_form(forget, inline=False)
def _forget(P: Array, first: int, end: int, variance: float) -> None:
    for i in range(first, end):
        for j in range(USED):
            P[i, j] = P[j, i] = 0.0
        P[i, i] = variance


def propagate(P: Array, F: Array, _work: Array) -> None:
    """P ← (I + F) P (I + F)ᵀ, where F has only its first MOVED rows."""
    top = P[:MOVED] + F.dot(P)
    corner = top[:, :MOVED] + top.dot(F.T)
    top[:, :MOVED] = 0.5 * (corner + corner.T)
    P[:MOVED], P[:, :MOVED] = top, top.T


@compiled_form(propagate)
def _propagate(P: Array, F: Array, work: Array) -> None:
    for i in range(MOVED):
        rows.assign(work[i], P[i], 1.0)
        for k in range(DRIVING):
            if F[i, k] != 0.0:
                rows.add(work[i], P[k], F[i, k])
    for i in range(MOVED):
        rows.assign(P[i], work[i], 1.0)
        for j in range(i + 1):
            P[i, j] = P[j, i] = work[i, j] + rows.inner(work[i], F[j])
        for j in range(MOVED, USED):
            P[j, i] = work[i, j]


def times_transition(a: Array, F: Array) -> None:
    """a ← (I + F)ᵀ a"""
    a += a[:MOVED].dot(F)


@compiled_form(times_transition)
def _times_transition(a: Array, F: Array) -> None:
    moved = (a[0], a[1], a[2], a[3])
    for k in range(MOVED):
        rows.add(a, F[k], moved[k])


def propagate_back(information: Array, F: Array, _work: Array) -> None:
    """Λ ← (I + F)ᵀ Λ (I + F)"""
    half = information + information[:, :MOVED].dot(F)
    half += F.T.dot(half[:MOVED])
    information[:] = 0.5 * (half + half.T)


@compiled_form(propagate_back)
def _propagate_back(information: Array, F: Array, work: Array) -> None:
    for i in range(USED):
        times_transition(information[i], F)
    for k in range(MOVED):
        rows.assign(work[k], information[k], 1.0)
    for i in range(DRIVING):
        for k in range(MOVED):
            rows.add(information[i], work[k], F[k, i])
    for i in range(USED):
        for k in range(min(i, MOVED)):  # Nothing else would damp the asymmetry of rounding.
            information[i, k] = information[k, i]
