"""What runs around the 5 Hz step of `tilt`: the work at every sample, yaw, and the diagnoses."""
