"""Fit the default model's networks. Nothing here is installed, or imported on a robot."""
