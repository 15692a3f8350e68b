"""The command's summary, hints and warnings match the recording."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import bags
from test.motions import swaying, tumbled
from test.recordings.test_exporters import PLAIN, save
from test.support import COMMAND, DATA, at_rest, needs_data, needs_numba, python
from vmf_gravity.offline import overwriting
from vmf_gravity.simulation import simulate

RUN = swaying(12, yaw=1.0)


@pytest.mark.parametrize("reading", [0.0, np.inf])
def test_yaw_is_not_from_north_if_every_reading_was_skipped(smooth, tmp_path, reading):
    titles, field = PLAIN + ",mag_x,mag_y,mag_z", np.full((len(RUN.t), 3), reading)
    path = save(tmp_path / "in.csv", titles, RUN.t, RUN.gyro, RUN.accel, field)
    said = smooth(path, "-o", tmp_path / "out", "--use-mag").out
    assert ("yaw is relative" in said, "not from north" in said, "aids: none" in said) == (
        True,
    ) * 3
    save(path, titles, RUN.t, RUN.gyro, RUN.accel, RUN.mag())
    assert smooth.table(path, "--use-mag").aids == ["magnetometer"]


@pytest.mark.parametrize("platform", ["legged", "wheeled"])
def test_the_bias_is_the_one_that_was_applied(smooth, tmp_path, platform):
    run = simulate(platform, 60, 100, seed=1, pauses=False)
    result = smooth.table(save(tmp_path / "in.csv", PLAIN, run.t, run.gyro, run.accel))
    turns = Rotation.from_euler("xyz", result.table[:, 5:8])
    taken_off = run.gyro[1:] - 100 * (turns[:-1].inv() * turns[1:]).as_rotvec()
    np.testing.assert_allclose(result.gyro_bias_rad_s, taken_off.mean(axis=0), atol=5e-4)
    assert not result.gyro_bias_determined


def test_rest_determines_the_bias(smooth, tmp_path):
    t, gyro, accel = at_rest(10)
    result = smooth.table(save(tmp_path / "in.csv", PLAIN, t, gyro + 0.01, accel))
    assert result.gyro_bias_determined
    np.testing.assert_allclose(result.gyro_bias_rad_s, 0.01, atol=3e-4)


def test_odometry_is_named_as_an_aid_only_if_it_was_used(smooth, tmp_path):
    for name, velocity in (("moving", 0.5), ("empty", 0.0)):
        _, stamps, messages = bags.walk()
        odometry = [
            ("/odom", bags.ODOMETRY, s, bags.odometry(s, (velocity, 0, 0), "imu_link"))
            for s in stamps[::10].tolist()
        ]
        bag = bags.write(tmp_path / name, sorted([*messages, *odometry], key=lambda m: m[2]))
        assert smooth.table(bag, "--odom-topic", "/odom").aids == ["odometry"] * (velocity > 0)


def test_hints_are_right_or_called_guesses(smooth, tmp_path):
    path, counts = tmp_path / "in.csv", np.rint(np.c_[np.degrees(RUN.gyro) * 16, RUN.accel * 100])
    assert "guess" in smooth.refusal(save(path, PLAIN, RUN.t, counts))
    assert "unsigned" in smooth.refusal(save(path, PLAIN, RUN.t, counts % 65536))
    assert "unsigned" in smooth.refusal(path, "--accel-counts", 981, "--gyro-counts", 16)
    refusal = smooth.refusal(save(path, PLAIN, RUN.t, RUN.gyro, RUN.accel * 0.55 / 9.81))
    assert ("steady 0.55" in refusal, "scale" in refusal) == (True, True)
    for data in (counts.astype("<i2"), np.c_[RUN.t, RUN.gyro, RUN.accel].astype("<f4")):
        path.write_bytes(data.tobytes())
        assert "binary" in smooth.refusal(path)


@pytest.mark.parametrize("past", ["columns", "sheets"])
def test_a_workbook_past_a_limit_names_it(smooth, tmp_path, past):
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = [book.create_sheet() for _ in range(70 if past == "sheets" else 1)][-1]
    for row in [PLAIN.split(","), *np.c_[RUN.t, RUN.gyro, RUN.accel][:20].tolist()]:
        sheet.append([None] * 1024 * (past == "columns") + row)
    book.save(tmp_path / "in.xlsx")
    assert "64 sheets and 1024 columns" in smooth.refusal(tmp_path / "in.xlsx")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("asks_for_help", [False, True])
def test_standard_output_on_a_full_disk(tmp_path, asks_for_help):
    words = ["smooth", bags.write(tmp_path / "bag", bags.walk()[2]), "-o", tmp_path / "out"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, *words, *["--help"] * asks_for_help],
            stdout=full,
            stderr=subprocess.PIPE,
            timeout=120,
        )
    assert (b"Traceback" in done.stderr, b"Exception" in done.stderr) == (False, False)
    assert asks_for_help or (done.returncode, b"No space" in done.stderr) == (1, True)
    assert (tmp_path / "out").exists() != asks_for_help


@needs_numba
def test_the_command_survives_a_failure_to_compile(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", bags.walk()[2])
    done = python(f"""
from vmf_gravity.cli import main
from vmf_gravity.compiler import backend
del backend.compile_kernel
raise SystemExit(main(["smooth", {str(bag)!r}, "-o", {str(tmp_path / "out.csv")!r}]))
""")
    assert (done.returncode, done.stderr.count("plain Python")) == (0, 1), done.stderr
    table = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1:4], smooth.table(bag).up, atol=1e-6)


def test_work_on_the_file_system_grows_linearly_with_the_inputs(smooth, tmp_path, monkeypatch):
    looks, inode = [], overwriting._inode
    monkeypatch.setattr(overwriting, "_inode", lambda path: looks.append(path) or inode(path))
    paths = [save(tmp_path / "in" / f"{k}.csv", PLAIN, *at_rest(0.5)) for k in range(40)]
    counts = []
    for count in (4, 40):
        assert smooth(*paths[:count], "-o", tmp_path / f"out{count}").code == 0
        counts.append(len(looks) - sum(counts))
    assert counts[1] <= 10 * counts[0]


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_data)])
def test_calibrate_finds_rest_beside_a_noisy_accelerometer(tmp_path, capsys, real):
    run, rng = tumbled(40), np.random.default_rng(0)
    accel = run.accel[4::5] + rng.normal(0, 0.1, run.accel[4::5].shape)
    path = save(
        tmp_path / "in.csv", PLAIN, run.t[4::5], run.gyro.reshape(-1, 5, 3).mean(axis=1), accel
    )
    path = DATA / "recordings" / "mcap_jazzy_turtlebot3" if real else path
    done = bags.Command(tmp_path, capsys, "calibrate")(path, "-o", tmp_path / "imu.yaml")
    assert (done.code, "gyro bias: NOT" in done.out) == (0, False), done.err
    assert "s of rest" in done.out
