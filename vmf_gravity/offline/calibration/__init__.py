"""Find a sensor's errors in an ordinary recording. docs/calibration.md gives the method."""
