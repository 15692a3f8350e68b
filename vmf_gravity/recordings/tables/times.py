"""From a table's time column, or its sample counter, to nanoseconds.

Throughout, `values` has a row for each cell, as `cells.times` gives it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.clock import MAX_STEP_BACK
from vmf_gravity.recordings.tables import cells
from vmf_gravity.recordings.tables.columns import TIME_UNITS, XSENS_TICKS, Column

CLOCK = "clock"  # The unit of a column of dates or times of day.
_DAY = 86400 * 10**9  # ns
_PERIODS = (2.5e5, 2.4e8)  # ns, from 4 kHz to 4 Hz: a span below 1000, so one unit fits at most.
_FASTEST, _SLOWEST = 2e4, 2.5e9  # ns: the limits of the sample period in any IMU's log.
_MIN_DURATION = 5e8  # ns: a unit that makes the recording shorter than this is unlikely.
_SIZES = (1, 10**3, 10**6, 10**9, _DAY)  # ns: the units that may be guessed.
_EPOCHS = (719529, 25569)  # The day number of 1970-01-01 in MATLAB and in Excel.
_CRYSTAL = 32768  # Hz, at which a real-time clock ticks.
_UNITS = TIME_UNITS | {"32768Hz": 1e9 / _CRYSTAL}
_USUAL_RATES = np.array([20, 25, 25.6, 26, 30, 31.25, 32])  # Hz, times any power of two.


def read(column: Column, text: Callable[[int], list[str]], *, strict: bool = False) -> Array:
    """The `values` of a time column. `text` gives the cells of any column, by its index."""
    values = cells.times(text(column.index), strict=strict)
    if part := column.fraction:
        size, found = TIME_UNITS[part.unit] / 1e9, cells.numbers(text(part.index), strict=strict)
        values[:, 1] += np.where(np.abs(found) < 1e19, found, 0) * size
    return values


def steps(values: Array) -> Array:
    """The differences between successive times, with missing times left out."""
    return np.asarray(np.diff(values[np.isfinite(values[:, 0]), :2], axis=0).sum(axis=1))


def repair_digits(values: Array) -> Array:
    """Read 5.7 as 5.007, or 1,005 as 1005, if time then steps back far less often."""
    whole, rest, decimals = values.T
    if not (backs := np.count_nonzero(steps(values) < 0)):
        return values
    unpadded = np.array([whole, rest * 10 ** (decimals - decimals.max())])
    grouped = np.where(decimals == 3, [np.rint(1000 * (whole + rest)), 0 * rest], [whole, rest])
    for other in (np.c_[reading.T, 0 * decimals] for reading in (unpadded, grouped)):
        if 2 * np.count_nonzero(steps(other) < 0) < backs:
            return np.asarray(other)
    return values


def advances(values: Array) -> int:
    """The number of forward steps, or 0 if the column wanders as a temperature would."""
    found = steps(repair_digits(values))
    forth, back = np.count_nonzero(found > 0), np.count_nonzero(found < 0)
    return int(forth * (forth > 5 * back + len(found) / 50))


def _typical_step(values: Array) -> float:
    """The typical step for each row, in the column's unit, or 0. Rows may share a time."""
    found = steps(values[:10000][values[:10000, :2].any(axis=1)])
    if not len(forth := np.sort(found[found > 0])):
        return 0.0
    usual = forth[np.abs(forth / forth[len(forth) // 2] - 1) < 0.1].mean()
    return float(usual * len(forth) / np.count_nonzero(found >= 0))


def _fitting_unit(step: float) -> int:
    return next((size for size in _SIZES if _PERIODS[0] < step * size < _PERIODS[1]), 0)


def likely_period(values: Array) -> float:
    """The sample period in s, or 0 if no unit gives an IMU's rate, or the column counts rows."""
    step = _typical_step(values)
    return 0.0 if step == 1 else step * _fitting_unit(step) * 1e-9


def _may_be_ticks(step: float, unit: int) -> bool:
    """Whether a real-time clock gives a more usual rate than this unit does."""
    rates = np.array([[_CRYSTAL / step], [1e9 / unit / step]])
    ticks, guess = np.abs((np.log2(rates / _USUAL_RATES) + 0.5) % 1 - 0.5).min(axis=1)
    likelier = ticks < guess - 1e-6 or not step % 32
    return bool(24 < rates[0, 0] < 1100 and ticks < 0.03 and likelier)


def _guess_unit(values: Array, step: float, others: float) -> float:
    """The unit in ns: the other sensors', or one that gives an IMU's rate, or 0 if ambiguous."""
    fitting, first = _fitting_unit(step), _first_time(values)
    dated = next((size for size in _SIZES[:-1] if 1e18 < first * size < 4e18), 0)
    if _PERIODS[0] < step * others < _SLOWEST:
        return others
    whole = not np.nan_to_num(values[:10000, 1]).any()
    if not dated and (not fitting or step == 1 or (whole and _may_be_ticks(step, fitting))):
        return 0  # Steps of 1 may count rows.
    slower = 1000 * fitting  # This unit gives a rate that is slow for an IMU, but not for a logger.
    if slower in _SIZES and step * slower < _SLOWEST:
        brief = not dated and step * fitting * len(values) < _MIN_DURATION
        return slower if brief or dated == slower else fitting
    return fitting or dated


def _first_time(values: Array) -> float:
    return float(next((whole for whole in values[:10000, 0] if abs(whole) > 0), 0))


def unit_of(column: Column, values: Array, chosen: str, others: float = 0) -> float:
    """The column's unit in ns: from --time-unit, from its title, or else from its steps."""
    name = "s" if column.unit == CLOCK or column.fraction else column.unit
    name, step = name if chosen == "auto" or column.unit == CLOCK else chosen, _typical_step(values)
    if not step:
        return _UNITS.get(name, 10**9 if _first_time(values) < 1e10 else 1)
    if name == XSENS_TICKS:
        return 10**5 if step * 10**5 < _PERIODS[1] else 10**3
    unit = _UNITS.get(name, 0) if name else _guess_unit(values, step, others)
    if unit and (step * unit > _FASTEST or chosen != "auto"):
        return unit
    found = f"with steps of {step:g}, the unit of column {column.title!r} is"
    if unit:
        likely = {10**3: "us", 10**6: "ms"}.get(_fitting_unit(step), "s")
        remedy = f"give --time-unit {likely} if time has no thousands separators"
        raise InputError(f"{found} too small for any IMU; {remedy}")
    raise InputError(
        f"{found} ambiguous; give it with --time-unit s, ms, us, ns or 32768Hz. For other ticks, "
        "give the time between samples with --constant-dt"
    )


def _unwrapped(values: Array, spans: Sequence[int], near: float) -> Array:
    """Undo wrap-around: a step back that equals one of the `spans`, to within the share `near`."""
    found, added = steps(values), np.zeros(len(values))
    after, step = np.flatnonzero(np.isfinite(values[:, 0]))[1:], _typical_step(values)
    for span in reversed(spans):
        added[after[(found < 0) & (abs(found + span) < max(near * span, 2 * step))]] = span
    return np.column_stack([values[:, 0] + np.cumsum(added), values[:, 1]])


def _scaled(column: Column, values: Array, unit: float) -> Ints:
    """Multiply by the unit without losing digits. A missing time becomes 0."""
    fits = np.abs(values[:, :2]).sum(axis=1) * unit < 2**62
    if _first_time(values) and not fits.any():
        raise InputError(f"column {column.title!r} is far too large for its unit; give --time-unit")
    whole, rest = np.where(fits, values[:, :2].T, 0)
    small = np.rint(whole * (unit % 1) + rest * unit).astype(np.int64)
    return np.asarray(whole.astype(np.int64) * int(unit) + small)


def nanoseconds(column: Column, values: Array, unit: float) -> Ints:
    if column.unit == CLOCK:
        values = _unwrapped(values, [3600, 43200, 86400], 0.1)
    elif unit <= 10**6:  # A tick counter may wrap. A smaller step back begins another run.
        values = _unwrapped(values, [2**16, 2**24, 2**32], 0.004)
    elif unit == _DAY:
        epoch = next((days for days in _EPOCHS if _first_time(values) >= days), 0)
        values = values[:, :2] - np.outer(values[:, :2].any(axis=1), [epoch, 0])
    return _scaled(column, values, unit)


def check_complete(column: Column, times: Ints) -> None:
    """Refuse a clock that shows only a part of the time."""
    found = np.diff(times[times != 0]) * 1e-9
    falls, rises = found[found < -MAX_STEP_BACK], found[found > 0]
    remedy = "export the whole time, or give the time between samples with --constant-dt"
    if 2 < len(falls) < 0.2 * len(rises) and rises.sum() < 1.01 * (len(falls) + 1):
        raise InputError(f"{column.title!r} steps back every second; {remedy}")
    if len(rises) and np.median(rises) >= 1 and len(found) > 500 * (len(rises) + 1):
        raise InputError(f"{column.title!r} changes only {len(rises)} times; {remedy}")


def from_counter(column: Column, values: Array, period: float) -> Ints:
    """Times from a sample counter, which may wrap, and whose gaps are lost samples."""
    values = _unwrapped(values, [2**8, 2**16, 2**32], 0.1)
    forth = sorted(step for step in steps(values[:1000]) if step > 1e-9) or [1.0]
    return _scaled(column, values, min(period * 1e9 / forth[(len(forth) - 1) // 2], 1e18))
