"""Every kind of repair that screening makes, and what to tell the user about it."""

from __future__ import annotations

from collections.abc import Iterable

ADVICE = {
    "missing_stamp": "stamps are zero or not finite; arrival or log time was used where known",
    "repeated_stamp": "stamps repeat or step back a little; the samples were spread evenly",
    "wild_stamp": "single stamps are far off; they were placed between their neighbours",
    "gap": "the stream has gaps; the cone was widened across them",
    "restart": "time jumped back for good; the estimate started afresh",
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
    "recovered": "the estimate disagreed with the accelerometer for too long and was reset",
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
) = range(len(ADVICE))


def named(counts: Iterable[int]) -> dict[str, int]:
    """Name the counts that are not zero."""
    return {name: int(count) for name, count in zip(ADVICE, counts, strict=True) if count}


def describe(name: str, count: int) -> str:
    return f"{name} ({count}): {ADVICE[name]}"
