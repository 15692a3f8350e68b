"""Recordings whose time restarts, wraps round or has gaps, through the command."""

import numpy as np
import pytest

from benchmarks import losses
from test import bags
from test.bags import IMU, START
from test.motions import move, swaying
from test.recordings.test_exporters import PLAIN, save
from test.support import DATA, degrees_apart, needs_data, rms
from vmf_gravity.offline.timestamps import sample_order

ONE, OTHER = swaying(20), swaying(20, yaw=1.0, start=-3, seed=1)
GYRO, ACCEL, UP = (np.r_[getattr(ONE, x), getattr(OTHER, x)] for x in ("gyro", "accel", "up"))


@pytest.mark.parametrize("second", [0, 0.005, 7.003, -100])
def test_two_runs_in_one_table_stay_apart(smooth, tmp_path, second):
    t = 200 + np.r_[ONE.t, second + OTHER.t]
    result = smooth.table(save(tmp_path / "in.csv", PLAIN, t, GYRO, ACCEL))
    assert result.repairs == {"restart": 1}
    assert rms(degrees_apart(result.up, UP)) < 0.1


@pytest.mark.parametrize("split", [False, True], ids=["one topic", "two topics"])
def test_a_bag_on_simulated_time_that_was_reset(smooth, tmp_path, split):
    messages = []
    for run in (ONE, OTHER):
        part = bags.with_field(run, run.mag())
        if split:
            halves = [
                (topic, IMU, s, bags.imu(s, *half))
                for s, g, a in zip(bags.nanoseconds(run.t, START), run.gyro, run.accel, strict=True)
                for topic, half in (("/imu/accel", (None, a)), ("/imu/gyro", (g, None)))
            ]
            part = sorted([m for m in part if m[1] != IMU] + halves, key=lambda m: m[2])
        messages += part
    result = smooth.table(bags.write(tmp_path / "bag", messages, "sqlite3"), "--use-mag")
    assert result.repairs == {"restart": 1}
    assert rms(degrees_apart(result.up, UP)) < 0.2
    yaw = np.genfromtxt(result.path, delimiter=",", names=True)["yaw"]
    assert yaw[[100, 2100]] == pytest.approx([0, OTHER.truth[100].as_euler("xyz")[2]], abs=0.03)


@pytest.mark.parametrize(("unit", "per_second", "bits"), [("ms", 1e3, 16), ("us", 1e6, 32)])
def test_a_counter_is_unwrapped(smooth, tmp_path, unit, per_second, bits):
    t = np.round((ONE.t - 9) * per_second) % 2**bits
    titles = PLAIN.replace("t,", f"t ({unit}),", 1)
    result = smooth.table(save(tmp_path / "in.csv", titles, t, ONE.gyro, ONE.accel))
    assert result.repairs == {}
    np.testing.assert_allclose(np.diff(result.table[:, 0]), 0.01, atol=1e-5)
    assert rms(degrees_apart(result.up, ONE.up)) < 0.1


def test_only_a_shuffled_file_is_sorted():
    rng, t, on_gyro_topic = np.random.default_rng(0), 10**7 * np.arange(1000), np.ones(1000, bool)
    for rows in (rng.permutation(1000), np.r_[999:-1:-1], np.r_[:200, 600:1000, 200:600]):
        assert (np.diff(t[rows][sample_order(t[rows], t[rows], on_gyro_topic)]) > 0).all()
    row = np.arange(1000)
    for step in (row > 500, row == 500, (row > 500) & (row < 700)):
        for seconds in (0.2, 3, 1e9):
            stepped = t - round(seconds * 1e9) * step
            np.testing.assert_array_equal(sample_order(stepped, stepped, on_gyro_topic), row)


@pytest.mark.parametrize(("variance", "repair"), [(0, "empty"), (9999, "unknown"), (-1, "unknown")])
def test_odometry_without_a_twist_does_no_harm(smooth, tmp_path, variance, repair):
    run = move(20, lambda t: (0, 0, 0), lambda t: 2 * np.clip(t - 5, 0, 6))
    odometry = [
        ("/odom", bags.ODOMETRY, s, bags.odometry(s, (0, 0, 0), "imu_link", variance=variance))
        for s in bags.nanoseconds(run.t[::10], START).tolist()
    ]
    bag = bags.write(tmp_path / "bag", sorted(odometry + bags.recorded(run), key=lambda m: m[2]))
    aided, plain = smooth.table(bag, "--odom-topic", "/odom"), smooth.table(bag)
    assert aided.repairs.keys() == {f"odometry_{repair}"}
    np.testing.assert_array_equal(aided.up, plain.up)


@needs_data
@pytest.mark.parametrize("name", ["db3_turtlebot_false_bias", "mcap_jazzy_turtlebot3"])
@pytest.mark.parametrize("lose", losses.LOSSES.values())
def test_a_real_bag_with_gaps_is_close_to_the_whole_one(smooth, tmp_path, name, lose):
    source = DATA / "recordings" / name
    messages, whole = bags.read(source, raw=True)["/imu"], smooth.table(source)
    kept = np.flatnonzero(lose(whole.table[:, 0], np.random.default_rng(0)))
    bag = bags.write(tmp_path / "bag", [("/imu", IMU, *messages[k]) for k in kept])
    result = smooth.table(bag)
    assert result.repairs.keys() <= {"gap"}
    assert not result.warnings
    assert rms(degrees_apart(result.up, whole.up[kept])) < 2
