"""Decide which Imu messages to filter: those of one IMU, once its pose is known."""

import struct

from vmf_gravity.errors import printable
from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.messages import layout, senders
from vmf_gravity.messages.layout import ACCEL, GYRO
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts
from vmf_gravity.ros.topics import Stopwatch

_FAILOVER = 0.5  # s for which only another IMU sends, after which that one is followed.


class ImuSelector:
    """The decision for a frame id is cached until another frame id comes, or until `refresh`."""

    def __init__(self, live: LiveFilter, mounts: Mounts) -> None:
        self._live, self._mounts, self._split = live, mounts, live.settings.node.split_input
        self._senders = senders.Senders()
        self._accel_frames: list[bytes] = []  # All that were seen on imu/accel.
        self._chosen_accel: bytes | None = None
        self._cached_frame: bytes | None = None
        self._accepted = False
        # For each other IMU, how long it has been sending since the followed one last did.
        self._others: dict[bytes, Stopwatch] = {}
        self.configure()

    def configure(self) -> None:
        settings = self._live.settings
        self._imu_frame, self._output_frame = settings.input.imu_frame, settings.output.output_frame
        self._has_matched = False  # Whether any message has had imu_frame.
        self.error = ""  # Why there can be no output, if there cannot.
        if not self._output_frame:
            self._live.set_attitudes(imu=IDENTITY)
        self.refresh()

    def refresh(self) -> None:
        """Drop the cached decision, since a transform may have arrived."""
        self._cached_frame = None

    def reset(self) -> None:
        """Forget the estimate, and which IMUs have sent."""
        self._senders, self._others = senders.Senders(), {}
        self._live.reset()
        self.refresh()

    def _fail_over(self, message: layout.Parts) -> None:
        if message.frame == self._senders.frames[0]:
            self._others.clear()
            return
        silence = self._others.setdefault(message.frame, Stopwatch(message.stamp))
        if silence.elapsed(message.stamp) > _FAILOVER or len(self._others) > senders.MAX_IMUS:
            self.reset()

    def _is_followed(self, frame: bytes, name: str) -> bool:
        if self._imu_frame:
            matches = senders.is_named(frame, self._imu_frame)
            self._has_matched |= matches
            cause = f"imu_frame is {self._imu_frame!r}, but messages have {name!r}"
            self.error = "" if self._has_matched else cause
            return matches
        return not self._senders.several or frame == self._senders.frames[0]

    def _look_up_pose(self, name: str) -> bool:
        """Give the filter the IMU's attitude in output_frame. Return whether output is possible."""
        if base := self._output_frame:
            pose = self._mounts.pose(base, name, self._live.settings.odometry.mount)
            cause = f"no output: {self._mounts.why_not(base, name)}; set the parameter mount"
            self.error = "" if pose else cause
            if pose:
                self._live.set_attitudes(imu=pose.rotation)
        return not self.error

    @property
    def _is_selective(self) -> bool:
        """Whether only one IMU's messages are taken."""
        return bool(self._imu_frame) or self._senders.several

    def _choose_accel(self) -> None:
        gyros, before = self._senders.frames, self._chosen_accel
        followed = self._imu_frame or senders.names(gyros[:1] or [b""])[0]
        self._chosen_accel = senders.accel_frame(followed, gyros, self._accel_frames)
        if self._is_selective and before not in {None, self._chosen_accel}:
            self._live.reset()  # The estimate holds samples of another IMU.

    def accepts(self, message: layout.Parts) -> bool:
        """Decide on a message from imu/data_raw or imu/gyro."""
        if self._senders.several and not self._imu_frame:
            self._fail_over(message)
        seen, frame, were_several = self._senders, message.frame, self._senders.several
        sensor, body = GYRO if self._split else ACCEL, message.body
        if frame != seen.last and layout.has(body, GYRO) and layout.has(body, sensor):
            seen.note(frame, message.stamp, struct.unpack_from("<3d", body, 8 * sensor))
        if seen.several and not were_several and not self._imu_frame:
            self._live.reset()  # The estimate holds samples of another IMU.
            self.refresh()
        if frame != self._cached_frame:
            self._cached_frame, name = frame, senders.names([frame])[0]
            self._accepted = self._is_followed(frame, name) and self._look_up_pose(name)
            if self._split:
                self._choose_accel()
        return self._accepted

    def accepts_accel(self, message: layout.Parts) -> bool:
        """Decide on a message from imu/accel."""
        if message.frame not in self._accel_frames and len(self._accel_frames) < senders.MAX_IMUS:
            self._accel_frames.append(message.frame)
            self._choose_accel()
        return message.frame == self._chosen_accel or not self._is_selective

    def problem(self) -> str:
        names = list(map(printable, senders.names(self._senders.frames)))
        if self._accel_frames and self._chosen_accel is None and self._is_selective:
            return senders.no_accel(self._imu_frame or names[0], self._accel_frames)
        if self._imu_frame or not self._senders.several:
            return ""
        return (
            f"several IMUs take turns on the input ({', '.join(names)}); following {names[0]}. "
            "Set imu_frame to choose"
        )
