"""Where each state stands in the filter's vectors, and each output in the network's."""

from __future__ import annotations

import numpy as np

from vmf_gravity.compiler import rows

G = 9.81  # Forces and speeds are scaled so that gravity is this, wherever the robot is.
SIZE = rows.WIDTH

# The first three are in the level frame, and are all that a block moves. docs/model.md has units.
TILT, VELOCITY, EXCURSION, MOVED = 0, 2, 5, 7
GYRO_BIAS, GYRO_SCALE, ACCEL_BIAS, GRAVITY, LAG = 7, 10, 19, 22, 23
LASTING, DRAG, ARM, ODOMETRY_SCALE = 24, 27, 28, 31

# The network's outputs. Each has a usual standard deviation, and the logarithm of the largest
# factor that the network may put on it, up or down.
_OUTPUTS = (
    (TILT_NOISE := 0, 1e-3, 10),  # rad/√s
    (TURN_NOISE := 1, 2e-3, 7),  # √s: more of it, per unit of rate,
    (FAULT_NOISE := 2, 1.0, 5),  # and per unit of what screening reports.
    (GUST := 3, 0.01, 7),  # m/s/√s of level velocity,
    (LIFT := 4, 0.03, 7),  # and of vertical.
    (BIAS_WALK := 5, 1e-4, 8),  # rad/s/√s about level axes,
    (YAW_BIAS_WALK := 6, 1e-4, 8),  # and about the vertical.
    (SCALE_WALK := 7, 4e-5, 7),  # 1/√s
    (OFFSET_WALK := 8, 5e-4, 8),  # m/s²/√s
    (GRAVITY_WALK := 9, 1e-3, 6),  # m/s²/√s
    (LAG_WALK := 10, 3e-5, 6),  # √s
    (WANDER := 11, 0.05, 7),  # m/s/√s of the lasting velocity, in any direction,
    (THROTTLE := 12, 0.05, 7),  # and in that of travel.
    (DRAG_WALK := 13, 0.01, 6),  # √s
    (ARM_WALK := 14, 2e-3, 7),  # m/√s
    (ODOMETRY_WALK := 15, 1e-3, 7),  # 1/√s
    (SWAY := 16, 0.3, 7),  # m/s·√s of level velocity that no state explains,
    (HEAVE := 17, 0.5, 7),  # and of vertical.
    (ROAM := 18, 0.5, 8),  # m·√s of the excursion.
    (CRUISE := 19, 3.0, 8),  # m/s·√s of the lasting velocity itself,
    (CLIMB := 20, 3.0, 4),  # and of the vertical velocity.
    (TILTING := 21, 1.0, 4),  # rad/s·√s of true rotation about level axes,
    (TURNING := 22, 0.1, 12),  # and about the vertical.
    (SLIP := 23, 0.2, 8),  # m/s·√s of odometry's error,
    (SKID := 24, 0.1, 7),  # and rad/s·√s of that of its yaw rate.
    (CONE_FACTOR := 25, 1.0, 4),  # The cone is this times the filter's own,
    (CONE_EXTRA := 26, 0.005, 9),  # with this many rad more,
    (CONE_LAG := 27, 0.003, 7),  # and this many s of the rate of tilting.
    (AT_REST := 28, 1.0, 8),  # The squares of these three are odds, and move no estimate.
    (BAD_GYRO := 29, 0.1, 8),
    (BAD_ODOMETRY := 30, 0.1, 8),
    (_SPARE := 31, 1.0, 1),
)
USUAL = np.log([usual for _, usual, _ in _OUTPUTS])
REACH = np.array([float(reach) for _, _, reach in _OUTPUTS])

# For each state: its size, the output that drives its walk, the √s of that walk that make its
# prior, and a value that no robot's reaches. That limit keeps a lost filter finite.
_STATES = (
    (2, TILT_NOISE, 0.0, 1.0),
    (2, GUST, 0.0, 2e3),
    (1, LIFT, 0.0, 2e2),
    (2, GUST, 0.0, 2e2),
    (3, BIAS_WALK, 100.0, 1.0),
    (9, SCALE_WALK, 80.0, 0.5),
    (3, OFFSET_WALK, 80.0, 8.0),
    (1, GRAVITY_WALK, 80.0, 8.0),
    (1, LAG_WALK, 100.0, 0.3),
    (3, WANDER, 10.0, 2e3),
    (1, DRAG_WALK, 30.0, 30.0),
    (3, ARM_WALK, 50.0, 300.0),
    (1, ODOMETRY_WALK, 50.0, 20.0),
)
DRIVER = np.array([row[1] for row in _STATES for _ in range(row[0])])
PRIOR_TIME = np.array([row[2] ** 2 for row in _STATES for _ in range(row[0])])
LIMIT = np.array([row[3] for row in _STATES for _ in range(row[0])])

# Where each observation starts, and the output that gives the noise of each of its rows.
SEE_SWAY, SEE_EXCURSION, SEE_LASTING, SEE_CLIMB, SEE_BIAS = 0, 3, 5, 8, 9
SEE_ODOMETRY, SEE_YAW_RATE, OBSERVATIONS = 12, 14, 15
OBSERVER = np.array(
    [
        SWAY,
        SWAY,
        HEAVE,
        ROAM,
        ROAM,
        *[CRUISE] * 3,
        CLIMB,
        TILTING,
        TILTING,
        TURNING,
        SLIP,
        SLIP,
        SKID,
    ]
)
