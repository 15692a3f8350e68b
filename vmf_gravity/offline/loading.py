"""From a recording's chosen topics to the estimator's arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout
from vmf_gravity.messages.frames import Pose, StaticFrames
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch
from vmf_gravity.recordings.message_types import TF_MESSAGE, MessageTypes
from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import OdometryOptions

_SAME_CLOCK = 0.5  # s: stamps closer than this to where the log puts them are believed.


@dataclass
class Loaded:
    """One sample for each message on the Imu topics, in time order."""

    samples: Samples
    stamps: Ints  # In ns: the header's, or the log time where that is zero.
    frame: str
    place: Ints | None  # For each message in the order of the file, its sample, if they differ.
    shown: Ints | None  # The samples that get an output, if not all: those of the gyro's topic.
    mount: Pose = field(default_factory=Pose)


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


def _pieces(
    source: Source, selection: Selection, progress: Progress
) -> Iterator[tuple[str, list[np.ndarray]]]:
    for batch in source.batches(selection.inertial):
        messages = decode_imu(batch, source, selection)
        gyro, accel = np.empty((len(batch), 3)), np.empty((len(batch), 3))
        conventions.take_readings(messages.body, gyro, accel)
        progress(len(batch))
        frame = messages.frames[messages.frame[0]].decode(errors="replace")
        yield frame, [messages.stamp, messages.time, gyro, accel, batch.topic == selection.imu]


def _steps_back(stamps: Ints) -> int:
    return int(np.count_nonzero(np.diff(stamps) < 0))


def _order(stamps: Ints, times: Ints, *, two_topics: bool) -> Ints | None:
    """Go by the file, unless log time is better. It is worse where the clock was set back."""
    if not _steps_back(times):
        return None
    order = np.argsort(times, kind="stable")
    return order if two_topics or _steps_back(stamps[order]) < _steps_back(stamps) else None


def load(
    source: Source, selection: Selection, odometry: OdometryOptions, progress: Progress
) -> Loaded:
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
    order = _order(columns[0], columns[1], two_topics=selection.accel is not None)
    stamps, times, gyro, accel, on_main = columns if order is None else [c[order] for c in columns]
    loaded = Loaded(
        Samples(seconds(stamps), gyro, accel, arrival=seconds(times)),
        np.where(stamps == 0, times, stamps) if not stamps[1:].all() else stamps,
        frame,
        None if order is None else np.argsort(order),
        None if selection.accel is None else np.flatnonzero(on_main),
    )
    if selection.odometry is not None:
        _add_odometry(loaded, source, selection.odometry, odometry)
    return loaded


def _static_frames(source: Source) -> StaticFrames:
    frames = StaticFrames()
    chosen = [
        i
        for i, t in enumerate(source.topics)
        if t.type == TF_MESSAGE and t.name.endswith("tf_static")
    ]
    types = MessageTypes(source.metadata.version, ros1=source.format == "ros1")
    for batch in source.batches(chosen):
        for _, _, data in batch.messages():
            frames.add(types.transforms(data))
    return frames


def _add_odometry(loaded: Loaded, source: Source, topic: int, options: OdometryOptions) -> None:
    """Give each velocity to the sample at its stamp, or failing that at its log time."""
    samples, stamps, times, velocities, base = loaded.samples, [], [], [], ""
    for batch in source.batches([topic]):
        messages = codec.decode(batch, source.topics[topic], layout.LINEAR + 3, child_frame=True)
        base = messages.frames[0].decode(errors="replace")
        stamps.append(seconds(messages.stamp))
        times.append(seconds(messages.time))
        velocities.append(messages.body[:, layout.LINEAR :].copy())
    frames = StaticFrames() if options.mount else _static_frames(source)
    mount = frames.mount(base, loaded.frame, options.mount)
    if mount is None:
        raise InputError(
            f"/tf_static does not lead from the odometry's frame {base!r} "
            f"to the IMU's {loaded.frame!r}; "
            "give the IMU's pose with --mount X Y Z ROLL PITCH YAW (all 0 if the frames coincide)"
        )
    time, last = np.concatenate(times), len(samples.t) - 1
    rows = np.minimum(np.searchsorted(np.maximum.accumulate(samples.arrival), time), last)
    near = np.abs(samples.arrival[rows] - time) < _SAME_CLOCK
    period = np.mean(np.clip(np.diff(samples.t), 0, _SAME_CLOCK)) if last else 0.0
    if period > 0:
        late = np.concatenate(stamps) - samples.t[rows]
        rows = np.clip(
            rows + np.where(np.abs(late) < _SAME_CLOCK, np.rint(late / period), 0).astype(int),
            0,
            last,
        )
    if not near.any():
        source.warnings.append(
            f"{source.topics[topic].name} does not overlap the IMU in time, and was not used"
        )
    velocity = np.full((last + 1, 3), np.nan)
    velocity[rows[near]] = mount.to_child(np.concatenate(velocities)[near])
    loaded.samples, loaded.mount = samples._replace(velocity=velocity), mount
