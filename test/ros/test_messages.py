"""What the node publishes is safe for the programs that read it."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import bags
from test.motions import swaying
from test.ros.harness import NODE, Imu
from test.support import python

RUN, STAMPS, MESSAGES = bags.walk()


def test_a_bad_reading_repeats_the_last_good_one(probe):
    probe.start()
    data, gravity, sent = probe.listen(Imu, "imu/data"), probe.gravity(), [m[3] for m in MESSAGES]
    sent[0] = bags.imu(STAMPS[0], None, RUN.accel[0])
    sent[20] = bags.imu(STAMPS[20], [np.nan] * 3, None)
    probe.play(probe.publisher(), sent[:50], gravity)
    probe.wait(lambda: len(data) == 49)
    assert (
        min(
            min(m.angular_velocity_covariance[0], m.linear_acceleration_covariance[0]) for m in data
        )
        > 0
    )
    assert bags.xyz(data[19].angular_velocity) == list(RUN.gyro[19])
    assert bags.xyz(data[19].linear_acceleration) == list(RUN.accel[19])
    assert (
        data[19].angular_velocity_covariance[8] == data[19].linear_acceleration_covariance[8] == 100
    )


def test_split_input_waits_for_both_sensors(probe):
    probe.start({"split_input": True})
    data, gravity = probe.listen(Imu, "imu/data"), probe.gravity()
    gyro, accel = probe.publisher("imu/gyro"), probe.publisher("imu/accel")
    turning = [bags.imu(s, g, (0, 0, 0)) for s, g in zip(STAMPS[:20], RUN.gyro, strict=False)]
    probe.play(gyro, turning[:10], gravity)
    accel.publish(bags.imu(STAMPS[9], (0, 0, 0), RUN.accel[9]))
    probe.idle(0.3)
    assert data == []
    probe.play(gyro, turning[10:], data)
    assert [message.linear_acceleration_covariance[0] for message in data] == [0.01] * 10


@pytest.mark.parametrize("late", [30, 130])
def test_the_first_orientation_is_from_north_or_comes_with_a_warning(probe, late):
    from sensor_msgs.msg import MagneticField

    run = swaying(3, yaw=1.0)
    probe.start({"use_mag": True})
    data, gravity = probe.listen(Imu, "imu/data"), probe.gravity()
    compass, imu = probe.publisher("imu/mag", MagneticField), probe.publisher()
    sent = bags.recorded(run)
    probe.play(imu, [message[3] for message in sent[:late]], gravity)
    compass.publish(bags.field(sent[late][2], run.mag(every=1)[late]))
    probe.idle(0.1)
    probe.play(imu, [message[3] for message in sent[late : late + 10]], gravity)
    probe.idle(0.2)
    turns = Rotation.from_quat([[*bags.xyz(m.orientation), m.orientation.w] for m in data])
    yaws, gave_up = turns.as_euler("xyz")[:, 2], late > 100
    assert (yaws[0], yaws[-1]) == pytest.approx((0.0 if gave_up else 1.0, 1.0), abs=0.05)
    assert ("not from north" in probe.log, len(data)) == (gave_up, late + 10)


def test_a_second_parent_on_tf_is_reported(probe):
    tf = pytest.importorskip("tf2_msgs.msg")
    from rclpy.qos import DurabilityPolicy, QoSProfile

    probe.start({"publish_tf": True}, "-r", "/tf_static:=tf_static", "-r", "/tf:=tf")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    link = bags.static_transforms(("base_link", "imu_link", (0, 0, 0), Rotation.identity()))
    probe.publisher("tf_static", tf.TFMessage, latched).publish(link)
    gravity = probe.gravity()
    probe.play(probe.publisher(), [message[3] for message in MESSAGES[:50]], gravity)
    probe.wait(lambda: "second parent" in probe.log and "output_frame" in probe.log)


def test_launch_arguments_are_read_as_text_and_unused_sections_reported(probe, tmp_path):
    (file := tmp_path / "params.yaml").write_text(
        "/**:\n  ros__parameters: {g: 9.7}\nimu_filter:\n  ros__parameters: {world_frame: ned}\n"
    )
    given = json.dumps({"output_frame": "7", "mount": "[0, 0, 0, 0, 0, 0]", "g": "5"})
    flags = ["--launch-overrides", given, "--shared-arguments", json.dumps({"model": "burger"})]
    probe.start((), "--params-file", file, command=[*NODE, *flags])
    gravity = probe.gravity()
    last = probe.play(probe.publisher(), [message[3] for message in MESSAGES[:25]], gravity)[-1]
    assert last.header.frame_id == "7"
    assert np.linalg.norm(bags.xyz(last.accel.accel.linear)) == pytest.approx(5)
    assert "world_frame in" in probe.log
    assert "left out: model is 'burger'" in probe.log


def test_zenoh_gives_way_to_a_dds_that_stays_on_loopback():
    done = python(
        "from vmf_gravity.ros.loopback import confine_to_loopback; confine_to_loopback(99)\n"
        "import rclpy; print(rclpy.get_rmw_implementation_identifier())",
        RMW_IMPLEMENTATION="rmw_zenoh_cpp",
    )
    assert done.stdout.strip() in {"rmw_fastrtps_cpp", "rmw_cyclonedds_cpp"}, done.stderr
