"""~/smooth_bag, and the demo that uses it."""

import json
import re
import shutil
import subprocess
import sys

import psutil
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from std_srvs.srv import Trigger

from test import bags
from test.bags import walk
from test.ros.harness import has_low_priority, values
from test.support import COMMAND, DATA, needs_data


def smooth_bag(probe, source, output):
    probe.set({"smooth.input": str(source), "smooth.output": str(output)})
    response = probe.call("smooth_bag")
    answer = json.loads(response.message)
    assert response.success == ("error" not in answer)
    return answer


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_data)])
def test_service_equals_the_command(probe, tmp_path, real):
    bag = tmp_path / "bag"
    if real:
        shutil.copytree(DATA / "recordings" / "mcap_jazzy_turtlebot3", bag)
    else:
        bags.write(bag, walk()[2])
    probe.start()
    answer = smooth_bag(probe, "bag", "")
    assert (answer["input"], answer["output"]) == (str(bag), str(tmp_path / "bag_smoothed"))
    # Like the worker, a new process loads the compiled code. This one may have compiled it, and
    # would then round differently.
    command = [*COMMAND, "smooth", bag, "-o", tmp_path / "by_command"]
    subprocess.run(command, check=True, timeout=120)
    ours, theirs = (bags.read(tmp_path / name, raw=True) for name in ("bag_smoothed", "by_command"))
    assert len(ours) == len(theirs) == 4
    assert [topic for topic in ours if ours[topic] != theirs[topic]] == []


def test_it_stays_beneath_its_root_and_never_overwrites(probe, tmp_path):
    root, outside = tmp_path / "root", bags.write(tmp_path / "outside", walk()[2])
    bags.write(root / "bag", walk()[2])
    (root / "door").symlink_to(tmp_path)
    (root / "dangling").symlink_to(tmp_path / "new")
    (root / "linked").mkdir()
    (root / "linked" / "part.mcap").symlink_to(outside / "outside.mcap")
    (root / "listed").mkdir()
    (root / "listed" / "metadata.yaml").write_text(
        (outside / "metadata.yaml")
        .read_text()
        .replace("outside.mcap", "../../outside/outside.mcap")
    )
    probe.start({"smooth.root": str(root)})
    before = set(tmp_path.rglob("*"))
    for source, output, cause in [
        ("", "out", "smooth.input is empty"),
        ("absent", "out", "does not exist"),
        ("../outside", "out", "outside smooth.root"),
        (outside, "out", "outside smooth.root"),
        ("door/outside", "out", "outside smooth.root"),
        ("linked", "out", "outside smooth.root"),
        ("listed", "out", "no .db3 or .mcap"),
        ("bag", "../out", "outside smooth.root"),
        ("bag", "door/out", "outside smooth.root"),
        ("bag", "dangling", "outside smooth.root"),
        ("bag", "../new/../root/linked", "exists already"),
        ("bag", "linked", "exists already"),
        ("bag", "bag", "is the input"),
    ]:
        assert cause in smooth_bag(probe, source, output)["error"]
    assert set(tmp_path.rglob("*")) == before
    assert smooth_bag(probe, "bag", "new/out.csv")["samples"] == 1200


@pytest.mark.parametrize("victim", ["worker", "node", "job"])
def test_live_output_goes_on_and_a_death_leaves_nothing(probe, tmp_path, monkeypatch, victim):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # Plain Python makes the job last.
    bags.write(tmp_path / "bag", walk(1500)[2])
    probe.start({"smooth.input": "bag", "smooth.output": "out"})
    gravity, publisher = probe.gravity(), probe.publisher()
    pending = probe.request(Trigger, "smooth_bag", Trigger.Request())
    probe.wait(lambda: list(tmp_path.glob(".out.partial*")))
    messages = [message[3] for message in walk()[2]]
    assert len(probe.play(publisher, messages[:600], gravity)) == 600
    assert "busy" in probe.call("smooth_bag").message
    (worker,) = psutil.Process(probe.process.pid).children()
    assert has_low_priority(worker)
    probe.status(lambda s: re.fullmatch(r"bag: \w+ \d+ %", values(s)["smooth_bag"]))
    if victim == "node":
        assert probe.stop() == 0
    elif victim == "job":
        assert probe.call("cancel_smoothing").success
        probe.wait(pending.done)
        assert json.loads(pending.result().message)["error"] == "cancelled"
        assert not probe.call("cancel_smoothing").success
    else:
        worker.kill()
        probe.wait(pending.done)
        assert not pending.result().success
        assert "killed" in pending.result().message
        assert len(probe.play(publisher, messages[600:], gravity)) == 600
    assert not worker.is_running()
    assert {path.name for path in tmp_path.iterdir()} == {"bag", "node.log"}


@pytest.mark.parametrize("module", ["yaml", "sqlite3"])
def test_a_missing_module_is_named(probe, tmp_path, monkeypatch, module):
    bags.write(tmp_path / "bag", walk()[2])
    (tmp_path / "path").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "path"), prepend=":")
    probe.start()
    probe.status()
    (tmp_path / "path" / f"{module}.py").write_text("import absent_dependency")
    assert "No module named 'absent_dependency'" in smooth_bag(probe, "bag", "out")["error"]


@pytest.mark.versions
def test_a_caller_that_leaves_does_no_harm(probe, tmp_path):
    bags.write(tmp_path / "bag", walk()[2])
    probe.start({"smooth.input": "bag", "smooth.output": "out"})
    probe.request(Trigger, "smooth_bag", Trigger.Request())
    probe.wait(psutil.Process(probe.process.pid).children)
    probe.hang_up("smooth_bag")
    probe.wait(lambda: "smooth_bag: " in probe.log)
    assert (tmp_path / "out" / "metadata.yaml").exists()
    assert "exists already" in probe.call("smooth_bag").message


def test_demo(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "vmf_gravity", "demo", "-o", tmp_path],
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert result.returncode == 0, result.stderr
    assert "over DDS" in result.stdout
    alone, live, smoothed = map(float, re.findall(r"([\d.]+) deg", result.stdout))
    assert smoothed < live < alone / 5
