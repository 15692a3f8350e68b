"""Create the node's publishers and subscriptions, and notice when an input goes silent."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

from vmf_gravity.errors import InputError

TIMEOUT = 2.0  # s without a message, after which an input counts as silent.
_DISCOVERY = 10.0  # s allowed for the first message, while drivers start and DDS finds them.
_DEPTH = 1000  # One second at 1 kHz, so that a stall of the node or of a reader loses nothing.
_OVERRIDABLE = QoSOverridingOptions(
    [getattr(QoSPolicyKind, name) for name in ("HISTORY", "DEPTH", "RELIABILITY", "DURABILITY")]
)


def advertise(node: Node, kind: Any, topic: str, depth: int = _DEPTH) -> Any:
    return node.create_publisher(kind, topic, depth, qos_overriding_options=_OVERRIDABLE)


def subscribe(node: Node, kind: Any, topic: str, callback: Callable[..., None], **how: Any) -> Any:
    """Raise InputError on failure, so that a running node can refuse a parameter and go on."""
    name = node.resolve_topic_name(topic)
    for other in (*node.subscriptions, *node.publishers):
        if other.topic_name == name and other.msg_type is not kind:
            raise InputError(
                f"{topic} is remapped to {name}, which the node uses for "
                f"{other.msg_type.__name__}; give {kind.__name__} a topic of its own"
            )
    try:
        return node.create_subscription(kind, topic, callback, **how)
    except Exception as error:  # rclpy's errors share no base class.
        raise InputError(
            f"cannot subscribe to {name}: {error}; check its remapping and its qos_overrides"
        ) from error


class Input:
    """A sensor's topic. It is best effort, so that any publisher matches."""

    def __init__(
        self, node: Node, kind: Any, topic: str, callback: Callable[..., None], *, raw: bool = True
    ) -> None:
        qos = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        how = {"qos_profile": qos, "qos_overriding_options": _OVERRIDABLE, "raw": raw}
        self.subscription = subscribe(node, kind, topic, callback, **how)
        self.name: str = self.subscription.topic_name
        self.created = time.monotonic()
        self.last_arrival = -math.inf  # The callback sets it, for each well-formed message.

    @property
    def is_active(self) -> bool:
        return time.monotonic() - self.last_arrival <= TIMEOUT

    @property
    def has_timed_out(self) -> bool:
        is_starting = self.last_arrival < 0 and time.monotonic() - self.created < _DISCOVERY
        return not self.is_active and not is_starting


class Stopwatch:
    """Times a wait by the clock and by message stamps, since a bag may be played at any speed."""

    def __init__(self, stamp: float) -> None:
        self._start, self.first_stamp = time.monotonic(), stamp

    def elapsed(self, stamp: float) -> float:
        return max(time.monotonic() - self._start, stamp - self.first_stamp)
