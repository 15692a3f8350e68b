"""Read the data under one header into arrays."""

import collections
import contextlib
import itertools
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DECLARED_ABSENT
from vmf_gravity.messages.conventions import forward_fill
from vmf_gravity.messages.senders import MAX_IMUS
from vmf_gravity.recordings.batch import Warn, cut_short
from vmf_gravity.recordings.tables import cells, times
from vmf_gravity.recordings.tables.blocks import Block, Blocks
from vmf_gravity.recordings.tables.columns import Column
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.settings.parameters import Settings

_Sensors = dict[str, list[Column]]  # The three axes of each sensor.
_Parsed = dict[str | Column, np.ndarray]  # Keyed by a sensor, a time column, "has_imu" or "frame".


@dataclass
class Readings:
    """One sensor's readings. They are in SI units if the header names their unit."""

    stamps: Ints  # ns; 0 where there is none.
    times: Ints  # ns: when each was logged.
    values: Array
    frame: Ints
    frames: list[bytes]
    scale: float  # The factor that was applied to the table's numbers, or 0 if it names no unit.
    time_unit: float  # ns, or 0 if rows were counted.


def _time_columns(header: Header, constant_dt: float) -> list[Column]:
    """The columns of the stamp and the log time, or a sample counter. There may be none."""
    layout = header.layout
    if timed := [column for column in (layout.stamp, header.clock) if column]:
        return timed
    if header.data and not header.period and not constant_dt:
        raise InputError(
            f"{header.grid.path} has no time column; name one `time` or `t`, as --columns can, "
            "or give the time between samples with --constant-dt"
        )
    return [layout.counter] if layout.counter and header.period else []


def _parse_block(block: Block, header: Header, sensors: _Sensors, timed: list[Column]) -> _Parsed:
    """Turn cells into numbers. Rows without a reading belong to other topics, and are dropped."""
    imu = [column for name, axes in sensors.items() for column in axes if name != "mag"]
    every = [column for axes in sensors.values() for column in axes]
    has_imu = np.ones(len(block[every[0].index]), bool)
    if block[every[0].index].dtype == object:  # Only cells that are still text can be empty.
        filled = {c: np.array([*map(str.strip, block[c.index])], object) != "" for c in every}
        kept = np.any([*filled.values()], axis=0)
        has_imu = np.any([filled[column] for column in imu or every], axis=0)[kept]
        block = {index: column[kept] for index, column in block.items()}
        numeric = imu + [column for column in timed if column.unit != times.CLOCK]
        cells.check_marks([cell for column in numeric for cell in block[column.index]])

    def numbers(column: Column, strict: bool = True) -> Array:
        found = block[column.index]
        return cells.numbers(found.tolist(), strict=strict) if found.dtype == object else found

    parsed: _Parsed = {"has_imu": has_imu}
    for name, axes in sensors.items():
        parsed[name] = np.column_stack([numbers(axis, name != "mag") for axis in axes])
        with np.errstate(over="ignore"):
            parsed[name] *= header.layout.scales.get(name, 1.0)
        if flag := header.layout.flags.get(name):
            parsed[name][numbers(flag) == -1] = DECLARED_ABSENT
    if frame := header.layout.frame:
        parsed["frame"] = block[frame.index]
    return parsed | {c: times.read(c, lambda i: block[i].tolist(), strict=True) for c in timed}


