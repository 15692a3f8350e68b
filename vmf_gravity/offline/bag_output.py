"""Write smoothed estimates as a bag, by reading the input's messages a second time."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vmf_gravity._types import Ints, Mask
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.messages import conventions, layout, markers
from vmf_gravity.messages.layout import ACCEL, READING_SIZE
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import decode_imu, imu_positions
from vmf_gravity.offline.recording import Smoothed
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic
from vmf_gravity.recordings.mcap.reader import SEQUENCE_NUMBERS
from vmf_gravity.recordings.message_types import MARKER_ARRAY, MessageTypes
from vmf_gravity.recordings.ros1.writer import Ros1Writer
from vmf_gravity.recordings.rosbag2 import HUMBLE, Rosbag2Writer
from vmf_gravity.recordings.selection import IMU
from vmf_gravity.recordings.source import Source

_OUTPUTS = {
    "data": IMU,
    "gravity": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "gravity_direction": "geometry_msgs/msg/Vector3Stamped",
    "gravity_markers": MARKER_ARRAY,
}


def _output_names(source: Source, imu: int) -> list[str]:
    """/imu/data_raw gives /imu/smoothed/data, or smoothed_2 and so on where that is taken."""
    base = re.sub(r"/(data|data_raw|raw)$", "", "/" + source.topics[imu].name.strip("/"))
    taken = {"/" + topic.name.lstrip("/") for topic in source.topics}
    suffixes = (f"_{n}" if n > 1 else "" for n in itertools.count(1))
    candidates = ([f"{base}/smoothed{suffix}/{name}" for name in _OUTPUTS] for suffix in suffixes)
    return next(names for names in candidates if taken.isdisjoint(names))


class _Encoder:
    """Turns the input's Imu messages, in the order of the file, into the output's messages."""

    def __init__(self, result: Smoothed, frame: str, types: MessageTypes, first_topic: int) -> None:
        self._result, self._frame, self._types = result, frame, types
        self._first_topic, self._done, self._marker_slot = first_topic, 0, -1
        samples, gyro_samples = result.recording.samples, result.recording.gyro_samples
        self._last_good = conventions.first_readings(samples, result.conversion)
        # A table may have negative times, but no tool opens a bag with a negative log time.
        earliest = min(samples.arrival.min(), 0.0)
        self.delay = (1 - math.floor(earliest)) * 10**9 if earliest else 0
        self._stamp_delay = self.delay if samples.t.any() else 0  # Unset stamps stay unset.
        self._accel_covariance = np.zeros(READING_SIZE - 3)
        if gyro_samples is not None:
            indexes = np.arange(len(result.rows))
            indexes[gyro_samples] = -1
            self._latest_accel = np.maximum.accumulate(indexes)

    def _add_accel(self, messages: codec.Stamped, samples: Ints, on_gyro_topic: Mask) -> None:
        """Give each message the latest reading from the accelerometer's own topic."""
        if not on_gyro_topic.all():
            self._accel_covariance = messages.body[~on_gyro_topic][0, ACCEL + 3 :]
        latest = self._latest_accel[samples]
        messages.body[:, ACCEL : ACCEL + 3] = self._result.recording.samples.accel[latest]
        messages.body[:, ACCEL + 3 :] = self._accel_covariance
        messages.body[latest < 0, ACCEL + 3] = -1.0

    def encode(self, batch: Batch) -> Iterator[tuple[Batch, Ints]]:
        """Yield output batches, each with the positions in `batch` of its input messages."""
        recording, conversion = self._result.recording, self._result.conversion
        messages = decode_imu(batch, recording.source, recording.selection)
        messages.stamp = messages.stamp + self._stamp_delay
        if self._frame:
            messages.frames = [self._frame.encode()] * len(messages.frames)
        if recording.source.is_ros1 and not self._types.ros1:  # tf2 refuses a leading slash.
            messages.frames = [frame.lstrip(b"/") for frame in messages.frames]
        positions = np.arange(len(batch))
        samples, self._done = positions + self._done, self._done + len(batch)
        if recording.sample_of_message is not None:
            samples = recording.sample_of_message[samples]
        if recording.gyro_samples is not None:
            is_gyro = batch.topic == recording.selection.imu
            self._add_accel(messages, samples, is_gyro)
            messages, samples, positions = messages[is_gyro], samples[is_gyro], positions[is_gyro]
        rows = self._result.rows.take(samples)
        gravity, down = np.zeros((len(rows), layout.GRAVITY_SIZE)), np.empty((len(rows), 3))
        conventions.hold_readings(messages.body, conversion, self._last_good)
        conventions.fill_imu(rows, conversion, messages.body)
        conventions.fill_gravity(rows, conversion, gravity, down)
        for topic, body in enumerate((messages.body, gravity, down), self._first_topic):
            for part, taken in codec.encode(messages, body, topic, ros1=self._types.ros1):
                yield part, positions[taken]
        slots = np.concatenate([[self._marker_slot], messages.time // markers.PERIOD_NS])
        due, self._marker_slot = np.diff(slots) != 0, slots[-1]
        for part, taken in self._types.encode_markers(
            messages[due], rows[due], self._first_topic + 3, north=conversion.north
        ):
            yield part, positions[due][taken]


def _warn_of_uncopied(source: Source, storage: str) -> None:
    dropped = source.extras - ({SEQUENCE_NUMBERS} if storage == "mcap" else set())
    if source.metadata.custom and source.metadata.era <= HUMBLE:
        dropped.add("custom_data")
    if storage == "sqlite3" and source.format == "mcap":
        kept = {b"offered_qos_profiles", b"topic_type_hash"}
        dropped |= {"channel metadata" for topic in source.topics if topic.channel.keys() - kept}
        if source.metadata.era <= HUMBLE and any(t.serialization != "cdr" for t in source.topics):
            dropped.add("schemas")
    if dropped:
        source.warnings.append(
            f"every message was copied, but not the input's {', '.join(sorted(dropped))}; "
            "keep the input for that"
        )


def write_bag(job: Job, result: Smoothed, path: Path, storage: str, advance: Progress) -> list[str]:
    """Write the bag, and return the names of its new topics."""
    source, selection = result.recording.source, result.recording.selection
    keep, types = job.settings.smooth.keep_topics, MessageTypes(ros1=storage == "ros1")
    originals, names = source.topics if keep else [], _output_names(source, selection.imu)
    # Markers that were recorded before Humble have other fields than ours.
    topics = [t if t.type == MARKER_ARRAY else types.described(t) for t in originals]
    serialization = "ros1" if types.ros1 else "cdr"
    for name, message_type in zip(names, _OUTPUTS.values(), strict=True):
        topics.append(types.described(Topic(name, message_type, serialization=serialization)))
    encoder = _Encoder(result, job.settings.output.output_frame, types, len(originals))
    if encoder.delay:
        source.warnings.append(
            f"a bag cannot hold negative times, so {encoder.delay // 10**9} s was added to all"
        )
    writer = (
        Ros1Writer(path, topics)
        if types.ros1
        else Rosbag2Writer(path, topics, storage, source.metadata)
    )
    with contextlib.closing(writer):
        for batch in source.batches(range(len(originals)) or selection.inertial):
            if encoder.delay or batch.time.min() < 0:
                batch.time = batch.sent = np.maximum(batch.time + encoder.delay, 0)
            parts, positions = ([batch], [np.arange(len(batch))]) if keep else ([], [])
            wanted = imu_positions(batch, source, selection)
            for part, inputs in encoder.encode(batch[wanted]) if len(wanted) else ():
                parts.append(part)
                positions.append(wanted[inputs])
            if parts:
                writer.write(parts, np.argsort(np.concatenate(positions), kind="stable"))
            advance(len(wanted))
        writer.finish()
    if keep:
        _warn_of_uncopied(source, storage)
    return names
