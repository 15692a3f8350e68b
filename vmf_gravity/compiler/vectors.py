"""LLVM code for the operations of `rows`. Each takes a builder, then rows and doubles.

A row is a pointer or a ROW.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from vmf_gravity.compiler.rows import HIGH, WIDE, WIDTH

_FAST = ("contract", "reassoc")
_LANES = WIDE  # LLVM takes a vector apart between branches unless its length is a power of two.
_PART, _INDEX = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)
_BITS = ir.IntType(64)
_SHORT = ir.VectorType(ir.DoubleType(), HIGH)
_ZIPPED, _HALVES = ((0, 4, 2, 6), (1, 5, 3, 7)), ((0, 1, 4, 5), (2, 3, 6, 7))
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


def _pick(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    mask = ir.VectorType(_INDEX, len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_PART(ir.Undefined), value, _INDEX(0))
    return _pick(builder, one, [0] * _LANES)


def _scaled(builder: Any, row: Any, factor: Any) -> list[Any]:
    spread = _spread(builder, factor)
    return [builder.fmul(part, spread, flags=_FAST) for part in _parts(builder, row)]


def zero(_: Any) -> Any:
    return ROW(None)


def load(builder: Any, row: Any) -> Any:
    return row if row.type == ROW else read(builder, row, ROW)


def widened(builder: Any, floats: Any) -> Any:
    """A row that is kept in single precision."""
    row = read(builder, floats, ir.ArrayType(ir.VectorType(ir.FloatType(), _LANES), ROW.count))
    parts = [builder.extract_value(row, i) for i in range(ROW.count)]
    return _joined(builder, [builder.fpext(part, _PART) for part in parts])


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


def _lines(builder: Any, matrix: Any, i: Any, j: Any, count: int) -> list[Any]:
    """Where so many rows from i on have their column j."""
    first = builder.gep(matrix, [builder.add(builder.mul(i, _BITS(WIDTH)), j)])
    return [builder.gep(first, [_BITS(n * WIDTH)]) for n in range(count)]


def _transposed(builder: Any, four: list[Any]) -> list[Any]:
    a, b, c, d = four
    even, odd = ([_pick(builder, x, at, y) for x, y in ((a, b), (c, d))] for at in _ZIPPED)
    return [_pick(builder, x, at, y) for at in _HALVES for x, y in (even, odd)]


def tile(builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    return _joined(builder, [read(builder, x, _PART) for x in _lines(builder, matrix, i, j, HIGH)])


def save_tile(builder: Any, matrix: Any, i: Any, j: Any, value: Any) -> None:
    for line, part in zip(_lines(builder, matrix, i, j, HIGH), _parts(builder, value), strict=True):
        write(builder, line, part)


def mirrored(builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    columns = [read(builder, line, _SHORT) for line in _lines(builder, matrix, j, i, WIDE)]
    left, right = _transposed(builder, columns[:HIGH]), _transposed(builder, columns[HIGH:])
    pairs = zip(left, right, strict=True)
    return _joined(builder, [_pick(builder, a, range(WIDE), b) for a, b in pairs])


def save_mirrored(builder: Any, matrix: Any, i: Any, j: Any, value: Any) -> None:
    columns = []
    for at in (0, HIGH):
        halves = [_pick(builder, part, range(at, at + HIGH)) for part in _parts(builder, value)]
        columns += _transposed(builder, halves)
    for line, column in zip(_lines(builder, matrix, j, i, WIDE), columns, strict=True):
        write(builder, line, column)


def minus_outer(builder: Any, value: Any, a: Any, b: Any, *corner: Any) -> Any:
    across, parts = read(builder, builder.gep(b, [corner[1]]), _PART), []
    for n, part in enumerate(_parts(builder, value)):
        factor = read(builder, builder.gep(a, [builder.add(corner[0], _BITS(n))]), _PART.element)
        product = builder.fmul(across, _spread(builder, factor), flags=_FAST)
        parts.append(builder.fsub(part, product, flags=_FAST))
    return _joined(builder, parts)


def mean(builder: Any, a: Any, b: Any) -> Any:
    total = plus(builder, a, b, _PART.element(1.0))
    return _joined(builder, _scaled(builder, total, _PART.element(0.5)))
