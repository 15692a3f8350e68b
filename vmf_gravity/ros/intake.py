"""Decide whether a message on the IMU's topics is one to filter."""

from __future__ import annotations

import struct
import time

from rclpy.node import Node

from vmf_gravity.errors import printable
from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.messages import layout, senders
from vmf_gravity.messages.layout import ACCEL, GYRO
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts

_SILENCE = 0.5  # s, by our clock or by another IMU's stamps, after which that one is followed.


class Intake:
    """What follows from a frame id is worked out when that changes, and on `refresh`."""

    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts) -> None:
        self._log, self._live, self._mounts = node.get_logger(), live, mounts
        self._senders, self.malformed = senders.Senders(), 0
        self._split, self._accels = live.settings.node.split_input, list[bytes]()
        self._accel: bytes | None = None  # The frame that is taken from that topic.
        self._judged: bytes | None = None  # The frame that `_verdict` is for.
        self._verdict = False
        # For each other IMU that has sent since the followed one did: when, and its stamp then.
        self._others: dict[bytes, tuple[float, float]] = {}
        self.blocked = ""  # Why there can be no output, if so.
        self.configure()

    def configure(self) -> None:
        settings = self._live.settings
        self._wanted, self._frame = settings.input.imu_frame, settings.output.output_frame
        self.blocked, self._matched = "", False
        if not self._frame:
            self._live.turn_to(imu=IDENTITY)
        self.refresh()

    def refresh(self) -> None:
        """Look at the next message afresh, since a transform may have come."""
        self._judged = None

    def reset(self) -> None:
        """Forget the estimate, and which IMUs have sent."""
        self._senders, self._others = senders.Senders(), {}
        self._live.reset()
        self.refresh()

    def _follow_whoever_sends(self, message: layout.Parts) -> None:
        if message.frame == self._senders.frames[0]:
            self._others.clear()
            return
        now = time.monotonic(), message.stamp
        since = self._others.setdefault(message.frame, now)
        silence = max(now[0] - since[0], now[1] - since[1])
        if silence > _SILENCE or len(self._others) > senders.MOST_IMUS:
            self.reset()

    def parse(self, data: bytes) -> layout.Parts | None:
        if (message := layout.split(data, layout.IMU_SIZE)) is None:
            self.malformed += 1
            xcdr2 = len(data) > 1 and data[1] in layout.XCDR2
            cause = layout.XCDR2_ADVICE if xcdr2 else "it is no Imu in plain CDR"
            self._log.warning(f"dropping input: {cause}", once=True)
        return message

    def _is_followed(self, frame: bytes, name: str) -> bool:
        if self._wanted:
            named = senders.is_named(frame, self._wanted)
            self._matched = self._matched or named
            cause = f"imu_frame is {self._wanted!r}, but messages have {name!r}"
            self.blocked = "" if self._matched else cause
            return named
        return not self._senders.several or frame == self._senders.frames[0]

    def _is_placed(self, name: str) -> bool:
        if self._frame:
            pose = self._mounts.pose(self._frame, name, self._live.settings.odometry.mount)
            cause = f"no output: {self._mounts.why_not(self._frame, name)}; set the parameter mount"
            self.blocked = "" if pose else cause
            if pose:
                self._live.turn_to(imu=pose.rotation)
        return not self.blocked

    @property
    def _is_choosing(self) -> bool:
        """Whether only one IMU's messages are taken."""
        return bool(self._wanted) or self._senders.several

    def _choose_accel(self) -> None:
        seen, before = self._senders, self._accel
        chosen = self._wanted or senders.names(seen.frames[:1] or [b""])[0]
        self._accel = senders.accel_frame(chosen, seen.frames, self._accels)
        if self._is_choosing and before not in {None, self._accel}:
            self._live.reset()  # The other IMU has had a say in the estimate.

    def accepts(self, message: layout.Parts) -> bool:
        """For a whole Imu, or the gyro's half."""
        if self._senders.several and not self._wanted:
            self._follow_whoever_sends(message)
        seen, frame, known = self._senders, message.frame, self._senders.several
        half, body = GYRO if self._split else ACCEL, message.body
        if frame != seen.last and layout.has(body, GYRO) and layout.has(body, half):
            reading = struct.unpack_from("<3d", body, 8 * half)
            seen.note(frame, message.stamp, reading)
        if seen.several and not known and not self._wanted:
            self._live.reset()  # The other IMU has had a say in the estimate.
            self.refresh()
        if frame != self._judged:
            self._judged, name = frame, senders.names([frame])[0]
            self._verdict = self._is_followed(frame, name) and self._is_placed(name)
            if self._split:
                self._choose_accel()
        return self._verdict

    def accepts_accel(self, message: layout.Parts) -> bool:
        if message.frame not in self._accels and len(self._accels) < senders.MOST_IMUS:
            self._accels.append(message.frame)
            self._choose_accel()
        return message.frame == self._accel or not self._is_choosing

    @property
    def problem(self) -> str:
        names = list(map(printable, senders.names(self._senders.frames)))
        if self._accels and self._accel is None and self._is_choosing:
            return senders.no_accel(self._wanted or names[0], self._accels)
        if self._wanted or not self._senders.several:
            return ""
        return (
            f"several IMUs take turns on the input ({', '.join(names)}); following {names[0]}. "
            "Set imu_frame to choose"
        )
