"""The inputs from the aiding sensors: odometry and the magnetometer."""

import struct
import time

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import MagneticField

from vmf_gravity.estimation.geometry import IDENTITY
from vmf_gravity.messages import conventions, layout
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts
from vmf_gravity.ros.topics import Input

MAG_TOPIC = "imu/mag"
_FIELD = struct.Struct("<3d")


class OdometryInput:
    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts) -> None:
        self._live, self._mounts = live, mounts
        self._why_unused, self._has_yaw_rate = "", False
        self._input = Input(node, Odometry, "odom", self._on_odometry, raw=False)
        mounts.listen()

    def _on_odometry(self, message: Odometry) -> None:
        self._input.last_arrival = time.monotonic()
        live, twist, base = self._live, message.twist, message.child_frame_id
        pose = self._mounts.pose(base, live.frame, live.settings.odometry.mount)
        if pose is None:
            self._why_unused = self._mounts.why_not(base, live.frame) if live.message.body else ""
            return
        self._why_unused = ""
        v, rate = twist.twist.linear, twist.twist.angular.z
        if not self._has_yaw_rate:
            self._has_yaw_rate = conventions.has_yaw_rate(rate, float(twist.covariance[35]))
        rate = rate if self._has_yaw_rate else np.nan
        live.add_odometry(pose, np.array([v.x, v.y, v.z]), float(twist.covariance[0]), rate)

    def problem(self) -> str:
        if self._input.has_timed_out:
            return f"no odometry on {self._input.name}; working without it"
        cause = self._why_unused
        return cause and f"odometry is unused: {cause}; set the parameter mount"


class MagInput:
    """It subscribes only once the parameter use_mag is true."""

    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts, *, hint: bool) -> None:
        """With `hint`, it warns once if something publishes a magnetic field that goes unused."""
        self._node, self._live, self._mounts, self._hint = node, live, mounts, hint
        self._topic = node.resolve_topic_name(MAG_TOPIC)
        self._frame, self._why_no_pose = b"", ""
        self.input: Input | None = None

    def subscribe(self) -> None:
        self.input = self.input or Input(self._node, MagneticField, MAG_TOPIC, self._on_field)
        self._hint = False

    def poll(self) -> None:
        if self._live.use_mag and self._live.message.body:
            self._look_up_pose()
        if self._hint and self._node.count_publishers(self._topic):
            self._hint = False
            self._node.get_logger().warning(
                f"something publishes {self._topic}, but use_mag is not set, so yaw starts at 0 "
                "and drifts; set use_mag to true for a heading, or to false to silence this"
            )

    def _look_up_pose(self) -> None:
        imu = self._live.frame
        frame = self._frame.decode(errors="replace") or imu
        pose = self._mounts.pose(imu, frame)
        self._why_no_pose = "" if pose else self._mounts.why_not(imu, frame)
        self._live.set_attitudes(mag=pose.rotation if pose else IDENTITY)

    def _on_field(self, data: bytes) -> None:
        if self.input and (message := layout.split(data, 3)):
            now = self.input.last_arrival = time.monotonic()
            if message.frame != self._frame and self._live.message.body:
                self._frame = message.frame
                self._look_up_pose()
            if message.frame == self._frame:
                self._live.pairing.add_field(message.stamp, now, _FIELD.unpack(message.body))

    def problem(self) -> str:
        if not self._live.use_mag or not self.input:
            return ""
        if self.input.has_timed_out:
            return f"no magnetometer on {self._topic}; the gyro carries the heading"
        cause = self._why_no_pose
        return cause and f"the magnetometer is taken to have the IMU's axes: {cause}"
