"""Several IMUs in topics, rows or columns: refused with the choices, and then read."""

import re
import shlex

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import bags
from test.motions import swaying
from test.recordings.test_exporters import PLAIN, cells, save
from test.support import degrees_apart

RUN = swaying(12)
COUNT = len(RUN.t)


def sensor(number):
    """The gyro, the accelerometer and up of an IMU with a mount of its own."""
    mount = Rotation.from_rotvec([0.3 * number, -0.2 * number, 0])
    return [mount.apply(vectors) for vectors in (RUN.gyro, RUN.accel, RUN.up)]


def assert_each_is_read(smooth, path, names):
    refusal = smooth.refusal(path)
    offered = [shlex.split(flag) for flag in re.split("Choose one: | or ", refusal)[1:]]
    assert offered == [["--imu-frame", name] for name in names]
    for number, flag in enumerate(offered):
        result = smooth.table(path, *flag)
        assert (result.repairs, result.warnings) == ({}, [])
        assert degrees_apart(result.up, sensor(number)[2]).max() < 0.5


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(
    ("title", "names"),
    [
        ("device", ["left", "right"]),
        ("id", ["0", "1", "2", "3", "4"]),
        ("I", ["0", "1"]),
        ("DeviceName", ["WT901 (c4:1f)", "WT901 (e2:07)"]),
        ("Sensor ID", ["104", "105", "106"]),
        ("frame_id", ["", "imu_link"]),
    ],
)
def test_rows_with_a_column_for_the_device(smooth, tmp_path, title, names, stacked):
    parts = [cells(RUN.t, np.full(COUNT, x), *sensor(k)[:2]) for k, x in enumerate(names)]
    rows = [row for part in (parts if stacked else zip(*parts, strict=True)) for row in part]
    path = save(tmp_path / "in.csv", PLAIN.replace("t,", f"t,{title},", 1), np.array(rows, str))
    assert_each_is_read(smooth, path, names)


def test_a_column_of_any_title_that_sorts_the_readings(smooth, tmp_path):
    parts = [cells(RUN.t + k / 200, *sensor(k)[:2], np.full(COUNT, "ab"[k])) for k in range(2)]
    rows = np.array([row for pair in zip(*parts, strict=True) for row in pair], str)
    assert_each_is_read(smooth, save(tmp_path / "in.csv", PLAIN + ",Körperteil", rows), "ab")


@pytest.mark.parametrize(
    ("title", "period", "hold"),
    [
        ("id", 10**6, 1),
        ("id", 16, 1),
        ("id", 256, 1),
        ("status", 2, 1),
        ("id", 9, 500),
        ("n", 4, 1),
    ],
)
def test_a_counter_or_a_flag_is_no_device(smooth, tmp_path, title, period, hold):
    column = np.arange(COUNT) // hold % period
    path = save(tmp_path / "in.csv", f"{PLAIN},{title}", RUN.t, RUN.gyro, RUN.accel, column)
    assert degrees_apart(smooth.table(path).up, RUN.up).max() < 0.5


@pytest.mark.parametrize(
    ("gyro", "accel", "names"),
    [
        ("AngVel{axis}{name}", "Acc{axis}{name}", ["1", "2"]),
        ("Gyro{axis}_{name}", "Accel{axis}_{name}", ["chest", "wrist", "ankle"]),
        ("gyro{name}_{axis}", "acc{name}_{axis}", ["1", "2"]),
        ("gyro_{name}_{axis}", "acc_{name}_{axis}", ["left", "right"]),
        ("{name}Gyr{axis}", "{name}Acc{axis}", ["chest", "wrist"]),
        ("{name}_gyro_{axis}", "{name}_acc_{axis}", ["imu1", "imu2"]),
        ("g{axis}{name} (rad/s)", "a{axis}{name} (m/s^2)", ["0", "1"]),
        ("gyr_{axis}_rads_{name}", "acc_{axis}_{name}_mps2", ["torso", "foot"]),
        ("Gyr {axis} ({name})", "Acc {axis} ({name})", ["chest", "wrist"]),
        ("Gyr {axis} [{name}] (rad/s)", "Acc {axis} [{name}] (m/s^2)", ["imu1", "imu2"]),
        ("Gyr {axis} (rad/s) ({name})", "Acc {axis} (m/s^2) ({name})", ["chest", "wrist"]),
        ("Gyr{axis} (rad/s)", "Acc{axis}", ["1", "2", "3"]),
        ("gyro_{axis}{name}", "accel_{axis}{name}", ["", "1"]),
    ],
)
def test_columns_side_by_side(smooth, tmp_path, gyro, accel, names):
    titles = [s.format(axis=a, name=n) for n in names for s in (gyro, accel) for a in "XYZ"]
    parts = [part for k in range(len(names)) for part in sensor(k)[:2]]
    path = save(tmp_path / "in.csv", ",".join(["time", *titles]), RUN.t, *parts)
    assert_each_is_read(smooth, path, names)


