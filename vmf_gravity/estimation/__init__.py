"""The vMF distribution, screening, filter and smoother. No ROS and no files."""
