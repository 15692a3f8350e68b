"""A calibration in words, and as a parameter file."""

from __future__ import annotations

import textwrap

import numpy as np

from vmf_gravity.errors import printable
from vmf_gravity.estimation.geometry import axes_of
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.offline.calibration.findings import Finding
from vmf_gravity.offline.calibration.solve import Calibration
from vmf_gravity.offline.kinds import CALIBRATION_TITLE
from vmf_gravity.settings.groups import Config, settings_of


def _gross_errors(result: Calibration) -> list[str]:
    lines = []
    for sensor, factor, in_counts, unit, size in (
        ("gyro", result.gyro_factor, result.gyro_in_counts, "deg/s", DEGREE),
        ("accelerometer", result.accel_factor, result.accel_in_counts, "g", STANDARD_GRAVITY),
    ):
        needs = f"needs a factor of {factor:.4g}"
        if in_counts:
            needs = f"gives raw counts, about {size / factor:.4g} for 1 {unit}, and {needs}"
        if factor != 1.0:
            lines.append(f"the {sensor} {f'is in {unit}' if factor == size else needs}; corrected")
    mounting = result.magnetic.mounting if result.magnetic else np.eye(3)
    for sensor, wiring in (("gyro", result.wiring), ("magnetometer", mounting)):
        if np.trace(wiring) < 3:
            lines.append(
                f"the {sensor}'s axes are swapped or negated: the accelerometer's x, y, z are its "
                f"{axes_of(wiring)}; corrected"
            )
    return lines


def _finding(finding: Finding) -> list[str]:
    kind, known = finding.kind, finding.determined
    entries = zip(
        kind.entries,
        finding.value * kind.factor,
        finding.deviation * kind.factor,
        known,
        strict=True,
    )
    values = ", ".join(
        f"{name} {value:+.2f} +- {max(sd, 0.01):.2f}" for name, value, sd, good in entries if good
    )
    verdict = "corrected" if finding.needed else "too small to correct"
    lines = [f"{kind.title} ({kind.unit}): {values}; {verdict}"] if values else []
    if missing := [name for name, good in zip(kind.entries, known, strict=True) if not good]:
        lines.append(
            f"{kind.title}: NOT determined for {', '.join(missing)}, and left at the default; "
            + "; ".join(finding.remedies)
        )
    return lines


def lines(result: Calibration) -> list[str]:
    """Each value has its standard deviation."""
    out = _gross_errors(result) + [
        line for found in result.found.values() for line in _finding(found)
    ]
    if rest := result.rest:
        share = 100 / (2 * 27 * rest.seconds) ** 0.5  # A second's bins give 27 differences.
        out.append(
            f"noise, +- {share:.0f} %, from {rest.seconds} s of rest: gyro {rest.gyro_noise:.2g} "
            f"rad/s/sqrt(Hz), accelerometer {rest.accel_noise:.2g} m/s^2/sqrt(Hz)"
        )
    else:
        out.append("noise: NOT determined, and left at the default; leave it still for 5 s")
    if result.magnetic and not result.magnetic.steady:
        out.append("the magnetic field changed during the recording; keep magnets and steel away")
    return out


def _number(value: float) -> str:
    """With a point, since ROS wants one type in a list, and PyYAML one in 1e-05."""
    return np.format_float_positional(value + 0.0, 6, fractional=False, trim="0")


def parameter_file(result: Calibration, origin: str) -> str:
    def comment(text: str, indent: str = "") -> list[str]:
        return textwrap.wrap(
            text, 100, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}#   "
        )

    out = comment(f"{CALIBRATION_TITLE} {printable(origin)}. Each +- is a standard deviation.")
    out += [part for line in lines(result) for part in comment(line)]
    out += ["/**:", "  ros__parameters:"]
    for name, value in result.settings().items():
        if isinstance(value, tuple):
            text = "[" + ", ".join(map(_number, value)) + "]"
        else:
            text = f'"{value}"' if isinstance(value, str) else _number(value)
        out += [*comment(settings_of(Config)[name].description, "    "), f"    {name}: {text}"]
    return "\n".join(out) + "\n"
