"""A recording that another unit, order of columns or clock explains is refused, with the flag."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import datasets
from benchmarks.alarms import refusal
from test import bags
from test.motions import move, ramp, swaying, tumbled, weaving
from test.recordings.test_exporters import PLAIN, save
from test.support import DATA, degrees_apart, needs_data, rms
from training import streams
from vmf_gravity import Config
from vmf_gravity.physics import kinematics
from vmf_gravity.simulation import simulate

RUN, G = swaying(60), 9.80665
T, GYRO, ACCEL = RUN.t, RUN.gyro, RUN.accel
COUNTS = np.round(131 * np.degrees(GYRO)), np.round(16384 / G * ACCEL)
IN_DEGREES = PLAIN.replace("gyro_x", "gyro_x (deg/s)")


def flags_in(message):
    """The flags that a user would copy from a refusal."""
    offered = re.search(r"(?:give|suggests) (--.*?)(?: if time|\. If it is)", message)
    return offered[1].split()


MISREAD = {
    "--gyro-unit deg/s": (PLAIN, T, np.degrees(GYRO), ACCEL),
    "--accel-counts 16384 --gyro-counts 131": (PLAIN, T, *COUNTS),
    "--gyro-counts 16.4": (PLAIN, T, np.round(16.4 * np.degrees(GYRO)), ACCEL),
    "--accel-counts 1000": (PLAIN, T, GYRO, 1000 / G * ACCEL),
    "--accel-counts 32.174": (PLAIN, T, GYRO, ACCEL / 0.3048),
    "--accel-matrix 0.10": (PLAIN.replace("accel_x", "accel_x (g)"), T, GYRO, ACCEL),
    "--gyro-matrix 57.2958 0": (IN_DEGREES, T, GYRO, ACCEL),
    "--gyro-matrix 0 0 1 0 1 0 1 0 0": (PLAIN, T, GYRO[:, ::-1], ACCEL),
    "--gyro-matrix 0.0174533 0 0 0 -0.0174533": (PLAIN, T, np.degrees(GYRO) * [1, -1, -1], ACCEL),
    "--gyro-matrix 0.5 0": (PLAIN, T, 2 * GYRO, ACCEL),
    "--columns t,accel_x,accel_y,accel_z,gyro_x": (PLAIN, T, ACCEL, GYRO),
    "--time-unit ms": (PLAIN.replace("t,", "t (us),", 1), 1e3 * T, GYRO, ACCEL),
    "--accel-shift 0.4": (PLAIN, T, GYRO, np.r_[ACCEL[40:], ACCEL[-40:]]),
}


@pytest.mark.parametrize("flag", MISREAD)
def test_the_flag_that_is_offered_gives_the_right_answer(smooth, tmp_path, flag):
    path = save(tmp_path / "in.csv", *MISREAD[flag])
    message = smooth.refusal(path)
    assert flag[: 17 if "shift" in flag else None] in message.replace("0.39", "0.4")
    assert rms(degrees_apart(smooth.table(path, *flags_in(message)).up, RUN.up)[:-100]) < 0.5


def test_swapped_sensors_in_g_and_degrees_take_two_steps(smooth, tmp_path):
    path = save(tmp_path / "in.csv", PLAIN, T, ACCEL / G, np.degrees(GYRO))
    flags = flags_in(smooth.refusal(path))
    flags += flags_in(smooth.refusal(path, *flags))
    assert rms(degrees_apart(smooth.table(path, *flags).up, RUN.up)) < 0.5


def test_a_wrong_constant_dt(smooth, tmp_path):
    path = save(tmp_path / "in.csv", PLAIN[2:], GYRO, ACCEL)
    assert "--constant-dt 0.01 " in smooth.refusal(path, "--constant-dt", 0.02)


@pytest.mark.parametrize("late", [-2.5, 0.4])
def test_two_files_that_each_count_from_their_own_start(smooth, tmp_path, late):
    for name, start, values in (("gyro", max(late, 0), GYRO), ("accel", max(-late, 0), ACCEL)):
        save(
            tmp_path / "in" / f"{name}.csv",
            "elapsed,x,y,z",
            T[start <= T] - start,
            values[start <= T],
        )
    flags = flags_in(smooth.refusal(tmp_path / "in"))
    assert float(flags[1]) == pytest.approx(-late, abs=0.012)
    up = smooth.table(tmp_path / "in", *flags).up
    assert rms(degrees_apart(up, RUN.up[-len(up) :])) < 0.5


@pytest.mark.parametrize("platform", [*datasets.MOVING, "level"])
def test_degrees_are_refused_on_every_platform(smooth, tmp_path, platform):
    run = weaving(60) if platform == "level" else simulate(platform, 60, 100, seed=4)
    path = save(tmp_path / "in.csv", PLAIN, run.t, np.degrees(run.gyro), run.accel)
    assert "--gyro-unit deg/s" in smooth.refusal(path)


def test_a_bag_in_degrees_is_refused_unless_the_check_is_off(smooth, tmp_path):
    run = simulate("car", 40, 100, seed=4)
    bag = bags.write(
        tmp_path / "bag",
        bags.recorded(RUN.but(t=run.t, gyro=np.degrees(run.gyro), accel=run.accel)),
    )
    assert "--gyro-unit deg/s. If it is right as it is, give --no-check" in smooth.refusal(bag)
    assert smooth.table(bag, "--no-check").samples == 4000


def test_a_miswired_bag_is_smoothed_with_a_wide_cone_and_the_flag(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", bags.recorded(RUN.but(gyro=GYRO * [1, -1, -1])))
    result = smooth.table(bag)
    assert "gyro_mismatch" in result.repairs
    assert "--gyro-matrix 1 0 0 0 -1 0 0 0 -1" in result.warnings[0]


@pytest.mark.parametrize("run", [RUN, tumbled(), weaving(60)], ids=["swaying", "tumbled", "level"])
def test_calibrate_says_that_these_are_counts_and_takes_their_scale(tmp_path, capsys, run):
    calibrate, file = bags.Command(tmp_path, capsys, "calibrate"), tmp_path / "imu.yaml"
    counts = np.round(65.5 * np.degrees(run.gyro)), np.round(4096 / G * run.accel)
    path = save(tmp_path / "in.csv", PLAIN, run.t, *counts)
    done = calibrate(path, "-o", file)
    assert "raw counts" in done.out + done.err
    if done.code:
        assert "--gyro-counts" in done.err
        assert calibrate(path, "-o", file, "--gyro-counts", 65.5, "--accel-counts", 4096).code == 0
    config = Config.from_file(file)
    assert np.diag(np.reshape(config.gyro_matrix, (3, 3))) / config.gyro_counts == pytest.approx(
        1 / 65.5, rel=0.01
    )
    assert config.accel_counts == pytest.approx(4096, rel=0.01)


def test_calibrate_does_not_take_a_drones_few_counts_for_degrees(tmp_path, capsys):
    run = simulate("multirotor", 60, 100, seed=4)
    path = save(tmp_path / "in.csv", PLAIN, run.t, np.round(8 * np.degrees(run.gyro)), run.accel)
    assert "--gyro-counts" in bags.Command(tmp_path, capsys, "calibrate").refusal(path)


def test_gravity_residual_against_scipys_rotations():
    angles = np.random.default_rng(0).normal(0, 0.2, (250, 3))
    attitude, force = Rotation.identity(), []
    for angle in angles:
        force.append((attitude * Rotation.from_rotvec(angle / 2)).inv().apply([0.6, 0, 0.8]))
        attitude = attitude * Rotation.from_rotvec(angle)
    residual, norm = kinematics.gravity_residual(np.array([angles, -angles]), np.array(force))
    assert (residual[0], norm[0]) == pytest.approx((0, 1), abs=1e-9)
    assert norm[1] < 0.8


@pytest.mark.parametrize("seed", range(25))
def test_no_false_alarm_on_random_robots_and_on_short_pieces_of_them(seed):
    r = streams.simulate(np.random.default_rng([19, seed]), 60.0)[0]
    for seconds in (60, 15, 2):
        piece = r.t > r.t[-1] - seconds
        assert refusal(r.t[piece], r.gyro[piece], r.accel[piece]) == ""


@pytest.mark.parametrize("arm", [0, 0.02])
@pytest.mark.parametrize("rate", [10, 30])
def test_no_false_alarm_on_a_spinner(arm, rate):
    run = move(30, lambda t: (0, 0, rate * 10 * ramp(t, 5, 20)), arm=(arm, 0, 0), rate=200)
    assert refusal(run.t, run.gyro, run.accel) == ""


def test_no_false_alarm_on_a_wheel_a_steep_bank_and_a_hopper_that_circles():
    wheel = move(30, lambda t: (0, 25 * t, 0), arm=(0.2, 0, 0), rate=400)
    bank = move(30, lambda t: (-1.25, 0, 1.5 * t), 20.0)
    hopper = move(30, lambda t: (0, 0, t), 1.0)
    hopper.accel[:, 2] *= 1 + np.sin(15 * hopper.t)
    for run in (wheel, bank, hopper):
        assert refusal(run.t, run.gyro, run.accel) == ""


@needs_data
def test_real_recordings_pass_and_are_refused_in_degrees():
    for name, recordings in datasets.read_folder(DATA / "truth", DATA / "more_truth").items():
        r = recordings[0]
        assert refusal(r.t, r.gyro, r.accel) == "", name
        assert refusal(r.t, r.gyro, r.accel * 0.92) == "", name
        assert "--gyro-unit deg/s" in refusal(r.t, np.degrees(r.gyro), r.accel), name
