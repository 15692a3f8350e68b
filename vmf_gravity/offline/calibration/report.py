"""One page that shows a sensor before and after its calibration."""

from __future__ import annotations

import textwrap
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmf_gravity._types import Array
from vmf_gravity.offline.calibration import inertial, text
from vmf_gravity.offline.calibration.solve import Calibration
from vmf_gravity.offline.kinds import REPORT_METADATA

_BEFORE, _AFTER = "#d9730d", "#1f5fa8"
_POINTS = 2500


def _thinned(values: Array) -> Array:
    return values[:: len(values) // _POINTS + 1]


def _draw_force(axes: list[Axes], result: Calibration) -> None:
    """Only the calmer half is shown, since motion adds to the force."""
    motion, found = result.motion, result.found
    before = motion.mean(motion.accel)
    after = (
        before @ (np.eye(3) + found["accel"].applied[inertial.SYMMETRIC]) - found["offset"].applied
    )
    turning = motion.blurred(
        np.linalg.norm(motion.mean(motion.gyro) - found["bias"].value, axis=1), 0.3
    )
    calm = turning <= np.percentile(turning[turning >= min(0.1, turning.max())], 60)
    for force, color, label in ((before, _BEFORE, "before"), (after, _AFTER, "after")):
        length = _thinned(motion.blurred(np.linalg.norm(force, axis=1), 0.3)[calm])
        up = _thinned((after / (np.linalg.norm(after, axis=1, keepdims=True) + 1e-9))[calm])
        for axis, ax in enumerate(axes):
            ax.plot(np.degrees(np.arcsin(up[:, axis])), length, ".", color=color, ms=2, label=label)
    for name, ax in zip("xyz", axes, strict=True):
        ax.axhline(result.g, color="0.3", lw=0.8)
        ax.set(
            xlabel=f"{name} above the horizon (deg)",
            xlim=(-92, 92),
            ylim=(result.g - 1.5, result.g + 1.5),
        )
    axes[0].set(ylabel="length of the force (m/s²)")
    axes[0].legend(markerscale=5)


def _draw_field(axes: list[Axes], result: Calibration, mag: Array, size: float) -> None:
    settings = result.settings()
    before = _thinned(mag[np.isfinite(mag).all(axis=2)])
    hard = [settings[f"mag_bias_{axis}"] for axis in "xyz"]
    after = (before - hard) @ np.reshape(settings["mag_matrix"], (3, 3)).T
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    for (i, j), ax in zip(((0, 1), (0, 2), (1, 2)), axes, strict=True):
        for field, color in ((before, _BEFORE), (after, _AFTER)):
            ax.plot(field[:, i] / size, field[:, j] / size, ".", color=color, ms=2)
        ax.plot(circle.real, circle.imag, color="0.3", lw=0.8)
        ax.set(xlabel=f"field {'xyz'[i]} over its size", ylabel=f"field {'xyz'[j]}")
        ax.set_aspect("equal", "datalim")


def _draw_coverage(directions: Axes, turns: Axes, result: Calibration) -> None:
    motion = result.motion
    x, y, z = _thinned(motion.blurred(motion.mean(motion.accel), 0.2)).T
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    directions.plot(longitude, latitude, ".", color=_AFTER, ms=2)
    directions.set(
        xlim=(-180, 180), ylim=(-90, 90), title="where up has pointed, in the IMU's frame"
    )
    directions.set(xlabel="from x towards y (deg)", ylabel="towards z (deg)")
    rates = np.abs(motion.mean(motion.gyro) - result.found["bias"].value)
    turns.bar(list("xyz"), rates.sum(axis=0) * motion.width / (2 * np.pi), color=_AFTER)
    turns.set(title="full turns about each axis")


def draw(path: Path, result: Calibration) -> None:
    lines = [
        part
        for line in text.lines(result)
        for part in textwrap.wrap(line, 165, subsequent_indent="    ")
    ]
    rows, head = 2 + bool(result.magnetic), 0.5 + 0.16 * len(lines)
    with mpl.rc_context({"text.usetex": False, "font.size": 8.5}):
        figure = Figure(figsize=(11, 3 * rows + head))
        top = 3 * rows / (3 * rows + head)
        grid = figure.add_gridspec(
            rows, 3, left=0.07, right=0.98, bottom=0.06, top=top, hspace=0.35, wspace=0.25
        )
        figure.text(0.04, 0.99, "\n".join(lines), va="top", linespacing=1.35)
        _draw_force([figure.add_subplot(grid[0, i]) for i in range(3)], result)
        if result.magnetic and result.motion.mag is not None:
            axes = [figure.add_subplot(grid[1, i]) for i in range(3)]
            _draw_field(axes, result, result.motion.mag, result.magnetic.size)
        _draw_coverage(figure.add_subplot(grid[-1, :2]), figure.add_subplot(grid[-1, 2]), result)
        figure.savefig(path, dpi=110, metadata=REPORT_METADATA)
