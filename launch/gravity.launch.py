"""Start the node on a robot, and rviz if asked."""

import json
import re
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

CONFIG = [FindPackageShare("vmf_gravity"), "config"]
ARGUMENTS = {
    "imu_topic": ("imu/data_raw", "The sensor_msgs/Imu topic to read."),
    "output_topic": ("imu/data", "The sensor_msgs/Imu topic to publish."),
    "odom_topic": ("", "A nav_msgs/Odometry topic to use as well."),
    "mag_topic": ("", "A sensor_msgs/MagneticField topic to take north from."),
    "use_mag": ("", "true or false, for imu/mag; empty leaves it to the parameter file."),
    "namespace": ("", "Namespace of the node and of its relative topics."),
    "params_file": (PathJoinSubstitution([*CONFIG, "vmf_gravity.yaml"]), "The parameter file."),
    "use_sim_time": ("", "Take time from /clock; empty leaves it to the parameter file."),
    "publish_tf": ("", "true or false; empty leaves it to the parameter file."),
    "rviz": ("false", "Show the arrow and the cone in rviz2."),
    "rviz_frame": ("imu_link", "rviz's fixed frame: the IMU's own, or one that TF joins to it."),
}


def _file_uses_sim_time(file):
    """rviz must keep the node's time. The package itself may belong to another Python."""
    return bool(re.search(r"(?im)^[^#\n]*\buse_sim_time:\s*true", file.read_text(errors="replace")))


def _nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    file = Path(given["params_file"]).expanduser()
    if not file.is_file():  # launch_ros would only warn, and start on the defaults.
        raise FileNotFoundError(f"params_file {file} does not exist; correct the path")
    flags = {
        name: IfCondition(given[name]).evaluate(context)
        for name in ("use_sim_time", "publish_tf", "use_mag")
        if given[name]
    }
    remappings = [("imu/data_raw", given["imu_topic"]), ("imu/data", given["output_topic"])]
    if given["odom_topic"]:
        flags["use_odom"] = True
        remappings.append(("odom", given["odom_topic"]))
    if given["mag_topic"]:
        flags.setdefault("use_mag", True)
        remappings.append(("imu/mag", given["mag_topic"]))
    return [
        Node(
            package="vmf_gravity",
            executable="gravity_node",
            name="vmf_gravity",
            namespace=given["namespace"] or None,
            parameters=[str(file)],
            # Among parameter files, the order of their sections decides. These always win.
            arguments=["--launch-overrides", json.dumps(flags)],
            remappings=remappings,
            output="screen",
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"] or None,
            arguments=[
                "-d",
                PathJoinSubstitution([*CONFIG, "gravity.rviz"]),
                "-f",
                given["rviz_frame"],
            ],
            parameters=[{"use_sim_time": flags.get("use_sim_time", _file_uses_sim_time(file))}],
            condition=IfCondition(given["rviz"]),
        ),
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])
