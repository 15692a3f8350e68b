"""The summary of a smoothed recording: its JSON keys, its warnings, and its text for people."""

import math
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import printable
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.clock import MAX_STEP_BACK
from vmf_gravity.messages import conventions
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.physics_check import median_cone
from vmf_gravity.offline.recording import Smoothed
from vmf_gravity.settings.groups import KNOWN
from vmf_gravity.settings.parameters import Settings

_MAX_BIAS_SIGMA = 0.001  # A gyro bias with a smaller standard deviation is determined (rad/s).
_FOR_TABLES = "smooth.columns smooth.time_unit smooth.accel_shift"
_FOR_MESSAGES = "remove_gravity_vector remove_gyro_bias orientation_stddev"


def _rate(steps: Array) -> float:
    """The sample rate, without gaps and jumps."""
    if not (steps > 0).any():
        return 0.0
    mean = float(steps[np.abs(steps) < 10 * np.percentile(steps[steps > 0], 90)].mean())
    return 1 / mean if mean > 0 else 0.0


def _duration(steps: Array, period: float) -> float:
    """The elapsed time, without jumps of the clock."""
    ordinary = np.where(np.abs(steps) < max(60.0, 5 * period), steps, 0.0)
    return max(float(ordinary.clip(-MAX_STEP_BACK, None).sum()), 0.0)


def _bias_is_determined(result: Smoothed) -> bool:
    """Whether the bias about the vertical is known, which takes rest, tilting or an aid."""
    engine = result.engine
    if engine.config.model == "paper" or engine.config.stateless:
        return False
    return result.conversion.north or bool(engine.model.drift.bias_variance < _MAX_BIAS_SIGMA**2)


def _aids_used(result: Smoothed) -> list[str]:
    velocity, found = result.recording.samples.velocity, result.engine.repairs
    skipped = sum(found.get(name, 0) for name in ("bad_velocity", "odometry_unknown"))
    usable = np.count_nonzero(~np.isnan(velocity[:, 0])) > skipped and "odometry_empty" not in found
    aids = ["odometry"] if usable and result.engine.config.model != "paper" else []
    return [*aids, "magnetometer"] if result.conversion.north else aids


def summarise(job: Job, result: Smoothed) -> dict[str, Any]:
    (stamps, rows), engine = result.output_rows(), result.engine
    topics, selection = result.recording.source.topics, result.recording.selection
    steps, dt = np.diff(stamps) * 1e-9, engine.config.constant_dt
    return {
        "input": str(job.input),
        "output": str(job.output),
        "report": job.report and str(job.report),
        "topic": topics[selection.imu].name,
        "samples": len(rows),
        "duration_s": dt * len(steps) or _duration(steps, float(engine.screen.clock.period)),
        "rate_hz": 1 / dt if dt else _rate(steps),
        "gyro_bias_rad_s": (rows["gyro_bias"].mean(axis=0) - engine.unused_bias).tolist(),
        "cone_95_deg": float(np.degrees(median_cone(rows))),
        "rest_share": float(rows["rest"].mean()),
        "repairs": engine.repairs,
        "warnings": [],
        "output_topics": [],
        "mag_topic": None if selection.mag is None else topics[selection.mag].name,
        "yaw_sigma_deg": float(np.degrees(conventions.yaw_sigma(np.median(rows["yaw_variance"])))),
        "mag_bias": engine.hard_iron,
        "gyro_bias_determined": _bias_is_determined(result),
        "aids": _aids_used(result),
    }


def ineffective_settings(settings: Settings, result: Smoothed, storage: str) -> list[str]:
    """A warning for each setting that was given, but has no effect on this input or output."""
    selection, warnings = result.recording.selection, []
    if settings.reads_recorded_mag and not result.conversion.north:
        cause = "there is no magnetometer" if selection.mag is None else "no reading was of use"
        warnings.append(f"use_mag is set, but {cause}; yaw is not from north, and starts at 0")
    uses_mount = selection.odometry is not None or settings.output.output_frame
    for unused, names, reason in (
        (not result.recording.source.table, _FOR_TABLES, "it is for tables"),
        (not uses_mount, "mount", "there is neither --odom-topic nor --output-frame"),
        (settings.estimator.model != "paper", "gamma alpha", "the model is not paper"),
        (storage == "csv", _FOR_MESSAGES, "it is for Imu messages, and the output is a table"),
        (selection.odometry is None, "use_odom", "smooth.odom_topic is not set"),
    ):
        given = [name for name in names.split() if settings.value(name) != KNOWN[name].default]
        warnings += [f"{name} is unused, since {reason}" for name in given if unused]
    return warnings


def describe(summary: dict[str, Any]) -> list[str]:
    """The lines that both the terminal and the report show."""
    north = "magnetometer" in summary["aids"]
    origin = f"from north, by {summary['mag_topic']}" if north else "relative"
    known = "determined" if summary["gyro_bias_determined"] else "NOT determined about the vertical"
    bias = ", ".join(f"{math.degrees(value):+.3f}" for value in summary["gyro_bias_rad_s"])
    lines = [
        f"topic {summary['topic']}: {summary['samples']} samples, rate {summary['rate_hz']:.1f} "
        f"Hz, duration {summary['duration_s']:.1f} s, {summary['rest_share']:.0%} at rest",
        f"gyro bias {bias} deg/s as applied, {known}; aids: {', '.join(summary['aids']) or 'none'}",
        f"typical uncertainty {summary['cone_95_deg']:.2f} deg (95 % cone)",
        f"yaw is {origin}, with a typical sigma of {summary['yaw_sigma_deg']:.1f} deg",
    ]
    if iron := ", ".join(f"{value:+.3e}" for value in summary["mag_bias"] or ()):
        lines.append(f"hard iron {iron}, as mag_bias_x, _y and _z")
    made = [f"repair: {repairs.describe(*item)}" for item in summary["repairs"].items()]
    lines += (made or ["no repairs"]) + [f"warning: {text}" for text in summary["warnings"]]
    return [printable(line) for line in lines]


def as_text(summary: dict[str, Any]) -> str:
    lines = [f"{summary['input']} -> {summary['output']}", *describe(summary)]
    if summary["output_topics"]:
        lines.append("new topics " + " ".join(summary["output_topics"]))
    if summary["report"]:
        lines.append(f"report {summary['report']}")
    return "\n  ".join(map(printable, lines))
