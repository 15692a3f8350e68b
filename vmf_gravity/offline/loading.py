"""Choose one IMU's messages in a recording, and load them into arrays."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout, senders
from vmf_gravity.offline.recording import Recording
from vmf_gravity.offline.timestamps import sample_order
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch
from vmf_gravity.recordings.selection import IMU, Selection, of_type, select
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import SmoothOptions


def seconds(nanoseconds: Ints) -> Array:
    """Convert to exactly the floats that the node computes from a header."""
    whole, part = np.divmod(nanoseconds, 10**9)
    return whole + part * 1e-9


def decode_imu(batch: Batch, source: Source, selection: Selection) -> codec.Stamped:
    """Decode Imu messages. If each sensor has its own topic, mark the other sensor absent."""
    messages = codec.decode(batch, source.topics[selection.imu], layout.IMU_SIZE)
    if selection.accel is not None:
        messages.body[batch.topic == selection.imu, layout.ACCEL + 3] = -1.0
        messages.body[batch.topic == selection.accel, layout.GYRO + 3] = -1.0
    return messages


def _frame_ids(source: Source, topic: int) -> list[bytes]:
    batches = (codec.decode(batch, source.topics[topic], 1) for batch in source.batches([topic]))
    return list(dict.fromkeys(frame for messages in batches for frame in messages.frames))


def select_imu(source: Source, options: SmoothOptions, wanted: str) -> Selection:
    """Select the topics, and the frame id if one is `wanted`. "/" stands for the empty frame id."""
    if not wanted:
        return select(source.topics, options)
    frames = {topic: _frame_ids(source, topic) for topic in of_type(source.topics, IMU).values()}
    matches = [t for t in frames if any(senders.is_named(frame, wanted) for frame in frames[t])]
    if len(matches) == 1 and not options.topic and "gyro" not in source.topics[matches[0]].name:
        options = dataclasses.replace(options, topic=source.topics[matches[0]].name)
    selection = select(source.topics, options)
    gyros = frames[selection.imu]
    if selection.imu not in matches:
        if wanted == "/":
            return selection
        raise InputError(
            f"no message on {source.topics[selection.imu].name} has the frame id {wanted!r}. "
            + senders.offer(senders.names(gyros[: senders.MAX_IMUS]))
        )
    accels = [] if selection.accel is None else frames[selection.accel]
    frame = senders.accel_frame(wanted, gyros, accels)
    if frame is None and accels:
        raise InputError(senders.no_accel(wanted, accels[:20]))
    return dataclasses.replace(selection, frame=wanted, accel_frame=frame)


def imu_positions(batch: Batch, source: Source, selection: Selection) -> Ints:
    """The positions in `batch` of the selected IMU's messages."""
    wanted = np.isin(batch.topic, selection.inertial)
    for topic in selection.inertial if selection.frame else ():
        if len(rows := np.flatnonzero(batch.topic == topic)):
            messages = codec.decode(batch[rows], source.topics[topic], 1)
            if topic == selection.imu:
                matches = [senders.is_named(frame, selection.frame) for frame in messages.frames]
            else:
                matches = [frame == selection.accel_frame for frame in messages.frames]
            wanted[rows] = np.array(matches)[messages.frame]
    return np.flatnonzero(wanted)


def _track_frame_ids(
    seen: senders.Senders, messages: codec.Stamped, readings: Array, rows: Ints, last_time: float
) -> float:
    """Detect frame ids that alternate or overlap in time. Return the last log time (s)."""
    times = np.r_[last_time, messages.time[rows] * 1e-9]
    for k in np.flatnonzero(np.diff(messages.frame[rows], prepend=-1)).tolist():
        if (frame := messages.frames[messages.frame[rows[k]]]) != seen.last:
            seen.note(frame, messages.stamp[rows[k]] * 1e-9, readings[rows[k]].tolist())
            seen.several |= times[k + 1] < times[k] - 1.0 and len(seen.frames) <= senders.MAX_IMUS
    return float(times[-1])


def _decode_batches(
    source: Source, selection: Selection, progress: Progress
) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield each batch's frame id and columns. Refuse a topic that has several IMUs."""
    seen, last_time, split = senders.Senders(), -math.inf, selection.accel is not None
    for batch in source.batches(selection.inertial):
        progress(len(batch))
        if selection.frame and not len(batch := batch[imu_positions(batch, source, selection)]):
            continue
        messages, on_gyro_topic = decode_imu(batch, source, selection), batch.topic == selection.imu
        gyro, accel = np.empty((len(batch), 3)), np.empty((len(batch), 3))
        conventions.take_readings(messages.body, gyro, accel)
        if not selection.frame:
            rows = np.flatnonzero((gyro[:, 0] > -1e300) & ((accel[:, 0] > -1e300) | split))
            last_time = _track_frame_ids(seen, messages, gyro if split else accel, rows, last_time)
        frame = messages.frames[messages.frame[np.argmax(on_gyro_topic)]].decode(errors="replace")
        yield frame, [messages.stamp, messages.time, gyro, accel, on_gyro_topic]
    if seen.several:
        offer = senders.offer(senders.names(seen.frames))
        raise InputError(f"several IMUs take turns on {source.topics[selection.imu].name}. {offer}")


def load_imu(source: Source, selection: Selection, progress: Progress) -> Recording:
    # Growing the arrays in place keeps the peak memory near their final size.
    columns: list[np.ndarray] = []
    frame, count = "", 0
    for batch_frame, parts in _decode_batches(source, selection, progress):
        if not columns:
            frame, columns = batch_frame, [part[:0].copy() for part in parts]
        end = count + len(parts[0])
        for column, part in zip(columns, parts, strict=True):
            if end > len(column):
                column.resize((end + end // 8, *part.shape[1:]), refcheck=False)
            column[count:end] = part
        count = end
    if not count:
        topic = source.topics[selection.imu].name
        raise InputError(f"no message on {topic} is readable; check the recording")
    stamps, times, gyro, accel, on_gyro_topic = columns = [column[:count] for column in columns]
    if (order := sample_order(stamps, times, on_gyro_topic)) is not None:
        stamps, times, gyro, accel, on_gyro_topic = (column[order] for column in columns)
    t = seconds(stamps)
    return Recording(
        source,
        selection,
        Samples(t, gyro, accel, arrival=t if np.array_equal(stamps, times) else seconds(times)),
        stamps if stamps[1:].all() else np.where(stamps == 0, times, stamps),
        frame,
        sample_of_message=None if order is None else np.argsort(order),
        gyro_samples=None if selection.accel is None else np.flatnonzero(on_gyro_topic),
    )
