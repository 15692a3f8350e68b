"""The node with a magnetometer, another frame, or a confused input."""

import signal
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, MagneticField
from visualization_msgs.msg import MarkerArray

from test import bags
from test.bags import xyz
from test.motions import between, move, ramp, swaying, turning
from test.ros.harness import values
from test.ros.test_node import attitude, ups
from test.support import degrees_apart
from vmf_gravity import run_filter

RUN = swaying(12, yaw=0.9)
TURN = Rotation.from_euler("xyz", [2.0, -0.4, 1.1])


def payloads(run, frame="imu_link"):
    return [message[3] for message in bags.recorded(run, frame)]


def play_with_field(probe, mag, answers, frame="imu_link"):
    fields, imus = probe.publisher("imu/mag", MagneticField), probe.publisher()
    messages = payloads(RUN)
    probe.play(imus, messages[:1], answers)
    for k in range(1, len(messages), 10):
        fields.publish(bags.field(bags.START, mag[k], frame))
        probe.idle(0.003)
        probe.play(imus, messages[k : k + 10], answers)
    return np.abs(RUN.yaw_error([attitude(m.orientation).as_quat() for m in answers]))


def test_heading(probe):
    probe.start({"use_mag": True, "mag_bias_z": 1e-5})
    data, markers = probe.listen(Imu, "imu/data"), probe.listen(MarkerArray, "imu/gravity_markers")
    mag = RUN.mag(between(RUN.t, 10, 12) * 4e-5, every=1) + np.array([0, 0, 1e-5])
    assert play_with_field(probe, mag, data)[200:].max() < 3
    assert data[0].orientation_covariance[8] > 3 > 0.02 > data[950].orientation_covariance[8]
    assert markers[-1].markers[2].ns == "north"
    assert "disturbed" in values(probe.status())["yaw"]
    assert probe.call("reset").success
    assert probe.set({"use_mag": False})[0].successful
    probe.status(lambda status: values(status)["yaw"] == "relative")


def test_a_stall_in_a_turn_changes_nothing_and_the_iron_is_shown(probe):
    run, iron = turning(lambda t: ramp(t, 2, 1), 15), np.array([9e-6, -6e-6, 0])
    mag = run.mag(every=4) + iron
    # Best effort may lose what comes while the process is stopped.
    kept = f"qos_overrides.{probe.namespace}/imu/{{}}.subscription.reliability"
    probe.start({"use_mag": True} | {kept.format(name): "reliable" for name in ("data_raw", "mag")})
    data, fields = probe.listen(Imu, "imu/data"), probe.publisher("imu/mag", MagneticField)
    imus, start = probe.publisher(qos=2000), time.monotonic()
    for k, message in enumerate(payloads(run)):
        time.sleep(max(0, start + run.t[k] - time.monotonic()))
        if k in (1300, 1380):
            probe.process.send_signal(signal.SIGSTOP if k == 1300 else signal.SIGCONT)
        if k % 4 == 0:
            fields.publish(bags.field(bags.START + k * 10**7, mag[k], "imu_link"))
        imus.publish(message)
        probe.executor.spin_once(timeout_sec=0)
    probe.wait(lambda: len(data) == len(run.t))
    expected = run_filter(run.t, run.gyro, run.accel, mag=mag).orientation
    found = [attitude(m.orientation).as_quat() for m in data]
    assert np.abs(run.yaw_error(found) - run.yaw_error(expected))[1200:].max() < 0.1
    shown = values(probe.status())["hard iron, as mag_bias"].split()
    np.testing.assert_allclose(np.array(shown, float)[:2], iron[:2], atol=5e-7)


@pytest.mark.parametrize(("parameters", "warnings"), [({}, 1), ({"use_mag": False}, 0)])
def test_an_unused_magnetometer_is_pointed_out_once(probe, parameters, warnings):
    probe.node.create_publisher(MagneticField, "imu/mag", 10)
    probe.start(parameters)
    probe.publisher()
    probe.status()
    assert probe.log.count("use_mag is not set") == warnings


