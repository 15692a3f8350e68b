"""A simulated IMU on imu/data_raw, for the demos."""

import time
from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3
from rclpy.node import Node
from sensor_msgs.msg import Imu

from vmf_gravity.simulation import simulate

_RATE = 100
_DURATION = 600  # s, after which the walk begins again.


def imu_message(stamp: int, gyro: Sequence[float], accel: Sequence[float]) -> Imu:
    """A raw sample with its stamp in ns, as a driver without orientation would publish it."""
    message = Imu(
        angular_velocity=Vector3(x=gyro[0], y=gyro[1], z=gyro[2]),
        linear_acceleration=Vector3(x=accel[0], y=accel[1], z=accel[2]),
    )
    message.header.stamp = Time(sec=stamp // 10**9, nanosec=stamp % 10**9)
    message.header.frame_id = "imu_link"
    message.orientation_covariance[0] = -1.0
    return message


class SimulatedImu(Node):  # type: ignore[misc]
    """A legged robot that walks, and stops now and then."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulated_imu", **options)
        self._run = simulate("legged", _DURATION, _RATE)
        self._publisher = self.create_publisher(Imu, "imu/data_raw", 100)
        self._start, self._sent = time.time_ns(), 0
        self.create_timer(1 / _RATE, self._publish_due_samples)

    def _publish_due_samples(self) -> None:
        while (stamp := self._start + self._sent * 10**9 // _RATE) <= time.time_ns():
            k = self._sent % len(self._run.t)
            self._publisher.publish(
                imu_message(stamp, self._run.gyro[k].tolist(), self._run.accel[k].tolist())
            )
            self._sent += 1
