"""Arrays of a fixed shape for numba, which need no allocation and use vector instructions.

Numba's own arrays are allocated on the heap, and it unrolls short loops over them into scalar code.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.typing import templates

from vmf_gravity.compiler import vectors

_DOUBLE, _LANE, _INDEX = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FAST = ("contract", "reassoc")


class Fixed(types.Type):
    def __init__(self, *shape: int) -> None:
        self.shape, self.size = shape, math.prod(shape)
        super().__init__(f"{type(self).__name__}{shape}")


class Value(Fixed):
    """The elements themselves, as every computation gives them."""


class View(Fixed):
    """A pointer to the elements, as a struct's field or a matrix's row gives them."""


def _widths(size: int) -> list[int]:
    """Split a size into powers of two. LLVM makes scalars of a vector of any other length."""
    return [8] * (size // 8) + [width for width in (4, 2, 1) if size & width]


def chunks_type(size: int) -> Any:
    return ir.LiteralStructType([ir.VectorType(_DOUBLE, n) for n in _widths(size)], packed=True)


@extending.register_model(Value)
@extending.register_model(View)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Fixed) -> None:
        is_value = isinstance(kind, Value)
        super().__init__(
            manager, kind, chunks_type(kind.size) if is_value else _DOUBLE.as_pointer()
        )


def load(builder: Any, pointer: Any, kind: Any) -> Any:
    address = builder.bitcast(pointer, kind.as_pointer())
    if getattr(address.type, "is_opaque", False):  # Older llvmlite knows neither this nor `typ`.
        return builder.load(address, align=8, typ=kind)
    return builder.load(address, align=8)


def store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def spill(builder: Any, size: int, *values: Any) -> Any:
    """Write values one after another to the stack. They come with their sizes."""
    memory = cgutils.alloca_once(builder, _DOUBLE, size)
    memory.align, first = 64, 0
    for value, count in values:
        store(builder, builder.gep(memory, [_INDEX(first)]), value)
        first += count
    return memory


def as_value(builder: Any, kind: Any, value: Any, size: int) -> Any:
    """An operand as a Value. It may also be a View, or a numpy array that is a global constant."""
    if isinstance(kind, types.Array):
        value = builder.extract_value(value, 4)  # Its `data`.
    return value if isinstance(kind, Value) else load(builder, value, chunks_type(size))


@extending.lower_cast(View, Value)
@extending.lower_cast(Value, View)
def _cast(_: Any, builder: Any, source: Fixed, target: Fixed, value: Any) -> Any:
    if source.shape != target.shape:
        raise TypeError(f"{source} does not fit into {target}")
    value = as_value(builder, source, value, source.size)
    return value if isinstance(target, Value) else spill(builder, source.size, (value, 0))


def _chunks(context: Any, builder: Any, kind: Any, value: Any, size: int) -> Iterator[Any]:
    """An operand's vector registers. A number is broadcast."""
    if not isinstance(kind, types.Number):
        value = as_value(builder, kind, value, size)
        yield from (builder.extract_value(value, n) for n in range(len(_widths(size))))
        return
    value = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(ir.VectorType(_DOUBLE, 1)(ir.Undefined), value, _LANE(0))
    yield from (_pick(builder, one, [0] * width) for width in _widths(size))


def _pick(builder: Any, chunk: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(chunk, chunk, ir.VectorType(_LANE, len(lanes))(list(lanes)))


def intrinsic(function: Any, result: Callable[..., Any], *kinds: Any) -> Callable[[Any], Any]:
    """Compile calls of `function` as the decorated code, where it takes arguments of these kinds.

    `result` gives the type of the result from those of the arguments.
    """

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, given: Any, _: Any) -> Any:
            given = [types.unliteral(kind) for kind in given]
            fits = len(given) == len(kinds) and all(map(isinstance, given, kinds))
            return result(*given)(*given) if fits else None

    def register(emit: Any) -> Any:
        templates.infer_global(function, types.Function(Template))
        return extending.lower_builtin(function, *kinds)(emit)

    return register


# Arithmetic.


def _shared_shape(*kinds: Any) -> Value:
    (shape,) = {kind.shape for kind in kinds if isinstance(kind, Fixed)}
    return Value(*shape)


def _elementwise(function: Any, operation: Callable[..., Any], *signatures: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = signature.return_type.size
        operands = [
            _chunks(context, builder, *x, size) for x in zip(signature.args, values, strict=True)
        ]
        result = chunks_type(size)(ir.Undefined)
        for n, chunks in enumerate(zip(*operands, strict=True)):
            result = builder.insert_value(result, operation(builder, *chunks), n)
        return result

    for kinds in signatures:
        intrinsic(function, _shared_shape, *kinds)(emit)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FAST)


def _selection(order: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(order, b, a), b, a)


def _sqrt(builder: Any, x: Any) -> Any:
    kind, name = ir.FunctionType(x.type, [x.type]), f"llvm.sqrt.v{x.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """The coefficients begin with the constant term."""
    total = x.type(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x, flags=_FAST), x.type(coefficient), flags=_FAST)
    return total


def _exp(builder: Any, x: Any) -> Any:
    """Within a share of 1e-13 for |x| up to 40. LLVM's own calls libm for each element."""
    value = _polynomial(builder, x, [1 / (128**n * math.factorial(n)) for n in range(13)])
    for _ in range(7):
        value = builder.fmul(value, value)
    return value


