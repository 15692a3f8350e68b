"""Choose a recording's topics, or say which there are."""

import shlex
from dataclasses import dataclass

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Topic
from vmf_gravity.settings.groups import SmoothOptions

IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
_LISTED = 40


@dataclass(frozen=True)
class Selection:
    """The chosen topics, as indexes into a recording's list, and the frame ids to take."""

    imu: int
    accel: int | None
    odometry: int | None
    mag: int | None = None
    frame: str = ""  # If set, only this frame id is taken from the IMU's topic.
    accel_frame: bytes | None = None  # The accelerometer's frame id, where `frame` is set.

    @property
    def inertial(self) -> list[int]:
        return [self.imu] if self.accel is None else [self.imu, self.accel]


def _is_a(topic: Topic, kind: str) -> bool:
    return topic.type.replace("/msg/", "/") == kind.replace("/msg/", "/")


def of_type(topics: list[Topic], kind: str) -> dict[str, int]:
    return {
        "/" + topic.name.lstrip("/"): index
        for index, topic in enumerate(topics)
        if _is_a(topic, kind) and topic.count and topic.serialization in {"cdr", "ros1"}
    }


def _offer(topics: list[Topic], kind: str, flag: str) -> str:
    found = of_type(topics, kind)
    if options := [f"{flag} {shlex.quote(n)} ({topics[found[n]].count} messages)" for n in found]:
        return "Choose one: " + " or ".join(options)
    listed = [f"{topic.name} ({topic.type}, {topic.count} messages)" for topic in topics[:_LISTED]]
    more = f" and {len(topics) - _LISTED} more" if len(topics) > _LISTED else ""
    there = ", ".join(listed) or "none"
    return f"Record one, and name it with {flag}. The topics are: {there}{more}"


def _named(topics: list[Topic], name: str, kind: str, flag: str) -> int | None:
    index = of_type(topics, kind).get("/" + name.lstrip("/"))
    if name and index is None:
        raise InputError(f"there are no {kind} messages on {name}. {_offer(topics, kind, flag)}")
    return index


def select(topics: list[Topic], options: SmoothOptions) -> Selection:
    accel = _named(topics, options.accel_topic, IMU, "--accel-topic")
    odometry = _named(topics, options.odom_topic, ODOMETRY, "--odom-topic")
    if (imu := _named(topics, options.topic, IMU, "--topic")) is not None:
        return Selection(imu, None if accel == imu else accel, odometry)
    found = {name: index for name, index in of_type(topics, IMU).items() if index != accel}
    # Raw data wins over what a filter, or an earlier run of this one, made of it.
    raw = {n: i for n, i in found.items() if n + "_raw" not in found and "/smoothed" not in n}
    raw = raw or found
    if len(raw) == 1:
        return Selection(next(iter(raw.values())), accel, odometry)
    gyros = [name for name in raw if "gyro" in name and name.replace("gyro", "accel") in raw]
    if len(raw) == 2 and gyros and accel is None:
        return Selection(raw[gyros[0]], raw[gyros[0].replace("gyro", "accel")], odometry)
    if unusable := [topic for topic in topics if _is_a(topic, IMU) and not raw and accel is None]:
        topic = unusable[0]
        raise InputError(
            f"the Imu topic {topic.name} is serialised as {topic.serialization!r}; record it as CDR"
            if topic.count
            else f"the Imu topic {topic.name} has no messages (it is empty); check that the driver "
            "was publishing, with a QoS that the recorder matches"
        )
    problem = "there are several Imu topics" if raw else f"there is no Imu topic ({IMU})"
    raise InputError(f"{problem}. {_offer(topics, IMU, '--topic')}")


def select_mag(topics: list[Topic], imu: int, name: str) -> int | None:
    """The MagneticField topic that is named, is the only one, or shares the IMU's namespace."""
    if name:
        return _named(topics, name, MAGNETIC_FIELD, "--mag-topic")
    found = of_type(topics, MAGNETIC_FIELD)
    beside = ("/" + topics[imu].name.lstrip("/")).rpartition("/")[0] + "/mag"
    if len(found) > 1 and beside not in found:
        offer = _offer(topics, MAGNETIC_FIELD, "--mag-topic")
        raise InputError(f"there are several MagneticField topics. {offer}")
    return found.get(beside, next(iter(found.values()), None))


def no_mag(topics: list[Topic]) -> str:
    return f"there is no magnetometer. {_offer(topics, MAGNETIC_FIELD, '--mag-topic')}"
