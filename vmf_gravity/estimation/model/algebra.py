"""The matrix products of a Kalman filter and its backward pass, on rows of SIZE.

Each has two forms: numpy's for plain Python, and loops over rows for the compiler.
"""

from __future__ import annotations

import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, inlined, jitable, rows
from vmf_gravity.estimation.model.layout import MOVED, SIZE


def clear(a: Array) -> None:
    a.fill(0.0)


@compiled_form(clear)
def _clear(a: Array) -> None:
    rows.save(a, rows.zero())


def copy(target: Array, source: Array, count: int) -> None:
    target[:count] = source[:count]


@compiled_form(copy)
def _copy(target: Array, source: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def limit(a: Array, most: Array) -> None:
    np.minimum(np.maximum(a, -most), most, out=a)


@compiled_form(limit)
def _limit(a: Array, most: Array) -> None:
    for i in range(SIZE):
        a[i] = min(max(a[i], -most[i]), most[i])


@jitable
def forget(P: Array, first: int, end: int) -> None:
    """Clear these rows and columns."""
    for i in range(first, end):
        clear(P[i])
        for j in range(SIZE):
            P[j, i] = 0.0


def product(out: Array, a: Array, M: Array, count: int) -> None:
    """out = a M, over the first rows of M."""
    np.dot(a[:count], M[:count], out=out)


@compiled_form(product)
def _product(out: Array, a: Array, M: Array, count: int) -> None:
    total = rows.zero()
    for j in range(count):
        total = rows.plus(total, M[j], a[j])
    rows.save(out, total)


@inlined
def _sparse_product(a: Array, M: Array) -> rows.Value:
    total, left = rows.zero(), rows.support(a)
    while left:
        j, left = rows.lowest(left), left & (left - 1)
        total = rows.plus(total, M[j], a[j])
    return total


def propagate(P: Array, F: Array, _work: Array) -> None:
    """P ← (I + F) P (I + F)ᵀ, where F has only its first MOVED rows."""
    top = P[:MOVED] + F.dot(P)
    corner = top[:, :MOVED] + top.dot(F.T)
    top[:, :MOVED] = 0.5 * (corner + corner.T)
    P[:MOVED], P[:, :MOVED] = top, top.T


@compiled_form(propagate, inline=False)
def _propagate(P: Array, F: Array, top: Array) -> None:
    for i in range(MOVED):
        rows.save(top[i], rows.plus(_sparse_product(F[i], P), P[i], 1.0))
    for i in range(MOVED):
        rows.save(P[i], rows.load(top[i]))
    for j in range(MOVED, SIZE):
        for i in range(MOVED):
            P[j, i] = top[i, j]
    for i in range(MOVED):
        for j in range(i + 1):
            P[i, j] = P[j, i] = top[i, j] + rows.inner(top[i], F[j])


def condition(P: Array, H: Array, r: Array, W: Array, z: Array, root: Array, count: int) -> None:
    """Take observations H x + N(0, r) one after another, and shrink P.

    With S the variance of each, `root` becomes 1 / √S, `W` the gain times √S, and the innovation
    `z` what the earlier ones leave of it, over √S. So the mean changes by z W.
    """
    spread = H[:count].dot(P)
    S = spread.dot(H[:count].T) + np.diag(r[:count])
    try:
        L = np.linalg.cholesky(S)
    except np.linalg.LinAlgError:  # Rounding has spoilt P. These observations are left out.
        L = np.diag(np.full(count, 1e100))
    whiten = np.linalg.inv(L)
    W[:count], z[:count] = whiten.dot(spread), whiten.dot(z[:count])
    root[:count] = whiten.diagonal()
    P -= W[:count].T.dot(W[:count])


@compiled_form(condition, inline=False)
def _condition(P: Array, H: Array, r: Array, W: Array, z: Array, root: Array, count: int) -> None:
    for i in range(count):
        shared = W[i]  # Its own place is still free. One loop for both would not fit the registers.
        for j in range(i):
            shared[j] = rows.inner(W[j], H[i])
        row, left = _sparse_product(H[i], P), z[i]
        for j in range(i):
            row, left = rows.plus(row, W[j], -shared[j]), left - shared[j] * z[j]
        root[i] = scale = 1.0 / math.sqrt(r[i] + max(rows.inner(row, H[i]), 0.0))
        rows.assign(W[i], row, scale)
        z[i] = scale * left
    for k in range(SIZE):  # One row at a time, since two would not fit AVX2's registers.
        row = rows.load(P[k])
        for i in range(count):
            row = rows.plus(row, W[i], -W[i, k])
        rows.save(P[k], row)


def subtract_both_ways(L: Array, a: Array, b: Array) -> None:
    """L −= a bᵀ + b aᵀ, for a sparse `a`."""
    half = np.dot(a[:, None], b[None])
    L -= half + half.T


@compiled_form(subtract_both_ways)
def _subtract_both_ways(L: Array, a: Array, b: Array) -> None:
    left = rows.support(a)
    while left:
        j, left = rows.lowest(left), left & (left - 1)
        factor = -a[j]
        rows.add(L[j], b, factor)
        for i in range(SIZE):
            L[i, j] += factor * b[i]


@inlined
def undo(pull: Array, L: Array, H: Array, W: Array, root: float, z: float, w: Array) -> float:
    """With A = I − K H: λ ← Hᵀ ν / S + Aᵀ λ, and Λ ← Hᵀ H / S + Aᵀ Λ A, for one observation.

    Returns what the smoothed states leave of it, over its own variance. `w` is work space.
    """
    left = root * (z - rows.inner(W, pull))
    rows.add(pull, H, left)
    product(w, W, L, SIZE)
    rows.add(w, H, -0.5 * root * (rows.inner(w, W) + 1.0))
    rows.assign(w, w, root)
    subtract_both_ways(L, H, w)
    return left


def times_transition(a: Array, F: Array) -> None:
    """a ← (I + F)ᵀ a"""
    a += a[:MOVED].dot(F)


@compiled_form(times_transition)
def _times_transition(a: Array, F: Array) -> None:
    row = rows.load(a)
    for k in range(MOVED):
        row = rows.plus(row, F[k], a[k])
    rows.save(a, row)


def propagate_back(L: Array, F: Array, _work: Array) -> None:
    """L ← (I + F)ᵀ L (I + F)"""
    half = L + L[:, :MOVED].dot(F)
    half += F.T.dot(half[:MOVED])
    L[:] = 0.5 * (half + half.T)


@compiled_form(propagate_back, inline=False)
def _propagate_back(L: Array, F: Array, top: Array) -> None:
    for i in range(SIZE):
        times_transition(L[i], F)
    for k in range(MOVED):
        rows.save(top[k], rows.load(L[k]))
    for i in range(SIZE):
        row = rows.load(L[i])
        for k in range(MOVED):
            row = rows.plus(row, top[k], F[k, i])
        rows.save(L[i], row)
    for i in range(SIZE):
        for k in range(i):  # Nothing else would damp the asymmetry of rounding.
            L[i, k] = L[k, i]
