"""Add odometry, the magnetometer and the static transforms to the IMU's samples."""

import functools

import numpy as np

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.messages import conventions, layout
from vmf_gravity.messages.conventions import SAME_CLOCK
from vmf_gravity.messages.frames import Pose, StaticFrames
from vmf_gravity.offline.loading import seconds
from vmf_gravity.offline.recording import Recording
from vmf_gravity.offline.timestamps import unwrap_restarts
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.message_types import TF_MESSAGE, MessageTypes
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.parameters import Settings

_TWIST = [*range(layout.LINEAR, layout.SPEED_VARIANCE + 1), layout.YAW_RATE_VARIANCE]


def _read_tf_static(source: Source) -> StaticFrames:
    frames, types = StaticFrames(), MessageTypes(ros1=source.is_ros1)
    topics = enumerate(source.topics)
    chosen = [i for i, t in topics if t.type == TF_MESSAGE and t.name.endswith("tf_static")]
    for batch in source.batches(chosen):
        for _, _, data in batch.messages():
            frames.add(types.transforms(data))
    return frames


def _nearest_samples(samples: Samples, stamps: Array, times: Array) -> tuple[Ints, Mask]:
    """Match messages to samples by stamp, or else by log time. Also return which found a match."""
    last, (arrivals, times) = len(samples.t) - 1, unwrap_restarts(samples.arrival, times)
    rows = np.minimum(np.searchsorted(np.maximum.accumulate(arrivals), times), last)
    near = np.abs(arrivals[rows] - times) < SAME_CLOCK
    period = np.mean(np.clip(np.diff(samples.t), 0, SAME_CLOCK)) if last else 0.0
    if period > 0:
        late = stamps - samples.t[rows]
        rows += np.where(np.abs(late) < SAME_CLOCK, np.rint(late / period), 0).astype(int)
    return np.clip(rows, 0, last), near


def _read_topic(
    recording: Recording, index: int, fields: list[int], *, child_frame: bool = False
) -> tuple[str, Array]:
    """Return the topic's frame id, and these float64 fields at each sample, or NaN for none."""
    samples, source, topic = recording.samples, recording.source, recording.source.topics[index]
    out, frame, parts = np.full((len(samples.t), len(fields)), np.nan), "", []
    for batch in source.batches([index]):
        messages = codec.decode(batch, topic, fields[-1] + 1, child_frame=child_frame)
        frame = messages.frames[0].decode(errors="replace")
        parts.append((seconds(messages.stamp), seconds(messages.time), messages.body[:, fields]))
    if parts:
        stamps, times, values = map(np.concatenate, zip(*parts, strict=True))
        rows, near = _nearest_samples(samples, stamps, times)
        out[rows[near]] = values[near]
    if not parts or not near.any():
        source.warnings.append(f"{topic.name} does not overlap the IMU in time, and was not used")
    return frame, out


def add_aids(recording: Recording, settings: Settings) -> None:
    source, selection, imu = recording.source, recording.selection, recording.frame
    tf_static = functools.cache(lambda: _read_tf_static(source))  # Read once, and only if needed.

    def find_pose(parent: str, child: str, given: tuple[float, ...] = ()) -> Pose | None:
        return StaticFrames().mount(parent, child, given) or tf_static().mount(parent, child)

    def imu_pose(role: str, base: str) -> Pose:
        if pose := find_pose(base, imu, settings.odometry.mount):
            return pose
        raise InputError(
            f"/tf_static does not lead from the {role} frame {base!r} to the IMU's {imu!r}; "
            "give the IMU's pose with --mount X Y Z ROLL PITCH YAW (all 0 if the frames coincide)"
        )

    if frame := settings.output.output_frame:
        recording.imu_attitude = imu_pose("output", frame).rotation
    if selection.odometry is not None:
        base, twist = _read_topic(recording, selection.odometry, _TWIST, child_frame=True)
        recording.mount = imu_pose("odometry's", base).in_axes(recording.imu_attitude)
        yaw_rate, variance, yaw_rate_variance = twist[:, -3:].T.copy()
        odometry = {"velocity": recording.mount.to_child(twist[:, :3])}
        if conventions.has_yaw_rate(yaw_rate, yaw_rate_variance):
            odometry["yaw_rate"] = yaw_rate
        recording.samples = recording.samples._replace(velocity_variance=variance, **odometry)
    if selection.mag is not None:
        frame, field = _read_topic(recording, selection.mag, [0, 1, 2])
        recording.samples = recording.samples._replace(mag=field)
        if pose := find_pose(imu, frame or imu):
            recording.mag_attitude = pose.rotation
        else:
            source.warnings.append(
                f"/tf_static does not lead from {imu!r} to the magnetometer's {frame!r}, so "
                "their axes were taken to agree"
            )
