"""The node in a user's own program, and at awkward moments of its life."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Trigger

from test import bags
from test.bags import walk, xyz
from test.ros.harness import NODE
from test.support import REPOSITORY, degrees_apart

WALK = [message[3] for message in walk()[2]]
PROGRAM = """
import contextlib, signal, sys
import rclpy
from rclpy.executors import *
from rclpy.parameter import Parameter
from vmf_gravity.ros.node import GravityNode

namespace = sys.argv[3].removeprefix("__ns:=")
rclpy.init(args=[])
overrides = [Parameter("g", value=9.7), Parameter("smooth.input", value="bag")]
nodes = [GravityNode(), GravityNode(namespace=namespace, parameter_overrides=overrides, {options})]
executor = {executor}()
for node in nodes:
    executor.add_node(node)
{spin}
{end}
"""
UNTIL_INTERRUPTED = """
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    executor.spin()
"""
# rclpy's own handler ends the context under a running executor, which then may raise anything.
UNTIL_TOLD = """
signals = []
signal.signal(signal.SIGINT, lambda *_: signals.append(1))
while not signals:
    executor.spin_once(0.1)
executor.shutdown()
"""


def program(
    executor="SingleThreadedExecutor",
    options="",
    spin=UNTIL_INTERRUPTED,
    end="[n.destroy_node() for n in nodes]",
):
    code = PROGRAM.format(executor=executor, options=options, spin=spin, end=end)
    return [sys.executable, "-c", code]


@pytest.mark.parametrize(
    "command",
    [
        program(),
        program(
            "MultiThreadedExecutor",
            "automatically_declare_parameters_from_overrides=True",
            UNTIL_TOLD,
        ),
    ],
    ids=["single", "threads"],
)
@pytest.mark.versions
def test_in_a_users_own_program(probe, tmp_path, command):
    bags.write(tmp_path / "bag", walk()[2])
    probe.start(command=command)
    gravity = probe.gravity()
    down = xyz(probe.play(probe.publisher(), WALK[:500], gravity)[-1].accel.accel.linear)
    assert degrees_apart(down, -walk()[0].up[499]) < 2
    assert sum(x * x for x in down) == pytest.approx(9.7**2)
    assert json.loads(probe.call("smooth_bag").message)["samples"] == 1200


@pytest.mark.parametrize(
    "command", [NODE, program(), program(end="")], ids=["ours", "own", "careless"]
)
@pytest.mark.versions
def test_ctrl_c_tells_the_caller_of_smooth_bag(probe, tmp_path, monkeypatch, command):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # Plain Python makes the job last.
    bags.write(tmp_path / "bag", walk(1500)[2])
    probe.start({"smooth.input": "bag"}, command=command)
    pending = probe.request(Trigger, "smooth_bag", Trigger.Request())
    probe.wait(lambda: list(tmp_path.glob(".*partial*")))
    assert probe.stop() == 0
    probe.executor.spin_until_future_complete(pending, 10)
    assert not pending.result().success
    assert "shutting down" in json.loads(pending.result().message)["error"]
    assert {path.name for path in tmp_path.iterdir()} == {"bag", "node.log"}


@pytest.mark.parametrize("clash", ["imu/data_raw", "imu/data", "/diagnostics", "qos"])
@pytest.mark.versions
def test_use_mag_with_a_clash_is_refused_at_run_time(probe, clash):
    qos = f"qos_overrides.{probe.namespace}/imu/mag.subscription.reliability:=maybe"
    probe.start({}, *(["-p", qos] if clash == "qos" else ["-r", f"imu/mag:={clash}"]))
    gravity, publisher = probe.gravity(), probe.publisher()
    (result,) = probe.set({"use_mag": True})
    assert not result.successful
    assert "imu/mag" in result.reason
    (value,) = probe.call(
        "get_parameters", GetParameters, GetParameters.Request(names=["use_mag"])
    ).values
    assert not value.bool_value
    probe.idle(0.5)
    assert len(probe.play(publisher, WALK[:50], gravity)) == 50


@pytest.mark.parametrize("script", ["gravity_node", "simulated_imu"])
def test_ctrl_c_at_any_moment_of_the_start_is_quiet(tmp_path, script):
    installed = tmp_path / "lib" / "vmf_gravity"
    installed.mkdir(parents=True)
    (installed / script).symlink_to(REPOSITORY / "scripts" / script)
    (tmp_path / "bin").symlink_to(Path(sys.executable).parent)
    if not (tmp_path / "bin" / "vmf-gravity").exists():
        pytest.skip("the command is installed elsewhere")
    for delay in (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.8, 1.2):
        command = [installed / script, "--ros-args", "-r", f"__ns:=/start_{os.getpid()}"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            time.sleep(delay)
            process.send_signal(signal.SIGINT)
            try:
                said = process.communicate(timeout=60)[1]
            finally:
                process.kill()
        assert process.returncode == 0 or (process.returncode, said) == (-signal.SIGINT, ""), said
        assert all("[INFO]" in line or "[WARN]" in line for line in said.splitlines()), said
