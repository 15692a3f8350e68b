"""State that plain and compiled code share, declared once.

A *struct* is a dataclass with slots, whose defaults show its layout: floats, integers, booleans,
tuples of floats, arrays, other structs, and lists of one struct. Plain Python runs on its
instances. Compiled code runs on numpy records of a dtype derived from it, with the same fields.

A *table* is an array whose rows are named tuples of floats, for results in bulk.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
CACHE_LINE = 64  # Arrays start on one, so that no vector load straddles two.
_VALUES = (float, int, tuple, np.generic)  # Fields that no one can change in place.
_SCALARS = {float: "f8", int: "i8", bool: "?"}


def matrix(*shape: int, dtype: type = float) -> Any:
    """The default of a field that is an array."""
    return dataclasses.field(default_factory=lambda: np.zeros(shape, dtype))


def defaults(cls: Any) -> dict[str, Any]:
    """The fields of a struct or named tuple, with values that show their types."""
    example = cls()
    if isinstance(example, tuple):
        return dict(zip(cls._fields, example, strict=True))
    values = {field.name: getattr(example, field.name) for field in dataclasses.fields(cls)}
    for field in dataclasses.fields(cls):
        if field.type == "float" and type(values[field.name]) is not float:
            raise TypeError(f"the default of {cls.__name__}.{field.name} must be a float")
    return values


def _format(value: Any) -> Any:
    kind: Any = type(value)
    if isinstance(value, list):
        return _format(value[0]), (len(value),)
    if isinstance(value, tuple | np.ndarray):
        return np.asarray(value).dtype, np.shape(value)
    return _SCALARS.get(kind) or dtype_of(kind)


def _alignment(value: Any) -> int:
    if dataclasses.is_dataclass(value):
        return max(map(_alignment, defaults(type(value)).values()))
    if isinstance(value, list):
        return _alignment(value[0])
    return CACHE_LINE if isinstance(value, np.ndarray) else 8


def _as_tuple(value: Any) -> Any:
    return tuple(map(_as_tuple, value)) if isinstance(value, list) else value


def _attribute(name: str, example: Any) -> property:
    def get_value(record: Any) -> Any:
        return _as_tuple(record[name].tolist())

    def set_value(record: Any, value: Any) -> None:
        record[name] = value

    by_value = isinstance(example, tuple | float | int)
    return property(get_value if by_value else operator.itemgetter(name), set_value)


@functools.cache
def dtype_of(cls: Any) -> np.dtype[Any]:
    """Its records have the class's fields as attributes, so that any function takes either."""
    values, offsets, size = defaults(cls), [], 0
    formats = [_format(value) for value in values.values()]
    for value, form in zip(values.values(), formats, strict=True):
        offsets.append(size + -size % _alignment(value))
        size = offsets[-1] + np.dtype(form).itemsize
    size += -size % _alignment(cls())
    layout: Any = {"names": list(values), "formats": formats, "offsets": offsets, "itemsize": size}
    plain: np.dtype[Any] = np.dtype(layout, align=True)
    if issubclass(cls, tuple):
        return plain
    attributes = {name: _attribute(name, value) for name, value in values.items()}
    record = type(cls.__name__, (np.void,), attributes | {"struct": cls})
    return np.dtype((record, plain))


def _records(count: int, dtype: np.dtype[Any], make: Any = np.zeros) -> Any:
    raw = make(count * dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype, raw, -raw.ctypes.data % CACHE_LINE)


def _copy(record: Any) -> Any:
    """Numpy copies records field by field; as bytes it is many times quicker."""
    copy = _records(1, record.dtype, np.empty)
    np.ndarray(record.itemsize, np.uint8, copy)[:] = np.ndarray(record.itemsize, np.uint8, record)
    return copy[0]


def _fill(record: Any, source: Any) -> None:
    for name in record.dtype.names:
        value = getattr(source, name)
        if isinstance(value, list):
            for target, item in zip(record[name], value, strict=True):
                _fill(target, item)
        elif dataclasses.is_dataclass(value):
            _fill(record[name], value)
        else:
            record[name] = value


