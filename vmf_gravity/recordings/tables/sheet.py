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
from vmf_gravity.recordings.tables.headers import Header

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
    has_unit: bool


def _is_remark(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0! in front of readings starts no comment."""
    failed = len(row) > 3 and FAILED.fullmatch(row[0])
    return " ".join(row[:4]).lstrip().startswith(_REMARKS) and not failed


def _data_rows(header: Header, needed: list[Column], warn: Warn) -> Iterator[list[str]]:
    """Leave out empty rows, comments and repeated headers."""
    width, short, last = header.width, "", max(column.index for column in needed)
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
                "complete or remove it"
            )
        else:
            yield row + [""] * (width - len(row))
    if short:
        warn(cut_short(header.grid.path))


def _time_columns(header: Header, constant_dt: float) -> list[Column]:
    """The stamp's, and the log time's if there is one. None if rows are only counted."""
    layout = header.layout
    if timed := [column for column in (layout.stamp, header.clock) if column]:
        return timed
    if not header.period and not constant_dt:
        raise InputError(
            f"{header.grid.path} has no time column; name one `time` or `t`, as --columns can, "
            "or give the time between samples with --constant-dt"
        )
    return [layout.counter] if layout.counter and header.period else []


def _nanoseconds(
    header: Header, values: list[list[int | None]], unit: str, constant_dt: float
) -> tuple[Ints, Ints]:
    columns = _time_columns(header, constant_dt)
    if not columns:
        found = [
            np.rint(np.arange(len(values[0])) * (constant_dt or header.period) * 1e9).astype(
                np.int64
            )
        ]
    elif columns[0] is header.layout.counter:
        found = [times.counted(columns[0], values[0], header.period)]
    else:
        found = [times.nanoseconds(c, v, unit) for c, v in zip(columns, values, strict=True)]
    known = np.array([value is not None or not columns for value in values[-1]])
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), np.argmax(known)))
    return found[0], found[-1][latest]


def read(header: Header, unit: str, constant_dt: float, warn: Warn) -> dict[str, Readings]:
    """`unit` is the setting time_unit."""
    layout, timed, cells = header.layout, _time_columns(header, constant_dt), Cells()
    main = [c for sensor, columns in layout.sensors.items() for c in columns if sensor != "mag"]
    mag, numbers = layout.sensors.get("mag", []), [*main, *layout.flags.values()]
    values, frame, frames, inertial = (
        array.array("d"),
        array.array("q"),
        dict[str, int](),
        array.array("b"),
    )
    clocks: list[list[int | None]] = [[] for _ in range(len(timed) or 1)]
    for row in _data_rows(header, (main or mag) + timed[:1], warn):
        inertial.append(any(row[column.index].strip() for column in main))
        if not inertial[-1] and not any(row[column.index].strip() for column in mag):
            inertial.pop()  # A row of another topic.
            continue
        values.extend([cells.number(row[column.index]) for column in numbers])
        values.extend([number_or_nan(row[column.index]) for column in mag])
        for clock, column in itertools.zip_longest(clocks, timed):
            clock.append(cells.time(row[column.index]) if column else None)
        if layout.nanoseconds and (whole := clocks[0][-1]) is not None:
            clocks[0][-1] = whole + (cells.time(row[layout.nanoseconds.index]) or 0) // 10**9
        name = row[layout.frame.index].strip() if layout.frame else "imu"
        frame.append(frames.setdefault(name, len(frames)))
    if not frame:
        raise InputError(f"{header.grid.path} has a header but no samples; export it again")
    stamps, logged = _nanoseconds(header, clocks, unit, constant_dt)
    table = np.frombuffer(values).reshape(len(frame), -1)
    place = {column.index: i for i, column in enumerate(numbers + mag)}
    found = {}
    for sensor, columns in layout.sensors.items():
        part = table[:, [place[column.index] for column in columns]]
        rows = ~np.isnan(part).all(axis=1) if sensor == "mag" else np.frombuffer(inertial, bool)
        flag = (
            table[:, place[layout.flags[sensor].index]]
            if sensor in layout.flags
            else np.zeros(len(part))
        )
        with np.errstate(over="ignore"):
            scaled = part[rows] * layout.scales.get(sensor, 1.0)
        which, names = np.frombuffer(frame, np.int64)[rows], [name.encode() for name in frames]
        found[sensor] = Readings(
            stamps[rows],
            logged[rows],
            scaled,
            flag[rows] == -1,
            which,
            names,
            sensor in layout.scales,
        )
    return found
