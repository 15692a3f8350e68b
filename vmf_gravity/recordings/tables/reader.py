"""Offer a table, or a file or sheet for each sensor, as a bag of Imu and MagneticField messages."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from vmf_gravity.estimation.screening.values import DECLARED_ABSENT
from vmf_gravity.messages.layout import ACCEL, GYRO, IMU_SIZE, READING_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, join
from vmf_gravity.recordings.selection import IMU, MAGNETIC_FIELD
from vmf_gravity.recordings.tables.headers import Header, swapped
from vmf_gravity.recordings.tables.sheet import Readings

_BATCH = 4096
_AT = {"gyro": GYRO, "accel": ACCEL, "mag": 0}


class TableFile:
    """The readings wait in `scratch`, since a bag as output needs them again after smoothing."""

    def __init__(self, header: Header, sensors: dict[str, Readings], scratch: Path) -> None:
        self.swapped, self._scratch = swapped(header), scratch
        self.scales = {name: readings.scale for name, readings in sensors.items()}
        self.time_unit, self.extras = sensors["gyro"].time_unit, set[str]()
        named = [name for name in ("gyro", "accel") if self.scales[name]]
        self.units = {f"{name}_unit": "rad/s" if name == "gyro" else "auto" for name in named}
        parts = {"/imu/gyro": ["gyro"], "/imu/accel": ["accel"]}
        if np.array_equal(sensors["gyro"].stamps, sensors["accel"].stamps):
            parts = {header.layout.topic: ["gyro", "accel"]}
        parts |= {f"{header.layout.topic}/mag": ["mag"]} if "mag" in sensors else {}
        self.topics: dict[int, Topic] = {}
        self._parts = [(names, sensors[names[0]].frames) for names in parts.values()]
        for key, (topic, names) in enumerate(parts.items()):
            of, kind = sensors[names[0]], MAGNETIC_FIELD if "mag" in names else IMU
            self.topics[key] = Topic(topic, kind, len(of.stamps))
            values = [sensors[name].values for name in names]
            with (scratch / f"{key}.npy").open("wb") as file:
                for first in range(0, len(of.stamps), _BATCH):
                    for column in [of.times, of.stamps, of.frame, *values]:
                        np.save(file, column[first : first + _BATCH])

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        """One topic after another, each in the order of its rows. The caller merges by time."""
        for key in sorted(keys, reverse=True):
            names, frames = self._parts[key]
            with (self._scratch / f"{key}.npy").open("rb") as file:
                while file.peek(1):
                    times, stamps, frame = (np.load(file) for _ in range(3))
                    body = np.zeros((len(times), READING_SIZE if "mag" in names else IMU_SIZE))
                    for name in names:
                        body[:, _AT[name] : _AT[name] + 3] = values = np.load(file)
                        body[values[:, 0] == DECLARED_ABSENT, _AT[name] + 3] = -1.0
                    messages = codec.Stamped(times, stamps, frame, frames, body)
                    batches, rows = zip(*codec.encode(messages, body, key, ros1=False), strict=True)
                    yield join(batches)[np.argsort(np.concatenate(rows))]
