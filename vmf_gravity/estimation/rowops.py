"""Three operations on rows of the error state, of which all covariance algebra is made.

Numba unrolls loops this short into scalar code. Compiled, each of these is one vector
instruction sequence instead, which makes a correction about three times quicker.
"""

from __future__ import annotations

from typing import Any

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import lowered
from vmf_gravity.estimation.state import SIZE

_FAST = ("contract", "reassoc")


def _vector_type() -> Any:
    from llvmlite import ir

    return ir.VectorType(ir.DoubleType(), SIZE)


def _address(builder: Any, data: Any) -> Any:
    return builder.bitcast(data, _vector_type().as_pointer())


def _load(builder: Any, data: Any) -> Any:
    address = _address(builder, data)
    if getattr(address.type, "is_opaque", False):  # Older llvmlite knows neither this nor `typ`.
        return builder.load(address, align=8, typ=_vector_type())
    return builder.load(address, align=8)


def _scaled(builder: Any, data: Any, factor: Any) -> Any:
    from llvmlite import ir

    one = builder.insert_element(_vector_type()(ir.Undefined), factor, ir.IntType(32)(0))
    spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), SIZE)([0] * SIZE))
    return builder.fmul(_load(builder, data), spread, flags=_FAST)


def _emit_assign(builder: Any, target: Any, source: Any, factor: Any) -> None:
    builder.store(_scaled(builder, source, factor), _address(builder, target), align=8)


def _emit_add(builder: Any, target: Any, source: Any, factor: Any) -> None:
    total = builder.fadd(_load(builder, target), _scaled(builder, source, factor), flags=_FAST)
    builder.store(total, _address(builder, target), align=8)


def _emit_inner(builder: Any, a: Any, b: Any) -> Any:
    from llvmlite import ir

    double = ir.DoubleType()
    name = f"llvm.vector.reduce.fadd.v{SIZE}f64"
    signature = ir.FunctionType(double, [double, _vector_type()])
    total = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    product = builder.fmul(_load(builder, a), _load(builder, b), flags=_FAST)
    return builder.call(total, [double(0.0), product], fastmath=_FAST)


@lowered(_emit_assign)
def assign(target: Array, source: Array, factor: float) -> None:
    target[:] = factor * source


@lowered(_emit_add)
def add(target: Array, source: Array, factor: float) -> None:
    target += factor * source


@lowered(_emit_inner)
def inner(a: Array, b: Array) -> float:
    return float(a @ b)
