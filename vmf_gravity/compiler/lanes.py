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
_ONES = np.ones(3)


@dataclass(slots=True)
class Sheet:
    """A row for each quantity, and a column for each pass. As a struct's, its shape is constant."""

    cells: Array = matrix(19, COLUMNS)


# The compiled forms index without sign. A check for negative indices would keep a loop scalar.


def each(first: int, end: int) -> Iterable[Index]:
    return (slice(first, end),) if end > first else ()


def each_unchecked(first: int, end: int) -> Iterable[Index]:
    """For values that may not be finite, of which numpy would warn."""
    if end > first:
        with np.errstate(all="ignore"):
            yield slice(first, end)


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


def put(sheet: Sheet, row: int, i: Index, values: tuple[Value, ...]) -> None:
    for n, value in enumerate(values, row):
        sheet.cells[n, i] = value


@compiled_form(put)
def _put(sheet: Sheet, row: int, i: Index, values: tuple[Value, ...]) -> None:
    for n in range(len(values)):
        sheet.cells[row + n, np.uintp(i)] = values[n]


def load(sheet: Sheet, row: int, i: Index, array: Array, k: Index, factor: float) -> None:
    """Put a multiple of the vectors in an array of shape (n, 3)."""
    sheet.cells[row : row + 3, i] = (array[k] * factor).T


@compiled_form(load)
def _load(sheet: Sheet, row: int, i: Index, array: Array, k: Index, factor: float) -> None:
    at = 3 * np.intp(k)
    x, y, z = array.flat[at], array.flat[at + 1], array.flat[at + 2]
    put(sheet, row, i, (x * factor, y * factor, z * factor))


def transform(sheet: Sheet, rows: tuple[int, int], i: Index, matrix: Any, offset: Any) -> None:
    """Put matrix × vector − offset, from the first of these rows to the second."""
    (source, target), terms = rows, np.array([*matrix, offset])
    values = terms[:3].dot(sheet.cells[source : source + 3, i])
    sheet.cells[target : target + 3, i] = values - terms[3:].T


@compiled_form(transform)
def _transform(sheet: Sheet, rows: tuple[int, int], i: Index, matrix: Any, offset: Any) -> None:
    (a, b, c), (x, y, z) = matrix, vector(sheet, rows[0], i)
    u = a[0] * x + a[1] * y + a[2] * z - offset[0]
    v = b[0] * x + b[1] * y + b[2] * z - offset[1]
    put(sheet, rows[1], i, (u, v, c[0] * x + c[1] * y + c[2] * z - offset[2]))


def square(sheet: Sheet, row: int, i: Index) -> Value:
    """Of a vector's length."""
    vectors = sheet.cells[row : row + 3, i].copy()  # Numpy is quicker on contiguous arrays.
    return _ONES.dot(vectors * vectors)


@compiled_form(square)
def _square(sheet: Sheet, row: int, i: Index) -> Value:
    x, y, z = vector(sheet, row, i)
    return x * x + y * y + z * z


def apart(sheet: Sheet, row: int, i: Index, back: int) -> Value:
    """The square of a vector's distance from that so many passes back."""
    cells = sheet.cells
    steps = cells[row : row + 3, i] - cells[row : row + 3, i.start - back : i.stop - back]
    return _ONES.dot(steps * steps)


@compiled_form(apart)
def _apart(sheet: Sheet, row: int, i: Index, back: int) -> Value:
    (x, y, z), (u, v, w) = vector(sheet, row, i), vector(sheet, row, shifted(i, -back))
    return (x - u) * (x - u) + (y - v) * (y - v) + (z - w) * (z - w)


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
