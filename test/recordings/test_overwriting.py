"""--overwrite replaces one output of its kind, and a killed run is cleaned up by the next."""

import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from test import bags
from test.bags import walk
from test.motions import tumbled
from test.support import COMMAND


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def loose_files(bag, out):
    out.mkdir()
    for name in ("monday.mcap", "tuesday.mcap"):
        shutil.copy(bag / "bag.mcap", out / name)
    return [bag, "-o", out]


def more_than_listed(bag, out):
    bags.write(out, walk()[2])
    shutil.copy(bag / "bag.mcap", out / "raw.mcap")
    return [bag, "-o", out]


def folder_in_a_bag(bag, out):
    bags.write(bags.write(out, walk()[2]) / "inner", walk()[2])
    return [bag, "-o", out]


def files_link_into_the_output(bag, out):
    shutil.copytree(bag, out)
    (bag / "bag.mcap").unlink()
    (bag / "bag.mcap").symlink_to(out / "bag.mcap")
    return [bag, "-o", out]


def metadata_links_into_the_output(bag, out):
    shutil.copytree(bag, out)
    (bag / "metadata.yaml").unlink()
    (bag / "metadata.yaml").symlink_to(out / "metadata.yaml")
    return [bag / "bag.mcap", "-o", out]


def a_link_to_the_output_file(bag, out):
    (bag / "bag.mcap").rename(out)
    (bag / "bag.mcap").symlink_to(out)
    return [bag, "-o", out, "--format", "csv"]


def the_report_is_in_the_input(bag, out):
    (bag / "plot.png").write_text("kept")
    return [bag, "-o", out, "--report", bag / "plot.png"]


def the_parameter_file(bag, out):
    out.write_text("/**:\n  ros__parameters:\n    g: 9.8\n")
    return [bag, "-o", out, "--params-file", out]


@pytest.mark.parametrize(
    "arrange",
    [
        loose_files,
        more_than_listed,
        folder_in_a_bag,
        files_link_into_the_output,
        metadata_links_into_the_output,
        a_link_to_the_output_file,
        the_report_is_in_the_input,
        the_parameter_file,
    ],
)
def test_refused_and_nothing_lost(smooth, tmp_path, arrange):
    arguments = arrange(bags.write(tmp_path / "bag", walk()[2]), tmp_path / "out")
    before = contents(tmp_path)
    result = smooth(*arguments, "--overwrite")
    assert result.code == 1
    assert "hoose another output" in result.err
    assert contents(tmp_path) == before


def test_one_input_is_not_replaced_by_the_output_of_another(smooth, tmp_path):
    bag, out = bags.write(tmp_path / "bag", walk()[2]), tmp_path / "out"
    other = bags.write(out / "bag_smoothed", walk()[2])
    before = contents(other)
    assert smooth(bag, other / "bag_smoothed.mcap", "-o", out, "--overwrite").code == 1
    assert contents(other) == before


def test_a_killed_run_is_cleared_by_the_next_and_a_live_one_is_not(smooth, tmp_path):
    bag, out = bags.write(tmp_path / "bag", walk(600)[2]), tmp_path / "out.csv"
    slow = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    with subprocess.Popen([*COMMAND, "smooth", bag, "-o", out], env=slow) as process:
        deadline = time.monotonic() + 60
        while not list(tmp_path.rglob("scratch")) and time.monotonic() < deadline:
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)  # Alive, but it cannot finish.
        try:
            assert smooth(bag, "-o", out).code == 0
            assert len(list(tmp_path.glob(".out*"))) == 1
        finally:
            process.kill()
    (tmp_path / f".out.csv.partial-{os.getpid()}" / "new").mkdir(parents=True)
    assert smooth(bag, "-o", out, "--overwrite").code == 0
    assert set(tmp_path.iterdir()) == {bag, out}


def test_an_output_that_a_killed_run_had_moved_aside_comes_back(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", walk()[2])
    shutil.copytree(bag, tmp_path / ".out.partial-7" / "old")
    assert "exists already" in smooth(bag, "-o", tmp_path / "out").err
    assert (tmp_path / "out" / "bag.mcap").read_bytes() == (bag / "bag.mcap").read_bytes()


def test_files_reach_the_disk_before_the_rename(smooth, tmp_path, monkeypatch):
    bag, out, synced, fsync = (
        bags.write(tmp_path / "bag", walk()[2]),
        tmp_path / "out",
        {},
        os.fsync,
    )

    def noted(descriptor):
        synced[os.fstat(descriptor).st_ino] = out.exists()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noted)
    assert smooth(bag, "-o", out).code == 0
    assert [synced[path.stat().st_ino] for path in (*out.iterdir(), out)] == [False] * 3
    assert synced[tmp_path.stat().st_ino]


