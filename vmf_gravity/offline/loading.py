"""From a recording's chosen topics to the estimator's arrays."""

from __future__ import annotations

import dataclasses
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.geometry import IDENTITY, Quaternion
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout, senders
from vmf_gravity.messages.frames import Pose
from vmf_gravity.offline.ordering import order_of
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch
from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source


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


def with_accel_frame(source: Source, selection: Selection) -> Selection:
    """Where one IMU is chosen and the halves have a topic each, find its accelerometer's frame."""
    if not selection.frame or selection.accel is None:
        return selection
    seen: dict[int, dict[bytes, None]] = {topic: {} for topic in selection.inertial}
    for batch in source.batches(selection.inertial):
        for topic in np.unique(batch.topic).tolist():
            seen[topic] |= dict.fromkeys(_frames(batch, source, topic)[1].frames)
    gyros, accels = seen[selection.imu], seen[selection.accel]
    frame = senders.accel_frame(selection.frame, gyros, accels)
    if frame is None and any(senders.is_named(gyro, selection.frame) for gyro in gyros):
        raise InputError(senders.no_accel(selection.frame, list(accels)[:20]))
    return dataclasses.replace(selection, accel_frame=frame)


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


def _refuse_several_imus(
    seen: senders.Senders, messages: codec.Stamped, counted: Mask, topic: str
) -> None:
    frames = messages.frame[counted]
    for index in frames[np.diff(frames, prepend=-1) != 0].tolist():
        seen.note(messages.frames[index])
    if seen.several:
        offer = " or ".join(f"--imu-frame {shlex.quote(n)}" for n in senders.names(seen.frames))
        raise InputError(f"several IMUs take turns on {topic}. Choose one: {offer}")


def _pieces(
    source: Source, selection: Selection, progress: Progress
) -> Iterator[tuple[str, list[np.ndarray]]]:
    seen = senders.Senders()
    for everything in source.batches(selection.inertial):
        progress(len(everything))
        batch = everything[chosen(everything, source, selection)] if selection.frame else everything
        if not len(batch):
            continue
        messages, on_main = decode_imu(batch, source, selection), batch.topic == selection.imu
        if not selection.frame:
            has = messages.body[:, [layout.GYRO + 3, layout.ACCEL + 3]] != -1.0
            counted = has.all(axis=1) if selection.accel is None else has[:, 0]
            _refuse_several_imus(seen, messages, counted, source.topics[selection.imu].name)
        gyro, accel = np.empty((len(batch), 3)), np.empty((len(batch), 3))
        conventions.take_readings(messages.body, gyro, accel)
        frame = messages.frames[messages.frame[np.argmax(on_main)]].decode(errors="replace")
        yield frame, [messages.stamp, messages.time, gyro, accel, on_main]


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
    if selection.frame and not (count and columns[-1][:count].any()):
        raise InputError(
            f"no message on {source.topics[selection.imu].name} has the frame id "
            f"{selection.frame!r}; leave out --imu-frame to see those that there are"
        )
    if not count:
        raise InputError(
            f"no message on {source.topics[selection.imu].name} is readable; check the recording"
        )
    columns = [column[:count] for column in columns]
    order = order_of(columns[0], columns[1], columns[-1])
    stamps, times, gyro, accel, on_main = columns if order is None else [c[order] for c in columns]
    return Loaded(
        Samples(seconds(stamps), gyro, accel, arrival=seconds(times)),
        np.where(stamps == 0, times, stamps) if not stamps[1:].all() else stamps,
        frame,
        None if order is None else np.argsort(order),
        None if selection.accel is None else np.flatnonzero(on_main),
    )
