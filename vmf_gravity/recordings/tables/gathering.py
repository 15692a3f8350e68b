"""Gather the readings of each sensor, from one table or from the files or sheets of a recording."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from vmf_gravity.messages import senders
from vmf_gravity.recordings.batch import Warn
from vmf_gravity.recordings.tables import ardupilot, companions, guess, headers, phones, sheet
from vmf_gravity.recordings.tables.grids import Grid
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.recordings.tables.sheet import Readings
from vmf_gravity.recordings.tables.workbook import ZIP_MAGIC, sheets
from vmf_gravity.settings.parameters import Settings


def _grids(path: Path) -> list[Grid]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(ZIP_MAGIC):
        return sheets(path)
    return ardupilot.kinds(path) if start.startswith(ardupilot.MAGIC) else [Grid(path, path.stem)]


def _one_magnetometer(field: Readings, wanted: str) -> Readings:
    """A table has no transforms, so the field is given no frame of its own."""
    named = [i for i, frame in enumerate(field.frames) if senders.is_named(frame, wanted)]
    rows = field.frame == (named[0] if named and named[0] in field.frame else field.frame[0])
    stamps, times, values = field.stamps[rows], field.times[rows], field.values[rows]
    return Readings(stamps, times, values, 0 * stamps, [b""], field.scale, field.time_unit)


class Gathering:
    """`sensors` has a gyro, an accelerometer and perhaps a magnetometer."""

    def __init__(
        self, path: Path, settings: Settings, warn: Warn, check: Callable[[Path], object]
    ) -> None:
        self._path, self._settings, self._warn, self._check = path, settings, warn, check
        grids = _grids(path)
        found = self._choose(self._headers(grids), alone=len(grids) == 1)
        read = self._read(found)
        for sensor in {"gyro", "accel"} - read.keys():
            lack = f"{path} has no {sensor}; put that sensor's table beside it, named alike"
            raise guess.refusal(grids, lack if found else "")
        self.topic, self.swapped = found[0].layout.topic, headers.swapped(found[0])
        self.sensors = {"gyro": read["gyro"][0], "accel": self._force(read, found)}
        if fields := read.get("mag"):
            self.sensors["mag"] = _one_magnetometer(fields[0], settings.input.imu_frame)

    def _headers(self, grids: list[Grid]) -> list[Header]:
        return [header for grid in grids if (header := headers.find(grid, self._settings))]

    def _choose(self, found: list[Header], *, alone: bool) -> list[Header]:
        """The tables to read. `alone` is whether others would be files, and not sheets."""
        whole = [header for header in found if len(header.layout.sensors) > 1]
        if len(whole) > 1:
            self._warn(f"of the sheets that hold an IMU, only {whole[0].grid.name!r} was read")
        wanted = {"gyro", "accel", "gravity"} if not whole else set()
        if self._settings.reads_recorded_mag and not (whole and "mag" in whole[0].layout.sensors):
            wanted.add("mag")
        if found and alone and wanted:
            for sensor, other in companions.beside(self._path):
                if sensor in wanted:
                    self._check(other)
                    found += [header for header in self._headers(_grids(other)) if header.data]
        return whole[:1] + [h for h in found if h not in whole and h.role in wanted]

    def _read(self, found: list[Header]) -> dict[str, list[Readings]]:
        read, smooth, unit = defaultdict(list), self._settings.smooth, 0.0
        found = sorted(found, key=lambda header: header.role != "gyro")
        for header in headers.on_one_clock(found) if smooth.time_unit == "auto" else found:
            if "accel" not in header.layout.sensors and header.role in read:
                continue
            for name, readings in sheet.read(header, self._settings, unit, self._warn).items():
                if name == "mag" and not readings.scale and phones.is_sensor_logger(header.titles):
                    readings.values *= phones.MICROTESLA
                    readings.scale = phones.MICROTESLA
                if len(readings.stamps):
                    unit = unit or readings.time_unit
                    read["gravity" if header.role == "gravity" else name].append(readings)
        return read

    def _force(self, read: dict[str, list[Readings]], found: list[Header]) -> Readings:
        force = phones.whole_force(read["accel"], next(iter(read.get("gravity", [])), None))
        if any(phones.is_sensor_logger(header.titles) for header in found if header.role != "mag"):
            force = phones.with_ros_sign(force, self._path.parent, self._check, self._warn)
        if not (shift := round(self._settings.smooth.accel_shift * 1e9)):
            return force
        return dataclasses.replace(force, stamps=force.stamps + shift, times=force.times + shift)
