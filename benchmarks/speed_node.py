"""The node beside a bare relay, and under load. DDS stays on loopback."""

import array
import contextlib
import os
import struct
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import rclpy
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from benchmarks import measure
from benchmarks.ros_peers import best_executor
from benchmarks.speed_bags import make_bag
from vmf_gravity.offline.worker import stop
from vmf_gravity.ros.loopback import confine_to_loopback

PEER = [sys.executable, "-m", "benchmarks.ros_peers"]
NODE = [*measure.COMMAND, "node"]
RATE, LOAD_RATE = 1000, 2000  # Hz


class Bench(contextlib.ExitStack):
    """Listens to imu/data, and owns the processes that it starts."""

    def __init__(self, *, listen=True):
        super().__init__()
        confine_to_loopback(62)
        rclpy.init(args=[])
        self.callback(rclpy.try_shutdown)
        self.node, self.latencies, self.executor = (
            rclpy.create_node("bench"),
            array.array("d"),
            best_executor(),
        )
        self.callback(self.node.destroy_node)
        self.callback(self.executor.shutdown)
        self.executor.add_node(self.node)
        if listen:
            self.node.create_subscription(Imu, "imu/data", self._on_imu, 5000, raw=True)

    def _on_imu(self, data):
        seconds, nanoseconds = struct.unpack_from("<iI", data, 4)
        self.latencies.append((time.time_ns() - seconds * 10**9 - nanoseconds) / 1e3)

    def start(self, *command, **options):
        process = subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL, **options)
        self.callback(stop, process)
        return process

    def spin(self, seconds, until=lambda: False):
        end = time.monotonic() + seconds
        while time.monotonic() < end and not until():
            self.executor.spin_once(timeout_sec=0.05)

    def spin_until_exit(self, process, seconds):
        self.spin(seconds, lambda: process.poll() is not None)


def _cpu(command, rate=RATE, *, listen=True):
    """CPU in µs a message, the median and 99th percentile of latency in µs, losses and MiB."""
    with Bench(listen=listen) as bench:
        process = psutil.Process(bench.start(*command).pid)
        publisher = bench.start(*PEER, "publish", 20, rate)
        bench.spin(9)  # By then the node has loaded its compiled code, and caught up.
        first, before, start = len(bench.latencies), sum(process.cpu_times()[:2]), time.monotonic()
        bench.spin(10)
        used = sum(process.cpu_times()[:2]) - before
        count = len(bench.latencies) - first if listen else (time.monotonic() - start) * rate
        latencies = np.percentile(bench.latencies[first:] or [0], [50, 99])
        bench.spin_until_exit(publisher, 20)
        lost, memory = 20 * rate - len(bench.latencies), process.memory_info().rss / 2**20
        return used / count * 1e6, *latencies, lost, memory


def _first_output(command, cache=None):
    """Seconds from the start of a process to its first message, DDS discovery included."""
    environment = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=cache)} if cache else {}
    with Bench() as bench:
        publisher = bench.start(*PEER, "publish", 3, RATE)
        bench.spin(1.5)
        start = time.monotonic()
        bench.start(*command, env=os.environ | environment)
        bench.spin(20, lambda: bench.latencies)
        heard = time.monotonic() - start
        bench.spin_until_exit(publisher, 10)
        return heard


def startup(folder):
    cases = (([*PEER, "relay"], None), (NODE, None), (NODE, folder))
    bare, *ours = np.array([[_first_output(*case) for case in cases] for _ in range(9)]).T
    for label, times in zip(("", " with nothing compiled"), ours, strict=True):
        measure.line(
            f"First output after the node's start{label}, s",
            np.median(times),
            f"slowest {times.max():.2f}; bare relay {np.median(bare):.2f} and {bare.max():.2f}",
            most=2,
        )


def _median_of_three(commands, rate=RATE):
    return np.median([[_cpu(command, rate) for command in commands] for _ in range(3)], axis=0)


def _report_ratio(label, column, ours, relay, most=None):
    detail = f"{ours[column]:.0f} against {relay[column]:.0f} µs"
    measure.line(f"{label} over the bare relay's", ours[column] / relay[column], detail, most=most)


def against_relay():
    mag = ["--ros-args", "-p", "use_mag:=true"]
    commands = (NODE + mag, [*PEER, "relay"], [*PEER, "raw-relay"])
    ours, relay, raw = _median_of_three(commands)
    _report_ratio("Node's CPU, with a magnetometer at 100 Hz,", 0, ours, relay, 0.45)
    _report_ratio("CPU of a relay of raw bytes on the events executor", 0, raw, relay)
    _report_ratio("Node's CPU with no subscriber", 0, _cpu(NODE, listen=False), relay)
    _report_ratio("Median latency", 1, ours, relay)
    _report_ratio("99th-percentile latency", 2, ours, relay)
    measure.line("Node's memory, MiB", ours[4], f"bare relay {relay[4]:.0f}")


def without_numba():
    plain = ["--ros-args", "-p", "use_numba:=false"]
    ours, relay = _median_of_three((NODE + plain, [*PEER, "relay"]), 400)
    _report_ratio("Without numba, at 400 Hz: CPU", 0, ours, relay, 1.0)
    _report_ratio("Its 99th-percentile latency", 2, ours, relay, 2.0)
    measure.line("Its lost messages", ours[3], most=0)
    measure.line("Its memory, MiB", ours[4])


def under_load(folder, seconds):
    """The service smooths an hour's bag over and over. Its second worker is killed."""
    make_bag(folder / "hour", 1)
    with Bench() as bench:
        node = psutil.Process(
            bench.start(*NODE, "--ros-args", "-p", "smooth.input:=hour", cwd=folder).pid
        )
        client = bench.node.create_client(Trigger, "vmf_gravity/smooth_bag")
        bench.spin(6)
        publisher, answers, memory = bench.start(*PEER, "publish", seconds, LOAD_RATE), [], []
        deadline = time.monotonic() + seconds + 60
        while publisher.poll() is None and time.monotonic() < deadline:
            future = client.call_async(Trigger.Request())
            if len(answers) == 1:
                bench.spin(0.5)
                for worker in node.children():
                    worker.kill()
            bench.spin(300, future.done)
            answers.append(future.result().success)
            memory.append(node.memory_info().rss / 2**20)
            # Deleting the output in this process would stall the listener, and add to latency.
            bench.spin_until_exit(bench.start("rm", "-rf", folder / "hour_smoothed"), 60)
        sent = round(seconds * LOAD_RATE)
        detail = (
            f"of {sent}; {sum(answers)} bags smoothed, {answers.count(False)} worker killed; "
            f"99th-percentile latency {np.percentile(bench.latencies, 99):.0f} µs"
        )
        measure.line(
            f"Messages lost in {seconds:g} s at 2 kHz", sent - len(bench.latencies), detail, most=0
        )
        measure.line(
            "Node's memory at the end over after the first bag",
            memory[-1] / memory[0],
            f"{memory[-1]:.0f} MiB",
            most=1.05,
        )
        doomed = bench.start(*PEER, "publish", 30, RATE)
        bench.spin(3)
        doomed.kill()
        bench.spin(1)
        before = len(bench.latencies)
        fresh = bench.start(*PEER, "publish", 9, RATE)
        bench.spin_until_exit(fresh, 30)
        measure.line(
            "Messages lost from a new publisher after one was killed",
            9 * RATE - len(bench.latencies) + before,
            f"of {9 * RATE}",
            most=0,
        )
