"""LLVM code for the operations of `rows`. Each takes a builder, then pointers and doubles."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from vmf_gravity.compiler.rows import WIDTH

_FAST = ("contract", "reassoc")
_ROW, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_LANES = 8  # WIDTH is a multiple of this.


def load(builder: Any, pointer: Any, kind: Any = _ROW) -> Any:
    address = builder.bitcast(pointer, kind.as_pointer())
    if getattr(address.type, "is_opaque", False):  # Older llvmlite knows neither this nor `typ`.
        return builder.load(address, align=8, typ=kind)
    return builder.load(address, align=8)


def store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _scaled(builder: Any, source: Any, factor: Any) -> Any:
    one = builder.insert_element(_ROW(ir.Undefined), factor, _INDEX(0))
    return builder.fmul(load(builder, source), _pick(builder, one, [0] * WIDTH), flags=_FAST)


def assign(builder: Any, target: Any, source: Any, factor: Any) -> None:
    store(builder, target, _scaled(builder, source, factor))


def add(builder: Any, target: Any, source: Any, factor: Any) -> None:
    total = builder.fadd(load(builder, target), _scaled(builder, source, factor), flags=_FAST)
    store(builder, target, total)


def inner(builder: Any, a: Any, b: Any) -> Any:
    """Summed by halves, since LLVM's own reduction has another name in Ubuntu 22.04's version."""
    product = builder.fmul(load(builder, a), load(builder, b), flags=_FAST)
    total = _pick(builder, product, range(_LANES))
    for first in range(_LANES, WIDTH, _LANES):
        part = _pick(builder, product, range(first, first + _LANES))
        total = builder.fadd(total, part, flags=_FAST)
    for half in (4, 2, 1):
        low, high = (_pick(builder, total, range(at, at + half)) for at in (0, half))
        total = builder.fadd(low, high, flags=_FAST)
    return builder.extract_element(total, _INDEX(0))
