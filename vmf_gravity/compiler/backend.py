"""Teach numba the structs, tables and marked functions, and compile kernels."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import models

from vmf_gravity.compiler import rows, structs, vectors
from vmf_gravity.compiler.cache import cache_folder

# Kernels allocate nothing, so they need no reference counts. NaN marks absent data, which rules
# out the fastmath flags that assume finite values.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}}
_lock = threading.Lock()
_results: list[Any] = []  # Compiled code lives as long as these do.


class Struct(types.Record):  # type: ignore[misc]
    """A record whose vectors are tuples. In numba's own they are arrays, and cannot be assigned."""

    def __init__(self, cls: Any) -> None:
        self.cls = cls
        dtype: Any = structs.dtype_of(cls)
        fields = [
            (name, {"type": _field_type(value), "offset": dtype.fields[name][1]})
            for name, value in structs.defaults(cls).items()
        ]
        super().__init__(fields, dtype.itemsize, True)
        self.bitwidth = 8 * dtype.itemsize  # numba 0.55 needs it for arrays of records.

    @property
    def dtype(self) -> Any:
        return structs.dtype_of(self.cls)

    @property
    def key(self) -> Any:
        return self.cls

    @property
    def mangling_args(self) -> Any:
        return self.cls.__name__, ()

    def can_convert_to(self, *_: Any) -> None:
        """No struct passes for another."""

    def __repr__(self) -> str:
        return str(self.cls.__name__)

    __str__ = __repr__

    def __reduce__(self) -> Any:
        return _struct_type, (self.cls,)


extending.register_model(Struct)(models.RecordModel)


@extending.unbox(Struct)  # type: ignore[untyped-decorator]
def _from_address(kind: Any, address: Any, call: Any) -> Any:
    """Numba's own way has numpy spell out the whole layout at every call."""
    pointer = call.pyapi.long_as_voidptr(address)
    return extending.NativeValue(call.builder.bitcast(pointer, call.context.get_value_type(kind)))


class RowValue(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("RowValue")


@extending.register_model(RowValue)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, vectors.ROW)


@functools.cache
def _struct_type(cls: Any) -> Any:
    return Struct(cls)


def _field_type(value: Any) -> Any:
    if isinstance(value, list):
        kind: Any = type(value[0])
        return types.NestedArray(_struct_type(kind), (len(value),))
    if isinstance(value, np.ndarray):
        return types.NestedArray(numba.from_dtype(value.dtype), value.shape)
    kind = type(value)
    return _struct_type(kind) if dataclasses.is_dataclass(value) else numba.typeof(value)


def _argument_type(value: Any) -> Any:
    cls = getattr(value.dtype.type, "struct", None) if hasattr(value, "dtype") else None
    if cls is None:
        return numba.typeof(value)
    return types.Array(_struct_type(cls), 1, "C") if value.ndim else _struct_type(cls)


def _lower(function: Callable[..., Any], result: Callable[..., Any], emit: Any) -> None:
    """Compile calls to `function` as what `emit` writes. `result` gives the type from theirs."""

    def typer(*kinds: Any) -> Any:
        return result(*kinds)

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    extending.type_callable(function)(lambda _: typer)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(context, builder, signature, values)
        return context.get_dummy_value() if value is None else value

    extending.lower_builtin(function, types.VarArg(types.Any))(lower)


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, types.Array):
        return value
    data = context.make_array(kind)(context, builder, value).data
    return vectors.widened(builder, data) if kind.dtype == types.float32 else data


def _on_rows(emit: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(signature.args, values, strict=True)
    return emit(builder, *(_operand(context, builder, *pair) for pair in pairs))


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the element that the first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, signature.args[0], array, [values[1]])


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    data = context.get_value_as_data(builder, signature.args[2], values[2])
    vectors.write(builder, _element(context, builder, signature, values), data)


def _fetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    address = _element(context, builder, signature, values)
    data = vectors.read(builder, address, context.get_data_type(kind))
    return context.get_data_as_value(builder, kind, data)


def _keep(context: Any, builder: Any, signature: Any, values: Any) -> None:
    size = context.get_constant(types.intp, signature.args[2].size)
    cgutils.raw_memcpy(builder, _element(context, builder, signature, values), values[2], size, 1)


_lower(structs.store, lambda *_: types.none, _store)
_lower(structs.put, lambda *_: types.none, _store)
_lower(structs.keep, lambda *_: types.none, _keep)
_lower(structs.fetch, lambda _rows, _index, cls: numba.typeof(cls.instance_class()), _fetch)
for _function, _result, _emit in (
    (rows.zero, RowValue(), vectors.zero),
    (rows.load, RowValue(), vectors.load),
    (rows.plus, RowValue(), vectors.plus),
    (rows.save, types.none, vectors.write),
    (rows.assign, types.none, vectors.assign),
    (rows.add, types.none, vectors.add),
    (rows.inner, types.float64, vectors.inner),
    (rows.support, types.int64, vectors.support),
    (rows.lowest, types.int64, vectors.lowest),
    (rows.tile, RowValue(), vectors.tile),
    (rows.mirrored, RowValue(), vectors.mirrored),
    (rows.minus_outer, RowValue(), vectors.minus_outer),
    (rows.mean, RowValue(), vectors.mean),
    (rows.save_tile, types.none, vectors.save_tile),
    (rows.save_mirrored, types.none, vectors.save_mirrored),
):
    _lower(_function, lambda *_, kind=_result: kind, functools.partial(_on_rows, _emit))


def _register(function: Callable[..., Any], form: Callable[..., Any], inline: bool) -> None:
    options = _OPTIONS | {"forceinline": inline, "no_cfunc_wrapper": True}
    extending.overload(function, jit_options=options, strict=False)(lambda *_, **__: form)


def _from_the_cache(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """Numba's own way first loads all that compiling needs: 45 MiB, and half a second.

    Kernels allocate nothing, and so run without it. None leaves the work to numba.
    """
    with contextlib.suppress(Exception), global_compiler_lock:
        return dispatcher._cache._load_overload(signature, dispatcher.targetctx)  # noqa: SLF001
    return None


def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...], marked: list[Any]
) -> Callable[..., Any]:
    """Compile for these arguments, or load from the cache. The result takes structs by address."""
    folder, config = cache_folder(), numba.config
    with _lock:
        while marked:
            _register(*marked.pop())
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            dispatcher = numba.jit(function, nopython=True, cache=folder is not None, **_OPTIONS)
        finally:
            config.CACHE_DIR = theirs
        signature = tuple(map(_argument_type, arguments))
        result = _from_the_cache(dispatcher, signature)
        if result is None:
            dispatcher.compile(signature)
            result = dispatcher.overloads[signature]
        _results.append((dispatcher, result))
        return result.entry_point  # type: ignore[no-any-return]
