"""Start the node on a robot, and rviz if asked."""

import json
import re
import sys
from pathlib import Path

from ament_index_python import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, SubstitutionFailure
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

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


def _parameters():
    """Read the parameters' names from the shipped file, since this Python may lack the package."""
    file = Path(get_package_share_directory("vmf_gravity"), "config", "vmf_gravity.yaml")
    names = re.findall(r"(?m)^    (?:# )?([a-z_.]+): ", file.read_text(encoding="utf-8"))
    return [name for name in names if name not in ARGUMENTS]


def _other_arguments(context):
    """Return the node's flag and JSON that pass on the launch arguments that name parameters.

    A launch file that includes this one shares all its own arguments, such as a robot's `model`.
    """
    given = {name: text for name, text in context.launch_configurations.items() if text != ""}
    names = _parameters() + [name for name in given if name.startswith("qos_overrides.")]
    alone = any(Path(word).name in {"gravity.launch.py", "demo.launch.py"} for word in sys.argv)
    if alone:  # Pass every argument on, so that the node warns of a misspelt one.
        names += [word.partition(":=")[0] for word in context.argv]
    texts = {name: given[name] for name in names if name in given and name not in ARGUMENTS}
    return ["--launch-overrides" if alone else "--shared-arguments", json.dumps(texts)]


def _file_uses_sim_time(file):
    """Whether the parameter file sets use_sim_time, since rviz needs the same clock as the node."""
    return bool(re.search(r"(?im)^[^#\n]*\buse_sim_time:\s*true", file.read_text(errors="replace")))


def _flag(name, text):
    if (word := text.strip().lower()) not in {"true", "false", "1", "0"}:
        raise ValueError(f"{name} is {text!r}; give {name}:=true or {name}:=false")
    return word in {"true", "1"}


def _rviz(context, given, use_sim_time):
    try:
        program = ExecutableInPackage("rviz2", "rviz2").perform(context)
    except (LookupError, SubstitutionFailure) as error:
        raise RuntimeError(
            "rviz2 is not installed; run `sudo apt install ros-$ROS_DISTRO-rviz2`, "
            "or leave out rviz:=true"
        ) from error
    layout = PathJoinSubstitution([*CONFIG, "gravity.rviz"])
    return Node(
        executable=program,
        namespace=given["namespace"] or None,
        arguments=["-d", layout, "-f", given["rviz_frame"]],
        parameters=[{"use_sim_time": use_sim_time}],
    )


def _nodes(context):
    """Check every argument first, since launch does not stop a process that is still starting."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    shown = _flag("rviz", given["rviz"])
    file = Path(given["params_file"]).expanduser()
    if not file.is_file():  # launch_ros would only warn, and start on the defaults.
        raise FileNotFoundError(f"params_file {file} does not exist; correct the path")
    flags = {
        name: _flag(name, given[name])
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
    sim_time = flags.get("use_sim_time", _file_uses_sim_time(file))
    return [
        Node(
            package="vmf_gravity",
            executable="gravity_node",
            name="vmf_gravity",
            namespace=given["namespace"] or None,
            parameters=[str(file)],
            # These always win, while a second parameter file might lose to an earlier section.
            arguments=["--launch-overrides", json.dumps(flags), *_other_arguments(context)],
            remappings=remappings,
            output="screen",
        ),
        *([_rviz(context, given, sim_time)] if shown else []),
    ]


def generate_launch_description():
    others = dict.fromkeys(_parameters(), ("", "A parameter; empty leaves it to the file."))
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in (ARGUMENTS | others).items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])
