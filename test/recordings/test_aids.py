"""The magnetometer, other frames and mixed topics, through the command."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import bags
from test.bags import IMU, START, xyz
from test.motions import between, move, swaying, weaving
from test.support import DATA, G, degrees_apart, needs_data
from vmf_gravity import run_smoother

RUN = swaying(20, yaw=0.7)
TURN = Rotation.from_euler("xyz", [2.0, -0.4, 1.1])


def written(smooth, bag, *arguments):
    output = bag.with_name(f"out_{len(list(bag.parent.iterdir()))}")
    done = smooth(bag, "-o", output, *arguments)
    assert done.code == 0, done.err
    topics = bags.read(output)
    return [[m for _, m in topics[f"/imu/smoothed/{name}"]] for name in ("data", "gravity_markers")]


def attitudes(messages):
    return Rotation.from_quat([[*xyz(m.orientation), m.orientation.w] for m in messages])


def static(parent, child, turn):
    return [
        ("/tf_static", bags.TF, START, bags.static_transforms((parent, child, (0, 0, 0), turn)))
    ]


@pytest.mark.parametrize(
    ("world", "axes"),
    [
        ("enu", np.eye(3)),
        ("nwu", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
        ("ned", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    ],
)
def test_world_frames_and_declination(smooth, tmp_path, world, axes):
    bag = bags.write(tmp_path / "bag", bags.with_field(RUN, RUN.mag()))
    data, markers = written(smooth, bag, "--use-mag", "--world-frame", world, "--declination", 0.2)
    expected = Rotation.from_euler("z", -0.2) * Rotation.from_matrix(np.array(axes)) * RUN.truth
    assert np.degrees((attitudes(data) * expected.inv()).magnitude()).max() < 1
    north = markers[0].markers[2]
    assert degrees_apart(xyz(north.points[1]), RUN.truth[0].inv().apply([0, 1, 0])) < 1


def test_the_field_is_opt_in_and_may_have_its_own_frame(smooth, tmp_path):
    mag = TURN.inv().apply(RUN.mag(between(RUN.t, 12, 14) * 4e-5))
    bag = bags.write(
        tmp_path / "bag", static("imu_link", "mag", TURN) + bags.with_field(RUN, mag, "mag")
    )
    assert smooth.table(bag).table[0, 7] == pytest.approx(0, abs=1e-3)
    result = smooth.table(bag, "--mag-topic", "/imu/mag", "--report", tmp_path / "page.svg")
    assert result.table[0, 7] == pytest.approx(0.7, abs=0.02)
    assert (result.mag_topic, set(result.repairs), result.warnings) == (
        "/imu/mag",
        {"field_disturbed"},
        [],
    )
    assert "heading (deg)" in (tmp_path / "page.svg").read_text()


def test_the_summary_has_the_iron_or_names_the_fault(smooth, tmp_path):
    run, iron = weaving(60), np.array([9e-6, -6e-6, 0])
    bag = bags.write(tmp_path / "iron", bags.with_field(run, run.mag() + iron))
    np.testing.assert_allclose(smooth.table(bag, "--use-mag").mag_bias[:2], iron[:2], atol=5e-7)
    assert "as mag_bias_x" in smooth(bag, "--use-mag", "-o", tmp_path / "out").out
    assert smooth.table(bag).mag_bias is None

    bag = bags.write(tmp_path / "axes", bags.with_field(run, run.mag() * [1, -1, -1]))
    said = smooth(bag, "--use-mag", "-o", tmp_path / "other").out
    assert "axes seem swapped or negated" in said
    assert "vmf-gravity calibrate" in said
    assert "hard iron" not in said


def test_a_missing_magnetometer_refuses_the_flag_but_not_the_nodes_file(smooth, tmp_path):
    bag, file = bags.write(tmp_path / "bag", bags.recorded(RUN)), tmp_path / "madgwick.yaml"
    assert "no magnetometer" in smooth.refusal(bag, "--use-mag")
    file.write_text("/**:\n  ros__parameters:\n    use_mag: true\n    mag_bias_x: 0.0\n")
    assert "no magnetometer" in smooth.table(bag, "--params-file", file).warnings[0]


@pytest.mark.parametrize("by_tf", [True, False])
def test_outputs_in_another_frame(smooth, tmp_path, by_tf):
    base = swaying(20)
    run = base.but(gyro=TURN.inv().apply(base.gyro) + 0.02, accel=TURN.inv().apply(base.accel))
    bag = bags.write(
        tmp_path / "bag", static("base_link", "imu_link", TURN) * by_tf + bags.recorded(run)
    )
    if not by_tf:
        assert "--mount" in smooth.refusal(bag, "--output-frame", "base_link")
    mount = [] if by_tf else ["--mount", 0, 0, 0, 2.0, -0.4, 1.1]
    data, _ = written(smooth, bag, "--output-frame", "base_link", "--remove-gyro-bias", *mount)
    assert {m.header.frame_id for m in data} == {"base_link"}
    assert np.degrees((attitudes(data) * base.truth.inv()).magnitude()).max() < 1
    np.testing.assert_allclose([xyz(m.angular_velocity) for m in data], base.gyro, atol=2e-3)
    np.testing.assert_allclose([xyz(m.linear_acceleration) for m in data], base.accel, atol=1e-9)
    np.testing.assert_allclose(
        data[9].angular_velocity_covariance, 0.01 * np.eye(3).ravel(), atol=1e-12
    )


def test_new_columns_come_last(smooth, tmp_path):
    result = smooth.table(bags.write(tmp_path / "bag", bags.recorded(RUN)))
    assert result.path.read_text().startswith(
        "t,up_x,up_y,up_z,concentration,roll,pitch,yaw,cone_95,bias_x,bias_y,bias_z,rest,yaw_sigma,"
    )
    sigma = run_smoother(RUN.t, RUN.gyro, RUN.accel).yaw_variance ** 0.5
    np.testing.assert_allclose(result.table[:, 13], sigma, rtol=0.01)
    np.testing.assert_allclose(result.table[:, 14:], RUN.accel - G * result.up, atol=1e-6)


def test_two_imus_on_one_topic(smooth, tmp_path):
    other = RUN.but(gyro=TURN.apply(RUN.gyro), accel=TURN.apply(RUN.accel))
    pairs = zip(bags.recorded(RUN, "front"), bags.recorded(other, "rear"), strict=True)
    bag = bags.write(tmp_path / "bag", [message for pair in pairs for message in pair])
    assert "--imu-frame front or --imu-frame rear" in smooth.refusal(bag)
    assert "no message" in smooth.refusal(bag, "--imu-frame", "middle")
    data, _ = written(smooth, bag, "--imu-frame", "rear", "--keep-topics")
    assert degrees_apart(attitudes(data).inv().apply([0, 0, 1]), TURN.apply(RUN.up)).max() < 0.5


def test_halves_with_a_frame_each_are_one_imu(smooth, tmp_path):
    samples = zip(bags.nanoseconds(RUN.t, START).tolist(), RUN.gyro, RUN.accel, strict=True)
    halves = [
        (s, m)
        for s, g, a in samples
        for m in (bags.imu(s, None, a, "a"), bags.imu(s, g, None, "g"))
    ]
    result = smooth.table(bags.write(tmp_path / "bag", [("/imu", IMU, *half) for half in halves]))
    assert degrees_apart(result.up[1::2], RUN.up).max() < 1


@pytest.mark.parametrize(
    "stamp",
    [
        lambda ns: ns // 10**9,
        lambda ns: 5 * 10**9 + ns % 2**32,
        lambda ns: 7 * 10**9 + ns % 10**9,
        lambda ns: ((ns - START) // 10**6 + 5000) * 10**9 + ns % 10**9,
    ],
    ids=["seconds in nanosec", "nanosec overflows", "sec stands still", "ms in sec"],
)
def test_useless_stamps_give_way_to_log_time(smooth, tmp_path, stamp):
    samples = zip(bags.nanoseconds(RUN.t, START).tolist(), RUN.gyro, RUN.accel, strict=True)
    messages = [("/imu", IMU, s, bags.imu(stamp(s), g, a)) for s, g, a in samples]
    result = smooth.table(bags.write(tmp_path / "bag", messages))
    assert set(result.repairs) == {"useless_stamp"}
    assert result.rate_hz == pytest.approx(100, rel=0.01)
    assert degrees_apart(result.up, RUN.up).max() < 0.3


def test_odometrys_yaw_rate_is_used(smooth, tmp_path):
    run = move(30, lambda t: (0, 0, 0.04 * np.sin(0.4 * t)), lambda t: 25 + np.sin(0.3 * t))
    samples = zip(
        bags.nanoseconds(run.t, START).tolist(), run.velocity, run.gyro[:, 2], strict=True
    )
    odometry = [
        ("/odom", bags.ODOMETRY, s, bags.odometry(s, v, "imu_link", w)) for s, v, w in samples
    ]
    messages = odometry[::5] + bags.recorded(run.but(gyro=run.gyro + np.array([0, 0, 0.07])))
    bag = bags.write(tmp_path / "bag", sorted(messages, key=lambda message: message[2]))
    assert degrees_apart(smooth.table(bag, "--odom-topic", "/odom").up, run.up).max() < 3


@needs_data
def test_a_second_of_steady_turning_is_not_learnt_as_bias(smooth):
    bag = DATA / "recordings" / "db3_turtlebot_false_bias"
    own = np.unwrap(
        attitudes(
            [bags.store().deserialize_cdr(m, IMU) for _, m in bags.read(bag, raw=True)["/imu"]]
        ).as_euler("xyz")[:, 2]
    )
    table = smooth.table(bag).table
    error = np.abs(np.unwrap(table[:, 7]) - own + own[0])
    assert np.degrees(error.max()) < 5
    assert np.mean(error < 3 * table[:, 13] + 0.01) > 0.95
