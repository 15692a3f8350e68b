"""The node's publishers. A message is built only while someone listens."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, TransformStamped, Vector3Stamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
from sensor_msgs.msg import Imu
from visualization_msgs.msg import Marker, MarkerArray

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.messages import markers
from vmf_gravity.ros import qos
from vmf_gravity.ros.live import LiveFilter, Snapshot
from vmf_gravity.ros.mounts import Mounts, tf_message_type
from vmf_gravity.settings.groups import NodeOptions

# Whether it holds an orientation and anyone listens, how to publish, and how to build the message.
_Output = tuple[bool, Callable[[], object], Callable[[Any], None], Callable[[], Any]]
_QUATERNION = struct.Struct("<4d")


def _filled(message: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(getattr(message, name), value)
        else:
            setattr(
                message, name, [Point(**point) for point in value] if name == "points" else value
            )
    return message


class Outputs:
    def __init__(self, node: Node, live: LiveFilter, options: NodeOptions, mounts: Mounts) -> None:
        self._node, self._live, self._options, self._mounts = node, live, options, mounts
        self._outputs: list[_Output] = []
        self.waiting: list[Snapshot] = []
        self._next_markers, self._header_bytes, self._imu_is_filled = 0, b"", False
        self._add(Imu, "imu/data", lambda: self._header_bytes + self._imu())
        self._add(AccelWithCovarianceStamped, "imu/gravity", lambda: self._gravity(live.gravity))
        self._add(Vector3Stamped, "imu/gravity_direction", lambda: self._gravity(live.down))
        if options.publish_debug_topics:
            self._add(Vector3Stamped, "imu/rpy/filtered", self._euler)
        if options.publish_tf:
            self._tf_message = tf_message_type()
            if self._tf_message is None:
                raise InputError(
                    "publish_tf needs the package tf2_msgs, which is missing; "
                    "install ros-$ROS_DISTRO-tf2-msgs, or set publish_tf to false"
                )
            self._add(self._tf_message, "/tf", self._transform, raw=False)
            mounts.listen()
        self._markers = node.create_publisher(
            MarkerArray, "imu/gravity_markers", **qos.for_output(1)
        )

    def _add(self, kind: Any, topic: str, build: Callable[[], Any], *, raw: bool = True) -> None:
        publisher = self._node.create_publisher(kind, topic, **qos.for_output())
        latched = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        # These run at every sample, and the publisher's own methods add calls into rclpy's C++.
        wanted = (lambda: True) if latched else publisher.handle.get_subscription_count
        publish = publisher.handle.publish_raw if raw else publisher.publish
        self._outputs.append(("gravity" not in topic, wanted, publish, build))

    @property
    def problem(self) -> str:
        options, frame = self._options, self._live.output_frame
        child = options.fixed_frame if options.reverse_tf else frame
        if not options.publish_tf or not (parent := self._mounts.parent(child)):
            return ""
        return (
            f"publish_tf gives {child!r} a second parent, beside {parent!r} on /tf_static; set "
            "output_frame to the root of that tree, such as base_link, or turn publish_tf off"
        )

    def _send(self, *, gravity: bool, orientation: bool) -> None:
        self._header_bytes, self._imu_is_filled = self._live.header(), False
        for has_orientation, wanted, publish, build in self._outputs:
            if (orientation if has_orientation else gravity) and wanted():
                publish(build())

    def release(self) -> None:
        """Publish the orientations that have waited for north."""
        live, latest = self._live, self._live.snapshot()
        for snapshot in self.waiting:
            live.restore(live.from_north(snapshot))
            self._send(gravity=False, orientation=True)
        self.waiting.clear()
        live.restore(latest)

    def publish(self, *, wait: bool) -> None:
        """Gravity goes out at once. There is no orientation until both halves have been seen."""
        if self.waiting and not wait:
            self.release()
        if wait and self._live.is_whole:
            self.waiting.append(self._live.snapshot())
        self._send(gravity=True, orientation=self._live.is_whole and not wait)
        if (now := time.monotonic_ns()) >= self._next_markers:
            self._next_markers = now + markers.PERIOD_NS
            if self._markers.get_subscription_count():
                self._markers.publish(self._marker_array())

    def _imu(self) -> memoryview:
        if not self._imu_is_filled:  # That works in place, so only once.
            self._live.fill_imu()
            self._imu_is_filled = True
        return self._live.imu_bytes

    def _gravity(self, body: Array) -> bytes:
        self._live.fill_gravity()
        return self._header_bytes + body.tobytes()

    def _orientation(self) -> geo.Quaternion:
        x, y, z, w = _QUATERNION.unpack_from(self._imu())
        return x, y, z, w

    def _header(self, frame: str) -> dict[str, Any]:
        seconds, nanoseconds = self._live.message[:2]
        return {"stamp": Time(sec=seconds, nanosec=nanoseconds), "frame_id": frame.lstrip("/")}

    def _euler(self) -> bytes:
        return self._header_bytes + np.array(geo.to_euler(self._orientation())).tobytes()

    def _transform(self) -> Any:
        parent, child, q = self._options.fixed_frame, self._live.output_frame, self._orientation()
        if self._options.reverse_tf:
            parent, child, q = child, parent, geo.inverse(q)
        rotation = dict(zip("xyzw", q, strict=True))
        fields = {
            "header": self._header(parent),
            "child_frame_id": child.lstrip("/"),
            "transform": {"rotation": rotation},
        }
        return self._tf_message(transforms=[_filled(TransformStamped(), fields)])

    def _marker_array(self) -> MarkerArray:
        header = {"header": self._header(self._live.output_frame)}
        described = markers.fields(markers.points(self._live.rows)[0], north=self._live.north)
        return MarkerArray(markers=[_filled(Marker(), fields | header) for fields in described])
