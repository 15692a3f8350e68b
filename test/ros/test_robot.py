"""A bag through the command, the service and the node, with no library that apt lacks."""

import importlib.util
import json
import shutil
import subprocess

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from test.ros.harness import values
from test.support import COMMAND, DATA, G, degrees_apart, needs_data
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.parameters import Settings


def run(*arguments):
    result = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result


def messages(bag, topic):
    source = Source(bag, Settings(), bag, lambda _: None)
    index = [each.name for each in source.topics].index(topic)
    return [bytes(data) for batch in source.batches([index]) for _, _, data in batch.messages()]


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_data)])
@pytest.mark.versions
def test_command_service_and_node(probe, tmp_path, real):
    bag, has_numba = tmp_path / "bag", importlib.util.find_spec("numba") is not None
    if real:
        shutil.copytree(DATA / "recordings" / "mcap_jazzy_turtlebot3", bag)
    else:
        run("demo", "-o", tmp_path / "demo")
        (tmp_path / "demo" / "walk").rename(bag)
    table, report = tmp_path / "out.csv", tmp_path / "report.png"
    result = run("smooth", bag, "-o", table, "--report", report, "--json")
    assert result.stderr.count("pip install") == (not has_numba)
    assert report.stat().st_size > 20_000
    summary, up = json.loads(result.stdout), np.loadtxt(table, delimiter=",", skiprows=1)[:, 1:4]
    assert summary["samples"] == (1256 if real else 8200)

    probe.start({"smooth.input": "bag", "smooth.output": "out", "smooth.format": "sqlite3"})
    gravity, publisher = probe.gravity(), probe.publisher()
    answer = json.loads(probe.call("smooth_bag").message)
    down = [
        np.frombuffer(data[-24:]) for data in messages(tmp_path / "out", answer["output_topics"][2])
    ]
    assert degrees_apart(down, -up).max() < 1e-6

    probe.status(lambda s: values(s)["compiled"] == str(has_numba))
    probe.play(publisher, messages(bag, summary["topic"]), gravity)
    live = [[getattr(m.accel.accel.linear, axis) / -G for axis in "xyz"] for m in gravity]
    assert np.median(degrees_apart(live, up)) < 1
    assert probe.log.count("pip install") == (not has_numba)
