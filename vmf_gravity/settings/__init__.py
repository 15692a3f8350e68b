"""Typed settings: the one source for Config, flags, ROS parameters and docs."""
