"""The index of each state, and the discrete events that may occur between two updates.

    reading = earth + local + markov + R (hard iron + motors) + soft iron term + lag term

Fields are in units of about the Earth's. The first three are in the state frame: a level frame that
follows the estimated drift, so that the Earth's field is constant in it. R is the IMU's attitude.
"""

EARTH = 0
LOCAL = 3  # Local disturbance, as from a steel floor. It changes in steps, and is mostly zero.
MARKOV = 6  # Gauss–Markov disturbance, which is always present and decorrelates with motion.
HARD_IRON = 9  # In the IMU frame.
MOTORS = 12  # The motors' field in the IMU frame. It changes in steps, and is mostly zero.
SOFT_IRON = 15  # A 3 × 3 matrix, which includes misalignment.
LAG = 24  # Delay of the magnetometer behind the IMU (s).
DRIFT = 25  # Gyro bias about the vertical that the tilt filter has not removed (rad/s).
SCALE = 26  # Gyro scale error about the vertical that the tilt filter has not removed.
YAW_ERROR = 27  # Yaw error that the state frame gained in the latest interval (rad).
SIZE = 28

# Events. In a step, a disturbance begins or changes, or the gyro bias jumps.
NO_EVENT, LOCAL_STEP, MOTORS_STEP, BIAS_STEP, LOCAL_END, MOTORS_END = range(EVENTS := 6)
NEW_EARTH = EVENTS  # A lasting local disturbance joins the Earth's field. No hypothesis branches.

# Rows of the measurement: three for the field, one for the drift, three for an ended disturbance.
DRIFT_ROW, END_ROW, MEASUREMENTS = 3, 4, 7
