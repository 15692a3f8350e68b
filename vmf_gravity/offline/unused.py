"""Name the settings that were given, but have no effect on this recording or its output."""

from __future__ import annotations

from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import KNOWN
from vmf_gravity.settings.parameters import Settings

_OF_TABLES = "smooth.columns smooth.time_unit smooth.accel_shift"
_OF_IMU_MESSAGES = "remove_gravity_vector remove_gyro_bias orientation_stddev"


def warnings(settings: Settings, source: Source, selection: Selection, storage: str) -> list[str]:
    placed = selection.odometry is not None or settings.output.output_frame
    cases = [
        (not source.table, _OF_TABLES, "it is for tables"),
        (not placed, "mount", "there is neither --odom-topic nor --output-frame"),
        (settings.estimator.model != "paper", "gamma alpha", "the model is not paper"),
        (storage == "csv", _OF_IMU_MESSAGES, "it is for Imu messages, and the output is a table"),
        (selection.odometry is None, "use_odom", "smooth.odom_topic is not set"),
    ]
    return [
        f"{name} is unused, since {reason}"
        for holds, names, reason in cases
        for name in names.split()
        if holds and settings.value(name) != KNOWN[name].default
    ]
