"""The odometry input, brought from the base frame into the IMU's."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from vmf_gravity.messages.frames import Pose, StaticFrames
from vmf_gravity.ros import qos
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.outputs import tf_message_type

_SILENCE = 2.0  # s
_DISCOVERY = 8.0  # s more at the start.


class OdometryInput:
    def __init__(self, node: Node, live: LiveFilter, mount: Sequence[float]) -> None:
        self._live, self._frames, self._heard = live, StaticFrames(), time.monotonic() + _DISCOVERY
        self.mount = mount
        self._key: tuple[object, ...] = ()
        self._pose: Pose | None = None
        self._subscription = node.create_subscription(
            Odometry, "odom", self._on_odometry, **qos.for_input()
        )
        self._has_tf = tf_message_type() is not None
        if self._has_tf:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(tf_message_type(), "/tf_static", self._on_static, latched)

    def _on_static(self, message: Any) -> None:
        self._frames.add(message.transforms)
        self._key = ()

    def _on_odometry(self, message: Odometry) -> None:
        self._heard = time.monotonic()
        base, imu = message.child_frame_id, self._live.frame
        if self._key != (base, imu, self.mount):
            self._key, self._pose = (
                (base, imu, self.mount),
                self._frames.mount(base, imu, self.mount),
            )
            self._live.engine.set_lever((self._pose or Pose()).lever)
        if self._pose:
            v = message.twist.twist.linear
            self._live.aid(self._pose.to_child(np.array([v.x, v.y, v.z])))

    @property
    def problem(self) -> str:
        if time.monotonic() - self._heard > _SILENCE:
            return f"no odometry on {self._subscription.topic_name}; working without it"
        if self._pose is None and self._key and self._live.message.body:
            cause = "/tf_static does not lead" if self._has_tf else "without tf2_msgs nothing leads"
            return (
                f"odometry is unused: {cause} from {self._key[0]!r} to {self._key[1]!r}; set the "
                "parameter mount"
            )
        return ""
