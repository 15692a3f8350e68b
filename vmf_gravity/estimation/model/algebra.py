"""The matrix products of a Kalman filter and its backward pass, on rows of SIZE.

Each has two forms: numpy's for plain Python, and loops over rows for the compiler.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, inlined, jitable, rows
from vmf_gravity.compiler.rows import HIGH, WIDE
from vmf_gravity.estimation.model.layout import MOVED, SIZE

_BELOW = np.tri(SIZE, k=-1)


class Observed(Protocol):
    """Observations H x + N(0, r), with innovations z, and room for what `condition` finds."""

    count: int
    H: Array
    r: Array
    z: Array
    root: Array
    W: Array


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


def add_to_diagonal(M: Array, a: Array) -> None:
    M.ravel()[:: len(M) + 1] += a


@compiled_form(add_to_diagonal)
def _add_to_diagonal(M: Array, a: Array) -> None:
    for i in range(SIZE):
        M[i, i] += a[i]


def raise_to_diagonal(a: Array, M: Array) -> None:
    np.fmax(a, M.diagonal(), out=a)


@compiled_form(raise_to_diagonal)
def _raise_to_diagonal(a: Array, M: Array) -> None:
    for i in range(SIZE):
        a[i] = max(a[i], M[i, i])


@jitable
def forget(P: Array, first: int, end: int) -> None:
    """Clear these rows and columns."""
    for i in range(first, end):
        clear(P[i])
        for j in range(SIZE):
            P[j, i] = 0.0


def product(out: Array, a: Array, M: Array, count: int) -> None:
    """out = a M, over the first rows of M."""
    a[:count].dot(M[:count], out)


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


def sparse_product(out: Array, a: Array, M: Array) -> None:
    """out = a M, where many of `a` are zero."""
    a.dot(M, out)


@compiled_form(sparse_product)
def _save_sparse_product(out: Array, a: Array, M: Array) -> None:
    rows.save(out, _sparse_product(a, M))


@inlined
def _sparse_inner(a: Array, support: int, b: Array) -> float:
    total = 0.0
    while support:
        j, support = rows.lowest(support), support & (support - 1)
        total += a[j] * b[j]
    return total


@jitable
def _symmetrise(M: Array) -> None:
    for i in range(0, SIZE, HIGH):
        for j in range(0, i + 1, WIDE):
            tile = rows.mean(rows.tile(M, i, j), rows.mirrored(M, i, j))
            rows.save_tile(M, i, j, tile)
            rows.save_mirrored(M, i, j, tile)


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
    for i in range(MOVED, WIDE):
        rows.save(top[i], rows.load(P[i]))
    for i in range(0, WIDE, HIGH):
        for j in range(WIDE, SIZE, WIDE):
            tile = rows.tile(top, i, j)
            rows.save_tile(P, i, j, tile)
            rows.save_mirrored(P, i, j, tile)
    for i in range(WIDE):
        row = rows.load(top[i])
        for j in range(min(i + 1, MOVED)):
            P[i, j] = P[j, i] = top[i, j] + rows.inner(row, F[j])


def condition(P: Array, step: Observed, _known: int, _used: int) -> None:
    """Take the observations one after another, and shrink P.

    With S the variance of each, `root` becomes 1 / √S, `W` the gain times √S, and the innovation
    `z` what the earlier ones leave of it, over √S. So the mean changes by z W.

    The first `_known` rows of W already hold those of H P, and P is zero from row `_used` on.
    """
    count, H = step.count, step.H[: step.count]
    spread = H.dot(P)
    S = spread.dot(H.T)
    add_to_diagonal(S, step.r[:count])
    try:
        L = np.linalg.cholesky(S)
    except np.linalg.LinAlgError:  # Rounding has spoilt P. These observations are left out.
        L = np.diag(np.full(count, 1e100))
    whiten = np.linalg.inv(L)
    W = whiten.dot(spread, step.W[:count])
    step.z[:count], step.root[:count] = whiten.dot(step.z[:count]), whiten.diagonal()
    P -= W.T.dot(W)


@compiled_form(condition, inline=False)
def _condition(P: Array, step: Observed, known: int, used: int) -> None:
    H, W, z, root, count = step.H, step.W, step.z, step.root, step.count
    for i in range(count):  # First all that does not wait for the observation before.
        row = rows.load(W[i]) if i < known else _sparse_product(H[i], P)
        rows.save(W[i], row)
        root[i] = rows.inner(row, H[i])
    for i in range(count):  # Here `root` gets 1 / S, since the next must not wait for a root.
        support, row, left, own = rows.support(H[i]), rows.load(W[i]), z[i], root[i]
        for j in range(i):
            shared = _sparse_inner(H[i], support, W[j])
            share = shared * root[j]
            row, left, own = rows.plus(row, W[j], -share), left - share * z[j], own - share * shared
        rows.save(W[i], row)
        root[i], z[i] = 1.0 / (step.r[i] + max(own, 0.0)), left
    for i in range(count):
        root[i] = scale = math.sqrt(root[i])
        rows.assign(W[i], W[i], scale)
        z[i] *= scale
    for i in range(0, used, HIGH):
        for j in range(0, i + 1, WIDE):
            tile = rows.tile(P, i, j)
            for k in range(count):
                tile = rows.minus_outer(tile, W[k], W[k], i, j)
            rows.save_tile(P, i, j, tile)
            if j + WIDE <= i:
                rows.save_mirrored(P, i, j, tile)


def undo(pull: Array, L: Array, step: Observed, work: Array) -> None:
    """With A = I − K H: λ ← Hᵀ ν / S + Aᵀ λ, and Λ ← Hᵀ H / S + Aᵀ Λ A, for each observation.

    `work` has a row for each, and one more. That gets what the smoothed states leave of each
    observation, over its own variance.
    """
    count = step.count
    H, W = step.H[:count], step.W[:count]
    factor = H.dot(W.T) * _BELOW[:count, :count]
    add_to_diagonal(factor, 1.0 / step.root[:count])
    whiten = np.linalg.inv(factor)
    left = work[count, :count] = (step.z[:count] - W.dot(pull)).dot(whiten)
    pull += left.dot(H)
    G, V = whiten.dot(H), W.dot(L)
    half = G.T.dot(V - 0.5 * (G + V.dot(W.T).dot(G)))
    L -= half + half.T


@compiled_form(undo, inline=False)
def _undo(pull: Array, L: Array, step: Observed, U: Array) -> None:
    """Each takes H[i]ᵀ U[i] and its transpose off Λ. Those are applied together, in the end."""
    H, W, count = step.H, step.W, step.count
    for i in range(count):
        product(U[i], W[i], L, SIZE)
    for i in range(count - 1, -1, -1):
        root, support = step.root[i], rows.support(H[i])
        U[count, i] = left = root * (step.z[i] - rows.inner(W[i], pull))
        rows.add(pull, H[i], left)
        own = -0.5 * root * (rows.inner(U[i], W[i]) + 1.0)
        rows.assign(U[i], rows.plus(rows.load(U[i]), H[i], own), root)
        for j in range(i):
            shared, along = _sparse_inner(H[i], support, W[j]), rows.inner(U[i], W[j])
            rows.save(U[j], rows.plus(rows.plus(rows.load(U[j]), U[i], -shared), H[i], -along))
        while support:
            j, support = rows.lowest(support), support & (support - 1)
            rows.add(L[j], U[i], -2.0 * H[i, j])
    _symmetrise(L)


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
    """That is the symmetric part of L + Fᵀ (2 L + L F)."""
    for k in range(MOVED):
        product(top[k], L[k], F, MOVED)
        rows.assign(top[k], rows.plus(rows.load(top[k]), L[k], 2.0), -1.0)
    for i in range(0, SIZE, HIGH):
        for j in range(0, SIZE, WIDE):
            tile = rows.tile(L, i, j)
            for k in range(MOVED):
                tile = rows.minus_outer(tile, F[k], top[k], i, j)
            rows.save_tile(L, i, j, tile)
    _symmetrise(L)
