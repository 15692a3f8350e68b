"""The figures of a smoothed recording, under the keys of its JSON summary."""

from __future__ import annotations

from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.screening.clock import SET_BACK
from vmf_gravity.messages import conventions
from vmf_gravity.offline.bag_output import Smoothed
from vmf_gravity.offline.job import Job

_KNOWN_BIAS = 0.001  # rad/s, as a standard deviation.


def _rate(steps: Array, constant_dt: float) -> float:
    """The rate between gaps and jumps."""
    if constant_dt or not (steps > 0).any():
        return 1 / constant_dt if constant_dt else 0.0
    mean = float(steps[np.abs(steps) < 10 * np.percentile(steps[steps > 0], 90)].mean())
    return 1 / mean if mean > 0 else 0.0


def _bias_is_determined(engine: Engine, *, north: bool) -> bool:
    """About the vertical too, which takes rest, tilting, or an aid."""
    if engine.config.model == "paper" or engine.config.stateless:
        return False
    return north or bool(engine.model.drift.bias_variance < _KNOWN_BIAS**2)


def _aids(result: Smoothed, engine: Engine) -> list[str]:
    """Those that had a say in the estimate."""
    velocity, found = result.loaded.samples.velocity, engine.repairs
    skipped = sum(found.get(name, 0) for name in ("bad_velocity", "odometry_unknown"))
    moved = np.count_nonzero(~np.isnan(velocity[:, 0])) > skipped and "odometry_empty" not in found
    used = {
        "odometry": moved and engine.config.model != "paper",
        "magnetometer": result.conversion.north,
    }
    return [name for name in used if used[name]]


def summarise(
    job: Job, result: Smoothed, engine: Engine, shown: tuple[Any, Rows]
) -> dict[str, Any]:
    stamps, rows = shown
    steps = np.diff(stamps) * 1e-9
    period = float(engine.screen.clock.period)
    duration = float(
        np.where(np.abs(steps) < max(60.0, 5 * period), steps, 0.0).clip(-SET_BACK, None).sum()
    )
    duration = engine.config.constant_dt * len(steps) or max(duration, 0.0)
    mag = result.selection.mag
    typical = np.asarray(np.median(rows["concentration"]))
    return {
        "input": str(job.input),
        "output": str(job.output),
        "report": job.report and str(job.report),
        "topic": result.source.topics[result.selection.imu].name,
        "samples": len(rows),
        "duration_s": duration,
        "rate_hz": _rate(steps, engine.config.constant_dt),
        "gyro_bias_rad_s": (rows["gyro_bias"].mean(axis=0) - engine.withheld_bias).tolist(),
        "cone_95_deg": float(np.degrees(vmf.cone(typical))),
        "rest_share": float(rows["rest"].mean()),
        "repairs": engine.repairs,
        "warnings": [],
        "output_topics": [],
        "mag_topic": None if mag is None else result.source.topics[mag].name,
        "yaw_sigma_deg": float(np.degrees(conventions.yaw_sigma(np.median(rows["yaw_variance"])))),
        "mag_bias": engine.hard_iron,
        "gyro_bias_determined": _bias_is_determined(engine, north=result.conversion.north),
        "aids": _aids(result, engine),
    }
