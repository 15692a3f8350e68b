"""Write smoothed estimates as a bag, by going through the source a second time."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vmf_gravity._types import Ints, Mask
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.messages import conventions, layout, markers
from vmf_gravity.messages.layout import ACCEL, HALF
from vmf_gravity.offline.loading import Loaded, chosen, decode_imu
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic
from vmf_gravity.recordings.mcap.reader import SEQUENCE_NUMBERS
from vmf_gravity.recordings.message_types import MARKER_ARRAY, MessageTypes
from vmf_gravity.recordings.ros1.writer import Ros1Writer
from vmf_gravity.recordings.rosbag2 import HUMBLE, Rosbag2Writer
from vmf_gravity.recordings.selection import IMU, Selection
from vmf_gravity.recordings.source import Source

_OUTPUTS = {
    "data": IMU,
    "gravity": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "gravity_direction": "geometry_msgs/msg/Vector3Stamped",
    "gravity_markers": MARKER_ARRAY,
}


@dataclass
class Smoothed:
    """A recording, and one row of estimates for each of its samples."""

    source: Source
    selection: Selection
    loaded: Loaded
    rows: Rows
    conversion: conventions.Conversion
    frame: str  # That of the output, if not the messages' own.


def _output_names(source: Source, imu: int) -> list[str]:
    """/imu/data_raw gives /imu/smoothed/data, or smoothed_2 and so on where that is taken."""
    base = re.sub(r"/(data|data_raw|raw)$", "", "/" + source.topics[imu].name.strip("/"))
    taken = {"/" + topic.name.lstrip("/") for topic in source.topics}
    suffixes = (f"_{n}" if n > 1 else "" for n in itertools.count(1))
    candidates = ([f"{base}/smoothed{suffix}/{name}" for name in _OUTPUTS] for suffix in suffixes)
    return next(names for names in candidates if taken.isdisjoint(names))


class _Encoder:
    """Turns the source's Imu messages, in the order of the file, into the output's messages."""

    def __init__(self, result: Smoothed, types: MessageTypes, first_topic: int) -> None:
        self._result, self._types, self._first_topic = result, types, first_topic
        self._done, self._marker_slot = 0, -1
        self._held = conventions.first_readings(result.loaded.samples, result.conversion)
        # No bag opens with a negative log time, which a table may have.
        earliest = min(result.loaded.samples.arrival.min(), 0.0)
        self.delay = (1 - math.floor(earliest)) * 10**9 if earliest else 0
        self._in_step = bool(result.loaded.samples.t.any())  # Unset stamps stay unset.
        if self.delay:
            result.source.warnings.append(
                f"a bag cannot hold negative times, so {self.delay // 10**9} s was added to all"
            )
        self._accel_tail = np.zeros(
            HALF - 3
        )  # The covariance that the accelerometer's topic gives.
        if result.loaded.shown is not None:
            indexes = np.arange(len(result.rows))
            indexes[result.loaded.shown] = -1
            self._latest_accel = np.maximum.accumulate(indexes)

    def _pair_with_accel(self, messages: codec.Stamped, samples: Ints, on_main: Mask) -> None:
        if not on_main.all():
            self._accel_tail = messages.body[~on_main][0, ACCEL + 3 :]
        latest = self._latest_accel[samples]
        messages.body[:, ACCEL : ACCEL + 3] = self._result.loaded.samples.accel[latest]
        messages.body[:, ACCEL + 3 :] = self._accel_tail
        messages.body[latest < 0, ACCEL + 3] = -1.0

    def encode(self, batch: Batch) -> Iterator[tuple[Batch, Ints]]:
        """Yield batches, each with the positions in `batch` of the messages that it answers."""
        result, ros1 = self._result, self._types.ros1
        messages = decode_imu(batch, result.source, result.selection)
        messages.stamp = messages.stamp + self.delay * self._in_step
        if result.frame:
            messages.frames = [result.frame.encode()] * len(messages.frames)
        if result.source.is_ros1 and not ros1:  # tf2 refuses a leading slash.
            messages.frames = [frame.lstrip(b"/") for frame in messages.frames]
        positions = np.arange(len(batch))
        samples, self._done = positions + self._done, self._done + len(batch)
        if result.loaded.place is not None:
            samples = result.loaded.place[samples]
        if result.loaded.shown is not None:
            on_main = batch.topic == result.selection.imu
            self._pair_with_accel(messages, samples, on_main)
            messages, samples, positions = messages[on_main], samples[on_main], positions[on_main]
        rows = result.rows.take(samples)
        gravity, down = np.zeros((len(rows), layout.GRAVITY_SIZE)), np.empty((len(rows), 3))
        conventions.hold_readings(messages.body, result.conversion, self._held)
        conventions.fill_imu(rows, result.conversion, messages.body)
        conventions.fill_gravity(rows, result.conversion, gravity, down)
        for topic, body in enumerate((messages.body, gravity, down), self._first_topic):
            for part, taken in codec.encode(messages, body, topic, ros1=ros1):
                yield part, positions[taken]
        slots = np.concatenate([[self._marker_slot], messages.time // markers.PERIOD_NS])
        due, self._marker_slot = np.diff(slots) != 0, slots[-1]
        for part, taken in self._types.encode_markers(
            messages[due], rows[due], self._first_topic + 3, north=result.conversion.north
        ):
            yield part, positions[due][taken]


def _say_what_is_dropped(source: Source, storage: str) -> None:
    dropped = source.extras - ({SEQUENCE_NUMBERS} if storage == "mcap" else set())
    if source.metadata.custom and source.metadata.era <= HUMBLE:
        dropped.add("custom_data")
    if storage == "sqlite3" and source.format == "mcap":
        ours = {b"offered_qos_profiles", b"topic_type_hash"}
        dropped |= {"channel metadata" for topic in source.topics if topic.channel.keys() - ours}
        if source.metadata.era <= HUMBLE and any(t.serialization != "cdr" for t in source.topics):
            dropped.add("schemas")
    if dropped:
        source.warnings.append(
            f"every message was copied, but not the input's {', '.join(sorted(dropped))}; "
            "keep the input for that"
        )


def write_bag(
    result: Smoothed, path: Path, storage: str, progress: Progress, *, keep: bool
) -> list[str]:
    """Write the bag, and return the names of its new topics."""
    source, inertial = result.source, result.selection.inertial
    types = MessageTypes(ros1=storage == "ros1")
    names = _output_names(source, result.selection.imu)
    originals = source.topics if keep else []
    added = [
        Topic(name, kind, serialization="ros1" if types.ros1 else "cdr")
        for name, kind in zip(names, _OUTPUTS.values(), strict=True)
    ]
    # Markers that were recorded before Humble have other fields than ours.
    topics = [t if t.type == MARKER_ARRAY else types.described(t) for t in originals]
    topics += map(types.described, added)
    encoder = _Encoder(result, types, len(originals))
    writer = (
        Ros1Writer(path, topics)
        if types.ros1
        else Rosbag2Writer(path, topics, storage, source.metadata)
    )
    with contextlib.closing(writer):
        for batch in source.batches(range(len(originals)) or inertial):
            if encoder.delay or batch.time.min() < 0:
                batch.time = batch.sent = np.maximum(batch.time + encoder.delay, 0)
            parts, positions = ([batch], [np.arange(len(batch))]) if keep else ([], [])
            wanted = chosen(batch, source, result.selection)
            for part, answered in encoder.encode(batch[wanted]) if len(wanted) else ():
                parts.append(part)
                positions.append(wanted[answered])
            if parts:
                writer.write(parts, np.argsort(np.concatenate(positions), kind="stable"))
            progress(len(wanted))
        writer.finish()
    if keep:
        _say_what_is_dropped(source, storage)
    return names