@pytest.mark.versions
def test_frames_from_tf_static(probe):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    base, mag = f"base{probe.namespace[1:]}", f"mag{probe.namespace[1:]}"
    probe.start({"output_frame": base, "use_mag": True, "publish_tf": True})
    data, tf, publisher = (
        probe.listen(Imu, "imu/data"),
        probe.listen(kind, "/tf"),
        probe.publisher(),
    )
    publisher.publish(payloads(RUN)[0])
    probe.status(lambda status: "does not lead" in status.message)
    assert not data

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    links = (base, "imu_link", (0, 0, 0), TURN), (base, mag, (0, 0, 0), Rotation.identity())
    probe.publisher("/tf_static", kind, latched).publish(bags.static_transforms(*links))
    play_with_field(probe, TURN.apply(RUN.mag(every=1)), data, mag)
    expected = RUN.truth[-1] * TURN.inv()
    assert np.degrees((attitude(data[-1].orientation) * expected.inv()).magnitude()) < 2
    np.testing.assert_allclose(xyz(data[-1].angular_velocity), TURN.apply(RUN.gyro[-1]))
    assert data[-1].header.frame_id == tf[-1].transforms[0].child_frame_id == base


def test_a_calibration_file_and_the_gyro_without_its_bias(probe):
    (probe.folder / "imu.yaml").write_text(
        "/**:\n  ros__parameters:\n    accel_offset: [0.8, 0.0, 0.0]\n"
        "    gyro_matrix: [0.0, 0.5, 0.0, 0.5, 0.0, 0.0, 0.0, 0.0, -0.5]\n"
    )
    probe.start({"remove_gyro_bias": True}, "--params-file", "imu.yaml")
    run = RUN.but(
        gyro=RUN.gyro[:, [1, 0, 2]] * [2, 2, -2] + 0.05, accel=RUN.accel + np.array([0.8, 0, 0])
    )
    data = probe.listen(Imu, "imu/data")
    last = probe.play(probe.publisher(), payloads(run), data)[-1]
    assert degrees_apart(attitude(last.orientation).inv().apply([0, 0, 1]), RUN.up[-1]) < 0.3
    np.testing.assert_allclose(xyz(last.angular_velocity), RUN.gyro[-1], atol=5e-3)
    np.testing.assert_allclose(xyz(last.linear_acceleration), RUN.accel[-1])


@pytest.mark.parametrize("chosen", ["", "rear"])
def test_of_two_imus_one_is_followed(probe, chosen):
    probe.start({"imu_frame": chosen} if chosen else {})
    gravity, publisher = probe.gravity(), probe.publisher()
    rear = RUN.but(gyro=TURN.apply(RUN.gyro), accel=TURN.apply(RUN.accel))
    for k, pair in enumerate(zip(payloads(RUN, "front"), payloads(rear, "rear"), strict=True)):
        for message in pair:
            publisher.publish(message)
        probe.wait(lambda k=k: len(gravity) > k - 20)
    probe.idle(0.3)
    assert {m.header.frame_id for m in gravity[2:]} == {chosen or "front"}
    assert degrees_apart(ups(gravity)[-1], TURN.apply(RUN.up[-1]) if chosen else RUN.up[-1]) < 0.5
    if not chosen:
        probe.wait(lambda: "front, rear" in probe.log)


def test_it_follows_the_imu_that_still_sends(probe):
    probe.start()
    gravity, publisher = probe.gravity(), probe.publisher()
    a, b = payloads(RUN, "a"), payloads(RUN, "b")
    for message in (a[0], b[1], a[2], *b[3:80]):
        publisher.publish(message)
    probe.wait(
        lambda: gravity and gravity[-1].header.stamp.nanosec == (bags.START + 79 * 10**7) % 10**9
    )
    assert probe.play(publisher, b[80:], gravity)[-1].header.frame_id == "b"
    assert degrees_apart(ups(gravity)[-1], RUN.up[-1]) < 0.5
    for message in (a[0], b[1], a[2]):
        publisher.publish(message)
    probe.status(lambda status: "take turns" in status.message or "restart" in status.message)
    assert probe.call("reset").success
    assert len(probe.play(publisher, a[:5], gravity)) == 5


