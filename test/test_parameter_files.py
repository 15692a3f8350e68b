"""One reading of a parameter file, which is ROS's, and no setting ignored in silence."""

import json
import warnings

import numpy as np
import pytest

from test import bags
from test.support import REPOSITORY
from vmf_gravity import Config
from vmf_gravity.errors import InputError
from vmf_gravity.settings import files
from vmf_gravity.settings.groups import KNOWN

EKF = ("ekf_filter_node", "{frequency: 30.0, world_frame: odom, publish_tf: true, imu0: imu/data}")


def write(tmp_path, *sections):
    path = tmp_path / "params.yaml"
    path.write_text("".join(f"{name}:\n  ros__parameters: {values}\n" for name, values in sections))
    return path


@pytest.mark.parametrize(
    "sections",
    [
        [("/**", "{g: 9.7}"), ("/**/imu_filter", "{latency: 0.1}"), EKF],
        [("/**", "{g: 9.7, latency: 0.1}"), EKF],
        [("/**", "{g: 9.7}"), ("/**", "{latency: 1e-1}"), ("vmf_gravity", "{}")],
        [("imu_driver", "{port: a, baud: 1, g: 1}"), ("tilt", "{g: 9.7, latency: 0.1}")],
        [("/**", "{g: 9.7, latency: 0.5}"), ("/*/vmf_gravity", "{latency: 0.1}")],
        [("/front/**", "{g: 9.7}"), ("/**/tilt", "{latency: 0.1}"), ("/camera/**", "{fps: 5}")],
        [("vmf_gravity", "{g: 9.7, latency: 0.1}"), ("imu_filter", "{g: 1.6}")],
        [("/a/vmf_gravity", "&both {g: 9.7, latency: 0.1}"), ("/b/vmf_gravity", "{<<: *both}")],
    ],
)
@pytest.mark.filterwarnings("ignore:.*unused")
def test_sections_merge(tmp_path, sections):
    assert Config.from_file(write(tmp_path, *sections)) == Config(g=9.7, latency=0.1)


@pytest.mark.parametrize(
    "nodes",
    [("/front/vmf_gravity", "/rear/vmf_gravity"), ("/front_imu", "/rear_imu"), ("/a", "/b")],
)
def test_a_choice_is_named_and_then_read(smooth, tmp_path, nodes):
    path = write(
        tmp_path, ("/**", "{latency: 0.1}"), (nodes[0], "{g: 9.7}"), (nodes[1], "{g: 9.9}")
    )
    bag = bags.write(tmp_path / "bag", bags.walk()[2])
    assert f"--node {nodes[0]} or --node {nodes[1]}" in smooth.refusal(bag, "--params-file", path)
    np.testing.assert_array_equal(
        smooth.table(bag, "--params-file", path, "--node", nodes[1]).table,
        smooth.table(bag, "--g", 9.9, "--latency", 0.1).table,
    )
    with pytest.raises(InputError, match=nodes[1]):
        Config.from_file(path)
    with pytest.warns(UserWarning, match=f"under {nodes[1]}"):
        assert Config.from_file(path, node=nodes[0]) == Config(g=9.7, latency=0.1)


def test_random_files_agree_with_ros(tmp_path):
    rclpy, rng = pytest.importorskip("rclpy"), np.random.default_rng(0)
    patterns = ["/**", "/*", "/**/vmf_gravity", "/a/**", "/*/vmf_gravity", "/a/vmf_gravity", "/b/*"]
    names = ["g", "latency", "gyro_bias"]
    for _ in range(12):
        sections = [
            (pattern, f"{{{rng.choice(names)}: {rng.integers(1, 500)}e-3}}")
            for pattern in ["/**", *rng.choice(patterns, 6)]
        ]
        path, context = write(tmp_path, *sections), rclpy.Context()
        rclpy.init(args=["test", "--ros-args", "--params-file", str(path)], context=context)
        node = rclpy.create_node(
            "vmf_gravity",
            namespace="a",
            context=context,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        theirs = {n: node.get_parameter(n).value for n in names if node.has_parameter(n)}
        node.destroy_node()
        rclpy.shutdown(context=context)
        assert files.read(path, KNOWN, "/a/vmf_gravity")[0] == theirs, sections


@pytest.mark.parametrize(
    "entry", ["world_frame: ned", "declination: 0.1", "mount: [0, 0, 1, 0, 0, 0]", "gyro_nois: 0.1"]
)
def test_the_library_reports_what_it_leaves_unused(tmp_path, entry):
    with pytest.warns(UserWarning, match=entry.split(":")[0]):
        assert Config.from_file(write(tmp_path, ("/**", f"{{g: 9.7, {entry}}}"))).g == 9.7


def test_the_shipped_file_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Config.from_file(REPOSITORY / "config" / "vmf_gravity.yaml") == Config()


@pytest.mark.parametrize(
    "entry",
    [
        "publish_tf: true",
        "use_odom: yes",
        "split_input: true",
        "smooth.output: there",
        "gain: 0.1",
        "mount: [0, 0, 1, 0, 0, 0]",
        "gamma: 0.5",
        "remove_gravity_vector: true",
        "smooth.time_unit: ms",
    ],
)
def test_the_command_reports_what_it_leaves_unused(smooth, tmp_path, entry):
    bag, path = (
        bags.write(tmp_path / "bag", bags.walk()[2]),
        write(tmp_path, ("/**", f"{{{entry}}}")),
    )
    done = smooth(bag, "-o", tmp_path / "out.csv", "--params-file", path, "--json")
    (warning,) = json.loads(done.out)["warnings"]
    assert warning.startswith(entry.split(":")[0])
    assert "unused" in warning


def test_a_setting_beside_its_section_is_reported(tmp_path):
    path = write(tmp_path, ("/**", "{g: 9.7}"))
    path.write_text(path.read_text() + "  latency: 0.1\n")
    with pytest.warns(UserWarning, match="latency.*outside ros__parameters"):
        Config.from_file(path)


@pytest.mark.parametrize("text", ["a: [" + "1, " * 10**6 + "]", "[" * 10**4, "a: &a [*a]"], ids=len)
def test_a_file_past_a_limit_is_refused(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError, match=r"limit|depth"):
        Config.from_file(tmp_path / "params.yaml")
