"""Which files belong to one recording, going by their names."""

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables.columns import SENSORS, words_of
from vmf_gravity.recordings.tables.grids import SUFFIXES

_WHOLE_IMU = "imu"  # Stands in place of a sensor for a table that may hold them all.
_NAMES = {  # The patterns of SENSORS without their single letters.
    sensor: "|".join(part for part in re.split(r"\|(?![^(]*\))", pattern) if len(part) > 1)
    for sensor, pattern in SENSORS.items()
} | {"gravity": "gravity"}
_RATE = re.compile(r"\d+(?:[.,]\d+)? ?hz", re.IGNORECASE)
_RAW = "uncalibrated"
_GENERIC = r"\b(?:sensor combined|vehicle|sensor|imu)\b"  # Words, as PX4's, that name no sensor.


@functools.lru_cache(1 << 16)  # Each of many inputs looks at all names in its folder.
def sensor_in(name: str) -> tuple[str, str]:
    """The sensor that a file or sheet is named for, and the rest of the name without its rate."""
    text = words_of(_RATE.sub(" ", name))[0].replace(_RAW, " ")
    found = [
        (sensor != "gravity", f" {match[0]} " in f" {text} ", -rank, match.span(), sensor)
        for rank, (sensor, pattern) in enumerate(_NAMES.items())
        for match in re.finditer(rf"(?:linear ?|total ?)?(?:{pattern})", text)
    ]
    if not found:
        return _WHOLE_IMU if re.search(r"\b(?:sensor combined|imu)\b", text) else "", text
    *_, (start, end), sensor = max(found)
    return sensor, " ".join(f"{text[:start]} {text[end:]}".split())


def _tables(folder: Path, wanted: Callable[[str], bool] = bool) -> list[Path]:
    """The folder's tables, calibrated ones first. The empty files of some apps are left out."""
    names = [name for name in os.listdir(folder) if wanted(name.rpartition(".")[0])]  # noqa: PTH208
    found = [folder / name for name in names if name.lower().endswith(tuple(SUFFIXES))]
    return sorted(
        (path for path in found if path.is_file() and path.stat().st_size),
        key=lambda p: (_RAW in p.name.lower(), "vehicle_" not in p.name, p.name),
    )


def main_table(folder: Path) -> Path | None:
    """PX4's table of both sensors, or else the gyro's."""
    tables = _tables(folder)
    found = [path for path in tables if "sensor_combined" in path.name]
    found = found or [path for path in tables if sensor_in(path.stem)[0] == "gyro"]
    found = [path for path in found if _RAW not in path.name.lower()] or found
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"{folder} holds several gyros; give one of {names}")
    return found[0] if found else None


def beside(path: Path) -> list[tuple[str, Path]]:
    """The files whose names differ from this one's in the sensor and its rate alone."""
    mine, rest = sensor_in(path.stem)

    def key_words(text: str) -> list[str]:
        return (re.sub(_GENERIC, " ", text) if mine == _WHOLE_IMU else text).split()

    def alike(name: str) -> bool:
        return sensor_in(name)[0] in _NAMES and key_words(sensor_in(name)[1]) == key_words(rest)

    return [(sensor_in(x.stem)[0], x) for x in _tables(path.parent, alike) if x != path]
