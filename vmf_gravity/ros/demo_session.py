"""The part of the demo that needs ROS: feed the node over DDS, record, and call ~/smooth_bag."""

import contextlib
import functools
import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import Vector3Stamped
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from vmf_gravity._types import Array, Ints
from vmf_gravity.errors import InputError
from vmf_gravity.offline.worker import start_module, stop
from vmf_gravity.ros.simulator import imu_message
from vmf_gravity.simulation import Simulation

_BATCH = 20  # Samples published before waiting for the answers, so that no queue overflows.


class DemoSession(contextlib.ExitStack):
    """The node in its own process. Call `confine_to_loopback` before this module is imported."""

    def __init__(self, source: Path, output: Path) -> None:
        super().__init__()
        self._paths = {"root": source.parent, "input": source.name, "output": output.name}
        self.recorded: list[bytes] = []
        self._down: list[list[float]] = []

    def connect(self) -> None:
        namespace = f"/demo_{os.getpid()}"  # Another demo may share the domain.
        arguments = ["node", "--ros-args", "--log-level", "error", "-r", f"__ns:={namespace}"]
        for name, path in self._paths.items():
            arguments += ["-p", f"smooth.{name}:={json.dumps(str(path))}"]
        self._process = start_module("vmf_gravity", *arguments, stdin=subprocess.DEVNULL)
        self.callback(stop, self._process)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.callback(rclpy.try_shutdown)
        self._node = node = rclpy.create_node("demo", namespace=namespace)
        self.callback(node.destroy_node)
        self._publisher = node.create_publisher(Imu, "imu/data_raw", 100)
        node.create_subscription(Imu, "imu/data_raw", self.recorded.append, 100, raw=True)
        node.create_subscription(Vector3Stamped, "imu/gravity_direction", self._on_direction, 100)
        self._client = node.create_client(Trigger, "vmf_gravity/smooth_bag")
        self._wait("start", self._client.service_is_ready)
        self._wait("start", lambda: self._publisher.get_subscription_count() > 1)  # One is ours.
        time.sleep(1.0)  # The node has to discover this process too.

    def _on_direction(self, message: Vector3Stamped) -> None:
        self._down.append([message.vector.x, message.vector.y, message.vector.z])

    def _has_received(self, count: int) -> bool:
        return len(self._down) == len(self.recorded) == count

    def _wait(self, what: str, done: Callable[[], bool], seconds: float = 20.0) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline or self._process.poll() is not None:
                raise InputError(
                    f"the node did not {what}; check that DDS works on the loopback interface"
                )
            rclpy.spin_once(self._node, timeout_sec=0.05)

    def play(self, run: Simulation, stamps: Ints) -> Array:
        """Publish the samples, and return the node's answers as up."""
        samples = zip(stamps.tolist(), run.gyro.tolist(), run.accel.tolist(), strict=True)
        for sent, sample in enumerate(samples, 1):
            self._publisher.publish(imu_message(*sample))
            if sent % _BATCH == 0 or sent == len(stamps):
                self._wait("answer", functools.partial(self._has_received, sent))
        return -np.array(self._down)

    def smooth(self) -> None:
        future = self._client.call_async(Trigger.Request())
        self._wait("smooth the bag", future.done, 180.0)
        if not future.result().success:
            raise InputError(json.loads(future.result().message)["error"])
