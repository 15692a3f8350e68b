"""Three operations on rows of WIDTH doubles, of which all compiled covariance algebra is made.

Numba unrolls loops this short into scalar code. The backend makes each of these one sequence of
vector instructions instead, which makes a correction about three times quicker.
"""

from __future__ import annotations

from vmf_gravity._types import Array

WIDTH = 16


def assign(target: Array, source: Array, factor: float) -> None:
    target[:] = factor * source


def add(target: Array, source: Array, factor: float) -> None:
    target += factor * source


def inner(a: Array, b: Array) -> float:
    return float(a @ b)
