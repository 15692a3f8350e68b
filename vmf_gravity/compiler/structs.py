"""State that plain and compiled code share, declared once.

A *struct* is a dataclass with slots, whose defaults show its layout: floats, integers, booleans,
arrays, tuples and named tuples of those, other structs, and lists of one struct. Plain Python runs
on its instances. Compiled code runs on numpy records of a dtype derived from it.

A *table* is an array whose rows are named tuples of floats, for results in bulk.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_CACHE_LINE = 64  # Arrays start on one, so that no vector load straddles two.
_IMMUTABLE = (float, int, tuple, np.generic)


def matrix(*shape: int, dtype: type = float) -> Any:
    """The default of a field that is an array."""
    return dataclasses.field(default_factory=lambda: np.zeros(shape, dtype))


def fields_of(value: Any) -> dict[str, Any]:
    """The fields of a plain struct or a named tuple. Anything else has none."""
    names = getattr(value, "_fields", None) or getattr(value, "__dataclass_fields__", ())
    return {name: getattr(value, name) for name in names}


def _alignment(value: Any) -> int:
    parts = value[:1] if isinstance(value, list) else fields_of(value).values()
    return max(map(_alignment, parts), default=_CACHE_LINE if isinstance(value, np.ndarray) else 8)


def _layout(example: Any) -> np.dtype[Any]:
    values, offsets, size = fields_of(example), [], 0
    formats = [_format(value) for value in values.values()]
    for value, form in zip(values.values(), formats, strict=True):
        offsets.append(size + -size % _alignment(value))
        size = offsets[-1] + np.dtype(form).itemsize
    size += -size % _alignment(example)
    layout: Any = {"names": list(values), "formats": formats, "offsets": offsets, "itemsize": size}
    dtype: np.dtype[Any] = np.dtype(layout, align=True)
    return dtype


def _format(value: Any) -> Any:
    kind: Any = type(value)
    if isinstance(value, list):
        return _format(value[0]), (len(value),)
    if dataclasses.is_dataclass(value):
        return dtype_of(kind)
    return _layout(value) if fields_of(value) else (np.asarray(value).dtype, np.shape(value))


def _as_tuple(value: Any) -> Any:
    return tuple(map(_as_tuple, value)) if isinstance(value, list) else value


def _plain(packed: Any, example: Any) -> Any:
    """A plain copy of a record or of one of its fields."""
    if fields := fields_of(example):
        return type(example)(*(_plain(packed[name], x) for name, x in fields.items()))
    if isinstance(example, list):
        return [_plain(item, example[0]) for item in packed]
    return packed.copy() if isinstance(example, np.ndarray) else _as_tuple(packed.tolist())


def _fill(record: Any, key: str | int, value: Any) -> None:
    parts = dict(enumerate(value)) if isinstance(value, list) else fields_of(value)
    for name, part in parts.items():
        _fill(record[key], name, part)
    if not parts:
        record[key] = value


def _attribute(name: str, example: Any) -> property:
    def get(record: Any) -> Any:
        return _plain(record[name], example) if isinstance(example, _IMMUTABLE) else record[name]

    return property(get, lambda record, value: _fill(record, name, value))


@functools.cache
def dtype_of(cls: Any) -> np.dtype[Any]:
    """The records of a struct have its fields as attributes, so that any function takes either."""
    example = cls()
    if isinstance(example, tuple):
        return _layout(example)
    for field in dataclasses.fields(cls):
        if field.type in (float, "float") and type(getattr(example, field.name)) is not float:
            raise TypeError(f"the default of {cls.__name__}.{field.name} must be a float")
    attributes = {name: _attribute(name, value) for name, value in fields_of(example).items()}
    record = type(cls.__name__, (np.void,), attributes | {"struct": cls})
    return np.dtype((record, _layout(example)))


def _records(cls: Any, count: int, make: Any = np.zeros) -> Any:
    raw = make(count * dtype_of(cls).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype_of(cls), raw, -raw.ctypes.data % _CACHE_LINE)


def _overwrite(record: Any, source: Any) -> Any:
    """Numpy copies records field by field. As bytes it is many times quicker."""
    size = record.itemsize
    np.ndarray(size, np.uint8, np.asarray(record))[:] = np.ndarray(size, np.uint8, source)
    return record


def pack(struct: T) -> T:
    """A copy of a plain struct for compiled code."""
    records: list[T] = _records(type(struct), 1)
    _fill(records, 0, struct)
    return records[0]


def unpack(struct: Any) -> Any:
    """A plain copy of a struct, which may be packed."""
    return _plain(struct, struct.struct()) if hasattr(struct, "struct") else clone(struct)


def clone(struct: Any) -> Any:
    """A copy that shares nothing that can change with the original."""
    if isinstance(struct, np.void):
        return _overwrite(_records(struct.struct, 1, np.empty)[0], struct)  # type: ignore[attr-defined]
    if isinstance(struct, _IMMUTABLE):
        return struct
    if isinstance(struct, list):
        return list(map(clone, struct))
    if isinstance(struct, np.ndarray):
        return struct.copy()
    return type(struct)(*(clone(getattr(struct, name)) for name in struct.__slots__))


@functools.cache
def packed_default(cls: Any) -> Any:
    return pack(cls())


def new(cls: type[T], *, compiled: bool) -> T:
    """A struct with its defaults."""
    kind: Any = cls
    return clone(packed_default(kind)) if compiled else cls()


def reset(struct: Any) -> None:
    """Give every field its default again."""
    if isinstance(struct, np.void):
        _overwrite(struct, packed_default(struct.struct))  # type: ignore[attr-defined]
    else:
        struct.__init__()


def allocate(cls: type[T], count: int, *, compiled: bool) -> list[T]:
    """Structs that are filled before they are read."""
    structs: list[T] = _records(cls, count) if compiled else [cls() for _ in range(count)]
    return structs


def room(cls: type[T], count: int, *, compiled: bool) -> list[T]:
    """Places for `keep` to fill."""
    places: list[T] = _records(cls, count, np.empty) if compiled else [cls()] * count
    return places


def keep(structs: list[T], index: int, struct: T) -> None:
    """Put a copy of a struct into a list."""
    structs[index] = clone(struct)


def reader(struct: Any, name: str) -> Callable[[], Any]:
    """A call that reads one field, far quicker than a record does. A tuple may come as a list."""
    if isinstance(struct, np.void):
        return np.asarray(struct)[name].data.tolist
    return functools.partial(getattr, struct, name)


def table(cls: type[tuple[Any, ...]], count: int) -> np.ndarray[Any, Any]:
    """An array with a column for each field. It is filled before it is read."""
    kind: Any = cls
    return np.empty(count, dtype_of(kind))


def store(rows: np.ndarray[Any, Any], index: int, row: tuple[Any, ...]) -> None:
    rows[index] = row


@functools.cache
def _tuple_dtype(cls: Any) -> np.dtype[Any]:
    """A table's dtype with records in place of subarrays, since `item` gives those as tuples."""
    return np.dtype([(name, ",".join(["f8"] * np.size(x))) for name, x in fields_of(cls()).items()])


def fetch(rows: np.ndarray[Any, Any], index: int, cls: type[T]) -> T:
    kind: Any = cls
    return cls(*rows.view(_tuple_dtype(kind)).item(index))
