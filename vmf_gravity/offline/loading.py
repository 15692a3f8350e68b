"""From a recording's chosen topics to the estimator's arrays."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.geometry import IDENTITY, Quaternion
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout, senders
from vmf_gravity.messages.frames import Pose
from vmf_gravity.offline.ordering import order_of
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch
from vmf_gravity.recordings.selection import IMU, Selection, of_type, select
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import SmoothOptions


@dataclass
class Loaded:
    """One sample for each message on the Imu topics, in the order in which they were taken."""

    samples: Samples
    stamps: Ints  # In ns: the header's, or the log time where that is zero.
    frame: str
    place: Ints | None  # For each message in the order of the file, its sample, if they differ.
    shown: Ints | None  # The samples that get an output, if not all: those of the gyro's topic.
    mount: Pose = field(default_factory=Pose)  # In odometry's frame, with the working axes.
    attitudes: tuple[Quaternion, Quaternion] = (IDENTITY, IDENTITY)  # See Engine.set_attitudes.
    by_log_time: bool = False  # The stamps were useless, and have been replaced.


def seconds(nanoseconds: Ints) -> Array:
    """The same floats as the node computes from a header."""
    whole, part = np.divmod(nanoseconds, 10**9)
    return whole + part * 1e-9


def decode_imu(batch: Batch, source: Source, selection: Selection) -> codec.Stamped:
    """Decode Imu messages. Where the halves have a topic each, mark the other half absent."""
    messages = codec.decode(batch, source.topics[selection.imu], layout.IMU_SIZE)
    if selection.accel is not None:
        messages.body[batch.topic == selection.imu, layout.ACCEL + 3] = -1.0
        messages.body[batch.topic == selection.accel, layout.GYRO + 3] = -1.0
    return messages


def _frames(batch: Batch, source: Source, topic: int) -> tuple[Ints, codec.Stamped]:
    rows = np.flatnonzero(batch.topic == topic)
    return rows, codec.decode(batch[rows], source.topics[topic], 1)


def _frames_on(source: Source, topic: int) -> list[bytes]:
    found = (name for b in source.batches([topic]) for name in _frames(b, source, topic)[1].frames)
    return list(dict.fromkeys(found))


def choose_imu(source: Source, options: SmoothOptions, wanted: str) -> Selection:
    """The IMU's topics and, if one is `wanted`, its frames on them. "/" is the empty frame id."""
    if not wanted:
        return select(source.topics, options)
    frames = {topic: _frames_on(source, topic) for topic in of_type(source.topics, IMU).values()}
    having = [t for t in frames if any(senders.is_named(frame, wanted) for frame in frames[t])]
    if len(having) == 1 and not options.topic and "gyro" not in source.topics[having[0]].name:
        options = dataclasses.replace(options, topic=source.topics[having[0]].name)
    selection = select(source.topics, options)
    gyros = frames[selection.imu]
    if selection.imu not in having:
        if wanted == "/":
            return selection
        raise InputError(
            f"no message on {source.topics[selection.imu].name} has the frame id {wanted!r}. "
            + senders.offer(senders.names(gyros[: senders.MOST_IMUS]))
        )
    accels = [] if selection.accel is None else frames[selection.accel]
    frame = senders.accel_frame(wanted, gyros, accels)
    if frame is None and accels:
        raise InputError(senders.no_accel(wanted, accels[:20]))
    return dataclasses.replace(selection, frame=wanted, accel_frame=frame)


def chosen(batch: Batch, source: Source, selection: Selection) -> Ints:
    """The positions of the messages that become samples."""
    wanted = np.isin(batch.topic, selection.inertial)
    for topic in selection.inertial if selection.frame else ():
        if topic in batch.topic:
            rows, messages = _frames(batch, source, topic)
            named = [
                senders.is_named(frame, selection.frame)
                if topic == selection.imu
                else frame == selection.accel_frame
                for frame in messages.frames
            ]
            wanted[rows] = np.array(named)[messages.frame]
    return np.flatnonzero(wanted)


class _OneImu:
    """Refuses frame ids that take turns, or that follow each other with their times overlapping."""

    def __init__(self, topic: str) -> None:
        self._topic, self._seen, self._time = topic, senders.Senders(), -math.inf

    def note(self, messages: codec.Stamped, readings: Array, rows: Ints) -> None:
        seen, times = self._seen, np.r_[self._time, messages.time[rows] * 1e-9]
        for k in np.flatnonzero(np.diff(messages.frame[rows], prepend=-1)).tolist():
            if (frame := messages.frames[messages.frame[rows[k]]]) != seen.last:
                seen.note(frame, messages.stamp[rows[k]] * 1e-9, readings[rows[k]].tolist())
                seen.several |= (
                    times[k + 1] < times[k] - 1.0 and len(seen.frames) <= senders.MOST_IMUS
                )
        self._time = times[-1]

    def finish(self) -> None:
        if self._seen.several:
            offer = senders.offer(senders.names(self._seen.frames))
            raise InputError(f"several IMUs take turns on {self._topic}. {offer}")


def _pieces(
    source: Source, selection: Selection, progress: Progress
) -> Iterator[tuple[str, list[np.ndarray]]]:
    one_imu = _OneImu(source.topics[selection.imu].name)
    for everything in source.batches(selection.inertial):
        progress(len(everything))
        batch = everything[chosen(everything, source, selection)] if selection.frame else everything
        if not len(batch):
            continue
        messages, on_main = decode_imu(batch, source, selection), batch.topic == selection.imu
        gyro, accel = np.empty((len(batch), 3)), np.empty((len(batch), 3))
        conventions.take_readings(messages.body, gyro, accel)
        if not selection.frame:
            whole = (gyro[:, 0] > -1e300) & ((accel[:, 0] > -1e300) | (selection.accel is not None))
            one_imu.note(
                messages, accel if selection.accel is None else gyro, np.flatnonzero(whole)
            )
        frame = messages.frames[messages.frame[np.argmax(on_main)]].decode(errors="replace")
        yield frame, [messages.stamp, messages.time, gyro, accel, on_main]
    one_imu.finish()


def load(source: Source, selection: Selection, progress: Progress) -> Loaded:
    # Filling arrays as they grow, in place, keeps the peak memory near their final size.
    columns: list[np.ndarray] = []
    frame, count = "", 0
    for first_frame, piece in _pieces(source, selection, progress):
        if not columns:
            frame, columns = first_frame, [part[:0].copy() for part in piece]
        end = count + len(piece[0])
        for column, part in zip(columns, piece, strict=True):
            if end > len(column):
                column.resize((end + end // 8, *part.shape[1:]), refcheck=False)
            column[count:end] = part
        count = end
    if not count:
        raise InputError(
            f"no message on {source.topics[selection.imu].name} is readable; check the recording"
        )
    columns = [column[:count] for column in columns]
    order = order_of(columns[0], columns[1], columns[-1])
    stamps, times, gyro, accel, on_main = columns if order is None else [c[order] for c in columns]
    t = seconds(stamps)
    return Loaded(
        Samples(t, gyro, accel, arrival=t if np.array_equal(stamps, times) else seconds(times)),
        np.where(stamps == 0, times, stamps) if not stamps[1:].all() else stamps,
        frame,
        None if order is None else np.argsort(order),
        None if selection.accel is None else np.flatnonzero(on_main),
    )
