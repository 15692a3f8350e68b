"""The node's publishers. A message is built only while someone listens."""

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
from vmf_gravity.ros.aids import MAG_TOPIC
from vmf_gravity.ros.live import LiveFilter, Snapshot
from vmf_gravity.ros.mounts import Mounts, tf_message_type
from vmf_gravity.ros.topics import Stopwatch, advertise

# Whether it holds an orientation, and the functions to count subscribers, to publish and to build.
_Output = tuple[bool, Callable[[], object], Callable[[Any], None], Callable[[], Any]]
_QUATERNION = struct.Struct("<4d")
_NORTH_TIMEOUT = 1.0  # s for which orientations are held back until north is known.


def _filled(message: Any, fields: dict[str, Any]) -> Any:
    """Set the fields of a message from nested dictionaries."""
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(getattr(message, name), value)
        elif name == "points":
            message.points = [Point(**point) for point in value]
        else:
            setattr(message, name, value)
    return message


class Outputs:
    def __init__(self, node: Node, live: LiveFilter, mounts: Mounts) -> None:
        self._node, self._live, self._mounts, self._options = node, live, mounts, live.settings.node
        self._outputs: list[_Output] = []
        self._held_back: list[Snapshot] = []
        self._north_wait: Stopwatch | None = None
        self._gave_up_waiting = False
        self._next_markers, self._header_bytes, self._imu_is_filled = 0, b"", False
        self._add(Imu, "imu/data", lambda: self._header_bytes + self._imu())
        self._add(AccelWithCovarianceStamped, "imu/gravity", lambda: self._gravity(live.gravity))
        self._add(Vector3Stamped, "imu/gravity_direction", lambda: self._gravity(live.down))
        if self._options.publish_debug_topics:
            self._add(Vector3Stamped, "imu/rpy/filtered", self._euler)
        if self._options.publish_tf:
            self._tf_message = tf_message_type()
            if self._tf_message is None:
                raise InputError(
                    "publish_tf needs the package tf2_msgs, which is missing; "
                    "install ros-$ROS_DISTRO-tf2-msgs, or set publish_tf to false"
                )
            self._add(self._tf_message, "/tf", self._transform, raw=False)
            mounts.listen()
        self._markers = advertise(node, MarkerArray, "imu/gravity_markers", depth=1)

    def _add(self, kind: Any, topic: str, build: Callable[[], Any], *, raw: bool = True) -> None:
        publisher = advertise(self._node, kind, topic)
        latched = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        # These run at every sample, so they use the handle, which is quicker than the publisher.
        wanted = (lambda: True) if latched else publisher.handle.get_subscription_count
        publish = publisher.handle.publish_raw if raw else publisher.publish
        self._outputs.append(("gravity" not in topic, wanted, publish, build))

    def problem(self) -> str:
        options, frame = self._options, self._live.output_frame
        child = options.fixed_frame if options.reverse_tf else frame
        if not options.publish_tf or not (parent := self._mounts.frames.parent(child)):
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

    def _waits_for_north(self) -> bool:
        """Whether to hold the orientation back. navsat_transform keeps the first one it gets."""
        if not self._live.use_mag or self._live.has_north():
            self._north_wait, self._gave_up_waiting = None, False
        elif not self._gave_up_waiting:
            stamp = self._live.message.stamp
            wait = self._north_wait = self._north_wait or Stopwatch(stamp)
            jump_back = wait.first_stamp - stamp
            if max(wait.elapsed(stamp), jump_back) < _NORTH_TIMEOUT:
                return True
            self._gave_up_waiting = True
            self._node.get_logger().warning(
                f"no usable magnetometer reading on {self._node.resolve_topic_name(MAG_TOPIC)} "
                f"within {_NORTH_TIMEOUT:g} s; yaw is not from north until there is one"
            )
        return False

    def poll(self) -> None:
        """Publish the orientations that were held back, if the wait for north is over."""
        if self._held_back and not self._waits_for_north():
            latest = self._live.snapshot()
            for snapshot in self._held_back:
                self._live.restore(snapshot, turn_to_north=True)
                self._send(gravity=False, orientation=True)
            self._held_back.clear()
            self._live.restore(latest, turn_to_north=False)

    def publish(self) -> None:
        """Gravity goes out at once. An orientation needs a usable reading from both sensors."""
        wait, has_orientation = self._waits_for_north(), self._live.has_both_sensors
        if self._held_back and not wait:
            self.poll()
        if wait and has_orientation:
            self._held_back.append(self._live.snapshot())
        self._send(gravity=True, orientation=has_orientation and not wait)
        if (now := time.monotonic_ns()) >= self._next_markers:
            self._next_markers = now + markers.PERIOD_NS
            if self._markers.get_subscription_count():
                self._markers.publish(self._marker_array())

    def _imu(self) -> memoryview:
        if not self._imu_is_filled:  # fill_imu works in place, so it must run once for each sample.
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
        described = markers.fields(markers.points(self._live.rows)[0], north=self._live.use_mag)
        return MarkerArray(markers=[_filled(Marker(), fields | header) for fields in described])
