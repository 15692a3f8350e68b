"""Heading from a magnetometer. It only rotates finished rows about the vertical, so tilt is safe.

ψ is the angle from the world frame that the gyro integrates to the one with y to magnetic north.
Its distribution is a von Mises density with mean μ and concentration κ. Start at `filter.py`.
"""
