"""The benchmark's other nodes. Usage: `relay`, `raw-relay`, or `publish SECONDS`."""

import sys
import time

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu

RATE = 1000


def relay(node, *, raw):
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        Imu, "imu/data_raw", node.create_publisher(Imu, "imu/data", 1000).publish, qos, raw=raw
    )
    if raw:
        from vmf_gravity.ros.main import best_executor

        executor = best_executor()
        executor.add_node(node)
        while rclpy.ok():
            executor.spin_once(timeout_sec=0.2)
    else:
        rclpy.spin(node)


def publish(node, seconds):
    """Stamp each message as it leaves, from the moment that the relay is there."""
    message = Imu()
    message.header.frame_id, message.linear_acceleration.z, message.angular_velocity.z = (
        "imu_link",
        9.81,
        0.3,
    )
    data, publisher = serialize_message(message), node.create_publisher(Imu, "imu/data_raw", 1000)
    deadline = time.monotonic() + 30
    while not publisher.get_subscription_count() and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.5 if seconds > 8 else 0)
    start = time.monotonic()
    for count in range(round(seconds * RATE)):
        time.sleep(max(0, start + count / RATE - time.monotonic()))
        stamp = b"".join(part.to_bytes(4, "little") for part in divmod(time.time_ns(), 10**9))
        publisher.publish(data[:4] + stamp + data[12:])
    time.sleep(1)


if __name__ == "__main__":
    rclpy.init(args=[])
    peer = rclpy.create_node("peer")
    if sys.argv[1] == "publish":
        publish(peer, float(sys.argv[2]))
    else:
        relay(peer, raw=sys.argv[1] == "raw-relay")
