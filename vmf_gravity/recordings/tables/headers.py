"""Find where a table's data starts and what its columns are, or say how to name them."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from dataclasses import dataclass

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables import cells, times
from vmf_gravity.recordings.tables.columns import HEADERLESS, TIME_UNITS, Column, Layout, recognise
from vmf_gravity.recordings.tables.grids import Grid
from vmf_gravity.settings.groups import SmoothOptions

_WITHIN = 200  # Lines in which the data must start.
_LOOKED_AT = 200  # More, that show what is in the columns.
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATE = re.compile(rf"(?:rate|freq)(?:\D{{0,20}}{_NUMBER} ?(k?hz)|\D{{0,12}}hz\D{{0,5}}{_NUMBER})")
_PLAIN = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]


@dataclass(frozen=True)
class Header:
    grid: Grid
    separator: str
    start: int  # Rows before the data.
    titles: list[str]  # As the table has them, if it has.
    width: int
    layout: Layout
    clock: Column | None
    period: float  # s, if the lines before the data give a rate, or else 0.


def _numbers(row: list[str]) -> int:
    return sum(not math.isnan(cells.number_or_nan(cell)) for cell in row)


def _period(rows: list[list[str]], separator: str) -> float:
    found = _RATE.search("\n".join(separator.join(row)[:500] for row in rows).lower())
    rate = (
        cells.number_or_nan(found[1] or found[3]) * (1e3 if found[2] == "khz" else 1)
        if found
        else 0
    )
    return 1 / rate if 1e-3 < rate < 1e6 else 0.0


def _column(rows: list[list[str]], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row)]


def _clock(layout: Layout, data: list[list[str]], period: float) -> Column | None:
    """Of the columns that are named like time, the first that behaves like it."""
    counted = bool(period and layout.counter)
    for column in layout.clocks:
        texts = _column(data, column.index)
        alone = len(layout.clocks) == 1 and not counted
        if alone or times.advances([cells.time_or_none(text) for text in texts]):
            dated = any(map(cells.is_clock, texts))
            return dataclasses.replace(column, unit=times.CLOCK) if dated else column
    return None


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    pairs = itertools.zip_longest(titles, units[: len(titles)], fillvalue="")
    return [
        f"{title} ({unit.strip(' ()[]')})" if unit.strip(" ()[]-") else title
        for title, unit in pairs
    ]


def _titled(rows: list[list[str]], topic: str, name: str) -> tuple[int, list[str], Layout] | None:
    for number, row in enumerate(rows[:_WITHIN]):
        titles = row[1:] if row[:1] in (["#"], ["%"], ["//"]) and len(row) > len(rows[-1]) else row
        if len(titles) > 2 and _numbers(titles) < 3 and (layout := recognise(titles, topic, name)):
            after = next(
                (n for n in range(number + 1, len(rows)) if "".join(rows[n]).strip()), number
            )
            below = {cell.strip(" ()[]").lower().replace("µ", "u") for cell in rows[after]}
            if (
                after > number
                and not _numbers(rows[after])
                and below & {*TIME_UNITS, "deg/s", "rad/s", "°/s"}
            ):
                return (
                    after + 1,
                    titles,
                    recognise(_with_units(titles, rows[after]), topic, name) or layout,
                )
            return number + 1, titles, layout
    return None


def _first_data(rows: list[list[str]]) -> int | None:
    """Decimal commas can make a row look like data at the wrong separator, but not a whole one."""
    for number, row in enumerate(rows[:_WITHIN]):
        if _numbers(row) > 5 and not any(mark in cell for cell in row for mark in ";\t|"):
            return number
    return None


def _untitled(
    rows: list[list[str]], options: SmoothOptions
) -> tuple[int, list[str], Layout] | None:
    start = _first_data(rows)
    if start is None:
        return None
    width, titles = len(rows[start]), rows[start - 1] if start else []
    names = (
        [name.strip() for name in options.columns.split(",")]
        if options.columns
        else HEADERLESS.get(width, [])
    )
    if len(names) > width:
        raise InputError(
            f"--columns names {len(names)} columns, but the table has {width}; correct it"
        )
    if len(titles) == width:  # Its own header may still give the units.
        found = [re.search(r"[(\[]([^()\[\]]*[^\W\d_][^()\[\]]*)[)\]]", title) for title in titles]
        names = _with_units(names, [unit[1] if unit and options.columns else "" for unit in found])
    layout = recognise(names, options.topic)
    if options.columns and not layout:
        raise InputError(
            f"--columns must name {', '.join(_PLAIN)}; t and mag_x, mag_y, mag_z may be there too"
        )
    return (start, titles, layout) if layout else None


def _by_likelihood(grid: Grid) -> list[tuple[str, list[list[str]]]]:
    """The first rows at each separator. Spaces beat commas where those are decimal marks."""
    heads = [
        (separator, grid.head(separator, _WITHIN + _LOOKED_AT)) for separator in grid.separators
    ]
    return sorted(
        heads,
        key=lambda head: -sum(2 * _numbers(r) - len(r) for r in head[1][-20:] if _numbers(r) > 2),
    )


def find(grid: Grid, options: SmoothOptions) -> Header | None:
    heads = _by_likelihood(grid)
    for named, (separator, rows) in itertools.product(
        [False] if options.columns else [True, False], heads
    ):
        found = _titled(rows, options.topic, grid.name) if named else _untitled(rows, options)
        if found:
            start, titles, layout = found
            width = (
                max(i for i, title in enumerate(titles if named else rows[start]) if title.strip())
                + 1
            )
            period = _period(rows[:start], separator)
            clock = _clock(layout, rows[start:], period)
            return Header(
                grid,
                separator,
                start,
                titles,
                width if named else len(rows[start]),
                layout,
                clock,
                period,
            )
    return None


def _guess(data: list[list[str]]) -> list[str]:
    """Time advances, an accelerometer reads about 1 g, and a gyro stands beside it."""
    width = len(data[0])
    values = np.array([[cells.number_or_nan(c) for c in row] for row in data if len(row) == width])
    names, values = ["_"] * width, np.clip(np.nan_to_num(values, nan=1e9), -1e9, 1e9)
    for index in range(width):
        if times.advances([cells.time_or_none(text) for text in _column(data, index)]):
            names[index] = "t"
            break
    starts = [i for i in range(width - 2) if "t" not in names[i : i + 3]]
    size = {i: np.linalg.norm(values[:, i : i + 3], axis=1) + 1e-9 for i in starts}
    unlike_g = {
        i: min(np.mean(np.abs(np.log(s / g))) for g in (9.81, 1.0)) for i, s in size.items()
    }
    pairs = [(a, g) for a in starts for g in starts if abs(a - g) > 2]
    if not pairs:
        return ["t", *_PLAIN]
    accel, gyro = min(
        pairs, key=lambda p: unlike_g[p[0]] + 0.01 * abs(p[0] - p[1]) + (size[p[1]].mean() > 2e3)
    )
    names[gyro : gyro + 3], names[accel : accel + 3] = _PLAIN[:3], _PLAIN[3:]
    return names


def refusal(grid: Grid) -> InputError:
    for _, rows in _by_likelihood(grid):
        if (start := _first_data(rows)) is not None:
            titled = start > 0 and len(rows[start - 1]) > 5
            shown = ", ".join(cell.strip()[:30] for cell in rows[start - titled][:60])
            return InputError(
                f"the columns of {grid.path} are not known. "
                + (f"They are: {shown}" if titled else f"It has no header, and starts: {shown}")
                + ". If this guess is right, name the columns with --columns "
                + ",".join(_guess(rows[start:])).rstrip(",_")
            )
    return InputError(
        f"{grid.path} is neither a bag nor a table with a known header; "
        f"name the columns t, {', '.join(_PLAIN)}"
    )
