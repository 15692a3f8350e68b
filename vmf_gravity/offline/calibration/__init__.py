"""Estimate a sensor's errors from an ordinary recording. docs/calibration.md gives the method."""
