"""Tests. They pass without the real recordings, and without ROS 2."""