def test_input_without_output_is_an_error(probe):
    probe.start({"imu_frame": "a"})
    gravity, publisher = probe.gravity(), probe.publisher()
    probe.play(publisher, payloads(RUN, "a")[:50], gravity)
    other = payloads(RUN, "b")[0]
    probe.node.create_timer(0.1, lambda: publisher.publish(other))
    assert "no output" in probe.status(lambda status: status.level == status.ERROR).message


@pytest.mark.parametrize(("variance", "repair"), [(0, "empty"), (9999, "unknown")])
def test_odometry_without_a_twist_does_no_harm(probe, variance, repair):
    run = move(14, lambda t: (0, 0, 0), lambda t: 2 * np.clip(t - 5, 0, 6))
    probe.start({"use_odom": True})
    gravity, publisher = probe.gravity(), probe.publisher()
    odometry, messages = probe.publisher("odom", Odometry), payloads(run)
    for first in range(0, len(messages), 10):
        odometry.publish(bags.odometry(0, (0, 0, 0), "imu_link", variance=variance))
        probe.play(publisher, messages[first : first + 10], gravity)
    assert degrees_apart(ups(gravity), run_filter(run.t, run.gyro, run.accel).up).max() < 0.01
    probe.wait(lambda: f"odometry_{repair}" in probe.log)


@pytest.mark.parametrize("cause", ["service", "second IMU"])
def test_a_late_field_from_before_a_reset_gives_no_false_north(probe, cause):
    """The gyro's yaw starts at 0 again, so the attitudes from before are in another frame."""
    run, cut, lag = turning(lambda t: between(t, 1, 3)[:, 0] * 1.0, 7), 400, 10
    probe.start({"use_mag": True})
    data, fields = probe.listen(Imu, "imu/data"), probe.publisher("imu/mag", MagneticField)
    imus, messages, mag = probe.publisher(), payloads(run), run.mag(every=1)
    probe.play(imus, messages[:cut], data)
    if cause == "service":
        assert probe.call("reset").success
    else:
        probe.play(imus, payloads(run, "rear")[cut - 1 : cut], data)
    first = len(data)
    for k in range(cut, cut + lag):
        probe.play(imus, messages[k : k + 1], data)
        fields.publish(bags.field(bags.START + (k - lag) * 10**7, mag[k - lag]))
        probe.idle(0.003)
    probe.play(imus, messages[cut + lag :], data)
    after = run.but(truth=run.truth[cut:])
    error = after.yaw_error([attitude(m.orientation).as_quat() for m in data[first:]])
    sigma = np.degrees(np.sqrt([m.orientation_covariance[8] for m in data[first:]]))
    assert np.abs(error / sigma).max() < 3


@pytest.mark.parametrize(
    "stamp",
    [lambda t: 1_700_000_000 + int(t), lambda t: round(5000 + 1000 * t) * 10**9],
    ids=["seconds in nanosec", "ms in sec"],
)
def test_useless_stamps_give_way_to_arrival_time(probe, stamp):
    probe.start()
    run, gravity, publisher = swaying(6, start=1.5), probe.gravity(), probe.publisher()
    start = time.monotonic()
    for t, gyro, accel in zip(run.t, run.gyro, run.accel, strict=True):
        time.sleep(max(0, start + t - time.monotonic()))
        publisher.publish(bags.imu(stamp(t), gyro, accel))
    probe.wait(lambda: len(gravity) == len(run.t) and "useless_stamp" in probe.log)
    assert np.median(degrees_apart(ups(gravity), run.up)[300:]) < 3
