"""Quality of service of the node's topics."""

from __future__ import annotations

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

_DEPTH = 1000  # A second at 1 kHz: a stall of the node, or of a reader, loses nothing.


def for_input() -> dict[str, object]:
    """Best effort, so that any publisher matches."""
    return _overridable(QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT))


def for_output(depth: int = _DEPTH) -> dict[str, object]:
    return _overridable(QoSProfile(depth=depth))


def _overridable(profile: QoSProfile) -> dict[str, object]:
    kinds = [
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    ]
    return {"qos_profile": profile, "qos_overriding_options": QoSOverridingOptions(kinds)}
