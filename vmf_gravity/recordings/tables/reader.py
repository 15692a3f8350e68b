"""Offer a table, or a file or sheet for each sensor, as a bag of Imu and MagneticField messages."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.messages.layout import ACCEL, GYRO, HALF, IMU_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, Warn, join
from vmf_gravity.recordings.selection import IMU, MAGNETIC_FIELD
from vmf_gravity.recordings.tables.gathering import Gathering
from vmf_gravity.settings.parameters import Settings

_BATCH = 4096
_AT = {"gyro": GYRO, "accel": ACCEL, "mag": 0}


class TableFile:
    """`check` sees every other file before it is opened."""

    def __init__(
        self, path: Path, settings: Settings, warn: Warn, check: Callable[[Path], object]
    ) -> None:
        self.extras: set[str] = set()
        gathering = Gathering(path, settings, warn, check)
        self.sensors, self.swapped = gathering.sensors, gathering.swapped
        self._lay_out_topics(gathering.topic)
        named = [name for name in ("gyro", "accel") if self.sensors[name].scale]
        self.units = {f"{name}_unit": "rad/s" if name == "gyro" else "auto" for name in named}

    def _lay_out_topics(self, topic: str) -> None:
        gyro, accel = self.sensors["gyro"], self.sensors["accel"]
        together = np.array_equal(gyro.stamps, accel.stamps)
        parts = (
            {topic: ["gyro", "accel"]}
            if together
            else {"/imu/gyro": ["gyro"], "/imu/accel": ["accel"]}
        )
        parts |= {f"{topic}/mag": ["mag"]} if "mag" in self.sensors else {}
        self._parts = list(parts.values())
        self.topics = {
            key: Topic(
                name, MAGNETIC_FIELD if part == ["mag"] else IMU, len(self.sensors[part[0]].stamps)
            )
            for key, (name, part) in enumerate(parts.items())
        }

    def _body(self, key: int, rows: slice) -> Array:
        part = self._parts[key]
        body = np.zeros(
            (len(self.sensors[part[0]].stamps[rows]), HALF if part == ["mag"] else IMU_SIZE)
        )
        for name in part:
            readings, at = self.sensors[name], _AT[name]
            body[:, at : at + 3] = readings.values[rows]
            body[readings.absent[rows], at + 3] = -1.0
        return body

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        """Topic by topic, and in each in the order of the rows. Their times tell the rest."""
        for key in sorted(keys, reverse=True):
            of = self.sensors[self._parts[key][0]]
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
