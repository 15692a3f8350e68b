"""Operations on rows of WIDTH doubles, of which all compiled covariance algebra is made.

Numba unrolls loops this short into scalar code. The backend makes each of these a few vector
instructions instead, and keeps a `Value` in registers, which is several times quicker.
"""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array

WIDTH = 32
HIGH, WIDE = 4, 8  # A tile has as many elements as a row.
Value = Array  # A row or a tile that is in no array.


def zero() -> Value:
    return np.zeros(WIDTH)


def load(source: Array) -> Value:
    return source.copy()


def save(target: Array, value: Value) -> None:
    target[:] = value


def plus(a: Value, b: Array, factor: float) -> Value:
    return a + factor * b


def assign(target: Array, source: Array, factor: float) -> None:
    np.multiply(source, factor, out=target)


def add(target: Array, source: Array, factor: float) -> None:
    target += factor * source


def inner(a: Array, b: Array) -> float:
    return float(a.dot(b))


def support(a: Array) -> int:
    """A bit for each element that is not zero."""
    return sum(1 << i for i in np.flatnonzero(a).tolist())


def lowest(bits: int) -> int:
    """The place of the lowest one."""
    return (bits & -bits).bit_length() - 1


def tile(M: Array, i: int, j: int) -> Value:
    """HIGH rows from row i on, and WIDE columns from column j on, of a matrix of such rows."""
    return M[i : i + HIGH, j : j + WIDE].flatten()


def mirrored(M: Array, i: int, j: int) -> Value:
    """The same tile of its transpose."""
    return tile(M.T, i, j)


def save_tile(M: Array, i: int, j: int, value: Value) -> None:
    M[i : i + HIGH, j : j + WIDE] = value.reshape(HIGH, WIDE)


def save_mirrored(M: Array, i: int, j: int, value: Value) -> None:
    save_tile(M.T, i, j, value)


def minus_outer(value: Value, a: Array, b: Array, i: int, j: int) -> Value:
    """Less that tile of a bᵀ. It takes fewer loads than as much of a row does."""
    return value - np.outer(a[i : i + HIGH], b[j : j + WIDE]).ravel()


def mean(a: Value, b: Value) -> Value:
    return 0.5 * (a + b)
