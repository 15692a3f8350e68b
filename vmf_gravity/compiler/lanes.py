"""Loops whose passes are independent, written once for numpy and for vector instructions.

In `for i in each(first, end)`, compiled code counts, and LLVM takes several passes at a time. Plain
Python makes one pass, in which `i` is a slice and each value an array. So the body may not branch
on a value.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from vmf_gravity.compiler.kernels import compiled_form

Index = Any  # An integer, or a slice.
Value = Any  # A float, or an array.


def each(first: int, end: int) -> Iterable[Index]:
    return (slice(first, end),) if end > first else ()


@compiled_form(each)
def _each(first: int, end: int) -> Iterable[Index]:
    return range(first, end)


def number(i: Index) -> Value:
    return np.arange(i.start, i.stop)


@compiled_form(number)
def _number(i: Index) -> Value:
    return i
