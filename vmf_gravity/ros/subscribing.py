"""Subscribe while the node runs, when a failure must be a refusal and no crash."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from vmf_gravity.errors import InputError


def subscribe(node: Node, kind: Any, topic: str, callback: Callable[..., None], **how: Any) -> Any:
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
