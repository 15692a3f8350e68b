"""Every kind of repair that screening makes, and what to tell the user about it."""

from collections.abc import Iterable

ADVICE = {
    "missing_stamp": "stamps are zero or not finite; arrival or log time was used where known",
    "repeated_stamp": (
        "stamps repeat, come in bursts or step back a little; copies of a message were skipped, "
        "and other samples spread evenly"
    ),
    "wild_stamp": "single stamps are far off; they were placed between their neighbours",
    "gap": "samples were lost; short gaps were interpolated, and the cone was widened",
    "restart": "time went back to another run; the estimate was reinitialised",
    "bad_gyro": "gyro values are not finite or beyond 100 rad/s; they were skipped",
    "bad_accel": "accelerometer values are not finite or beyond 500 g; they were skipped",
    "bad_velocity": "velocities are infinite or beyond 1000 m/s; they were skipped",
    "free_fall": "acceleration is exactly zero; it was skipped",
    "accel_in_g": "acceleration looks like g and was converted; set accel_unit to override",
    "gyro_in_degrees": "the gyro looks like deg/s and was NOT converted; set gyro_unit to deg/s",
    "gyro_clipped": "the gyro reached its limit; the cone was widened. Choose a wider range",
    "no_gravity": (
        "the accelerometer shows no gravity, so up is unknown. The device has probably removed "
        "gravity already: use its raw acceleration"
    ),
    "too_much_gravity": (
        "the accelerometer reads far more than gravity, so up is unknown. Check that it holds "
        "real data in m/s^2"
    ),
    "recovered": "the estimate had gravity in the wrong hemisphere and was reset",
    "useless_stamp": (
        "stamps do not advance in seconds, or keep running over; arrival or log time was used. "
        "Check how the driver fills sec and nanosec"
    ),
    "gyro_spike": "single gyro readings were far off on one axis; they were skipped",
    "accel_spike": "single accelerometer readings were far off on one axis; they were skipped",
    "gyro_frozen": "the gyro repeats one reading; the cone was widened. Check its driver and bus",
    "gyro_mismatch": (
        "the gyro does not turn as the accelerometer does: check its axes, signs and scale. "
        "The cone was widened. `vmf-gravity calibrate` finds and corrects that"
    ),
    "odometry_mismatch": (
        "odometry predicts the accelerometer worse than none does, and was set aside. Check that "
        "its twist is in the child frame, in m/s, and that the mount is right"
    ),
    "odometry_scale": "odometry's speed is reversed or mis-scaled. Check its sign and its unit",
    "bad_mag": "magnetometer values are zero or not finite; they were skipped",
    "field_disturbed": "the magnetic field is disturbed; the gyro carried the heading",
    "new_field": "another magnetic field has lasted, and was taken for the Earth's",
    "mag_frozen": (
        "the magnetometer repeats one reading while the IMU turns; the gyro carried the heading. "
        "Check its driver and its wiring"
    ),
    "mag_axes": (
        "the magnetometer's axes seem swapped or negated against the IMU's, so north is unknown. "
        "Give its frame in /tf_static, or let `vmf-gravity calibrate` find its axes"
    ),
    "clock_step": "the clock was set, or a counter wrapped round; the estimate carried on",
    "accel_frozen": "the accelerometer repeats one reading; it was skipped. Check its driver",
    "odometry_empty": "odometry's twist is always zero while the IMU moves; it was not used",
    "odometry_unknown": "odometry states a negative or huge variance; those readings were skipped",
}
(
    MISSING_STAMP,
    REPEATED_STAMP,
    WILD_STAMP,
    GAP,
    RESTART,
    BAD_GYRO,
    BAD_ACCEL,
    BAD_VELOCITY,
    FREE_FALL,
    ACCEL_IN_G,
    GYRO_IN_DEGREES,
    GYRO_CLIPPED,
    NO_GRAVITY,
    TOO_MUCH_GRAVITY,
    RECOVERED,
    USELESS_STAMP,
    GYRO_SPIKE,
    ACCEL_SPIKE,
    GYRO_FROZEN,
    GYRO_MISMATCH,
    ODOMETRY_MISMATCH,
    ODOMETRY_SCALE,
    BAD_MAG,
    FIELD_DISTURBED,
    NEW_FIELD,
    MAG_FROZEN,
    MAG_AXES,
    CLOCK_STEP,
    ACCEL_FROZEN,
    ODOMETRY_EMPTY,
    ODOMETRY_UNKNOWN,
) = range(len(ADVICE))


def named(counts: Iterable[int]) -> dict[str, int]:
    """Name the counts that are not zero."""
    return {name: int(count) for name, count in zip(ADVICE, counts, strict=True) if count}


def describe(name: str, count: int) -> str:
    return f"{name} ({count}): {ADVICE[name]}"
