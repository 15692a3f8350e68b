"""The live node, as a process over DDS."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from visualization_msgs.msg import MarkerArray

from test import bags, faults
from test.bags import walk, xyz
from test.ros.harness import NODE, has_low_priority, ros_arguments, values
from test.support import DATA, G, at_rest, degrees_apart, needs_data, needs_numba
from vmf_gravity import Config, compiler, run_filter
from vmf_gravity.offline.loading import seconds
from vmf_gravity.settings.groups import PARAMETERS

WALK = [message[3] for message in walk()[2]]
WITHOUT_TF = [
    sys.executable,
    "-c",
    "import sys; sys.modules['tf2_msgs'] = None\nfrom vmf_gravity.cli import main; "
    "sys.exit(main())",
    "node",
]


def serialised(t, gyro, accel, start=bags.START):
    return [
        bags.imu(*sample) for sample in zip(bags.nanoseconds(t, start), gyro, accel, strict=True)
    ]


def ups(gravity):
    return np.array([xyz(message.accel.accel.linear) for message in gravity]) / -G


def concentrations(gravity):
    """From 1 − A² = the trace of the covariance, with A = 1 − 1/β where the cone is narrow."""
    trace = (
        np.array([np.trace(message.accel.covariance.reshape(6, 6)) for message in gravity]) / G**2
    )
    return 1 / (1 - np.sqrt(np.maximum(1 - trace, 0)))


def attitude(q):
    return Rotation.from_quat([*xyz(q), q.w])


@pytest.mark.versions
def test_outputs_equal_run_filter(probe):
    run, stamps, _ = walk()
    probe.start()
    gravity, data, down = (
        probe.gravity(),
        probe.listen(Imu, "imu/data"),
        probe.listen(Vector3Stamped, "imu/gravity_direction"),
    )
    frames = ["f" * (k % 10) for k in range(len(stamps))]
    messages = [
        bags.imu(s, run.gyro[k], run.accel[k], frames[k], little_endian=k % 2)
        for k, s in enumerate(stamps)
    ]
    probe.play(probe.publisher(), messages, gravity)
    probe.wait(lambda: len(data) == len(down) == len(messages))
    expected = run_filter(seconds(stamps), run.gyro, run.accel)
    for heard in (gravity, data, down):
        assert [
            (m.header.stamp.sec * 10**9 + m.header.stamp.nanosec, m.header.frame_id) for m in heard
        ] == list(zip(stamps, frames, strict=True))
    np.testing.assert_allclose(ups(gravity), expected.up, atol=1e-9)
    np.testing.assert_allclose([xyz(m.vector) for m in down], -expected.up, atol=1e-9)
    covariance = np.array([m.accel.covariance.reshape(6, 6) for m in gravity])
    np.testing.assert_allclose(
        covariance, np.pad(G * G * expected.covariance, [(0, 0), (0, 3), (0, 3)]), atol=1e-8
    )
    np.testing.assert_allclose(
        [[*xyz(m.orientation), m.orientation.w] for m in data], expected.orientation, atol=1e-9
    )
    np.testing.assert_array_equal([xyz(m.linear_acceleration) for m in data], run.accel)
    assert all(np.linalg.eigvalsh(m.orientation_covariance.reshape(3, 3)).min() > 0 for m in data)


@needs_data
def test_real_bag_replayed_equals_run_filter(probe):
    raw = [
        data
        for _, data in bags.read(DATA / "recordings" / "mcap_jazzy_turtlebot3", raw=True)["/imu"]
    ]
    typed = [deserialize_message(data, Imu) for data in raw]
    probe.start({}, "-r", "imu/data_raw:=imu")
    gravity = probe.gravity()
    probe.play(
        probe.publisher(
            "imu", qos=QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        ),
        typed,
        gravity,
    )
    t = [m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for m in typed]
    expected = run_filter(
        t, [xyz(m.angular_velocity) for m in typed], [xyz(m.linear_acceleration) for m in typed]
    )
    np.testing.assert_allclose(ups(gravity), expected.up, atol=1e-9)


def test_zero_stamps_use_arrival_time(probe):
    probe.start()
    data, publisher = probe.listen(Imu, "imu/data"), probe.publisher(qos=qos_profile_sensor_data)
    probe.status(lambda s: values(s)["compiled"] == str(compiler.available()))
    start = time.monotonic()
    for _ in range(200):
        end = time.monotonic()
        probe.play(publisher, [bags.imu(0, (0, 0, 0.5), (0, 0, G))], data)
        time.sleep(0.01)
    assert attitude(data[-1].orientation).magnitude() == pytest.approx(
        0.5 * (end - start), rel=0.25
    )
    probe.wait(lambda: "missing_stamp" in probe.log)


def test_split_input(probe):
    case = faults.tumbling(10, 200)
    probe.start({"split_input": True})
    data, stamps = probe.listen(Imu, "imu/data"), bags.nanoseconds(case.t)
    gyro, accel = probe.publisher("imu/gyro"), probe.publisher("imu/accel")
    for k, stamp in enumerate(stamps):
        if k % 3 == 0:
            accel.publish(bags.imu(stamp, (0, 0, 0), case.accel[k]))
            probe.idle(0.2 * (k == 0))
        probe.play(gyro, [bags.imu(stamp, case.gyro[k], (0, 0, 0))], data)
    up = [attitude(m.orientation).inv().apply([0, 0, 1]) for m in data]
    assert len(data) == len(stamps)
    assert degrees_apart(up, case.up)[800:].max() < 1
    assert degrees_apart(xyz(data[-1].linear_acceleration), case.accel[-1]) < 2
    assert values(probe.status())["repairs"] == "0"


@pytest.mark.versions
def test_a_madgwick_parameter_file(probe, tmp_path):
    (tmp_path / "madgwick.yaml").write_text("""/**/imu_filter:
  ros__parameters: {stateless: false, use_mag: false, publish_tf: false, reverse_tf: false,
    fixed_frame: odom, constant_dt: 0.02, publish_debug_topics: true, world_frame: ned, gain: 0.1,
    zeta: 0.0, mag_bias_x: 0.0, mag_bias_y: 0.0, mag_bias_z: 0.0, orientation_stddev: 0.1,
    remove_gravity_vector: true, yaw_offset: 0.5, declination: 0.2, time_jump_threshold: 0}
