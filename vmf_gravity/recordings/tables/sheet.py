"""Read the data under one header into arrays."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DECLARED_ABSENT
from vmf_gravity.messages.senders import MOST_IMUS
from vmf_gravity.recordings.batch import Warn, cut_short
from vmf_gravity.recordings.tables import cells, times
from vmf_gravity.recordings.tables.blocks import Block, Blocks
from vmf_gravity.recordings.tables.columns import Column
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.settings.parameters import Settings

Sensors = dict[str, list[Column]]


@dataclass
class Readings:
    """One sensor's, in SI units where the header names its own."""

    stamps: Ints  # ns; 0 where there is none.
    times: Ints  # ns: when each was logged.
    values: Array
    frame: Ints
    frames: list[bytes]
    scale: float  # By which the table's numbers were multiplied, or 0 if it names no unit.
    time_unit: float  # ns, or 0 if rows were counted.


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


def _without_other_topics(block: Block, sensors: Sensors) -> Block:
    """Under -1, add whether each row has a gyro's or an accelerometer's cell."""
    filled = {
        name: np.any([np.array([*map(str.strip, block[c.index])], object) != "" for c in axes], 0)
        for name, axes in sensors.items()
    }
    kept = np.any([*filled.values()], axis=0)
    inertial = np.any([kept & False, *(filled[name] for name in filled if name != "mag")], axis=0)
    return {index: column[kept] for index, column in (block | {-1: inertial}).items()}


def _parsed(
    block: Block, header: Header, sensors: Sensors, timed: list[Column]
) -> dict[object, Array]:
    """The readings in SI units by sensor, and the times by column."""
    main = [column for name, axes in sensors.items() for column in axes if name != "mag"]
    if -1 in block:
        counted = [column for column in timed if column.unit != times.CLOCK]
        cells.check_marks([cell for column in main + counted for cell in block[column.index]])

    def numbers(column: Column, strict: bool = True) -> Array:
        found = block[column.index]
        return cells.numbers(found.tolist(), strict=strict) if found.dtype == object else found

    parts: dict[object, Array] = {}
    for name, axes in sensors.items():
        parts[name] = np.column_stack([numbers(axis, name != "mag") for axis in axes])
        with np.errstate(over="ignore"):
            parts[name] *= header.layout.scales.get(name, 1.0)
        if flag := header.layout.flags.get(name):
            parts[name][numbers(flag) == -1] = DECLARED_ABSENT
    parts["inertial"] = block.get(-1, np.ones(len(parts[name]), bool))
    return parts | {c: times.read(c, lambda i: block[i].tolist(), strict=True) for c in timed}


def _columns(
    header: Header, sensors: Sensors, timed: list[Column], warn: Warn
) -> tuple[Callable[..., np.ndarray], list[str]]:
    """A call that hands over all values of one key of `_parsed` or of "frame", and the frames."""
    layout, frames = header.layout, collections.defaultdict[str, int](itertools.count().__next__)
    axes = [column for columns in sensors.values() for column in columns]
    texts = filter(None, [*timed, *(column.fraction for column in timed), layout.frame])
    blocks = Blocks(header, [*axes, *layout.flags.values()], [*texts], axes[:6] + timed[:1])
    buffers = collections.defaultdict[object, bytearray](bytearray)  # They grow in place.
    for whole in blocks:
        block = (
            _without_other_topics(whole, sensors) if whole[axes[0].index].dtype == object else whole
        )
        try:
            for key, part in _parsed(block, header, sensors, timed).items():
                buffers[key] += part.tobytes()
        except cells.CellError as error:
            rows = zip(blocks.lines, *whole.values(), strict=True)
            blocks.refuse(next(line for line, *row in rows if error.cell in map(str, row)), error)
        if layout.frame:
            names = map(str.strip, block[layout.frame.index])
            buffers["frame"] += np.fromiter(map(frames.__getitem__, names), np.int64).tobytes()
    if blocks.short:
        warn(cut_short(header.grid.path))
    return lambda key, kind=float: np.frombuffer(buffers.pop(key, b""), kind), [*frames]


def _nanoseconds(
    header: Header, columns: dict[Column, Array], settings: Settings, others: float
) -> tuple[Ints, Ints, float]:
    """The stamps, the log times, and the unit of the first."""
    found, units = [], []
    for column, values in columns.items():
        if column is header.layout.counter:
            units.append(0.0)
            found.append(times.counted(column, values, header.period))
        else:
            values = times.as_meant(values)
            units.append(times.unit_of(column, values, settings.smooth.time_unit, others))
            found.append(times.nanoseconds(column, values, units[-1]))
    if len(found) == 1:
        times.check_sense(column, found[0])
    if (known := np.isfinite(values[:, 0])).all():
        return found[0], found[-1], units[0]
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), np.argmax(known)))
    return found[0], found[-1][latest], units[0]


def _name_the_empty(header: Header, sensor: str, part: Array, warn: Warn) -> None:
    columns = header.layout.sensors[sensor]
    empty = [repr(c.title) for c, axis in zip(columns, part.T, strict=True) if np.isnan(axis).all()]
    cause = f"{header.grid.path} has no number under {' or '.join(empty)}"
    if empty and sensor != "mag":
        raise InputError(f"{cause}; export all three axes, or name other columns with --columns")
    if 0 < len(empty) < 3:
        warn(f"{cause}, so its magnetometer is of no use")


def read(header: Header, settings: Settings, others: float, warn: Warn) -> dict[str, Readings]:
    """`others` is the unit of time, in ns, of the tables that were read before, or 0."""
    layout, constant_dt = header.layout, settings.estimator.constant_dt
    with_mag = settings.reads_recorded_mag or settings.smooth.keep_topics
    sensors = {name: axes for name, axes in layout.sensors.items() if with_mag or name != "mag"}
    timed = _time_columns(header, constant_dt)
    take, frames = _columns(header, sensors, timed, warn)
    if not len(inertial := take("inertial", bool)):
        raise InputError(f"{header.grid.path} has a header but no samples; export it again")
    steps, unit = np.arange(len(inertial)) * (constant_dt or header.period), 0.0
    stamps, logged = np.rint([steps * 1e9] * 2).astype(np.int64)
    frame = take("frame", np.int64) if layout.frame else np.zeros_like(stamps)
    by_imu = np.argsort(frame, kind="stable") if 1 < len(frames) <= MOST_IMUS else slice(None)
    with contextlib.suppress(*[InputError] if constant_dt else []):  # Then the rows are counted.
        if clocks := {column: take(column).reshape(-1, 3)[by_imu] for column in timed}:
            stamps[by_imu], logged[by_imu], unit = _nanoseconds(header, clocks, settings, others)
    found, names = {}, [name.encode(errors="replace") for name in frames or [layout.name]]
    for sensor in sensors:
        part, scale = take(sensor).reshape(-1, 3), layout.scales.get(sensor, [0.0])[0]
        _name_the_empty(header, sensor, part, warn)
        kept = ~np.isnan(part).all(axis=1) if sensor == "mag" else inertial
        at = slice(None) if kept.all() else kept  # A slice makes no copy.
        found[sensor] = Readings(stamps[at], logged[at], part[at], frame[at], names, scale, unit)
    return found
