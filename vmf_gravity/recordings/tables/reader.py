"""Offer a table, or a file or sheet for each sensor, as a bag of Imu and MagneticField messages."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np

from vmf_gravity.messages.layout import ACCEL, GYRO, HALF, IMU_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, Warn, join
from vmf_gravity.recordings.selection import IMU, MAGNETIC_FIELD
from vmf_gravity.recordings.tables.gathering import Gathering
from vmf_gravity.settings.parameters import Settings

_BATCH = 4096
_AT = {"gyro": GYRO, "accel": ACCEL, "mag": 0}


class TableFile:
    """`check` sees every other file before it is opened.

    The readings wait in `scratch`, since a bag as output needs them again after smoothing.
    """

    def __init__(
        self,
        path: Path,
        settings: Settings,
        warn: Warn,
        check: Callable[[Path], object],
        scratch: Path,
    ) -> None:
        self.extras: set[str] = set()
        found = Gathering(path, settings, warn, check)
        sensors, self.swapped = found.sensors, found.swapped
        self.scales = {name: readings.scale for name, readings in sensors.items()}
        self.time_unit = sensors["gyro"].time_unit
        named = [name for name in ("gyro", "accel") if self.scales[name]]
        self.units = {f"{name}_unit": "rad/s" if name == "gyro" else "auto" for name in named}
        parts = {"/imu/gyro": ["gyro"], "/imu/accel": ["accel"]}
        if np.array_equal(sensors["gyro"].stamps, sensors["accel"].stamps):
            parts = {found.topic: ["gyro", "accel"]}
        parts |= {f"{found.topic}/mag": ["mag"]} if "mag" in sensors else {}
        self.topics: dict[int, Topic] = {}
        self._stored: list[tuple[Path, list[str], list[bytes]]] = []
        for key, (topic, names) in enumerate(parts.items()):
            of = sensors[names[0]]
            self.topics[key] = Topic(
                topic, MAGNETIC_FIELD if "mag" in names else IMU, len(of.stamps)
            )
            columns: list[np.ndarray] = [of.times, of.stamps, of.frame]
            columns += [x for name in names for x in (sensors[name].values, sensors[name].absent)]
            self._stored.append((scratch / f"topic_{key}.npy", names, of.frames))
            with self._stored[-1][0].open("wb") as file:
                for first in range(0, len(of.stamps), _BATCH):
                    for column in columns:
                        np.save(file, column[first : first + _BATCH])

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        """Topic by topic, and in each in the order of the rows. Their times tell the rest."""
        for key in sorted(keys, reverse=True):
            path, names, frames = self._stored[key]
            with path.open("rb") as file:
                while file.peek(1):
                    times, stamps, frame = (np.load(file) for _ in range(3))
                    body = np.zeros((len(times), HALF if "mag" in names else IMU_SIZE))
                    for at in map(_AT.__getitem__, names):
                        body[:, at : at + 3] = np.load(file)
                        body[np.load(file), at + 3] = -1.0
                    messages = codec.Stamped(times, stamps, frame, frames, body)
                    batches, rows = zip(*codec.encode(messages, body, key, ros1=False), strict=True)
                    yield join(batches)[np.argsort(np.concatenate(rows))]