def _log(builder: Any, x: Any) -> Any:
    """Within 1e-13 for positive x: the exponent's bits, and a series for the mantissa."""
    integers, root = ir.VectorType(_INDEX, x.type.count), x.type(math.sqrt(2.0))
    bits = builder.bitcast(x, integers)
    exponent = builder.sitofp(builder.lshr(bits, integers(52)), x.type)
    mantissa = builder.or_(builder.and_(bits, integers(2**52 - 1)), integers(1023 << 52))
    mantissa = builder.bitcast(mantissa, x.type)
    z = builder.fdiv(builder.fsub(mantissa, root), builder.fadd(mantissa, root))
    series = _polynomial(builder, builder.fmul(z, z), [2 / n for n in range(1, 18, 2)])
    whole = builder.fmul(builder.fsub(exponent, x.type(1022.5)), x.type(math.log(2.0)))
    return builder.fadd(whole, builder.fmul(z, series))


_PAIRS = [(Fixed, Fixed)] + [
    pair for other in (types.Number, types.Array) for pair in ((Fixed, other), (other, Fixed))
]
for _function, _operation in {
    operator.add: _instruction("fadd"),
    operator.sub: _instruction("fsub"),
    operator.mul: _instruction("fmul"),
    operator.truediv: _instruction("fdiv"),
    np.minimum: _selection("<"),
    np.maximum: _selection(">"),
}.items():
    _elementwise(_function, _operation, *_PAIRS)
for _function, _operation in {np.sqrt: _sqrt, np.exp: _exp, np.log: _log}.items():
    _elementwise(_function, _operation, [Fixed])


@intrinsic(operator.matmul, lambda *_: types.float64, Fixed, Fixed)
def _inner(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Summed by halves, since LLVM's own reduction has another name in Ubuntu 22.04's version."""
    size = _shared_shape(*signature.args).size
    sums: dict[int, Any] = {}
    a, b = (_chunks(context, builder, *x, size) for x in zip(signature.args, values, strict=True))

    def add(chunk: Any) -> None:
        width = chunk.type.count
        sums[width] = builder.fadd(sums[width], chunk, flags=_FAST) if width in sums else chunk

    for x, y in zip(a, b, strict=True):
        add(builder.fmul(x, y, flags=_FAST))
    for half in (4, 2, 1):
        for first in (0, half) if 2 * half in sums else ():
            add(_pick(builder, sums[2 * half], range(first, first + half)))
    return builder.extract_element(sums[1], _LANE(0))


@intrinsic(vectors.next_nonzero, lambda *_: types.int64, Fixed, types.Integer)
def _next_nonzero(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    size = signature.args[0].size
    integer = ir.IntType(64 * (size // 64 + 1))
    bits, first = integer(1 << size), 0
    for chunk in _chunks(context, builder, signature.args[0], values[0], size):
        lanes = builder.fcmp_unordered("!=", chunk, chunk.type(None))
        lanes = builder.zext(builder.bitcast(lanes, ir.IntType(chunk.type.count)), integer)
        bits = builder.or_(bits, builder.shl(lanes, integer(first)))
        first = first + chunk.type.count
    zeros = builder.cttz(builder.lshr(bits, builder.zext(values[1], integer)), ir.IntType(1)(1))
    return builder.add(values[1], builder.trunc(zeros, _INDEX))


# Indexing. There are no negative indices, slices or checks of bounds.


def _item_type(array: Fixed, index: Any) -> Any:
    is_row = len(array.shape) == 2 and isinstance(index, types.Integer)
    return View(array.shape[1]) if is_row else types.float64


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index = signature.args[:2]
    pointer = context.cast(builder, values[0], array, View(*array.shape))
    is_pair = isinstance(index, types.BaseTuple)
    i, j = cgutils.unpack_tuple(builder, values[1]) if is_pair else (values[1], _INDEX(0))
    return builder.gep(
        pointer, [builder.add(builder.mul(i, _INDEX(math.prod(array.shape[1:]))), j)]
    )


@intrinsic(operator.getitem, _item_type, Fixed, types.Type)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values)
    return address if isinstance(signature.return_type, View) else load(builder, address, _DOUBLE)


@intrinsic(operator.setitem, lambda *_: types.none, View, types.Type, types.Type)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> None:
    item = _item_type(*signature.args[:2])
    item = Value(*item.shape) if isinstance(item, View) else item
    value = context.cast(builder, values[2], signature.args[2], item)
    store(builder, _address(context, builder, signature, values), value)


@intrinsic(len, lambda _: types.int64, Fixed)
def _length(_context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
    return _INDEX(signature.args[0].shape[0])


# Between registers and memory.


@intrinsic(np.copy, lambda array: Value(*array.shape), Fixed)
def _copy(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    return as_value(builder, signature.args[0], values[0], signature.args[0].size)


@intrinsic(vectors.in_memory, lambda array: View(*array.shape), Fixed)
def _in_memory(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.cast(builder, values[0], signature.args[0], signature.return_type)
