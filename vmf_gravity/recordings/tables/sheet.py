"""Read the data under one header into arrays."""

from __future__ import annotations

import array
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Warn, cut_short
from vmf_gravity.recordings.tables import times
from vmf_gravity.recordings.tables.cells import FAILED, Cells, number_or_nan
from vmf_gravity.recordings.tables.columns import Column
from vmf_gravity.recordings.tables.grids import BLANKS
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.settings.parameters import Settings

_REMARKS = ("#", "//", "%", "A message was lost", "total count", "---")


@dataclass
class Readings:
    """One sensor's, in SI units where the header names its own."""

    stamps: Ints  # ns; 0 where there is none.
    times: Ints  # ns: when each was logged.
    values: Array
    absent: Mask
    frame: Ints
    frames: list[bytes]
    scale: float  # By which the table's numbers were multiplied, or 0 if it names no unit.
    time_unit: int  # ns, or 0 if rows were counted.


def _is_remark(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0! in front of readings starts no comment."""
    failed = len(row) > 3 and FAILED.fullmatch(row[0])
    return " ".join(row[:4]).lstrip().startswith(_REMARKS) and not failed


def _data_rows(header: Header, needed: list[Column], warn: Warn) -> Iterator[list[str]]:
    """Leave out empty rows, comments and repeated headers. A row may lack its last cells."""
    width, short, last = header.width, "", max(column.index for column in needed)
    last = width - 1 if header.separator == BLANKS else last  # Any cell may be the missing one.
    for row in header.grid.rows(header.separator, header.start):
        if not "".join(row).strip(" -\x1a") or _is_remark(row) or row == header.titles:
            continue
        if short or "".join(row[max(width, len(header.titles)) :]).strip():
            raise ValueError(
                short
                or f"it has {len(row)} cells under {width} titles; with decimal commas, "
                "separate by semicolons"
            )
        if len(row) <= last:
            short = (
                f"line {header.grid.line} before it has only {len(row)} of {width} cells; "
                "complete or remove it, or separate the cells by commas"
            )
        else:
            yield row
    if short:
        warn(cut_short(header.grid.path))


def _time_columns(header: Header, constant_dt: float) -> list[Column]:
    """The stamp's, and the log time's if there is one. None if rows are only counted."""
    layout = header.layout
    if timed := [column for column in (layout.stamp, header.clock) if column]:
        return timed
    if header.data and not header.period and not constant_dt:
        raise InputError(
            f"{header.grid.path} has no time column; name one `time` or `t`, as --columns can, "
            "or give the time between samples with --constant-dt"
        )
    return [layout.counter] if layout.counter and header.period else []


def _nanoseconds(
    header: Header, values: list[list[int | None]], settings: Settings, others: int
) -> tuple[Ints, Ints, int]:
    """The stamps, the log times, and the unit of the first."""
    constant_dt, units = settings.estimator.constant_dt, [0]
    columns = _time_columns(header, constant_dt)
    if not columns:
        period = constant_dt or header.period
        found = [np.rint(np.arange(len(values[0])) * period * 1e9).astype(np.int64)]
    elif columns[0] is header.layout.counter:
        found = [times.counted(columns[0], values[0], header.period)]
    else:
        pairs = list(zip(columns, values, strict=True))
        units = [times.unit_of(*pair, settings.smooth.time_unit, others) for pair in pairs]
        found = [times.nanoseconds(*pair, unit) for pair, unit in zip(pairs, units, strict=True)]
    known = np.array([value is not None or not columns for value in values[-1]])
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), np.argmax(known)))
    return found[0], found[-1][latest], units[0]


def _cell(row: list[str], column: Column | None) -> str:
    return row[column.index] if column and column.index < len(row) else ""


def _name_the_empty(header: Header, sensor: str, part: Array, warn: Warn) -> None:
    columns = header.layout.sensors[sensor]
    empty = [repr(c.title) for c, axis in zip(columns, part.T, strict=True) if np.isnan(axis).all()]
    cause = f"{header.grid.path} has no number under {' or '.join(empty)}"
    if empty and sensor != "mag":
        raise InputError(f"{cause}; export all three axes, or name other columns with --columns")
    if 0 < len(empty) < 3:
        warn(f"{cause}, so its magnetometer is of no use")


def read(header: Header, settings: Settings, others: int, warn: Warn) -> dict[str, Readings]:
    """`others` is the unit of time, in ns, of the tables that were read before, or 0."""
    layout, cells = header.layout, Cells()
    timed = _time_columns(header, settings.estimator.constant_dt)
    main = [c for sensor, columns in layout.sensors.items() for c in columns if sensor != "mag"]
    mag, numbers = layout.sensors.get("mag", []), [*main, *layout.flags.values()]
    values, frame, inertial = array.array("d"), array.array("q"), array.array("b")
    frames: dict[str, int] = {}
    clocks: list[list[int | None]] = [[] for _ in range(len(timed) or 1)]
    for row in _data_rows(header, (main or mag) + timed[:1], warn):
        inertial.append(any(row[column.index].strip() for column in main))
        if not inertial[-1] and not any(_cell(row, column).strip() for column in mag):
            inertial.pop()  # A row of another topic.
            continue
        values.extend([cells.number(_cell(row, column)) for column in numbers])
        values.extend([number_or_nan(_cell(row, column)) for column in mag])
        for clock, column in itertools.zip_longest(clocks, timed):
            clock.append(cells.time(_cell(row, column)) if column else None)
        if layout.nanoseconds and (whole := clocks[0][-1]) is not None:
            clocks[0][-1] = whole + (cells.time(_cell(row, layout.nanoseconds)) or 0) // 10**9
        name = _cell(row, layout.frame).strip() if layout.frame else "imu"
        frame.append(frames.setdefault(name, len(frames)))
    if not frame:
        raise InputError(f"{header.grid.path} has a header but no samples; export it again")
    stamps, logged, unit = _nanoseconds(header, clocks, settings, others)
    table = np.frombuffer(values).reshape(len(frame), -1)
    place = {column.index: i for i, column in enumerate(numbers + mag)}
    found, names = {}, [name.encode(errors="replace") for name in frames]
    for sensor, columns in layout.sensors.items():
        part, flag = table[:, [place[column.index] for column in columns]], layout.flags.get(sensor)
        _name_the_empty(header, sensor, part, warn)
        rows = ~np.isnan(part).all(axis=1) if sensor == "mag" else np.frombuffer(inertial, bool)
        absent = table[rows, place[flag.index]] == -1 if flag else np.zeros(rows.sum(), bool)
        with np.errstate(over="ignore"):
            scaled = part[rows] * layout.scales.get(sensor, 1.0)
        which, scale = np.frombuffer(frame, np.int64)[rows], layout.scales.get(sensor, [0.0])[0]
        found[sensor] = Readings(
            stamps[rows], logged[rows], scaled, absent, which, names, scale, unit
        )
    return found
