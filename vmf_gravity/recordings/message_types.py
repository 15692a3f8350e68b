"""What needs ROS's type definitions: describing topics, markers, and static transforms."""

from __future__ import annotations

import dataclasses
import functools
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.messages import markers
from vmf_gravity.recordings import codec, rosbag2
from vmf_gravity.recordings.batch import Batch, Topic

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_MARK = 0x5EC0_17D5  # Seconds that no frame id spells, to find stamps in a serialised message.


class MessageTypes:
    """The definitions of one ROS distribution. Marker gained fields in Humble."""

    def __init__(self, version: int, *, ros1: bool) -> None:
        self.ros1 = ros1
        era = Stores.ROS2_HUMBLE if version >= rosbag2.HUMBLE else Stores.ROS2_FOXY
        era = Stores.ROS2_JAZZY if version > rosbag2.HUMBLE else era
        self._store: Any = get_typestore(Stores.ROS1_NOETIC if ros1 else era)
        if TF_MESSAGE not in self._store.fielddefs:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self._store.register(get_types_from_msg(definition, TF_MESSAGE))
        self._template = functools.lru_cache(16)(self._marker_template)

    def described(self, topic: Topic) -> Topic:
        """Add the type's definition, where the topic lacks it and the type is a standard one."""
        if topic.definition or topic.type not in self._store.fielddefs:
            return topic
        definition, md5 = self._store.generate_msgdef(topic.type, ros_version=1 if self.ros1 else 2)
        digest = topic.digest or (md5 if self.ros1 else self._store.hash_rihs01(topic.type))
        return dataclasses.replace(
            topic, definition=definition, definition_format="ros2msg", digest=digest
        )

    def transforms(self, data: memoryview) -> Any:
        decode = self._store.deserialize_ros1 if self.ros1 else self._store.deserialize_cdr
        try:
            return decode(data, TF_MESSAGE).transforms
        except (SerdeError, struct.error, ValueError, AssertionError, IndexError) as error:
            raise InputError("/tf_static is damaged; give the IMU's pose with --mount") from error

    def _build(self, name: str, values: dict[str, Any]) -> Any:
        """A message with these fields, and zeros elsewhere."""
        fields = {}
        for field, (kind, detail) in self._store.fielddefs[name][1]:
            if kind == Nodetype.NAME:
                fields[field] = self._build(detail, values.get(field, {}))
            elif kind == Nodetype.BASE:
                fields[field] = values.get(field, "" if detail[0] == "string" else 0)
            elif detail[0][0] == Nodetype.NAME:
                fields[field] = [self._build(detail[0][1], item) for item in values.get(field, [])]
            else:
                fields[field] = np.zeros(0, detail[0][1][0])
        return self._store.types[name](**fields)

    def _marker_template(self, frame: bytes) -> tuple[bytes, list[int], int, int]:
        """Serialise the markers once, and find their stamps, the arrow's tip and the cone."""
        corners = np.pi + np.arange(3.0 * markers.POINTS).reshape(-1, 3)
        header = {
            "stamp": {"sec": _MARK, "nanosec": _MARK},
            "frame_id": frame.decode(errors="replace"),
        }
        message = self._build(
            MARKER_ARRAY, {"markers": [m | {"header": header} for m in markers.fields(corners)]}
        )
        serialise = self._store.serialize_ros1 if self.ros1 else self._store.serialize_cdr
        data = bytes(serialise(message, MARKER_ARRAY))
        stamp = struct.pack("<II", _MARK, _MARK)
        stamps = [data.index(stamp), data.rindex(stamp)]
        return data, stamps, data.index(corners[0].tobytes()), data.index(corners[1:].tobytes())

    def encode_markers(
        self, messages: codec.Stamped, rows: Array, topic: int
    ) -> Iterator[tuple[Batch, Ints]]:
        """Like `codec.encode`, for the markers of these rows of estimates."""
        for frame, chosen in messages.by_frame():
            data, stamps, tip, cone = self._template(frame)
            out = np.tile(np.frombuffer(data, np.uint8), (len(chosen), 1))
            for at in stamps:
                out[:, at : at + 8] = codec.stamp_bytes(messages.stamp[chosen])
            points = markers.points(rows[chosen]).reshape(len(chosen), -1).view(np.uint8)
            out[:, tip : tip + 24] = points[:, :24]
            out[:, cone : cone + points.shape[1] - 24] = points[:, 24:]
            yield Batch.of_equal_size(topic, messages.time[chosen], out), chosen
