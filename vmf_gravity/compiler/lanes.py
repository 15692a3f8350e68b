"""Loops whose passes are independent, written once for numpy and for vector instructions.

In `for i in each(first, end)`, compiled code counts, and LLVM takes several passes at a time. Plain
Python makes one pass, in which `i` is a slice and each value an array. So the body may not branch
on a value.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import compiled_form, inlined
from vmf_gravity.compiler.structs import matrix

Index = Any  # An integer, or a slice.
Value = Any  # A float, or an array.

FEWEST = 8  # Passes. Fewer are quicker one by one.
COLUMNS = 264  # With a power of two, all rows would compete for the same lines of the cache.


@dataclass(slots=True)
class Sheet:
    """A row for each quantity, and a column for each pass. As a struct's, its shape is constant."""

    cells: Array = matrix(19, COLUMNS)


# The compiled forms index without sign. A check for negative indices would keep a loop scalar.


def each(first: int, end: int) -> Iterable[Index]:
    return (slice(first, end),) if end > first else ()


def each_unchecked(first: int, end: int) -> Iterable[Index]:
    """For values that may not be finite, of which numpy would warn."""
    with np.errstate(all="ignore"):
        yield from each(first, end)


@compiled_form(each)
@compiled_form(each_unchecked)
def _each(first: int, end: int) -> Iterable[Index]:
    return range(first, end)


def shifted(i: Index, by: int) -> Index:
    return slice(i.start + by, i.stop + by)


@compiled_form(shifted)
def _shifted(i: Index, by: int) -> Index:
    return np.uintp(i + by)


def number(i: Index) -> Value:
    return np.arange(i.start, i.stop)


@compiled_form(number)
def _number(i: Index) -> Value:
    return i


def get(sheet: Sheet, row: int, i: Index) -> Value:
    return sheet.cells[row, i]


@compiled_form(get)
def _get(sheet: Sheet, row: int, i: Index) -> Value:
    return sheet.cells[row, np.uintp(i)]


def vector(sheet: Sheet, row: int, i: Index) -> Value:
    cells = sheet.cells
    return cells[row, i], cells[row + 1, i], cells[row + 2, i]


@compiled_form(vector)
def _vector(sheet: Sheet, row: int, i: Index) -> Value:
    return get(sheet, row, i), get(sheet, row + 1, i), get(sheet, row + 2, i)


@inlined
def quaternion(sheet: Sheet, row: int, i: Index) -> Value:
    x, y, z = vector(sheet, row, i)
    return x, y, z, get(sheet, row + 3, i)


def readings(array: Array, i: Index) -> Value:
    """The vectors in an array of shape (n, 3)."""
    return array[i, 0], array[i, 1], array[i, 2]


@compiled_form(readings)
def _readings(array: Array, i: Index) -> Value:
    at = 3 * np.intp(i)
    return array.flat[at], array.flat[at + 1], array.flat[at + 2]


def put(sheet: Sheet, row: int, i: Index, values: tuple[Value, ...]) -> None:
    for n, value in enumerate(values, row):
        sheet.cells[n, i] = value


@compiled_form(put)
def _put(sheet: Sheet, row: int, i: Index, values: tuple[Value, ...]) -> None:
    for n in range(len(values)):
        sheet.cells[row + n, np.uintp(i)] = values[n]


def product(a: Value, b: Value) -> float:
    """What the passes add to a sum of products."""
    return float(a.dot(b))


@compiled_form(product)
def _product(a: Value, b: Value) -> Value:
    return a * b


@inlined
def summed(start: Value, a: Value, weight: Value) -> Value:
    """Add what they add to a weighted sum of vectors."""
    x, y, z = start
    return x + product(a[0], weight), y + product(a[1], weight), z + product(a[2], weight)


def total(a: Value) -> float:
    """What they add to a sum."""
    return float(np.add.reduce(a))


@compiled_form(total)
def _total(a: Value) -> Value:
    return 1.0 * a


def scalars(sheet: Sheet, rows: int, end: int) -> Sheet:
    """Its first rows and columns, to read one by one as cells[row][column]."""
    return Sheet(sheet.cells[:rows, :end].tolist())


@compiled_form(scalars)
def _scalars(sheet: Sheet, rows: int, end: int) -> Sheet:  # noqa: ARG001
    return sheet
