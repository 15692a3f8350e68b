"""From a table's time column, or its counter, to nanoseconds."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Sequence

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables.cells import DAY
from vmf_gravity.recordings.tables.columns import TICKS, TIME_UNITS, Column

_PERIODS = (2.5e5, 2.4e8)  # ns, from 4 kHz to 4 Hz: a span below 1000, so one unit fits at most.
_SLOWEST, _BRIEF = 2.5e9, 5e8  # ns: the longest period, and a recording too short to be meant.
_SIZES = (1, 10**3, 10**6, 10**9, DAY)  # A spreadsheet counts days,
_EPOCHS = (719529, 25569)  # and has these at the start of 1970, in MATLAB and in Excel.
CLOCK = "clock"  # The unit of a column of dates or times of day.

Values = Sequence[int | None]  # As `Cells.time` gives them.


def advances(values: Values) -> bool:
    """Unlike a temperature, say."""
    steps = [b - a for a, b in itertools.pairwise(v for v in values if v is not None)]
    return sum(step > 0 for step in steps) > 5 * sum(step < 0 for step in steps) + len(steps) / 50


def _step(values: Values) -> float:
    """The usual one, in the column's unit, or 0."""
    sample = [value for value in values[:10000] if value]
    steps = [b - a for a, b in itertools.pairwise(sample) if b > a]
    return sorted(steps)[len(steps) // 2] * len(steps) / (len(sample) - 1) / 1e9 if steps else 0.0


def _fitting(step: float) -> int:
    return next((size for size in _SIZES if _PERIODS[0] < step * size < _PERIODS[1]), 0)


def likely_period(values: Values) -> float:
    """In s, or 0 if these are no times of an IMU, or may only count its rows."""
    step = _step(values)
    return 0.0 if step == 1 else step * _fitting(step) * 1e-9


def unit_of(column: Column, values: Values, chosen: str, others: int = 0) -> int:
    """In ns: as chosen, as named, the other sensors', or the one that gives an IMU's rate."""
    if column.unit == CLOCK:
        return 10**9
    name = column.unit if chosen == "auto" else chosen
    if name in TIME_UNITS:
        return TIME_UNITS[name]
    step, first = _step(values), next(filter(None, values), 0)
    if not step:
        return 10**9 if max(filter(None, values[:10000]), default=0) < 10**19 else 1
    if name == TICKS:
        return 10**5 if step * 10**5 < _PERIODS[1] else 10**3
    fitting = _fitting(step)
    dated = next((size for size in _SIZES[:-1] if 1e27 < first * size < 4e27), 0)
    if not name and _PERIODS[0] < step * others < _SLOWEST:
        return others
    if name or (step == 1 and not dated) or not (dated or fitting):  # Steps of 1 may count rows.
        raise InputError(
            f"the unit of column {column.title!r} is ambiguous, with steps of {step:g}; "
            "give it with --time-unit s, ms, us or ns"
        )
    slower = 1000 * fitting  # Its rate is no IMU's, but may be a logger's.
    if slower in _SIZES and step * slower < _SLOWEST:
        brief = not dated and step * fitting * len(values) < _BRIEF
        return slower if brief or dated == slower else fitting
    return fitting or dated


def _unwrapped(values: Values, spans: Sequence[int], near: float = 0.1) -> list[int | None]:
    """Undo a fall from near the top of one of these spans to near its bottom, by this share."""
    out: list[int | None] = []
    last = added = 0
    for value in values:
        if value is not None and value < last:
            added += next((span for span in spans if 0 < span - (last - value) < near * span), 0)
        out.append(None if value is None else value + added)
        last = last if value is None else value
    return out


def _as_array(column: Column, values: Values, numerator: int, denominator: int) -> Ints:
    """A missing time is 0."""
    times = ((value or 0) * numerator // denominator for value in values)
    result = np.fromiter((t if abs(t) < 2**62 else 0 for t in times), np.int64, len(values))
    if any(values) and not result.any():
        raise InputError(
            f"column {column.title!r} is far too large for its unit; correct it with --time-unit"
        )
    return result


def nanoseconds(column: Column, values: Values, unit: int) -> Ints:
    if column.unit in {CLOCK, TICKS}:
        spans = [DAY // 24, DAY // 2, DAY] if column.unit == CLOCK else [2**32 * 10**9]
        values = _unwrapped(values, spans)
    elif unit <= 10**6:  # A counter of ms or µs. A fall from lower down begins another run.
        values = _unwrapped(values, [2**16 * 10**9, 2**32 * 10**9], 0.004)
    if unit == DAY:
        first = next(filter(None, values), 0)
        epoch = next((days * 10**9 for days in _EPOCHS if first > days * 10**9), 0)
        values = [value and value - epoch for value in values]
    return _as_array(column, values, unit, 10**9)


def counted(column: Column, values: Values, period: float) -> Ints:
    """Times from a counter, which may run over, and whose gaps are lost samples."""
    values = _unwrapped(values, [2**bits * 10**9 for bits in (8, 16, 32)])
    steps = [b - a for a, b in itertools.pairwise(values[:1000]) if a and b and b > a]
    return _as_array(
        column, values, round(period * 1e15), statistics.median_low(steps or [10**9]) * 10**6
    )