def _parse(
    header: Header, sensors: _Sensors, timed: list[Column], warn: Warn
) -> tuple[_Parsed, list[str]]:
    """Parse every block. Also return the frame ids, which the entry "frame" indexes."""
    layout, frames = header.layout, collections.defaultdict[str, int](itertools.count().__next__)
    axes = [column for columns in sensors.values() for column in columns]
    texts = filter(None, [*timed, *(column.fraction for column in timed), layout.frame])
    blocks = Blocks(header, [*axes, *layout.flags.values()], [*texts], axes[:6] + timed[:1])
    buffers = collections.defaultdict[object, bytearray](bytearray)  # Bytearrays grow in place.
    for block in blocks:
        try:
            parsed = _parse_block(block, header, sensors, timed)
        except cells.CellError as error:
            rows = zip(blocks.lines, *block.values(), strict=True)
            blocks.refuse(next(line for line, *row in rows if error.cell in map(str, row)), error)
        if layout.frame:
            parsed["frame"] = np.array([frames[name.strip()] for name in parsed["frame"]], np.int64)
        for key, part in parsed.items():
            buffers[key] += part.tobytes()
    if blocks.short:
        warn(cut_short(header.grid.path))
    if not buffers["has_imu"]:
        raise InputError(f"{header.grid.path} has a header but no samples; export it again")
    for key, part in parsed.items():
        parsed[key] = np.frombuffer(buffers[key], part.dtype).reshape(-1, *part.shape[1:])
    return parsed, [*frames]


def _nanoseconds(
    header: Header, columns: dict[Column, Array], settings: Settings, others: float
) -> tuple[Ints, Ints, float]:
    """The stamps, the log times, and the stamps' unit. A missing log time repeats the last."""
    found, units = [], []
    for column, values in columns.items():
        if column is header.layout.counter:
            units.append(0.0)
            found.append(times.from_counter(column, values, header.period))
        else:
            values = times.repair_digits(values)
            units.append(times.unit_of(column, values, settings.smooth.time_unit, others))
            found.append(times.nanoseconds(column, values, units[-1]))
    if len(found) == 1:
        times.check_complete(column, found[0])
    forward_fill(logged := found[-1].copy(), np.isfinite(values[:, 0]))
    return found[0], logged, units[0]


def _check_empty_axes(header: Header, sensor: str, part: Array, warn: Warn) -> None:
    columns = header.layout.sensors[sensor]
    empty = [repr(c.title) for c, axis in zip(columns, part.T, strict=True) if np.isnan(axis).all()]
    cause = f"{header.grid.path} has no number under {' or '.join(empty)}"
    if empty and sensor != "mag":
        raise InputError(f"{cause}; export all three axes, or name other columns with --columns")
    if 0 < len(empty) < 3:
        warn(f"{cause}, so its magnetometer is of no use")


def read(header: Header, settings: Settings, others: float, warn: Warn) -> dict[str, Readings]:
    """Each sensor's readings. `others` is the time unit in ns of the tables read before, or 0."""
    layout, constant_dt = header.layout, settings.estimator.constant_dt
    with_mag = settings.reads_recorded_mag or settings.smooth.keep_topics
    sensors = {name: axes for name, axes in layout.sensors.items() if with_mag or name != "mag"}
    timed = _time_columns(header, constant_dt)
    parsed, frames = _parse(header, sensors, timed, warn)
    steps, unit = np.arange(len(parsed["has_imu"])) * (constant_dt or header.period), 0.0
    stamps, logged = np.rint([steps * 1e9] * 2).astype(np.int64)
    frame = parsed["frame"] if layout.frame else np.zeros_like(stamps)
    by_imu = np.argsort(frame, kind="stable") if 1 < len(frames) <= MAX_IMUS else slice(None)
    # With constant_dt, the rows are counted if the table's times are unusable.
    with contextlib.suppress(*[InputError] if constant_dt else []):
        if clocks := {column: parsed.pop(column)[by_imu] for column in timed}:
            stamps[by_imu], logged[by_imu], unit = _nanoseconds(header, clocks, settings, others)
    found, names = {}, [name.encode(errors="replace") for name in frames or [layout.name]]
    for sensor in sensors:
        part, scale = parsed.pop(sensor), layout.scales.get(sensor, [0.0])[0]
        _check_empty_axes(header, sensor, part, warn)
        kept = ~np.isnan(part).all(axis=1) if sensor == "mag" else parsed["has_imu"]
        at = slice(None) if kept.all() else kept  # A slice makes no copy.
        found[sensor] = Readings(stamps[at], logged[at], part[at], frame[at], names, scale, unit)
    return found
