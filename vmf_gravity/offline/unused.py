"""Name the settings that were given, but have no effect on this recording or its output."""

from __future__ import annotations

from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import KNOWN
from vmf_gravity.settings.parameters import Settings


def warnings(settings: Settings, source: Source, selection: Selection, storage: str) -> list[str]:
    placed = selection.odometry is not None or settings.output.output_frame
    reasons = {
        "smooth.columns smooth.time_unit smooth.accel_shift": not source.table
        and "it is for tables",
        "mount": not placed and "there is neither --odom-topic nor --output-frame",
        "gamma alpha": settings.estimator.model != "paper" and "the model is not paper",
        "remove_gravity_vector remove_gyro_bias orientation_stddev": storage == "csv"
        and "it is for Imu messages, and the output is a table",
        "use_odom": selection.odometry is None and "smooth.odom_topic is not set",
    }
    return [
        f"{name} is unused, since {reason}"
        for names, reason in reasons.items()
        for name in names.split()
        if reason and settings.value(name) != KNOWN[name].default
    ]