""")
    probe.start({}, "-r", "__node:=imu_filter", "--params-file", "madgwick.yaml")
    data, euler = probe.listen(Imu, "imu/data"), probe.listen(Vector3Stamped, "imu/rpy/filtered")
    probe.play(probe.publisher(), [bags.imu(5, (0, 0, 0.5), (0, 0, -G))] * 101, data)
    probe.wait(lambda: len(euler) == 101)
    np.testing.assert_allclose(
        [xyz(euler[0].vector), xyz(euler[-1].vector)], [[0, 0, 0.3], [0, 0, 1.3]], atol=1e-6
    )
    np.testing.assert_allclose(
        attitude(data[-1].orientation).as_euler("xyz"), [0, 0, 1.3], atol=1e-6
    )
    np.testing.assert_allclose(xyz(data[-1].linear_acceleration), 0, atol=1e-6)
    np.testing.assert_allclose(data[-1].orientation_covariance, 0.01 * np.eye(3).ravel())
    (line,) = (line for line in probe.log.splitlines() if "gain" in line)
    assert "gain, zeta" in line
    assert "unknown" not in probe.log


@pytest.mark.versions
def test_parameters_are_described_checked_and_applied(probe):
    probe.start({"gyro_nois": 0.1})
    gravity, publisher = probe.gravity(), probe.publisher()
    assert "did you mean gyro_noise?" in probe.log
    described = probe.call(
        "describe_parameters",
        DescribeParameters,
        DescribeParameters.Request(names=list(PARAMETERS)),
    )
    assert all(
        d.description and bool(d.floating_point_range) == bool(PARAMETERS[d.name][1].limits)
        for d in described.descriptors
    )
    bad = {
        "gyro_noise": -1.0,
        "latency": float("nan"),
        "g": "ten",
        "world_frame": "up",
        "publish_tf": True,
        "smooth.root": "/",
        "mount": [1.0],
    }
    assert all(not result.successful and result.reason for result in probe.set(bad))
    assert all(
        result.successful
        for result in probe.set({"model": "paper", "gamma": 1, "alpha": 0.5, "gain": 0.3})
    )
    probe.play(publisher, WALK[:100], gravity)
    run, stamps, _ = walk()
    expected = run_filter(seconds(stamps), run.gyro, run.accel, config=Config.paper(1, 0.5, G))
    np.testing.assert_allclose(ups(gravity), expected.up[:100], atol=1e-9)


@pytest.mark.parametrize(
    ("command", "arguments", "cause"),
    [
        (NODE, ros_arguments({"gyro_noise": 7.0}), "gyro_noise is 7.0, but must be a number from"),
        (NODE, ros_arguments({"smooth.root": "/no/such/folder"}), "smooth.root"),
        (NODE, ["--params-file", "absent.yaml"], "absent.yaml"),
        (NODE, ["-r", "imu/data_raw:=/imu/data"], "output_topic:="),
        (NODE, ["-p", "split_input:=true", "-r", "imu/data:=imu/gyro"], "feed on its own"),
        (WITHOUT_TF, ros_arguments({"publish_tf": True}), "needs the package tf2_msgs"),
    ],
)
@pytest.mark.versions
def test_a_bad_start_is_refused(command, arguments, cause):
    result = subprocess.run(
        [*command, "--ros-args", *arguments], capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 1
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_reset_reinitialises_the_filter(probe):
    probe.start()
    gravity, publisher = probe.gravity(), probe.publisher()
    probe.play(publisher, WALK[:600], gravity)
    assert probe.call("reset").success
    run, stamps, _ = walk()
    expected = run_filter(seconds(stamps[600:]), run.gyro[600:], run.accel[600:])
    np.testing.assert_allclose(
        ups(probe.play(publisher, WALK[600:], gravity)), expected.up, atol=1e-9
    )


@pytest.mark.versions
def test_diagnostics_follow_the_input_while_simulated_time_stands_still(probe):
    probe.start({"use_sim_time": True}, "-r", "/clock:=clock")
    gravity, publisher = probe.gravity(), probe.publisher()
    probe.publisher("clock", Clock).publish(Clock())
    assert probe.status().level != DiagnosticStatus.OK
    probe.wait(lambda: f"no input on {probe.namespace}/imu/data_raw" in probe.log)
    t, gyro, accel = at_rest(20)
    probe.play(publisher, serialised(t, gyro + 0.01, accel)[:1000], gravity)
    status = probe.status(lambda s: values(s)["samples"] == "1000")
    assert status.level == DiagnosticStatus.OK
    assert values(status)["at rest"] == "True"
    assert 0.3 < float(values(status)["uncertainty, 95 % cone (deg)"]) < 3
    np.testing.assert_allclose(
        np.array(values(status)["gyro bias (rad/s)"].split(), float), 0.01, atol=1e-3
    )
    assert "no input" in probe.status(lambda s: s.level == DiagnosticStatus.ERROR).message
    probe.play(publisher, serialised(t, gyro, accel - [0, 0, G])[1000:], gravity)
    assert probe.status(lambda s: "removed gravity" in s.message).level == DiagnosticStatus.ERROR
    assert concentrations(gravity)[-1] < 1.1


@pytest.mark.versions
def test_markers_are_throttled_and_qos_can_be_overridden(probe):
    topic = f"{probe.namespace}/imu/data"
    probe.start({f"qos_overrides.{topic}.publisher.reliability": "best_effort"})
    gravity, arrays, publisher = (
        probe.gravity(),
        probe.listen(MarkerArray, "imu/gravity_markers"),
        probe.publisher(),
    )
    start = time.monotonic()
    probe.play(publisher, WALK, gravity)
    assert 1 <= len(arrays) <= 2 + 10 * (time.monotonic() - start)
    arrow, cone = arrays[-1].markers
    (match,) = (m for m in gravity if m.header == arrow.header)
    assert degrees_apart(xyz(arrow.points[1]), xyz(match.accel.accel.linear)) < 1e-6
    assert (arrow.type, cone.type, len(cone.points) % 3) == (arrow.ARROW, cone.TRIANGLE_LIST, 0)
    assert (
        probe.node.get_publishers_info_by_topic(topic)[0].qos_profile.reliability
        == ReliabilityPolicy.BEST_EFFORT
    )
    assert not [
        info
        for info in probe.node.get_publishers_info_by_topic("/tf")
        if info.node_namespace == probe.namespace
    ]


@pytest.mark.parametrize("reverse", [False, True])
def test_tf(probe, reverse):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not available")
    probe.start(
        {"publish_tf": True, "reverse_tf": reverse, "fixed_frame": "world"}, "-r", "/tf:=tf"
    )
    data, heard = probe.listen(Imu, "imu/data"), probe.listen(messages.TFMessage, "tf")
    probe.play(probe.publisher(), WALK[:50], heard)
    probe.wait(lambda: len(data) == 50)
    (link,) = heard[-1].transforms
    assert (link.header.frame_id, link.child_frame_id)[:: -1 if reverse else 1] == (
        "world",
        "imu_link",
    )
    assert link.header.stamp == data[-1].header.stamp
    turn = attitude(link.transform.rotation)
    assert ((turn if reverse else turn.inv()) * attitude(data[-1].orientation)).magnitude() < 1e-9


@pytest.mark.parametrize("source", ["parameter", "tf_static"])
def test_odometry_with_a_mount(probe, source):
    """A robot spins up about its base, which stays put, with the IMU 1 m out and on its side."""
    mount, t = Rotation.from_euler("xyz", [1.5, 0, 0.7]), np.arange(1000) / 100
    rate = 0.15 * t
    gyro = mount.inv().apply(np.outer(rate - 0.00075, [0, 0, 1]))
    accel = mount.inv().apply(np.c_[-(rate**2), 0.15 + 0 * t, G + 0 * t])
    tf = (
        pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not available")
        if source == "tf_static"
        else None
    )
    probe.start(
        {"use_odom": True} | ({} if tf else {"mount": [1.0, 0.0, 0.0, 1.5, 0.0, 0.7]}),
        "-r",
        "/tf_static:=tf_static",
    )
    gravity, publisher, wheels = (
        probe.gravity(),
        probe.publisher(),
        probe.publisher("odom", Odometry),
    )
    if tf:
        latched = probe.publisher(
            "tf_static",
            tf.TFMessage,
            QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
        )
        latched.publish(bags.static_transforms(("base_link", "imu_link", (1, 0, 0), mount)))
    messages = serialised(t, gyro, accel)
    for first in range(0, len(messages), 5):
        wheels.publish(bags.odometry(0, (0, 0, 0), variance=1e-4))
        probe.play(publisher, messages[first : first + 5], gravity)
    up = mount.inv().apply([0, 0, 1])
    assert degrees_apart(ups(gravity), up)[500:].max() < 0.3
    # A narrower cone than the IMU alone gives shows that the odometry was used.
    assert concentrations(gravity)[-1] > 1.1 * run_filter(t, gyro, accel).concentration[-1]
    probe.wait(lambda: "no odometry" in probe.log)


@needs_numba
def test_it_publishes_while_it_compiles_and_sigterm_ends_the_compiler(probe, tmp_path, monkeypatch):
    psutil = pytest.importorskip("psutil")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cold"))
    probe.start()
    gravity = probe.gravity()
    probe.play(probe.publisher(), WALK[:100], gravity)
    assert values(probe.status())["compiled"] == "False"
    (compiler,) = psutil.Process(probe.process.pid).children()
    assert has_low_priority(compiler)
    assert probe.stop(signal.SIGTERM) == 0
    assert not compiler.is_running()


@pytest.mark.versions
def test_launch_overrides_win_and_a_file_for_another_node_is_named(probe, tmp_path):
    ours = f"{probe.namespace}/vmf_gravity:\n  ros__parameters: {{use_odom: false}}\n"
    (tmp_path / "ours.yaml").write_text("/**:\n  ros__parameters: {use_odom: false}\n" + ours)
    (tmp_path / "theirs.yaml").write_text("vmf_gravity:\n  ros__parameters: {g: 9.7}\n")
    files = ("--params-file", "ours.yaml", "--params-file", "theirs.yaml")
    probe.start({}, *files, command=[*NODE, "--launch-overrides", '{"use_odom": true}'])
    probe.publisher("odom", Odometry)
    assert "theirs.yaml has no section" in probe.log
    assert "ours.yaml" not in probe.log


def test_a_late_driver_draws_no_warning_and_its_return_is_logged(probe):
    probe.start()
    gravity, publisher = probe.gravity(), probe.publisher()
    probe.idle(3)
    probe.play(publisher, WALK[:50], gravity)
    probe.wait(lambda: "input has arrived" in probe.log)
    assert "no input" not in probe.log
    probe.wait(lambda: "no input" in probe.log)
    probe.play(publisher, WALK[50:100], gravity)
    probe.wait(lambda: "input is back" in probe.log)


@needs_numba
def test_switching_to_compiled_code_leaves_the_output_unchanged(probe, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cold"))
    probe.start()
    gravity, publisher = probe.gravity(), probe.publisher()
    probe.play(publisher, WALK[:555], gravity)
    probe.wait(lambda: "compiling finished" in probe.log, 1200)
    probe.status(lambda s: values(s)["compiled"] == "True")
    probe.play(publisher, WALK[555:], gravity)
    run, stamps, _ = walk()
    expected = run_filter(seconds(stamps), run.gyro, run.accel)
    np.testing.assert_allclose(ups(gravity), expected.up, atol=1e-8)


@pytest.mark.parametrize(("gyro_frame", "accel_frame", "chosen"), bags.TWO_SPLIT_IMUS)
def test_split_input_takes_both_sensors_of_one_imu(probe, gyro_frame, accel_frame, chosen):
    probe.start({"split_input": True, "imu_frame": chosen})
    data = probe.listen(Imu, "imu/data")
    publishers = {"/gyro": probe.publisher("imu/gyro"), "/accel": probe.publisher("imu/accel")}
    for count, (topic, _, _, message) in enumerate(bags.two_split_imus(gyro_frame, accel_frame)):
        publishers[topic].publish(message)
        if count % 20 == 0:
            probe.idle(0.02)
    probe.idle(0.5)
    up = {"a": [0, 0, 1], "b": [1, 0, 0]}[data[-1].header.frame_id[0]]
    assert data[-1].header.frame_id == (chosen or gyro_frame.format("a"))
    assert degrees_apart(attitude(data[-1].orientation).inv().apply([0, 0, 1]), up) < 0.5
    assert degrees_apart(xyz(data[-1].linear_acceleration), up) < 0.5
