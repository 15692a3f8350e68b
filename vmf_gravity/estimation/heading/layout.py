"""Where each state stands, and what may happen to it between two readings.

    reading = earth + place + ripple + R (iron + motors) + soft iron's share + lag's share

Fields are in units of about the Earth's. The first three are in a level frame that follows the
drift, so that the Earth's stands still in it; R is the IMU's attitude there.
"""

from __future__ import annotations

from vmf_gravity.compiler import rows

SIZE = rows.WIDTH
EARTH = 0
PLACE = 3  # What a steel floor or a magnet nearby adds. It changes in steps, and is mostly zero.
RIPPLE = 6  # What every place adds. It is forgotten as the robot moves on.
IRON = 9  # Hard iron, in the IMU frame.
MOTORS = 12  # More of it, which changes in steps, and is mostly zero.
SOFT = 15  # A matrix: soft iron and misalignment.
LAG = 24  # s by which the magnetometer is late.
DRIFT = 25  # rad/s: what the tilt's filter has missed of the gyro's bias about the vertical,
SCALE = 26  # and of its scale.
TURN = 27  # rad by which the frame has slipped in the latest stretch.
USED = 28

# Events. A field begins or changes, the gyro's bias steps, or a field ends.
NOTHING, PLACE_STEP, MOTORS_STEP, BIAS_STEP, PLACE_END, MOTORS_END = range(EVENTS := 6)
NEW_EARTH = EVENTS  # The place's field has lasted, and was the Earth's. It has no rival.

# Observations: the reading, that the tilt's filter is right, and that a field has ended.
SEE_DRIFT, SEE_END, OBSERVATIONS = 3, 4, 7
