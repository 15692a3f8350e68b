"""The ROS 2 shell. The only importer of rclpy."""
