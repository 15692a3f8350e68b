"""Memory layout of the estimator: numpy records that compiled and plain code share.

The level frame is the frame that the gyro integrates, turned at each correction so that the
estimate of up is its z axis.
"""

from __future__ import annotations

import dataclasses
import operator
from typing import Any

import numpy as np

from vmf_gravity.estimation import repairs
from vmf_gravity.estimation.tuning import Kind, Tuning

Record = Any  # One element of an array with a dtype below.
Records = Any  # Such an array.

# Columns of an output row.
COL_UP, COL_CONCENTRATION, COL_ORIENTATION, COL_BIAS, COL_YAW_VARIANCE, COL_REST = (
    0,
    3,
    4,
    8,
    11,
    12,
)
COLUMNS = 13

# The error state of the bias stage. Tilt and velocity are horizontal, in the level frame, and the
# rest is in the body frame. A step changes the first MOVED entries by way of the first DRIVING.
TILT, VELOCITY, GYRO_BIAS, ACCEL_BIAS, CRUISE, DRAG = 0, 2, 4, 7, 10, 13
USED, SIZE = 14, 16  # Rows are padded to whole vectors.
MOVED, DRIVING = 4, 10
READINGS = 5  # Scalar observations in one correction, at most: two of velocity, three of bias.

# How much a block begins afresh.
CONTINUED, NEW_MOTION, NEW_ALL = 0, 1, 2


def _record(floats: str = "", ints: str = "", vectors: str = "", **others: Any) -> np.dtype[Any]:
    """A dtype whose fields are attributes, as in compiled code. np.record's are much slower."""
    fields: list[tuple[str, Any]] = list(others.items())
    fields += [(name, ("f8", 3)) for name in vectors.split()]
    fields += [(name, "f8") for name in floats.split()]
    fields += [(name, "i8") for name in ints.split()]
    fields.append(("padding", ("f8", (8 - np.dtype(fields).itemsize // 8 % 8,))))

    def attribute(name: str) -> property:
        return property(operator.itemgetter(name), lambda self, x: self.__setitem__(name, x))

    kind = type("Fields", (np.void,), {name: attribute(name) for name, _ in fields})
    return np.dtype((kind, np.dtype(fields, align=True)))


def zeros(count: int, dtype: np.dtype[Any]) -> Records:
    """Records that start on cache lines, so that no vector load of a row straddles two."""
    raw = np.zeros(count * dtype.itemsize + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: count * dtype.itemsize].view(dtype)


def _names(group: Any) -> str:
    return " ".join(field.name for field in dataclasses.fields(group))


SETTINGS = _record(
    "g gyro_scale accel_scale accel_limit gyro_noise gyro_bias accel_bias odom_noise latency "
    "constant_dt "
    "restart_jump gamma alpha " + _names(Tuning),
    "paper stateless detect_g smoothing",
    "lever",
)

CLOCK = _record(
    # `time` is how far the gyro has been integrated, and `stamp` the latest stamp believed.
    "time stamp period previous arrival held_stamp",
    "started stamped steps repeats holding",
)

SCREEN = _record(
    "log_size unit_time load rate_size watched whirling gyro_peak",
    "in_g unit_samples clipped fault",
    "force last_gyro",
    varied=("i8", 3),
)

REST = _record("steady doubted noise noise_time weight calm", "", "rate force fast slow")

# Everything that happened between two corrections: the input of one.
BLOCK = _record(
    # Seconds in all and with an accelerometer; ∫|ω|² dt; Σ (Δ²ω dt)²; ∫|a| dt; tilt variance from
    # faults; the square of the gyro's noise density; see rest.watch_rest; for how long up to
    # its end the estimate turned out to have been lost.
    "lost elapsed covered turning roughness load unknown noise rest_variance",
    "fresh first_row end_row readings aided",
    # ∫a dt in the level frame; the gyro's integral, then mean; the gyro bias that was subtracted;
    # odometry as a reading of the final velocity; the last odometry; θ of a fresh start; the
    # force across the axis of thrust.
    "force rate bias odometry last_odometry seed sideways",
    attitudes=("f8", 4),  # ∫q dt
    turn=("f8", 4),  # The rotation of the level frame that ended the block.
    swept=("f8", (3, 3)),  # ∫R dt
    end=("f8", (3, 3)),  # R at the end.
)

STATE = _record(
    "concentration extra_variance yaw_variance yaw_drift age "
    "force_age gyro_age odometry_age pending overruled",
    "seeded oriented at_rest row held_row blocks",
    "bias accel_bias rate rate_change force pending_force corrected thrust odometry held_gyro "
    "held_accel held_velocity",
    q=("f8", 4),  # The body in the level frame.
    repairs=("i8", len(repairs.ADVICE)),
    settings=SETTINGS,
    clock=CLOCK,
    screen=SCREEN,
    rest=REST,
    block=BLOCK,
)

HYPOTHESIS = _record(
    # Given the biases, up is vMF(beta mu), and velocity given up has slope c and variance p.
    _names(Kind) + " beta c p sway age refused evidence weight",
    "aided blind",
    "mu",
    x=("f8", SIZE),  # The estimate. Its tilt entries are not used: see mu.
    P=("f8", (USED, SIZE)),  # Covariance of the error that the biases cause.
    slow=("f8", 2),  # The slow part of the innovation.
)

# What one hypothesis did in one correction: work space for the filter, a tape for the smoother.
STEP = _record(
    "variance score evidence",
    "count",
    "mu bias",
    kept=("f8", SIZE),  # 0 for what was forgotten before the step, else 1.
    change=("f8", SIZE),
    F=("f8", (MOVED, SIZE)),  # The transition is the identity plus this.
    H=("f8", (READINGS, SIZE)),
    K=("f8", (READINGS, SIZE)),
    rows=("f8", (ACCEL_BIAS, SIZE)),  # The first rows of the covariance afterwards.
    innovation=("f8", READINGS),
    S=("f8", READINGS),
)

# What later data says about one hypothesis.
ADJOINT = _record(
    "evidence weight variance",
    "",
    "mu bias",
    pull=("f8", SIZE),
    work=("f8", SIZE),
    information=("f8", (USED, SIZE)),
)

# The smoother's answer at the end of a block.
KNOT = _record("concentration", "", "up bias")
