"""Operations on rows of WIDTH doubles, of which all compiled covariance algebra is made.

Numba unrolls loops this short into scalar code. The backend makes each of these a few vector
instructions instead, and keeps a `Value` in registers, which is several times quicker.
"""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array

WIDTH = 32
Value = Array  # A row that is in no array.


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
