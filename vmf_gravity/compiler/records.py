"""Teach numba the structs and tables of `structs`."""

import dataclasses
import functools
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.datamodel import models
from numba.np import arrayobj

from vmf_gravity.compiler import simd, structs
from vmf_gravity.compiler.simd import Value, View, intrinsic


class Struct(types.Record):
    """A record whose vectors are tuples. In numba's own they are arrays, and cannot be assigned."""

    def __init__(self, cls: Any) -> None:
        self.cls = cls
        dtype: Any = structs.dtype_of(cls)
        fields = [
            (name, {"type": _field_type(value, in_tuple=False), "offset": dtype.fields[name][1]})
            for name, value in structs.fields_of(cls()).items()
        ]
        super().__init__(fields, dtype.itemsize, True)
        self.name = cls.__name__
        self.bitwidth = 8 * dtype.itemsize  # numba 0.55 needs it for arrays of records.

    @property
    def dtype(self) -> Any:
        return structs.dtype_of(self.cls)

    @property
    def key(self) -> Any:
        return self.cls

    @property
    def mangling_args(self) -> Any:
        return self.name, ()

    def can_convert_to(self, *_: Any) -> None:
        """No struct passes for another."""

    def __repr__(self) -> str:
        return str(self.cls.__name__)

    def __reduce__(self) -> Any:
        return struct_type, (self.cls,)


extending.register_model(Struct)(models.RecordModel)


@functools.cache
def struct_type(cls: Any) -> Any:
    return Struct(cls)


def _field_type(value: Any, *, in_tuple: bool) -> Any:
    """A vector in a named tuple is read as a copy. Any other array is a view of the struct."""
    kind: Any = type(value)
    if isinstance(value, list):
        return types.NestedArray(_field_type(value[0], in_tuple=False), (len(value),))
    if isinstance(value, np.ndarray):
        if value.dtype != float:
            return types.NestedArray(numba.from_dtype(value.dtype), value.shape)
        return (Value if in_tuple and value.ndim == 1 else View)(*value.shape)
    if dataclasses.is_dataclass(value):
        return struct_type(kind)
    fields = [_field_type(x, in_tuple=True) for x in structs.fields_of(value).values()]
    return types.BaseTuple.from_types(fields, kind) if fields else numba.typeof(value)


@extending.unbox(Struct)
def _from_address(kind: Any, address: Any, call: Any) -> Any:
    """Numba's own way has numpy spell out the whole layout at every call."""
    pointer = call.pyapi.long_as_voidptr(address)
    return extending.NativeValue(call.builder.bitcast(pointer, call.context.get_value_type(kind)))


def _member(builder: Any, address: Any, dtype: Any, name: str) -> tuple[Any, Any]:
    """The address and the dtype of a field."""
    form, offset = dtype.fields[name]
    return builder.gep(builder.bitcast(address, cgutils.voidptr_t), [cgutils.intp_t(offset)]), form


def _read(context: Any, builder: Any, kind: Any, address: Any, dtype: Any) -> Any:
    if isinstance(kind, View | Struct):
        return builder.bitcast(address, context.get_value_type(kind))
    if isinstance(kind, types.BaseNamedTuple):
        members = [_member(builder, address, dtype, name) for name in kind.fields]
        items = [_read(context, builder, kind[n], *member) for n, member in enumerate(members)]
        return context.make_tuple(builder, kind, items)
    data = simd.load(builder, address, context.get_data_type(kind))
    return context.get_data_as_value(builder, kind, data)


def _write(context: Any, builder: Any, kind: Any, value: Any, address: Any, dtype: Any) -> None:
    if isinstance(kind, View | Struct):
        target = builder.bitcast(address, value.type)
        with builder.if_then(builder.icmp_unsigned("!=", target, value)):
            size = context.get_constant(types.intp, dtype.itemsize)
            cgutils.raw_memcpy(builder, target, value, size, 1)
    elif isinstance(kind, types.BaseNamedTuple):
        for n, name in enumerate(kind.fields):
            member = _member(builder, address, dtype, name)
            _write(context, builder, kind[n], builder.extract_value(value, n), *member)
    else:
        simd.store(builder, address, context.get_value_as_data(builder, kind, value))


@imputils.lower_getattr_generic(Struct)
def _getattr(context: Any, builder: Any, struct: Struct, value: Any, name: str) -> Any:
    if isinstance(struct.typeof(name), types.NestedArray):
        return arrayobj.record_getattr(context, builder, struct, value, name)
    return _read(
        context, builder, struct.typeof(name), *_member(builder, value, struct.dtype, name)
    )


@imputils.lower_setattr_generic(Struct)
def _setattr(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    struct, kind = signature.args
    _write(context, builder, kind, values[1], *_member(builder, values[0], struct.dtype, name))


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the element that the first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic(structs.keep, lambda *_: types.none, types.Array, types.Integer, Struct)
@intrinsic(structs.store, lambda *_: types.none, types.Array, types.Integer, types.BaseTuple)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    kind, address = signature.args[2], _element(context, builder, signature, values)
    dtype = structs.dtype_of(kind.cls if isinstance(kind, Struct) else kind.instance_class)
    _write(context, builder, kind, values[2], address, dtype)


def _row_type(_rows: Any, _index: Any, cls: Any) -> Any:
    return numba.typeof(cls.instance_class())


@intrinsic(structs.fetch, _row_type, types.Array, types.Integer, types.NamedTupleClass)
def _fetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, address = signature.return_type, _element(context, builder, signature, values)
    return _read(context, builder, kind, address, structs.dtype_of(kind.instance_class))


@intrinsic(structs.reset, lambda _: types.none, Struct)
def _reset(context: Any, builder: Any, signature: Any, values: Any) -> None:
    kind = signature.args[0]
    data = np.ndarray(kind.size, np.uint8, structs.packed_default(kind.cls)).tobytes()
    default = cgutils.global_constant(builder, f"{kind.name}.default", cgutils.make_bytearray(data))
    _write(context, builder, kind, builder.bitcast(default, values[0].type), values[0], kind.dtype)