@pytest.mark.parametrize("ends", [("_1", "_2"), ("", "")])
def test_each_imu_side_by_side_takes_its_own_time(smooth, tmp_path, ends):
    titles = ",".join(title + end for end in ends for title in PLAIN.split(","))
    path = save(tmp_path / "in.csv", titles, RUN.t, *sensor(0)[:2], RUN.t + 50, *sensor(1)[:2])
    assert smooth.table(path, "--imu-frame", 2).table[0, 0] == 50


def test_biases_beside_the_readings_are_no_second_imu(smooth, tmp_path):
    more = [f"{s}_{a}_bias" for s in ("gyro", "accel") for a in "xyz"]
    path = save(
        tmp_path / "in.csv", ",".join([PLAIN, *more]), RUN.t, *sensor(0)[:2], *sensor(1)[:2]
    )
    assert degrees_apart(smooth.table(path).up, RUN.up).max() < 0.5


def messages(names, topic):
    runs = [
        type("Run", (), {"t": RUN.t, "gyro": g, "accel": a}) for g, a, _ in map(sensor, range(9))
    ]
    parts = [bags.recorded(runs[k], name, topic.format(name)) for k, name in enumerate(names)]
    return [message for turn in zip(*parts, strict=True) for message in turn]


@pytest.mark.parametrize("names", ["abcde", "abcdefghi", ["", "b"]])
def test_frames_on_one_topic(smooth, tmp_path, names):
    assert_each_is_read(smooth, bags.write(tmp_path / "bag", messages(names, "/imu")), names)


def test_the_frame_chooses_among_topics_too(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", messages("ab", "/{}/imu"))
    assert smooth.table(bag, "--imu-frame", "b").topic == "/b/imu"
    assert "--imu-frame a" in smooth.refusal(bag, "--topic", "/a/imu", "--imu-frame", "c")
    assert smooth.table(bag, "--topic", "/a/imu", "--imu-frame", "").samples == COUNT


@pytest.mark.parametrize(("title", "block"), [("device", 1), ("where", 1), ("where", 90)])
def test_each_imu_may_have_its_own_clock(smooth, tmp_path, title, block):
    ms = 10 * np.arange(COUNT)
    parts = [cells(ms + 5000 * k, np.full(COUNT, "ab"[k]), *sensor(k)[:2]) for k in range(2)]
    rows = [row for k in range(0, COUNT, block) for part in parts for row in part[k : k + block]]
    path = save(tmp_path / "in.csv", PLAIN.replace("t,", f"t,{title},", 1), np.array(rows, str))
    assert_each_is_read(smooth, path, "ab")


def test_a_flag_for_each_footfall_is_no_device(smooth, tmp_path):
    struck = np.arange(COUNT) % 25 == 0
    accel = RUN.accel + np.outer(struck, [0, 0, 3])
    path = save(tmp_path / "in.csv", PLAIN + ",contact", RUN.t, RUN.gyro, accel, 1 * struck)
    assert smooth.table(path).samples == COUNT


def test_rows_with_no_name_are_not_blended(smooth, tmp_path):
    parts = [cells(RUN.t, *sensor(k)[:2]) for k in range(3)]
    rows = np.array([row for turn in zip(*parts, strict=True) for row in turn])
    assert "several IMUs" in smooth.refusal(save(tmp_path / "in.csv", PLAIN, rows))
