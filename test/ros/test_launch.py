"""The real launch files. They need launch_pytest and an installed package, as under colcon test."""

import subprocess
from pathlib import Path

import pytest

pytest.importorskip("launch_pytest", reason="launch_pytest comes with ROS 2, and is in no registry")

import launch_pytest
from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_pytest.actions import ReadyToTest
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import Imu

from launch import LaunchDescription
from test.bags import walk, xyz
from test.support import degrees_apart
from vmf_gravity.settings.groups import PARAMETERS, PATHS


def including(name, **arguments):
    source = PythonLaunchDescriptionSource(
        str(Path(get_package_share_directory("vmf_gravity"), "launch", name))
    )
    return LaunchDescription(
        [IncludeLaunchDescription(source, launch_arguments=arguments.items()), ReadyToTest()]
    )


@launch_pytest.fixture
def robot(probe, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(
        "/**:\n  ros__parameters: {use_odom: false}\n"
        f"{probe.namespace}/vmf_gravity:\n"
        "  ros__parameters: {g: 9.7, use_sim_time: true, use_odom: false}\n"
    )
    return including(
        "gravity.launch.py",
        namespace=probe.namespace,
        imu_topic="driver/imu",
        odom_topic="wheels",
        params_file=str(file),
        output_topic="filtered",
        world_frame="ned",
        mount="[0, 0, 0.1, 0, 0, 0]",
        imu_frame="imu_link",
        model="burger",  # As a robot's own launch file would have it.
    )


@launch_pytest.fixture
def demo(probe):
    return including("demo.launch.py", namespace=probe.namespace)


@pytest.mark.launch(fixture=robot)
def test_robot_launch_file_passes_its_arguments_on(probe):
    data = probe.listen(Imu, "filtered")
    assert (
        len(
            probe.play(
                probe.publisher("driver/imu"), [message[3] for message in walk()[2][:100]], data
            )
        )
        == 100
    )
    request = GetParameters.Request(names=["g", "use_sim_time", "world_frame", "mount", "model"])
    g, sim_time, world, mount, model = probe.call("get_parameters", GetParameters, request).values
    assert (g.double_value, sim_time.bool_value) == (9.7, True)
    assert (world.string_value, model.string_value) == ("ned", "default")
    assert list(mount.double_array_value) == [0, 0, 0.1, 0, 0, 0]
    assert probe.node.count_subscribers(f"{probe.namespace}/wheels") == 1


@pytest.mark.launch(fixture=demo)
def test_demo_launch_file_publishes_gravity(probe):
    gravity = probe.gravity()
    probe.wait(lambda: len(gravity) > 100)
    assert degrees_apart(xyz(gravity[-1].accel.accel.linear), [0, 0, -1]) < 20


@pytest.mark.parametrize("name", ["gravity.launch.py", "demo.launch.py"])
@pytest.mark.parametrize(("rviz", "remedy"), [("yes", "rviz:=true or"), ("true", "apt install")])
def test_a_refused_launch_starts_nothing(tmp_path, name, rviz, remedy):
    if rviz == "true" and "rviz2" in get_packages_with_prefixes():
        pytest.skip("rviz2 is installed")
    done = subprocess.run(
        ["ros2", "launch", "vmf_gravity", name, f"rviz:={rviz}"],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1
    assert remedy in done.stdout + done.stderr
    assert "process started" not in done.stdout


def test_every_parameter_is_an_argument():
    command = ["ros2", "launch", "vmf_gravity", "gravity.launch.py", "--show-args"]
    shown = subprocess.check_output(command, text=True, timeout=60)
    assert [name for name in (*PARAMETERS, *PATHS) if f"'{name}':" not in shown] == []


def test_a_misspelt_or_bad_argument_is_named():
    command = ["ros2", "launch", "vmf_gravity", "gravity.launch.py", "output_fram:=a", "g:=heavy"]
    said = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert "did you mean output_frame?" in said
    assert "g is 'heavy'" in said