def test_an_output_replaces_only_one_of_its_own_kind(smooth, tmp_path, capsys):
    calibrate, run = bags.Command(tmp_path, capsys, "calibrate"), tumbled(30)
    bag, old = bags.write(tmp_path / "bag", bags.recorded(run)), tmp_path / "old"
    commands = {
        "bag": lambda out: smooth(bag, "-o", out, "--format", "mcap", "--overwrite"),
        "ros1.bag": lambda out: smooth(bag, "-o", out, "--format", "ros1", "--overwrite"),
        "table.csv": lambda out: smooth(bag, "-o", out, "--format", "csv", "--overwrite"),
        "imu.yaml": lambda out: calibrate(bag, "-o", out, "--overwrite"),
    }
    for name, command in commands.items():
        assert command(old / name).code == 0
    raw = bags.write(old / "raw", walk()[2])
    bags.FORMS["ros1"](old / "raw1", walk()[2])
    np.savetxt(old / "raw.csv", np.c_[run.t, run.gyro, run.accel], delimiter=",")
    (old / "compose.yaml").write_text("services:\n  robot: {}\n")
    (old / "thesis.tex").write_text("years of work")
    shutil.copy(raw / "raw.mcap", old / "renamed.csv")
    before = contents(tmp_path)
    for name, command in commands.items():
        for target in (*old.iterdir(), *raw.iterdir()):
            if target.name != name and {target.name, name} != {"bag", "ros1.bag"}:
                assert "hoose another output" in command(target).err, (name, target)
    assert contents(tmp_path) == before
    for name, command in commands.items():
        assert command(old / name).code == 0
        (tmp_path / f"empty_{name}").touch()
        assert command(tmp_path / f"empty_{name}").code == 0


@pytest.mark.parametrize("name", ["page.png", "page.pdf", "page.svg"])
def test_a_report_replaces_only_a_report(smooth, tmp_path, name):
    bag, page = bags.write(tmp_path / "bag", walk()[2]), tmp_path / name
    arguments = bag, "-o", tmp_path / "out", "--report", page, "--overwrite"
    assert (smooth(*arguments).code, smooth(*arguments).code) == (0, 0)
    shutil.copy(bag / "bag.mcap", page)
    assert "is a recording" in smooth(*arguments).err


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.bag"])
def test_raw_messages_are_replaced_only_by_themselves(smooth, tmp_path, name):
    make = bags.FORMS["ros1" if name == "out.bag" else "mcap"]
    first, other = make(tmp_path / "first", walk()[2]), make(tmp_path / "other", walk()[2][1:])
    arguments = "-o", tmp_path / name, "--overwrite"
    assert smooth(first, *arguments, "--keep-topics").code == 0
    before = contents(tmp_path)
    for words in ([other], [other, "--keep-topics"], [first]):
        assert "is a recording" in smooth(*words, *arguments).err
    assert contents(tmp_path) == before
    assert smooth(first, *arguments, "--keep-topics").code == 0


def test_only_what_this_program_wrote_is_replaced(smooth, tmp_path, capsys):
    calibrate = bags.Command(tmp_path, capsys, "calibrate")
    bag = bags.write(tmp_path / "bag", bags.recorded(tumbled(20)))
    assert calibrate(bag, "-o", tmp_path / "ours.yaml").code == 0
    nav2 = "amcl:\n  ros__parameters:\n    alpha1: 0.2\n"
    theirs = {
        "log.csv": "t,temp\n0,21.5\n",
        "labelled.csv": smooth.table(bag).path.read_text().replace("\n", ",label\n"),
        "nav2.yaml": nav2,
        "by_hand.yaml": "/**:\n  ros__parameters:\n    g: 9.8\n",
        "grown.yaml": (tmp_path / "ours.yaml").read_text() + nav2,
        "added.yaml": (tmp_path / "ours.yaml").read_text() + "    latency: 0.01\n",
        "drawing.svg": '<?xml version="1.0"?><svg/>',
        "thesis.pdf": "%PDF-1.5",
    }
    for name, text in theirs.items():
        (path := tmp_path / name).write_text(text)
        words = (
            ["-o", path]
            if name.endswith(("csv", "yaml"))
            else ["-o", bag.with_name("o"), "--report", path]
        )
        command = calibrate if name.endswith("yaml") else smooth
        assert "hoose another output" in command(bag, *words, "--overwrite").err
        assert path.read_text() == text
