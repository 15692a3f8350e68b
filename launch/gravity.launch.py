"""Start the node on a robot, and rviz if asked."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

CONFIG = [FindPackageShare("vmf_gravity"), "config"]
ARGUMENTS = {
    "imu_topic": ("imu/data_raw", "The sensor_msgs/Imu topic to read."),
    "odom_topic": ("", "A nav_msgs/Odometry topic to use as well."),
    "namespace": ("", "Namespace of the node and of its relative topics."),
    "params_file": (PathJoinSubstitution([*CONFIG, "vmf_gravity.yaml"]), "The parameter file."),
    "use_sim_time": ("false", "Take time from /clock."),
    "publish_tf": ("", "true or false; empty leaves it to the parameter file."),
    "rviz": ("false", "Show the arrow and the cone in rviz2."),
    "rviz_frame": ("imu_link", "rviz's fixed frame: the IMU's own, or one that TF joins to it."),
}


def _nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    flags = {
        name: IfCondition(given[name]).evaluate(context)
        for name in ("use_sim_time", "publish_tf")
        if given[name]
    }
    remappings = [("imu/data_raw", given["imu_topic"])]
    if given["odom_topic"]:
        flags["use_odom"] = True
        remappings.append(("odom", given["odom_topic"]))
    return [
        Node(
            package="vmf_gravity",
            executable="gravity_node",
            name="vmf_gravity",
            namespace=given["namespace"] or None,
            parameters=[given["params_file"], flags],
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
            parameters=[{"use_sim_time": flags.get("use_sim_time", False)}],
            condition=IfCondition(given["rviz"]),
        ),
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])
