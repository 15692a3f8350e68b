"""The serialised layout of an Imu, and of any message that is a header followed by doubles.

In CDR and in ROS 1 alike, four bytes come first (the encapsulation, or the sequence number), then
the stamp and the frame id. CDR ends a string with a zero, and aligns what follows. The doubles
after the header are the *body*.
"""

import struct
from typing import NamedTuple, TypeVar

from vmf_gravity._types import Ints

Offset = TypeVar("Offset", int, Ints)

# Where the fields of sensor_msgs/Imu start in its body. Each is followed by its covariance.
ORIENTATION, GYRO, ACCEL, IMU_SIZE = 0, 13, 25, 37
READING_SIZE = 12  # A vector and its covariance, which starts with −1 if the vector is absent.
GRAVITY_SIZE = 42  # geometry_msgs/AccelWithCovariance: linear, angular, 6×6 covariance.
# In nav_msgs/Odometry, after the pose and its covariance: where the twist starts, and the first and
# last entries of its covariance.
LINEAR, SPEED_VARIANCE, YAW_RATE_VARIANCE = 43, 49, 84

STAMP, FRAME_LENGTH, FRAME = 4, 12, 16  # Byte offsets of the header's fields.
LITTLE_ENDIAN = b"\0\1\0\0"
XCDR2 = range(6, 12)  # The values of a message's second byte that mean XCDR2.
XCDR2_ADVICE = (
    "the messages are encoded as XCDR2, and only plain CDR (XCDR1) is read; set the publisher's "
    "DDS data representation to XCDR1, which is ROS 2's default"
)
_BY_ORDER = (struct.Struct(">iII"), struct.Struct("<iII"))  # The stamp, and the frame's length.
_MINUS_ONE = struct.pack("<d", -1.0)


class Parts(NamedTuple):
    seconds: int
    nanoseconds: int
    frame: bytes
    body: bytes  # Little-endian.

    @property
    def stamp(self) -> float:
        return self.seconds + self.nanoseconds * 1e-9


def padding(at: Offset, size: int) -> Offset:
    """CDR aligns each number to its size, counted from after the first four bytes."""
    return (STAMP - at) % size


def header(seconds: int, nanoseconds: int, frame: bytes, *, ros1: bool = False) -> bytes:
    """The bytes that come before a little-endian body."""
    if ros1:
        return bytes(STAMP) + _BY_ORDER[1].pack(seconds, nanoseconds, len(frame)) + frame
    size = len(frame) + 1
    zeros = bytes(1 + padding(FRAME + size, 8))
    return LITTLE_ENDIAN + _BY_ORDER[1].pack(seconds, nanoseconds, size) + frame + zeros


def has(body: bytes, sensor: int) -> bool:
    """Whether an Imu's GYRO or ACCEL reading is present, and not declared absent."""
    return not body.startswith(_MINUS_ONE, 8 * (sensor + 3))


def split(data: bytes, doubles: int) -> Parts | None:
    """Take one message apart, or return None if it is too short or not in plain CDR."""
    if len(data) < FRAME or data[0] or data[1] > 1:
        return None
    seconds, nanoseconds, length = _BY_ORDER[data[1]].unpack_from(data, STAMP)
    start = FRAME + length + padding(FRAME + length, 8)
    body = data[start : start + 8 * doubles]
    if len(body) < 8 * doubles:
        return None
    if not data[1]:
        body = struct.pack(f"<{doubles}Q", *struct.unpack(f">{doubles}Q", body))
    return Parts(seconds, nanoseconds, data[FRAME : FRAME + length].rstrip(b"\0"), body)
