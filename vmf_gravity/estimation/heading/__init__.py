"""Heading from a magnetometer. It turns finished rows about the vertical, so it cannot harm tilt.

ψ is the angle from the world frame that the gyro integrates to the one with y to magnetic north.
"""
