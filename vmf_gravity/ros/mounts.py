"""The frames that the node needs, from /tf_static or the parameter mount."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from vmf_gravity.messages.frames import Pose, StaticFrames
from vmf_gravity.ros.subscribing import subscribe


def tf_message_type() -> Any:
    """The class tf2_msgs/TFMessage, or None where that package is missing."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        return None
    return TFMessage


class Mounts:
    """Whoever needs more than the parameter calls `listen` first."""

    def __init__(self, node: Node) -> None:
        self._node, self._frames, self._listening = node, StaticFrames(), False
        self._known: dict[tuple[str, str, tuple[float, ...]], Pose | None] = {}

    def listen(self) -> None:
        if not self._listening and (kind := tf_message_type()):
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            subscribe(self._node, kind, "/tf_static", self._on_static, qos_profile=latched)
            self._listening = True

    def _on_static(self, message: Any) -> None:
        self._frames.add(message.transforms)
        self._known.clear()

    def pose(self, parent: str, child: str, given: tuple[float, ...] = ()) -> Pose | None:
        key = parent, child, given
        if key not in self._known:
            self._known = {} if len(self._known) > 100 else self._known
            self._known[key] = self._frames.mount(parent, child, given)
        return self._known[key]

    def parent(self, frame: str) -> str:
        return self._frames.parent(frame)

    def why_not(self, parent: str, child: str) -> str:
        cause = "/tf_static does not lead" if self._listening else "without tf2_msgs nothing leads"
        return f"{cause} from {parent!r} to {child!r}"
