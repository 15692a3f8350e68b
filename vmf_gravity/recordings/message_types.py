"""Describe topics, encode markers and decode static transforms, from ROS's type definitions."""

import functools
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.messages import markers
from vmf_gravity.messages.definitions import Definitions
from vmf_gravity.messages.serialisation import deserialise, serialise
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, groups

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_SENTINEL = 0x5EC0_17D5  # A stamp that no frame id spells, so that it can be found in the bytes.


class MessageTypes:
    def __init__(self, *, ros1: bool) -> None:
        self.ros1, self._types = ros1, Definitions(ros1=ros1)
        self._template = functools.lru_cache(16)(self._marker_template)

    def described(self, topic: Topic) -> Topic:
        """Add the type's definition and hash, where the topic lacks them and the type is known."""
        name = topic.type.replace("/msg/", "/")
        if name not in self._types.fields or topic.serialization not in {"cdr", "ros1"}:
            return topic
        digest = topic.digest or self._types.digest(name)
        if topic.definition:
            return replace(topic, digest=digest) if self.ros1 else topic
        text = self._types.text(name).encode()
        return replace(topic, definition=text, definition_format="ros2msg", digest=digest)

    def transforms(self, data: bytearray) -> Any:
        try:
            return deserialise(self._types, "tf2_msgs/TFMessage", bytes(data)).transforms
        except struct.error as error:
            raise InputError("/tf_static is damaged; give the IMU's pose with --mount") from error

    def _marker_template(self, frame: bytes, north: bool) -> tuple[bytes, list[int], list[int]]:
        """Serialise the markers once, and find their stamps, the arrows' tips and the cone."""
        corners = np.pi + np.arange(3.0 * markers.POINTS).reshape(-1, 3)
        stamp = {"sec": _SENTINEL, "nanosec": _SENTINEL}
        header = {"stamp": stamp, "frame_id": frame.decode(errors="replace")}
        described = [marker | {"header": header} for marker in markers.fields(corners, north=north)]
        data = serialise(self._types, "visualization_msgs/MarkerArray", {"markers": described})
        pattern = re.escape(struct.pack("<II", *stamp.values()))
        stamps = [found.start() for found in re.finditer(pattern, data)]
        return data, stamps, [data.find(part.tobytes()) for part in np.split(corners, [1, 2])]

    def encode_markers(
        self, messages: codec.Stamped, rows: Rows, topic: int, *, north: bool
    ) -> Iterator[tuple[Batch, Ints]]:
        """Like `codec.encode`, for the markers of these rows of estimates."""
        for frame, chosen in groups(messages.frame):
            data, stamps, places = self._template(messages.frames[frame], north)
            out = np.tile(np.frombuffer(data, np.uint8), (len(chosen), 1))
            for at in stamps:
                out[:, at : at + 8] = codec.stamp_bytes(messages.stamp[chosen])
            points = markers.points(rows[chosen]).reshape(len(chosen), -1).view(np.uint8)
            for at, part in zip(places, np.split(points, [24, 48], axis=1), strict=True):
                if at >= 0:
                    out[:, at : at + part.shape[1]] = part
            yield Batch.of_equal_size(topic, messages.time[chosen], out), chosen
