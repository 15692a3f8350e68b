"""The benchmark's other nodes. Usage: `relay`, `raw-relay`, or `publish SECONDS HZ`."""

import sys
import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, MagneticField

_FIELD_RATE = 100  # Hz


def best_executor():
    """The events executor does not visit every idle service and timer for each message."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble, and early releases of Jazzy.
        return SingleThreadedExecutor()
    return EventsExecutor()


def relay(node, *, raw):
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        Imu, "imu/data_raw", node.create_publisher(Imu, "imu/data", 1000).publish, qos, raw=raw
    )
    if raw:
        executor = best_executor()
        executor.add_node(node)
        while rclpy.ok():
            executor.spin_once(timeout_sec=0.2)
    else:
        rclpy.spin(node)


def publish(node, seconds, rate):
    """Wait for a subscriber, and then publish messages that are stamped as they leave."""
    message = Imu()
    message.header.frame_id, message.linear_acceleration.z = "imu_link", 9.81
    data, publisher = serialize_message(message), node.create_publisher(Imu, "imu/data_raw", 1000)
    field, fields = MagneticField(), node.create_publisher(MagneticField, "imu/mag", 1000)
    field.header.frame_id, field.magnetic_field.y, field.magnetic_field.z = "imu_link", 2e-5, -4e-5
    field = serialize_message(field)
    deadline = time.monotonic() + 30
    while not publisher.get_subscription_count() and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(3 if seconds > 8 else 0)  # Discovery may take 2 s longer in the other direction.
    start = time.monotonic()
    for count in range(round(seconds * rate)):
        time.sleep(max(0, start + count / rate - time.monotonic()))
        stamp = b"".join(part.to_bytes(4, "little") for part in divmod(time.time_ns(), 10**9))
        publisher.publish(data[:4] + stamp + data[12:])
        if count % (rate // _FIELD_RATE) == 0:
            fields.publish(field[:4] + stamp + field[12:])
    time.sleep(1)


if __name__ == "__main__":
    rclpy.init(args=[])
    peer = rclpy.create_node("peer")
    if sys.argv[1] == "publish":
        publish(peer, float(sys.argv[2]), int(sys.argv[3]))
    else:
        relay(peer, raw=sys.argv[1] == "raw-relay")
