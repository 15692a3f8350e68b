"""Offer a table, or a file or sheet for each sensor, as a bag of Imu and MagneticField messages."""

from __future__ import annotations

import contextlib
import csv
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.messages.layout import ACCEL, GYRO, HALF, IMU_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, Warn, join
from vmf_gravity.recordings.selection import IMU, MAGNETIC_FIELD
from vmf_gravity.recordings.tables import headers, sheet
from vmf_gravity.recordings.tables.columns import sensor_in
from vmf_gravity.recordings.tables.grids import SUFFIXES, Grid, grids
from vmf_gravity.recordings.tables.headers import Header
from vmf_gravity.recordings.tables.sheet import Readings
from vmf_gravity.settings.groups import SmoothOptions

_BATCH = 4096
_AT = {"gyro": GYRO, "accel": ACCEL, "mag": 0}


@contextlib.contextmanager
def _naming_the_line(grid: Grid) -> Iterator[None]:
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise InputError(f"{grid.path}, line {grid.line}: {error}") from error


def _tables(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.is_file())


def gyro_table(folder: Path) -> Path | None:
    """In a folder with a file for each sensor."""
    found = [path for path in _tables(folder) if sensor_in(path.stem)[0] == "gyro"]
    if len(found) > 1:
        raise InputError(
            f"{folder} holds several gyros; give one of {', '.join(p.name for p in found)}"
        )
    return found[0] if found else None


def _weight(readings: Readings) -> float:
    return float(np.median(np.abs(np.nan_to_num(readings.values)).max(axis=1)))


class TableFile:
    """`check` sees every other file before it is opened."""

    def __init__(
        self,
        path: Path,
        options: SmoothOptions,
        constant_dt: float,
        warn: Warn,
        check: Callable[[Path], object],
    ) -> None:
        self.extras: set[str] = set()
        self._options, self._constant_dt, self._warn = options, constant_dt, warn
        sheets = grids(path)
        found = self._headers(sheets)
        if not found:
            raise (
                headers.refusal(sheets[0])
                if sheets
                else InputError(f"{path} has no sheet; export it again")
            )
        whole = [header for header in found if len(header.layout.sensors) > 1]
        if len(whole) > 1:
            warn(f"of the sheets that hold an IMU, only {whole[0].grid.name!r} was read")
        if not whole and len(sheets) == 1:
            found += self._beside(path, check)
        self._sensors = self._read(whole[:1] or found)
        for sensor in {"gyro", "accel"} - self._sensors.keys():
            if "--columns" in str(error := headers.refusal(sheets[0])):
                raise error
            raise InputError(
                f"{path} has no {sensor}; put that sensor's table beside it, named alike"
            )
        self._lay_out_topics((whole or found)[0].layout.topic)
        named = [name for name in ("gyro", "accel") if self._sensors[name].has_unit]
        self.units = {f"{name}_unit": "rad/s" if name == "gyro" else "auto" for name in named}

    def _headers(self, sheets: list[Grid]) -> list[Header]:
        found = []
        for grid in sheets:
            with _naming_the_line(grid):
                found.append(headers.find(grid, self._options))
        return list(filter(None, found))

    def _beside(self, path: Path, check: Callable[[Path], object]) -> list[Header]:
        """The other sensors' files, whose names differ from this one's in the sensor alone."""
        found, rest = [], sensor_in(path.stem)[1]
        for other in _tables(path.parent):
            sensor, its_rest = sensor_in(other.stem)
            if other != path and sensor and its_rest == rest:
                check(other)
                found += self._headers(grids(other))
        return found

    def _read(self, found: list[Header]) -> dict[str, Readings]:
        """Of two accelerometers, one has had gravity removed."""
        sensors: dict[str, Readings] = {}
        for header in found:
            with _naming_the_line(header.grid):
                read = sheet.read(header, self._options.time_unit, self._constant_dt, self._warn)
            for name, readings in read.items():
                better = name not in sensors or (
                    name == "accel" and _weight(readings) > _weight(sensors[name])
                )
                if len(readings.stamps) and better:
                    sensors[name] = readings
        return sensors

    def _lay_out_topics(self, topic: str) -> None:
        gyro, accel = self._sensors["gyro"], self._sensors["accel"]
        together = np.array_equal(gyro.stamps, accel.stamps)
        parts = (
            {topic: ["gyro", "accel"]}
            if together
            else {"/imu/gyro": ["gyro"], "/imu/accel": ["accel"]}
        )
        parts |= {f"{topic}/mag": ["mag"]} if "mag" in self._sensors else {}
        self._parts = list(parts.values())
        self.topics = {
            key: Topic(
                name, MAGNETIC_FIELD if part == ["mag"] else IMU, len(self._sensors[part[0]].stamps)
            )
            for key, (name, part) in enumerate(parts.items())
        }

    def _body(self, key: int, rows: slice) -> Array:
        part = self._parts[key]
        body = np.zeros(
            (len(self._sensors[part[0]].stamps[rows]), HALF if part == ["mag"] else IMU_SIZE)
        )
        for name in part:
            readings, at = self._sensors[name], _AT[name]
            body[:, at : at + 3] = readings.values[rows]
            body[readings.absent[rows], at + 3] = -1.0
        return body

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        """Topic by topic, and in each in the order of the rows. Their times tell the rest."""
        for key in sorted(keys, reverse=True):
            of = self._sensors[self._parts[key][0]]
            for first in range(0, len(of.stamps), _BATCH):
                rows = slice(first, first + _BATCH)
                messages = codec.Stamped(
                    of.times[rows],
                    of.stamps[rows],
                    of.frame[rows],
                    of.frames,
                    self._body(key, rows),
                )
                batches, places = zip(
                    *codec.encode(messages, messages.body, key, ros1=False), strict=True
                )
                yield join(batches)[np.argsort(np.concatenate(places))]
