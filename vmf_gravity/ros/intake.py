"""Decide whether a message on the IMU's topic is one to filter."""

from __future__ import annotations

from rclpy.node import Node

from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.messages import layout, senders
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts

_MINUS_ONE = b"\0\0\0\0\0\0\xf0\xbf"  # As a double.
_FLAGS = [slice(8 * at + 24, 8 * at + 32) for at in (layout.GYRO, layout.ACCEL)]


class Intake:
    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts) -> None:
        self._log, self._live, self._mounts = node.get_logger(), live, mounts
        self._senders, self.malformed = senders.Senders(), 0
        self.blocked = ""  # Why there can be no output, if so.
        self.configure()

    def configure(self) -> None:
        settings = self._live.settings
        self._wanted, self._frame = settings.input.imu_frame, settings.output.output_frame
        self.blocked, self._matched = "", False
        if self._frame:
            self._mounts.listen()
        else:
            self._live.turn_to(imu=IDENTITY)

    def parse(self, data: bytes) -> layout.Parts | None:
        if (message := layout.split(data, layout.IMU_SIZE)) is None:
            self.malformed += 1
            xcdr2 = len(data) > 1 and data[1] in layout.XCDR2
            cause = layout.XCDR2_ADVICE if xcdr2 else "it is no Imu in plain CDR"
            self._log.warning(f"dropping input: {cause}", once=True)
        return message

    def _is_followed(self, message: layout.Parts) -> bool:
        if self._wanted:
            named = senders.is_named(message.frame, self._wanted)
            self._matched, found = self._matched or named, senders.names([message.frame])[0]
            self.blocked = (
                ""
                if self._matched
                else (f"imu_frame is {self._wanted!r}, but messages have {found!r}")
            )
            return named
        seen, known = self._senders, self._senders.several
        if message.body[_FLAGS[0]] != _MINUS_ONE != message.body[_FLAGS[1]]:
            seen.note(message.frame)
        if seen.several and not known:
            self._live.engine.reset()  # The other IMU has had a say in the estimate.
        return not seen.several or message.frame == seen.frames[0]

    def accepts(self, message: layout.Parts) -> bool:
        """For a whole Imu, or the gyro's half."""
        if not self._is_followed(message):
            return False
        if self._frame:
            imu = message.frame.decode(errors="replace")
            pose = self._mounts.pose(self._frame, imu, self._live.settings.odometry.mount)
            self.blocked = (
                ""
                if pose
                else (
                    f"no output: {self._mounts.why_not(self._frame, imu)}; set the parameter mount"
                )
            )
            if pose:
                self._live.turn_to(imu=pose.rotation)
        return not self.blocked

    @property
    def problem(self) -> str:
        if self._wanted or not self._senders.several:
            return ""
        names = senders.names(self._senders.frames)
        return (
            f"several IMUs take turns on the input ({', '.join(names)}); following {names[0]}. "
            "Set imu_frame to choose"
        )
