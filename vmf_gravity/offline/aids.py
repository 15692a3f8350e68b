"""Add odometry, the magnetometer and the frames to the IMU's samples."""

from __future__ import annotations

import functools

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout
from vmf_gravity.messages.conventions import SAME_CLOCK
from vmf_gravity.messages.frames import Pose, StaticFrames
from vmf_gravity.offline.loading import Loaded, seconds
from vmf_gravity.offline.ordering import on_one_timeline
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.message_types import TF_MESSAGE, MessageTypes
from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.parameters import Settings

_TWIST = [*range(layout.LINEAR, layout.SPEED_VARIANCE + 1), layout.YAW_RATE_VARIANCE]


class _Mounts:
    """/tf_static is read once, and only if it is needed."""

    def __init__(self, source: Source, given: tuple[float, ...]) -> None:
        self._source, self._given = source, given

    @functools.cached_property
    def _recorded(self) -> StaticFrames:
        source, frames = self._source, StaticFrames()
        topics = enumerate(source.topics)
        chosen = [i for i, t in topics if t.type == TF_MESSAGE and t.name.endswith("tf_static")]
        types = MessageTypes(ros1=source.is_ros1)
        for batch in source.batches(chosen):
            for _, _, data in batch.messages():
                frames.add(types.transforms(data))
        return frames

    def pose(self, base: str, imu: str, given: tuple[float, ...] = ()) -> Pose | None:
        return StaticFrames().mount(base, imu, given) or self._recorded.mount(base, imu)

    def required(self, role: str, base: str, imu: str) -> Pose:
        if mount := self.pose(base, imu, self._given):
            return mount
        raise InputError(
            f"/tf_static does not lead from the {role} frame {base!r} to the IMU's {imu!r}; "
            "give the IMU's pose with --mount X Y Z ROLL PITCH YAW (all 0 if the frames coincide)"
        )


def _rows(samples: Samples, stamps: Array, times: Array) -> tuple[Ints, Mask]:
    """The sample at each stamp, or failing that at each log time, and whether one is near."""
    last, (arrivals, times) = len(samples.t) - 1, on_one_timeline(samples.arrival, times)
    rows = np.minimum(np.searchsorted(np.maximum.accumulate(arrivals), times), last)
    near = np.abs(arrivals[rows] - times) < SAME_CLOCK
    period = np.mean(np.clip(np.diff(samples.t), 0, SAME_CLOCK)) if last else 0.0
    if period > 0:
        late = stamps - samples.t[rows]
        rows += np.where(np.abs(late) < SAME_CLOCK, np.rint(late / period), 0).astype(int)
    return np.clip(rows, 0, last), near


def _read(
    source: Source, topic: int, samples: Samples, fields: list[int], *, child_frame: bool = False
) -> tuple[str, Array]:
    """A topic's frame, and these doubles of its messages at each sample, or NaN."""
    out, frame, used = np.full((len(samples.t), len(fields)), np.nan), "", False
    stamps, times, bodies = [], [], []
    for batch in source.batches([topic]):
        messages = codec.decode(
            batch, source.topics[topic], fields[-1] + 1, child_frame=child_frame
        )
        frame = messages.frames[0].decode(errors="replace")
        stamps.append(seconds(messages.stamp))
        times.append(seconds(messages.time))
        bodies.append(messages.body[:, fields])
    if bodies:
        rows, near = _rows(samples, np.concatenate(stamps), np.concatenate(times))
        out[rows[near]], used = np.concatenate(bodies)[near], bool(near.any())
    if not used:
        name = source.topics[topic].name
        source.warnings.append(f"{name} does not overlap the IMU in time, and was not used")
    return frame, out


def _add_odometry(loaded: Loaded, source: Source, topic: int, mounts: _Mounts) -> None:
    base, twist = _read(source, topic, loaded.samples, _TWIST, child_frame=True)
    mount = mounts.required("odometry's", base, loaded.frame)
    loaded.mount = mount.in_axes(loaded.attitudes[0])
    rate, variance, rate_variance = twist[:, -3:].T.copy()
    velocity = loaded.mount.to_child(twist[:, :3])
    loaded.samples = loaded.samples._replace(velocity=velocity, velocity_variance=variance)
    if conventions.has_yaw_rate(rate, rate_variance):
        loaded.samples = loaded.samples._replace(yaw_rate=rate)


def _add_field(loaded: Loaded, source: Source, topic: int, mounts: _Mounts) -> None:
    frame, field = _read(source, topic, loaded.samples, [0, 1, 2])
    mount = mounts.pose(loaded.frame, frame or loaded.frame)
    if mount is None:
        source.warnings.append(
            f"/tf_static does not lead from {loaded.frame!r} to the magnetometer's {frame!r}, so "
            "their axes were taken to agree"
        )
    loaded.samples = loaded.samples._replace(mag=field)
    loaded.attitudes = loaded.attitudes[0], mount.rotation if mount else IDENTITY


def add_aids(loaded: Loaded, source: Source, selection: Selection, settings: Settings) -> None:
    mounts = _Mounts(source, settings.odometry.mount)
    if frame := settings.output.output_frame:
        loaded.attitudes = mounts.required("output", frame, loaded.frame).rotation, IDENTITY
    if selection.odometry is not None:
        _add_odometry(loaded, source, selection.odometry, mounts)
    if selection.mag is not None:
        _add_field(loaded, source, selection.mag, mounts)
