"""Conversions between named tuples and arrays, which compiled code makes without allocating.

In compiled code an array of floats has a fixed shape. It supports indexing, arithmetic, `@` between
two vectors, and numpy's sqrt, exp, log, minimum, maximum and copy.
"""

import collections
import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from vmf_gravity._types import Array

T = TypeVar("T", bound=tuple[Any, ...])


@functools.cache
def positions(cls: Any) -> dict[str, Any]:
    """The index or slice that each field of a named tuple has in its vector.

    A field whose default is a tuple takes that many elements. Any other field is one float.
    """
    found: dict[str, int | slice] = {}
    first = 0
    for name in cls._fields:
        default = cls._field_defaults.get(name)
        size = len(default) if isinstance(default, tuple) else 1
        found[name] = slice(first, first + size) if isinstance(default, tuple) else first
        first += size
    return found


@functools.cache
def size_of(cls: Any) -> int:
    last = positions(cls)[cls._fields[-1]]
    return int(last.stop if isinstance(last, slice) else last + 1)


@functools.cache
def _splitter(cls: Any) -> Callable[[tuple[float, ...]], Any]:
    return operator.itemgetter(*positions(cls).values())


def elements(array: Array) -> tuple[float, ...]:
    return tuple(array.tolist())  # Python's floats are quicker than numpy's.


def named(cls: type[T], array: Array) -> T:
    """The named tuple that a vector holds. It must have at least two fields."""
    kind: Any = cls
    return cls(*_splitter(kind)(elements(array)))


def sparse(cls: Any, **fields: Any) -> Array:
    """The vector of a named tuple in which all but these fields are zero."""
    values, where = [0.0] * size_of(cls), positions(cls)
    for name, value in fields.items():
        values[where[name]] = value
    return np.array(values)


@functools.cache
def _tuple_class(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Labelled", names)


def labelled(**items: Any) -> tuple[Any, ...]:
    """A named tuple that needs no class. Compiled code drops the names."""
    return _tuple_class(tuple(items))(*items.values())  # type: ignore[no-any-return]


def vector(values: tuple[Any, ...]) -> Array:
    """The vector of a tuple whose items are floats, or tuples of floats."""
    flat: list[float] = []
    for value in values:
        flat += value if isinstance(value, tuple) else (value,)
    return np.array(flat)


def concatenate(a: Array, b: Array) -> Array:
    return np.concatenate((a, b))


def stack(rows: tuple[Array, ...]) -> Array:
    return np.array(rows)


def in_memory(array: Array) -> Array:
    """The same array. Compiled code first moves a computed one from registers to the stack.

    That lets it be written to, and indexed quickly. Return only `np.copy` of it from a function.
    """
    return array


def next_nonzero(array: Array, start: int) -> int:
    """The first index from `start` on whose element is not zero, or else the vector's length."""
    return next((i for i in range(start, len(array)) if array[i] != 0.0), len(array))
