"""Find where a table's data starts and what its columns are."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables import cells, columns, devices, times
from vmf_gravity.recordings.tables.columns import HEADERLESS, PLAIN, Column, Layout, words_of
from vmf_gravity.recordings.tables.companions import sensor_in
from vmf_gravity.recordings.tables.grids import BLANKS, HEAD, MAX_COLUMNS, Grid
from vmf_gravity.settings.parameters import Settings

_WITHIN = HEAD // 2  # The data must start within this many lines.
_ROUNDING = 2 * 10**6  # ns by which two clocks may disagree.
_USUAL_UNITS = {*columns.TIME_UNITS, "deg/s", "rad/s", "°/s", "g"}
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATE = re.compile(rf"(?:rate|freq)(?:\D{{0,20}}{_NUMBER} ?(k?hz)|\D{{0,12}}hz\D{{0,5}}{_NUMBER})")

Rows = list[list[str]]
_Found = tuple[int, list[str], Layout]  # The rows before the data, the titles, and their meaning.
_Recognise = Callable[[list[str]], Layout | None]


@dataclass(frozen=True, eq=False)
class Header:
    grid: Grid
    separator: str
    start: int  # Rows before the data.
    titles: list[str]  # As they stand in the table, if it has any.
    width: int
    layout: Layout
    clock: Column | None
    period: float  # s, if the lines before the data give a rate, or else 0.
    role: str  # The sensor that the table is named for, or "gyro" if it has several.
    data: Rows  # The first rows of data.

    def fewest_cells(self, needed: list[Column]) -> int:
        """The cells that a row must have. With BLANKS that is all, as a gap shifts the rest."""
        return self.width if self.separator == BLANKS else 1 + max(c.index for c in needed)


def _count_numbers(row: list[str]) -> int:
    return sum(not math.isnan(cells.number(cell)) for cell in row)


def _stated_period(rows: Rows, separator: str) -> float:
    found = _RATE.search("\n".join(separator.join(row)[:500] for row in rows).lower())
    rate = cells.number(found[1] or found[3]) * 1000 ** (found[2] == "khz") if found else 0
    return 1 / rate if 1e-3 < rate < 1e6 else 0.0


def _column(rows: Rows, index: int) -> list[str]:
    return [row[index] if index < len(row) else "" for row in rows]


def _mark_dates(column: Column, data: Rows) -> Column:
    dated = any(map(cells.is_clock, _column(data, column.index)))
    return dataclasses.replace(column, unit=times.CLOCK) if dated else column


def _advancing(layout: Layout, data: Rows) -> dict[Column, Array]:
    """Of the columns that are named like time, those that behave like it, with their values."""
    found, text = {}, functools.partial(_column, data)
    for column in layout.clocks + layout.fallback_clocks:
        values = times.read(column, text)
        in_two = column.fraction and not (values[:, 1] >= 1).any() and not values[:, 2].any()
        if times.advances(values) and (in_two or not column.fraction):
            found[_mark_dates(column, data)] = times.repair_digits(values)
    return found


def _choose_clock(layout: Layout, data: Rows, period: float) -> Column | None:
    """Choose the time column. One that seldom advances belongs to another sensor."""
    if counts := {c: times.advances(values) for c, values in _advancing(layout, data).items()}:
        return next(column for column in counts if 3 * counts[column] > max(counts.values()))
    named = layout.clocks or [column for column in layout.fallback_clocks if column.fraction]
    alone = len(named) == 1 and not (period and layout.counter)
    return _mark_dates(named[0], data) if alone else None


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    pairs = zip(titles, [unit.strip(" ()[]") for unit in units] + [""] * len(titles), strict=False)
    return [f"{title} ({unit})" if unit.strip("-") else title for title, unit in pairs]


def _titled(rows: Rows, meaning: _Recognise) -> _Found | None:
    """Find the first row of known titles, and any row of units below it."""
    budget = MAX_COLUMNS + 10 * _WITHIN
    for number, row in enumerate(rows[:_WITHIN]):
        if (budget := budget - len(row)) < 0:
            break
        titles = row[1:] if row[:1] in (["#"], ["%"], ["//"]) and len(row) > len(rows[-1]) else row
        if len(titles) < 3 or _count_numbers(titles) > 2 or not (layout := meaning(titles)):
            continue
        after = next((n for n in range(number + 1, len(rows)) if "".join(rows[n]).strip()), 0)
        below = {cell.strip(" ()[]").lower().replace("µ", "u") for cell in rows[after]}
        if after and below & _USUAL_UNITS and not _count_numbers(rows[after]):
            return after + 1, titles, meaning(_with_units(titles, rows[after])) or layout
        return number + 1, titles, layout
    return None


def first_data(rows: Rows) -> int | None:
    """The first row of numbers. One with other separators in it was split at decimal commas."""
    for number, row in enumerate(rows[:_WITHIN]):
        if _count_numbers(row[:200]) > 5 and max(map("".join(row).count, ";\t|")) < 3:
            return number
    return None


def _untitled(rows: Rows, meaning: _Recognise, given: str) -> _Found | None:
    """Name the columns as `given` by --columns, or else as `ros2 topic echo --csv` orders them."""
    if (start := first_data(rows)) is None:
        return None
    width, titles = len(rows[start]), rows[start - 1] if start else []
    if not given:
        names = HEADERLESS.get(width - (not rows[start][-1].strip()), [])
        echoed = names and cells.number(rows[start][names.index("nanosec")]).is_integer()
        return (start, titles, layout) if echoed and (layout := meaning(names)) else None
    if len(names := [name.strip() for name in given.split(",")]) > width:
        raise InputError(f"--columns names {len(names)} columns of {width}; correct it")
    if len(titles) == width:  # The table's own header may still give the units.
        names = _with_units(names, [columns.unit_in(title[:500]) for title in titles])
    if layout := meaning(names):
        return start, titles, layout
    optional = "t and mag_x, _y, _z may be there too"
    raise InputError(f"--columns must name {', '.join(PLAIN)}; {optional}")


def by_likelihood(grid: Grid) -> list[tuple[str, Rows]]:
    """Each separator and the first rows that it gives, those with the most numbers first."""

    def score(rows: Rows) -> int:
        cut = [[cell for cell in row[:200] if cell] for row in rows[-20:]]
        return sum(2 * _count_numbers(row) - len(row) for row in cut if _count_numbers(row) > 2)

    heads = [(separator, grid.head(separator)) for separator in grid.separators]
    return sorted(heads, key=lambda head: -score(head[1]))


def _header(grid: Grid, separator: str, rows: Rows, found: _Found, named: bool) -> Header:
    start, titles, layout = found
    width = max(i for i, t in enumerate(titles, 1) if t.strip()) if named else len(rows[start])
    period, data = _stated_period(rows[:start], separator[0]), rows[start:]
    role = sensor_in(grid.name)[0] if len(layout.sensors) == 1 else "gyro"
    return Header(grid, separator, start, titles, width, layout, None, period, role, data)


def _fit(header: Header) -> int:
    """How many of the first rows have a number wherever one is needed, and no cell to spare."""
    needed = [column for axes in [*header.layout.sensors.values()][:2] for column in axes]
    least, most = header.fewest_cells(needed), max(header.width, len(header.titles))
    rows = (row for row in header.data if len(row) >= least and not "".join(row[most:]).strip())
    return sum(
        _count_numbers([row[column.index] for column in needed]) == len(needed) for row in rows
    )


def find(grid: Grid, settings: Settings) -> Header | None:
    """The header that most rows fit. In a tie, a separator that keeps empty cells wins."""
    heads, errors, given = by_likelihood(grid), [], settings.smooth.columns
    wanted: dict[str, Any] = {"topic": settings.smooth.topic, "frame": settings.input.imu_frame}
    untitled = functools.partial(columns.recognise, **wanted)
    titled = functools.partial(untitled, sensor=sensor_in(grid.name)[0].replace("gravity", "accel"))
    for named in [False] if given else [True, False]:
        fits = []
        for separator, rows in heads:
            try:
                if found := _titled(rows, titled) if named else _untitled(rows, untitled, given):
                    fits.append(_header(grid, separator, rows, found, named))
            except InputError as error:
                errors += [] if fits else [error]  # A likelier separator that fits overrules it.
        best = max(fits, key=lambda h: (_fit(h), -grid.separators.index(h.separator)), default=None)
        if errors and not (best and _fit(best)):
            raise errors[0]
        if best:
            layout = devices.with_device(best.layout, best.titles, best.data)
            at = layout.frame.index if layout.frame else -1  # Each IMU may have its own clock.
            data = sorted(best.data, key=lambda row: row[at : at + 1])
            return dataclasses.replace(
                best, layout=layout, clock=_choose_clock(layout, data, best.period)
            )
    return None


def _start_times(header: Header) -> dict[tuple[str, str], tuple[Column, int]]:
    """Each time column that advances from row to row, by title, with its first time in ns."""
    found = {}
    for column, values in _advancing(header.layout, header.data).items():
        with contextlib.suppress(InputError):
            stamps = times.nanoseconds(column, values, times.unit_of(column, values, "auto"))
            if np.isfinite(values[0, 0]) and np.mean(np.diff(stamps) > 0) > 0.3:
                found[words_of(column.title)] = column, int(stamps[0])
    return found


def on_one_clock(found: list[Header]) -> list[Header]:
    """If each file counts from its own start, use the shared time column that reads highest."""
    own = [words_of(header.clock.title) for header in found if header.clock]
    origins = [_start_times(header) for header in found if 1 < len(own) == len(found)]
    if not origins or not (shared := [t for t in origins[0] if all(t in by for by in origins)]):
        return found
    best = max(shared, key=lambda title: origins[0][title][1])
    offsets = [by[best][1] - by.get(t, by[best])[1] for t, by in zip(own, origins, strict=True)]
    if max(offsets) - min(offsets) <= _ROUNDING:
        return found
    return [dataclasses.replace(h, clock=by[best][0]) for h, by in zip(found, origins, strict=True)]


def swapped(header: Header) -> str:
    """The --columns that exchange the gyro and the accelerometer, where this table has both."""
    sensors = header.layout.sensors
    if len(sensors) < 2:
        return ""
    order = [*sensors["accel"], *sensors["gyro"], header.layout.stamp or header.clock]
    names = {c.index: name for c, name in zip(order, [*PLAIN, "t"], strict=True) if c}
    return ",".join(names.get(index, "_") for index in range(max(names) + 1))
