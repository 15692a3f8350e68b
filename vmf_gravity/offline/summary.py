"""A job's summary as text for people."""

from __future__ import annotations

import math
from typing import Any

from vmf_gravity.errors import printable
from vmf_gravity.estimation.screening import repairs


def facts(summary: dict[str, Any]) -> list[str]:
    origin = (
        f"from north, by {summary['mag_topic']}"
        if "magnetometer" in summary["aids"]
        else "relative"
    )
    known = "determined" if summary["gyro_bias_determined"] else "NOT determined about the vertical"
    bias = ", ".join(f"{math.degrees(value):+.3f}" for value in summary["gyro_bias_rad_s"])
    iron = ", ".join(f"{value:+.3e}" for value in summary["mag_bias"] or ())
    return [
        printable(
            f"topic {summary['topic']}: {summary['samples']} samples, rate "
            f"{summary['rate_hz']:.1f} Hz, "
            f"duration {summary['duration_s']:.1f} s, {summary['rest_share']:.0%} at rest"
        ),
        f"gyro bias {bias} deg/s as applied, {known}; aids: {', '.join(summary['aids']) or 'none'}",
        f"typical uncertainty {summary['cone_95_deg']:.2f} deg (95 % cone)",
        printable(f"yaw is {origin}, with a typical sigma of {summary['yaw_sigma_deg']:.1f} deg"),
        *([f"hard iron {iron}, as mag_bias_x, _y and _z"] if iron else []),
    ]


def notes(summary: dict[str, Any]) -> list[str]:
    found = [f"repair: {repairs.describe(*item)}" for item in summary["repairs"].items()]
    return (found or ["no repairs"]) + [
        printable(f"warning: {text}") for text in summary["warnings"]
    ]


def as_text(summary: dict[str, Any]) -> str:
    lines = facts(summary) + notes(summary)
    if summary["output_topics"]:
        lines.append(printable("new topics " + " ".join(summary["output_topics"])))
    if summary["report"]:
        lines.append(printable(f"report {summary['report']}"))
    return "\n  ".join([printable(f"{summary['input']} -> {summary['output']}"), *lines])
