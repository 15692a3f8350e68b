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
CLOCK = "clock"  # The unit of a column of dates or times of day.

Values = Sequence[int | None]  # As `Cells.time` gives them.


def advances(values: Values) -> bool:
    """Unlike a temperature, say."""
    steps = [b - a for a, b in itertools.pairwise(v for v in values if v is not None)]
    return sum(step > 0 for step in steps) > 5 * sum(step < 0 for step in steps) + len(steps) / 50


def _unit(column: Column, values: Values, chosen: str) -> int:
    """The column's unit in ns: as chosen, as named, or the one that gives an IMU's rate."""
    if column.unit == CLOCK:
        return 10**9
    name = column.unit if chosen == "auto" else chosen
    if name in TIME_UNITS:
        return TIME_UNITS[name]
    sample = [value for value in values[:10000] if value]
    steps = [b - a for a, b in itertools.pairwise(sample) if b > a]
    if not steps:
        return 10**9 if not sample or max(sample) < 10**19 else 1
    period = sorted(steps)[len(steps) // 2] * len(steps) / (len(sample) - 1) / 1e9
    if name == TICKS:
        return 10**5 if period * 10**5 < _PERIODS[1] else 10**3
    fitting = [
        size for size in set(TIME_UNITS.values()) if _PERIODS[0] < period * size < _PERIODS[1]
    ]
    dated = [size for size in set(TIME_UNITS.values()) if 1e27 < sample[0] * size < 4e27]
    counter = period == 1 and not dated  # Steps of 1 may only count the rows.
    if name or counter or not (dated or fitting):
        raise InputError(
            f"the unit of column {column.title!r} is ambiguous, with steps of {period:g}; "
            "give it with --time-unit s, ms, us or ns"
        )
    return fitting[0] if fitting else dated[0]


def _unwrapped(values: Values, spans: Sequence[int]) -> list[int | None]:
    """Undo a fall from near the top of one of these spans to near its bottom."""
    out: list[int | None] = []
    last = added = 0
    for value in values:
        if value is not None and value < last:
            added += next((span for span in spans if 0.9 * span < last - value < span), 0)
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


def nanoseconds(column: Column, values: Values, chosen_unit: str) -> Ints:
    if column.unit in {CLOCK, TICKS}:
        spans = [DAY // 24, DAY // 2, DAY] if column.unit == CLOCK else [2**32 * 10**9]
        values = _unwrapped(values, spans)
    return _as_array(column, values, _unit(column, values, chosen_unit), 10**9)


def counted(column: Column, values: Values, period: float) -> Ints:
    """Times from a counter, which may run over, and whose gaps are lost samples."""
    values = _unwrapped(values, [2**bits * 10**9 for bits in (8, 16, 32)])
    steps = [b - a for a, b in itertools.pairwise(values[:1000]) if a and b and b > a]
    return _as_array(
        column, values, round(period * 1e15), statistics.median_low(steps or [10**9]) * 10**6
    )
