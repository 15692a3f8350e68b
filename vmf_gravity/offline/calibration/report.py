"""Draw one page that shows a sensor before and after its calibration."""

import textwrap
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmf_gravity._types import Array
from vmf_gravity.offline.calibration.inertial import SYMMETRIC
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.offline.calibration.solve import Calibration
from vmf_gravity.offline.calibration.text import describe
from vmf_gravity.offline.overwriting import REPORT_METADATA

_BEFORE, _AFTER = "#d9730d", "#1f5fa8"
_POINTS = 2500


def _decimate(values: Array) -> Array:
    return values[:: len(values) // _POINTS + 1]


def _draw_force(axes: list[Axes], result: Calibration, rates: Array) -> None:
    """Draw only the slower samples, since motion adds to the force."""
    motion, matrix = result.motion, np.eye(3) + result.estimates["accel"].applied[SYMMETRIC]
    before = motion.bin_means(motion.accel)
    after = before @ matrix - result.estimates["offset"].applied
    speed = motion.lowpass(np.linalg.norm(rates, axis=1), 0.3)
    slow = speed <= np.percentile(speed[speed >= min(0.1, speed.max())], 60)
    up = _decimate((after / (np.linalg.norm(after, axis=1, keepdims=True) + 1e-9))[slow])
    for name, ax, elevation in zip("xyz", axes, np.degrees(np.arcsin(up.T)), strict=True):
        for force, color, label in ((before, _BEFORE, "before"), (after, _AFTER, "after")):
            norm = _decimate(motion.lowpass(np.linalg.norm(force, axis=1), 0.3)[slow])
            ax.plot(elevation, norm, ".", color=color, ms=2, label=label)
        ax.axhline(result.g, color="0.3", lw=0.8)
        ax.set(xlabel=f"{name} above the horizon (deg)", xlim=(-92, 92))
        ax.set_ylim(result.g - 1.5, result.g + 1.5)
    axes[0].set(ylabel="length of the force (m/s²)")
    axes[0].legend(markerscale=5)


def _draw_field(axes: list[Axes], result: Calibration, mag: Array, size: float) -> None:
    settings = result.settings()
    before = _decimate(mag[np.isfinite(mag).all(axis=2)])
    hard = [settings[f"mag_bias_{axis}"] for axis in "xyz"]
    after = (before - hard) @ np.reshape(settings["mag_matrix"], (3, 3)).T
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    for (i, j), ax in zip(((0, 1), (0, 2), (1, 2)), axes, strict=True):
        for field, color in ((before, _BEFORE), (after, _AFTER)):
            ax.plot(field[:, i] / size, field[:, j] / size, ".", color=color, ms=2)
        ax.plot(circle.real, circle.imag, color="0.3", lw=0.8)
        ax.set(xlabel=f"field {'xyz'[i]} over its size", ylabel=f"field {'xyz'[j]}")
        ax.set_aspect("equal", "datalim")


def _draw_coverage(directions: Axes, turns: Axes, motion: Motion, rates: Array) -> None:
    x, y, z = _decimate(motion.lowpass(motion.bin_means(motion.accel), 0.2)).T
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    directions.plot(longitude, latitude, ".", color=_AFTER, ms=2)
    directions.set(title="where up has pointed, in the IMU's frame")
    directions.set(xlabel="from x towards y (deg)", xlim=(-180, 180))
    directions.set(ylabel="towards z (deg)", ylim=(-90, 90))
    turns.bar(list("xyz"), np.abs(rates).sum(axis=0) * motion.width / (2 * np.pi), color=_AFTER)
    turns.set(title="full turns about each axis")


def draw(path: Path, result: Calibration) -> None:
    motion, rows = result.motion, 3 if result.magnetic else 2
    rates = motion.bin_means(motion.gyro) - result.estimates["bias"].value
    text = "\n".join(textwrap.fill(x, 165, subsequent_indent="    ") for x in describe(result))
    height = 3 * rows + (0.5 + 0.16 * len(text.splitlines()))  # The plots and the text, in inches.
    with mpl.rc_context({"text.usetex": False, "font.size": 8.5}):
        figure = Figure(figsize=(11, height))
        figure.subplots_adjust(0.07, 0.06, 0.98, 3 * rows / height, wspace=0.25, hspace=0.35)
        figure.text(0.04, 0.99, text, va="top", linespacing=1.35)
        grid, add = figure.add_gridspec(rows, 3), figure.add_subplot
        _draw_force([add(grid[0, i]) for i in range(3)], result, rates)
        if result.magnetic and motion.mag is not None:
            axes = [add(grid[1, i]) for i in range(3)]
            _draw_field(axes, result, motion.mag, result.magnetic.size)
        _draw_coverage(add(grid[-1, :2]), add(grid[-1, 2]), motion, rates)
        figure.savefig(path, dpi=110, metadata=REPORT_METADATA)
