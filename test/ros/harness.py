"""The node as a process, and a probe that talks to it over DDS."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not available")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelWithCovarianceStamped
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

NODE = [sys.executable, "-m", "vmf_gravity", "node"]
_numbers = itertools.count()


def ros_arguments(parameters):
    words = (("-p", f"{name}:={json.dumps(value)}") for name, value in parameters.items())
    return [word for pair in words for word in pair]


class Probe:
    """Lives in a namespace of its own, which the node under test shares."""

    def __init__(self, folder):
        self.folder, self.namespace = folder, f"/test_{os.getpid()}_{next(_numbers)}"
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.process, self._clients = None, {}
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def start(self, parameters=(), *arguments, command=NODE):
        words = [
            "--ros-args",
            "-r",
            f"__ns:={self.namespace}",
            *ros_arguments(dict(parameters)),
            *map(str, arguments),
        ]
        with (self.folder / "node.log").open("w") as log:
            self.process = subprocess.Popen(
                [*command, *words], cwd=self.folder, stdout=log, stderr=log
            )

    @property
    def log(self):
        return (self.folder / "node.log").read_text() if self.process else ""

    def wait(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out; the node said: {self.log}"
            assert not self.process or self.process.poll() is None, self.log
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def listen(self, kind, topic, qos=2000, **options):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos, **options)
        return heard

    def publisher(self, topic="imu/data_raw", kind=Imu, qos=100):
        """Create a publisher, and wait until the node has found it and all earlier listeners."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(publisher.get_subscription_count)
        self.status()
        self.idle(0.3)
        return publisher

    def play(self, publisher, messages, answers):
        """Publish as quickly as answers come, and return those."""
        first = len(answers)
        for count, message in enumerate(messages, 1):
            publisher.publish(message)
            if count % 25 == 0 or count == len(messages):
                self.wait(lambda count=count: len(answers) >= first + count)
        return answers[first:]

    def gravity(self):
        return self.listen(AccelWithCovarianceStamped, "imu/gravity")

    def status(self, condition=lambda _: True):
        """The node's next diagnostic status that meets the condition."""
        self._diagnostics.clear()

        def found():
            statuses = (status for array in self._diagnostics for status in array.status)
            return [
                s for s in statuses if s.name.startswith(self.namespace[1:] + "/") and condition(s)
            ]

        return self.wait(found)[0]

    def request(self, kind, name, request):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, f"vmf_gravity/{name}")
            self.wait(self._clients[name].service_is_ready)
            self.idle(0.3)
        return self._clients[name].call_async(request)

    def hang_up(self, name):
        self.node.destroy_client(self._clients.pop(name))

    def call(self, name, kind=Trigger, request=None):
        future = self.request(kind, name, request or kind.Request())
        self.wait(future.done, 120)
        return future.result()

    def set(self, values):
        request = SetParameters.Request(
            parameters=[Parameter(n, value=v).to_parameter_msg() for n, v in values.items()]
        )
        return self.call("set_parameters", SetParameters, request).results

    def stop(self, number=signal.SIGINT):
        process = self.process
        process.send_signal(number)
        try:
            return process.wait(20)
        finally:
            process.kill()

    def close(self):
        try:
            if self.process and self.process.poll() is None:
                assert self.stop() == 0, self.log
            assert "Traceback" not in self.log
        finally:
            self.executor.shutdown()
            self.node.destroy_node()
            rclpy.shutdown(context=self.context)


def values(status):
    return {item.key: item.value for item in status.values}


def has_low_priority(process):
    """Whether the process is niced, and also its session if the kernel schedules by session."""
    group = Path(f"/proc/{process.pid}/autogroup")
    of_session = group.read_text().split()[-1:] if group.exists() else []
    return all(int(niceness) >= 10 for niceness in (process.nice(), *of_session))
