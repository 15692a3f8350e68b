"""Read the data under one header into arrays."""

from __future__ import annotations

import collections
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Warn, cut_short
from vmf_gravity.recordings.tables import cells, times
from vmf_gravity.recordings.tables.blocks import Block, Blocks
from vmf_gravity.recordings.tables.columns import Column
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.settings.parameters import Settings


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


class _Columns:
    """Gathers the values of some columns in buffers, which grow in place."""

    def __init__(
        self, header: Header, sensors: dict[str, list[Column]], timed: list[Column]
    ) -> None:
        self._layout, self._sensors, self._timed = header.layout, sensors, timed
        self._main = [c.index for name, axes in sensors.items() for c in axes if name != "mag"]
        self._mag = [column.index for column in sensors.get("mag", [])]
        self._buffers: dict[object, bytearray] = collections.defaultdict(bytearray)
        self.frames: dict[str, int] = {}
        flags = [column.index for column in header.layout.flags.values()]
        texts = [*timed, *(column.fraction for column in timed), header.layout.frame]
        self.blocks = Blocks(
            header,
            self._main + self._mag + flags,
            [column.index for column in texts if column],
            max((self._main or self._mag) + [column.index for column in timed[:1]]),
        )
        for block in self.blocks:
            try:
                self._add(dict(block))
            except cells.CellError as error:
                rows = enumerate(zip(*block.values(), strict=True))
                row = next(k for k, cells_of_row in rows if error.cell in map(str, cells_of_row))
                self.blocks.refuse(self.blocks.lines[row], error)

    def take(self, key: object, kind: type = float) -> np.ndarray:
        return np.frombuffer(self._buffers.pop(key, b""), kind)

    def _add(self, block: Block) -> None:
        inertial = np.full(len(self.blocks.lines), bool(self._main))
        if block[(self._main or self._mag)[0]].dtype == object:
            filled = {i: np.array([*map(str.strip, block[i])], object) != "" for i in block}
            inertial &= np.any([filled[i] for i in self._main], axis=0)
            kept = np.any([filled[i] for i in self._main + self._mag], axis=0)  # Not other topics'.
            block, inertial = {i: column[kept] for i, column in block.items()}, inertial[kept]
            counted = [column.index for column in self._timed if column.unit != times.CLOCK]
            cells.check_marks([cell for i in self._main + counted for cell in block[i].tolist()])

        def numbers(column: Column, strict: bool = True) -> Array:
            found = block[column.index]
            return cells.numbers(found.tolist(), strict=strict) if found.dtype == object else found

        parts: dict[object, np.ndarray] = {"inertial": inertial}
        for name, axes in self._sensors.items():
            parts[name] = np.column_stack([numbers(axis, name != "mag") for axis in axes])
            flag = self._layout.flags.get(name)
            parts[name, "absent"] = numbers(flag) == -1 if flag else np.zeros_like(inertial)
        for column in self._timed:
            parts[column] = times.read(column, lambda i: block[i].tolist(), strict=True)
        if frame := self._layout.frame:
            names = [*map(str.strip, block[frame.index])]
            for name in dict.fromkeys(names):
                self.frames.setdefault(name, len(self.frames))
            parts["frame"] = np.array([*map(self.frames.get, names)], np.int64)
        for key, part in parts.items():
            self._buffers[key] += part.tobytes()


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
    table = _Columns(header, sensors, timed)
    if table.blocks.short:
        warn(cut_short(header.grid.path))
    if not len(inertial := table.take("inertial", bool)):
        raise InputError(f"{header.grid.path} has a header but no samples; export it again")
    period = constant_dt or header.period
    stamps = logged = np.rint(np.arange(len(inertial)) * period * 1e9).astype(np.int64)
    unit = 0.0
    try:
        if timed:
            clocks = {column: table.take(column).reshape(-1, 3) for column in timed}
            stamps, logged, unit = _nanoseconds(header, clocks, settings, others)
    except InputError:
        if not constant_dt:  # With that, the rows are counted.
            raise
    frame = table.take("frame", np.int64) if layout.frame else np.zeros(len(stamps), np.int64)
    found, names = {}, [name.encode(errors="replace") for name in table.frames or [layout.name]]
    for sensor in sensors:
        part, scales = table.take(sensor).reshape(-1, 3), layout.scales.get(sensor, [0.0])
        _name_the_empty(header, sensor, part, warn)
        kept = ~np.isnan(part).all(axis=1) if sensor == "mag" else inertial
        rows, absent = slice(None) if kept.all() else kept, table.take((sensor, "absent"), bool)
        with np.errstate(over="ignore"):
            part *= scales if scales[0] else 1.0
        found[sensor] = Readings(
            stamps[rows],
            logged[rows],
            part[rows],
            absent[rows],
            frame[rows],
            names,
            scales[0],
            unit,
        )
    return found
