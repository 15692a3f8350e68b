"""Start the node on a simulated legged robot."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description():
    robot = PathJoinSubstitution([FindPackageShare("vmf_gravity"), "launch", "gravity.launch.py"])
    rviz = LaunchConfiguration("rviz")
    return LaunchDescription(
        [
            DeclareLaunchArgument("rviz", default_value="false", description="Show it in rviz2."),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Namespace of both nodes."
            ),
            # The included file comes before the simulator, since it may refuse its arguments.
            # rviz turns TF on, so that it shows the IMU moving in a fixed world.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(robot),
                launch_arguments={
                    "publish_tf": LaunchConfiguration("publish_tf", default=rviz),
                    "rviz_frame": LaunchConfiguration("rviz_frame", default="odom"),
                }.items(),
            ),
            Node(
                package="vmf_gravity",
                executable="simulated_imu",
                namespace=LaunchConfiguration("namespace"),
                remappings=[("imu/data_raw", LaunchConfiguration("imu_topic"))],
                output="screen",
            ),
        ]
    )
