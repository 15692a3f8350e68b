"""Look up the poses of the sensors, in the parameter mount or on /tf_static."""

import functools
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from vmf_gravity.messages.frames import StaticFrames
from vmf_gravity.ros.topics import subscribe


def tf_message_type() -> Any:
    """The class tf2_msgs/TFMessage, or None where that package is missing."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        return None
    return TFMessage


class Mounts:
    """It subscribes to /tf_static only once `listen` is called."""

    def __init__(self, node: Node) -> None:
        self._node, self.frames, self._listening = node, StaticFrames(), False
        self.pose = functools.lru_cache(100)(self.frames.mount)

    def listen(self) -> None:
        if not self._listening and (kind := tf_message_type()):
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            subscribe(self._node, kind, "/tf_static", self._on_static, qos_profile=latched)
            self._listening = True

    def _on_static(self, message: Any) -> None:
        self.frames.add(message.transforms)
        self.pose.cache_clear()

    def why_not(self, parent: str, child: str) -> str:
        cause = "/tf_static does not lead" if self._listening else "without tf2_msgs nothing leads"
        return f"{cause} from {parent!r} to {child!r}"