def pack(struct: T) -> T:
    """A copy of a plain struct for compiled code."""
    kind: Any = type(struct)
    record: T = _records(1, dtype_of(kind))[0]
    _fill(record, struct)
    return record


def unpack(struct: T) -> T:
    """A plain copy of a struct, which may be packed."""
    old: Any = struct
    if not isinstance(old, np.void):
        return clone(struct)
    kind = old.struct  # type: ignore[attr-defined]
    values = []
    for name, example in defaults(kind).items():
        value = getattr(old, name)
        if isinstance(example, list):
            value = list(map(unpack, value))
        elif not isinstance(example, _VALUES):
            value = value.copy() if isinstance(example, np.ndarray) else unpack(value)
        values.append(value)
    return kind(*values)  # type: ignore[no-any-return]


@functools.cache
def _packed_default(cls: Any) -> Any:
    return pack(cls())


def new(cls: type[T], *, compiled: bool) -> T:
    """A struct with its defaults."""
    kind: Any = cls
    return _copy(_packed_default(kind)) if compiled else cls()


def allocate(cls: type[T], count: int, *, compiled: bool) -> list[T]:
    """Structs that are filled before they are read."""
    kind: Any = cls
    structs: list[T] = (
        _records(count, dtype_of(kind)) if compiled else [cls() for _ in range(count)]
    )
    return structs


def room(cls: type[T], count: int, *, compiled: bool) -> list[T]:
    """Places for `keep` to fill."""
    kind: Any = cls
    places: list[T] = _records(count, dtype_of(kind), np.empty) if compiled else [cls()] * count
    return places


def clone(struct: T) -> T:
    """A copy that shares nothing with the original."""
    old: Any = struct
    if isinstance(old, np.void):
        return _copy(old)  # type: ignore[no-any-return]
    values = (getattr(old, name) for name in old.__slots__)
    return type(struct)(*(x if isinstance(x, _VALUES) else _copied(x) for x in values))


def _copied(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(clone, value))
    return value.copy() if isinstance(value, np.ndarray) else clone(value)


def reader(struct: Any, name: str) -> Callable[[], Any]:
    """A call that reads one field, far quicker than a record does. A tuple may come as a list."""
    if isinstance(struct, np.void):
        return np.asarray(struct)[name].data.tolist
    return functools.partial(getattr, struct, name)


def keep(structs: list[T], index: int, struct: T) -> None:
    """Put a copy of a struct into a list."""
    structs[index] = clone(struct)


def put(array: np.ndarray[Any, Any], at: int, values: tuple[float, ...]) -> None:
    """Write floats in a row."""
    array[at : at + len(values)] = values


def table(cls: type[tuple[Any, ...]], count: int) -> np.ndarray[Any, Any]:
    """An array with a column for each field. It is filled before it is read."""
    kind: Any = cls
    return np.empty(count, dtype_of(kind))


def _floats(rows: np.ndarray[Any, Any], index: slice) -> np.ndarray[Any, Any]:
    """A view with a row for each float of a table's."""
    return rows[index].view(float).reshape(index.stop - index.start, -1).T


def store(rows: np.ndarray[Any, Any], index: int | slice, row: tuple[Any, ...]) -> None:
    """A slice takes a row of `lanes`."""
    if not isinstance(index, slice):
        rows[index] = tuple(row)
        return
    target, at = _floats(rows, index), itertools.count()
    for field in row:
        for value in field if isinstance(field, tuple) else (field,):
            target[next(at)] = value


@functools.cache
def _tuple_dtype(cls: Any) -> np.dtype[Any]:
    return np.dtype(
        [(name, ",".join(["f8"] * np.size(value))) for name, value in defaults(cls).items()]
    )


def fetch(rows: np.ndarray[Any, Any], index: int | slice, cls: type[T]) -> T:
    """A slice gives a row of `lanes`."""
    kind: Any = cls
    if not isinstance(index, slice):
        return cls(*rows.view(_tuple_dtype(kind)).item(index))
    floats = iter(_floats(rows, index))
    return cls(
        *(
            tuple(itertools.islice(floats, len(x))) if isinstance(x, tuple) else next(floats)
            for x in kind()
        )
    )
