"""Gather the readings of each sensor, from one table or from the files or sheets of a recording."""

import dataclasses
from collections import defaultdict
from pathlib import Path

from vmf_gravity.messages import senders
from vmf_gravity.recordings.batch import Check, Warn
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


def _headers(grids: list[Grid], settings: Settings) -> list[Header]:
    return [header for grid in grids if (header := headers.find(grid, settings))]


def _choose_tables(grids: list[Grid], settings: Settings, warn: Warn, check: Check) -> list[Header]:
    """A table with both sensors, if any, and the sheets or files that add what it lacks."""
    found = _headers(grids, settings)
    whole = [header for header in found if len(header.layout.sensors) > 1]
    if len(whole) > 1:
        warn(f"of the sheets that hold an IMU, only {whole[0].grid.name!r} was read")
    wanted = {"gyro", "accel", "gravity"} if not whole else set()
    if settings.reads_recorded_mag and not (whole and "mag" in whole[0].layout.sensors):
        wanted.add("mag")
    if found and len(grids) == 1 and wanted:
        for sensor, other in companions.beside(grids[0].path):
            if sensor in wanted:
                check(other)
                found += [header for header in _headers(_grids(other), settings) if header.data]
    return whole[:1] + [h for h in found if h not in whole and h.role in wanted]


def _read(found: list[Header], settings: Settings, warn: Warn) -> dict[str, list[Readings]]:
    """The readings by sensor. The gyro is read first, so that the others can take its time unit."""
    read, unit = defaultdict(list), 0.0
    found = sorted(found, key=lambda header: header.role != "gyro")
    for header in headers.on_one_clock(found) if settings.smooth.time_unit == "auto" else found:
        if "accel" not in header.layout.sensors and header.role in read:
            continue
        for name, readings in sheet.read(header, settings, unit, warn).items():
            if name == "mag" and not readings.scale and phones.is_sensor_logger(header.titles):
                readings.values *= phones.MICROTESLA
                readings.scale = phones.MICROTESLA
            if len(readings.stamps):
                unit = unit or readings.time_unit
                read["gravity" if header.role == "gravity" else name].append(readings)
    return read


def _one_magnetometer(field: Readings, wanted: str) -> Readings:
    """The wanted device's rows, or the first's. They get no frame id, as a table has no /tf."""
    named = [i for i, frame in enumerate(field.frames) if senders.is_named(frame, wanted)]
    rows = field.frame == (named[0] if named and named[0] in field.frame else field.frame[0])
    stamps, times, values = field.stamps[rows], field.times[rows], field.values[rows]
    return Readings(stamps, times, values, 0 * stamps, [b""], field.scale, field.time_unit)


def read_sensors(
    path: Path, settings: Settings, warn: Warn, check: Check
) -> tuple[Header, dict[str, Readings]]:
    """The main table's header, and the readings of "gyro", "accel" and perhaps "mag"."""
    grids = _grids(path)
    found = _choose_tables(grids, settings, warn, check)
    read = _read(found, settings, warn)
    for sensor in {"gyro", "accel"} - read.keys():
        lack = f"{path} has no {sensor}; put that sensor's table beside it, named alike"
        raise guess.refusal(grids, lack if found else "")
    force = phones.specific_force(read["accel"], next(iter(read.get("gravity", [])), None))
    if any(phones.is_sensor_logger(header.titles) for header in found if header.role != "mag"):
        force = phones.with_ros_sign(force, path.parent, check, warn)
    if shift := round(settings.smooth.accel_shift * 1e9):
        force = dataclasses.replace(force, stamps=force.stamps + shift, times=force.times + shift)
    sensors = {"gyro": read["gyro"][0], "accel": force}
    if fields := read.get("mag"):
        sensors["mag"] = _one_magnetometer(fields[0], settings.input.imu_frame)
    return found[0], sensors
