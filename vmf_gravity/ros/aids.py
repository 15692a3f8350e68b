"""The inputs beside the IMU: odometry, for its next sample, and the magnetometer."""

from __future__ import annotations

import struct
import time

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import MagneticField

from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.messages import conventions, layout
from vmf_gravity.ros import qos
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts
from vmf_gravity.ros.subscribing import subscribe

MAG_TOPIC = "imu/mag"
_SILENCE = 2.0  # s
_DISCOVERY = 8.0  # s more at the start.
_WAIT = 1.0  # s for which the orientation waits for north.
_FIELD = struct.Struct("<3d")


class OdometryInput:
    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts) -> None:
        self._live, self._mounts, self._heard = live, mounts, time.monotonic() + _DISCOVERY
        self._unused, self._has_yaw_rate = "", False
        self._subscription = node.create_subscription(
            Odometry, "odom", self._on_odometry, **qos.for_input()
        )
        mounts.listen()

    def _on_odometry(self, message: Odometry) -> None:
        live, twist, self._heard = self._live, message.twist, time.monotonic()
        base, imu = message.child_frame_id, live.frame
        pose = self._mounts.pose(base, imu, live.settings.odometry.mount)
        self._unused = self._mounts.why_not(base, imu) if pose is None and live.message.body else ""
        if pose:
            v, rate = twist.twist.linear, twist.twist.angular.z
            if not self._has_yaw_rate:
                self._has_yaw_rate = conventions.has_yaw_rate(rate, float(twist.covariance[35]))
            rate = rate if self._has_yaw_rate else np.nan
            live.aid(pose, np.array([v.x, v.y, v.z]), float(twist.covariance[0]), rate)

    @property
    def problem(self) -> str:
        if time.monotonic() - self._heard > _SILENCE:
            return f"no odometry on {self._subscription.topic_name}; working without it"
        return self._unused and f"odometry is unused: {self._unused}; set the parameter mount"


class MagInput:
    """It follows the parameter use_mag."""

    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts, *, decided: bool) -> None:
        """`decided` is whether the user has set use_mag at all."""
        self._node, self._live, self._mounts, self._decided = node, live, mounts, decided
        self._topic, self._heard, self._frame = node.resolve_topic_name(MAG_TOPIC), 0.0, b""
        self._unplaced, self.subscription = "", None
        self._since: tuple[float, float] | None = None  # Our clock and the stamp, as a wait began.
        self._gave_up = False

    def is_awaited(self) -> bool:
        """Whether to hold the orientation back. navsat_transform keeps the first one it gets."""
        if not self._live.north or self._live.has_north():
            self._since, self._gave_up = None, False
        elif not self._gave_up:
            now = time.monotonic(), self._live.message.stamp
            since = self._since = self._since or now
            if max(now[0] - since[0], abs(now[1] - since[1])) < _WAIT:
                return True
            self._gave_up = True
            self._node.get_logger().warning(
                f"no usable magnetometer reading on {self._topic} within {_WAIT:g} s; yaw is not "
                "from north until there is one"
            )
        return False

    def subscribe(self) -> None:
        if not self.subscription:
            self.subscription = subscribe(
                self._node, MagneticField, MAG_TOPIC, self._on_field, raw=True, **qos.for_input()
            )
            self._heard, self._decided = time.monotonic() + _DISCOVERY, True

    def update(self) -> None:
        """Called now and then."""
        node, live = self._node, self._live
        if live.north and live.message.body:
            self._place()
        if not self._decided and node.count_publishers(self._topic):
            self._decided = True
            node.get_logger().warning(
                f"something publishes {self._topic}, but use_mag is not set, so yaw starts at 0 "
                "and drifts; set use_mag to true for a heading, or to false to silence this"
            )

    def _place(self) -> None:
        imu = self._live.frame
        frame = self._frame.decode(errors="replace") or imu
        pose = self._mounts.pose(imu, frame)
        self._unplaced = "" if pose else self._mounts.why_not(imu, frame)
        self._live.turn_to(mag=pose.rotation if pose else IDENTITY)

    def _on_field(self, data: bytes) -> None:
        if message := layout.split(data, 3):
            self._heard = time.monotonic()
            if message.frame != self._frame and self._live.message.body:
                self._frame = message.frame
                self._place()
            if message.frame == self._frame:
                self._live.fields.offer(message.stamp, self._heard, _FIELD.unpack(message.body))

    @property
    def problem(self) -> str:
        if not self._live.north or not self.subscription:
            return ""
        if time.monotonic() - self._heard > _SILENCE:
            return f"no magnetometer on {self._topic}; the gyro carries the heading"
        return (
            self._unplaced and f"the magnetometer is taken to have the IMU's axes: {self._unplaced}"
        )
