"""LLVM code for the operations of `rows`. Each takes a builder, then rows and doubles.

A row is a pointer or a ROW.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from vmf_gravity.compiler.rows import WIDTH

_FAST = ("contract", "reassoc")
_LANES = 8  # LLVM takes a vector apart between branches unless its length is a power of two.
_PART, _INDEX = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)
_BITS = ir.IntType(64)
ROW = ir.ArrayType(_PART, WIDTH // _LANES)


def read(builder: Any, pointer: Any, kind: Any) -> Any:
    address = builder.bitcast(pointer, kind.as_pointer())
    if getattr(address.type, "is_opaque", False):  # Older llvmlite knows neither this nor `typ`.
        return builder.load(address, align=8, typ=kind)
    return builder.load(address, align=8)


def write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def _parts(builder: Any, row: Any) -> list[Any]:
    row = load(builder, row)
    return [builder.extract_value(row, i) for i in range(ROW.count)]


def _joined(builder: Any, parts: Any) -> Any:
    row = ROW(ir.Undefined)
    for i, part in enumerate(parts):
        row = builder.insert_value(row, part, i)
    return row


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _scaled(builder: Any, row: Any, factor: Any) -> list[Any]:
    one = builder.insert_element(_PART(ir.Undefined), factor, _INDEX(0))
    spread = _pick(builder, one, [0] * _LANES)
    return [builder.fmul(part, spread, flags=_FAST) for part in _parts(builder, row)]


def zero(_: Any) -> Any:
    return ROW(None)


def load(builder: Any, row: Any) -> Any:
    return row if row.type == ROW else read(builder, row, ROW)


def assign(builder: Any, target: Any, source: Any, factor: Any) -> None:
    write(builder, target, _joined(builder, _scaled(builder, source, factor)))


def plus(builder: Any, a: Any, b: Any, factor: Any) -> Any:
    pairs = zip(_parts(builder, a), _scaled(builder, b, factor), strict=True)
    return _joined(builder, [builder.fadd(*pair, flags=_FAST) for pair in pairs])


def add(builder: Any, target: Any, source: Any, factor: Any) -> None:
    write(builder, target, plus(builder, target, source, factor))


def inner(builder: Any, a: Any, b: Any) -> Any:
    """Summed by halves, since LLVM's own reduction has another name in Ubuntu 22.04's version."""
    pairs = zip(_parts(builder, a), _parts(builder, b), strict=True)
    total, *others = (builder.fmul(*pair, flags=_FAST) for pair in pairs)
    for part in others:
        total = builder.fadd(total, part, flags=_FAST)
    for half in (4, 2, 1):
        low, high = (_pick(builder, total, range(at, at + half)) for at in (0, half))
        total = builder.fadd(low, high, flags=_FAST)
    return builder.extract_element(total, _INDEX(0))


def support(builder: Any, row: Any) -> Any:
    bits = _BITS(0)
    for i, part in enumerate(_parts(builder, row)):
        lanes = builder.bitcast(builder.fcmp_unordered("!=", part, _PART(None)), ir.IntType(_LANES))
        bits = builder.or_(bits, builder.shl(builder.zext(lanes, _BITS), _BITS(i * _LANES)))
    return bits


def lowest(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))
