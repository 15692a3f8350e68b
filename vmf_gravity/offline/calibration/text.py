"""Describe a calibration in words, and write it as a parameter file."""

import textwrap
from collections.abc import Iterator

import numpy as np

from vmf_gravity.errors import printable
from vmf_gravity.estimation.geometry import axes_of
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.offline.calibration.estimates import Estimate
from vmf_gravity.offline.calibration.solve import Calibration
from vmf_gravity.offline.overwriting import CALIBRATION_TITLE
from vmf_gravity.settings.groups import Config, settings_of


def _describe_units_and_axes(result: Calibration) -> Iterator[str]:
    for sensor, factor, counts, unit, size in (
        ("gyro", result.gyro_factor, result.gyro_counts, "deg/s", DEGREE),
        ("accelerometer", result.accel_factor, result.accel_counts, "g", STANDARD_GRAVITY),
    ):
        needs = f"needs a factor of {factor:.4g}"
        if counts:
            needs = f"gives raw counts, about {counts:.4g} for 1 {unit}, and {needs}"
        if factor != 1.0:
            yield f"the {sensor} {f'is in {unit}' if factor == size else needs}; corrected"
    mounting = result.magnetic.mounting if result.magnetic else np.eye(3)
    for sensor, wiring in (("gyro", result.wiring), ("magnetometer", mounting)):
        if np.trace(wiring) < 3:
            mapping = f"the accelerometer's x, y, z are its {axes_of(wiring)}"
            yield f"the {sensor}'s axes are swapped or negated: {mapping}; corrected"


def _describe_estimate(estimate: Estimate) -> Iterator[str]:
    quantity, values, missing = estimate.quantity, [], []
    for k, name in enumerate(quantity.entries):
        value, sigma = estimate.value[k] * quantity.factor, estimate.sigma[k] * quantity.factor
        if estimate.determined[k]:
            values.append(f"{name} {value:+.2f} +- {max(sigma, 0.01):.2f}")
        else:
            missing.append(name)
    if values:
        verdict = "corrected" if estimate.significant else "too small to correct"
        yield f"{quantity.title} ({quantity.unit}): {', '.join(values)}; {verdict}"
    if missing:
        remedies = dict.fromkeys(quantity.remedy.format(first=x[0], last=x[-1]) for x in missing)
        verdict = f"NOT determined for {', '.join(missing)}, and left at the default"
        yield f"{quantity.title}: {verdict}; {'; '.join(remedies)}"


def describe(result: Calibration) -> Iterator[str]:
    yield from _describe_units_and_axes(result)
    for estimate in result.estimates.values():
        yield from _describe_estimate(estimate)
    if rest := result.rest:
        error = 100 / (2 * 27 * rest.seconds) ** 0.5  # Each second has 27 degrees of freedom.
        yield (
            f"noise, +- {error:.0f} %, from {rest.seconds} s of rest: gyro {rest.gyro_noise:.2g} "
            f"rad/s/sqrt(Hz), accelerometer {rest.accel_noise:.2g} m/s^2/sqrt(Hz)"
        )
    else:
        yield "noise: NOT determined, and left at the default; leave it still for 5 s"
    if result.magnetic and result.magnetic.disturbed:
        yield "the magnetic field changed during the recording; keep magnets and steel away"


def _yaml(value: str | float | tuple[float, ...]) -> str:
    """Numbers get a point: ROS needs one type in a list, and PyYAML reads 1e-05 as a string."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    return np.format_float_positional(value + 0.0, 6, fractional=False, trim="0")


def _comment(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}#   ")


def parameter_file(result: Calibration, origin: str) -> str:
    title = f"{CALIBRATION_TITLE} {printable(origin)}. Each +- is a standard deviation."
    lines = [*map(_comment, [title, *describe(result)]), "/**:", "  ros__parameters:"]
    for name, value in result.settings().items():
        lines.append(_comment(settings_of(Config)[name].description, "    "))
        lines.append(f"    {name}: {_yaml(value)}")
    return "\n".join(lines) + "\n"
