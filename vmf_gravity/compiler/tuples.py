"""Teach numba the conversions of `vectors`. A tuple of floats and its vector are the same bytes."""

import inspect
from typing import Any

from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from vmf_gravity.compiler import simd, vectors
from vmf_gravity.compiler.simd import Fixed, Value, View, intrinsic


def _count(kind: Any) -> int:
    """The number of floats in a type."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_count, kind))
    if not isinstance(kind, Fixed | types.Float):
        raise TypeError(f"a vector holds floats only, and not {kind}")
    return kind.size if isinstance(kind, Fixed) else 1


@intrinsic(vectors.concatenate, lambda a, b: Value(a.size + b.size), Fixed, Fixed)
@intrinsic(vectors.stack, lambda rows: Value(len(rows), rows[0].size), types.BaseTuple)
@intrinsic(vectors.vector, lambda parts: Value(_count(parts)), types.BaseTuple)
def _join(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds, parts, size = signature.args, [], signature.return_type.size
    if len(kinds) == 1:
        kinds, values = kinds[0], cgutils.unpack_tuple(builder, values[0])
    for kind, part in zip(kinds, values, strict=True):
        is_view = isinstance(kind, View)
        parts.append(
            (simd.as_value(builder, kind, part, kind.size) if is_view else part, _count(kind))
        )
    return simd.load(builder, simd.spill(builder, size, *parts), simd.chunks_type(size))


def _tuple_type(cls: Any) -> Any:
    sizes = [
        x.stop - x.start if isinstance(x, slice) else 0 for x in vectors.positions(cls).values()
    ]
    fields = [types.UniTuple(types.float64, n) if n else types.float64 for n in sizes]
    return types.BaseTuple.from_types(fields, cls)


@intrinsic(vectors.named, lambda cls, _: _tuple_type(cls.instance_class), types.Callable, Fixed)
def _named(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    pointer = context.cast(builder, values[1], signature.args[1], View(_count(kind)))
    return simd.load(builder, pointer, context.get_value_type(kind))


def _signature(result: Any, parameters: dict[str, Any]) -> Any:
    """A signature that takes its arguments by these names. One that is left out arrives as None."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    pysig = inspect.Signature([inspect.Parameter(name, kind, default=None) for name in parameters])
    return result(*parameters.values()).replace(pysig=pysig)


def _all_fields(cls: Any, keywords: Any) -> dict[str, Any]:
    if unknown := set(keywords) - set(cls._fields):
        raise TypeError(f"{cls.__name__} has no field {unknown.pop()}")
    return dict.fromkeys(cls._fields, types.none) | dict(keywords)


def _with_fields(context: Any, builder: Any, kind: Any, value: Any, kinds: Any, fields: Any) -> Any:
    for n, (given, field) in enumerate(zip(kinds, fields, strict=True)):
        if given != types.none:
            value = builder.insert_value(value, context.cast(builder, field, given, kind[n]), n)
    return value


@templates.infer_global(vectors.sparse)
class _Sparse(templates.AbstractTemplate):
    def generic(self, given: Any, keywords: Any) -> Any:
        cls = given[0].instance_class
        return _signature(
            Value(vectors.size_of(cls)), {"cls": given[0]} | _all_fields(cls, keywords)
        )


@extending.lower_builtin(vectors.sparse, types.VarArg(types.Any))
def _sparse(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, size = _tuple_type(signature.args[0].instance_class), signature.return_type.size
    zero = context.get_value_type(kind)(None)
    value = _with_fields(context, builder, kind, zero, signature.args[1:], values[1:])
    return simd.load(builder, simd.spill(builder, size, (value, 0)), simd.chunks_type(size))


@templates.infer_global(vectors.labelled)
class _Labelled(templates.AbstractTemplate):
    def generic(self, _: Any, keywords: Any) -> Any:
        kinds = {name: types.unliteral(kind) for name, kind in keywords.items()}
        return _signature(types.Tuple(list(kinds.values())), kinds)


@extending.lower_builtin(vectors.labelled, types.VarArg(types.Any))
def _labelled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_tuple(builder, signature.return_type, values)


@templates.infer_getattr
class _Replace(templates.AttributeTemplate):
    """Numba lacks the `_replace` method of named tuples."""

    key = types.BaseNamedTuple

    @templates.bound_function("namedtuple._replace")
    def resolve__replace(self, kind: Any, _: Any, keywords: Any) -> Any:
        return _signature(kind, _all_fields(kind.instance_class, keywords))


@extending.lower_builtin("namedtuple._replace", types.VarArg(types.Any))
def _replace(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds = signature.args
    return _with_fields(context, builder, kinds[0], values[0], kinds[1:], values[1:])


@extending.lower_cast(types.NamedTuple, types.NamedTuple)
def _cast_fields(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """Numba lacks this too. It lets a tuple with a Value be stored where one with a View is."""
    fields = zip(cgutils.unpack_tuple(builder, value), source, target, strict=True)
    return context.make_tuple(builder, target, [context.cast(builder, *x) for x in fields])
