"""Draw one page that compares a smoothed recording with the live filter."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmf_gravity import compiler
from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import printable
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Row, Rows
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.clock import MAX_STEP_BACK
from vmf_gravity.messages import conventions
from vmf_gravity.offline.overwriting import REPORT_METADATA
from vmf_gravity.offline.recording import Recording, Smoothed
from vmf_gravity.offline.summary import describe

_POINTS = 6000
_MAX_GAP = 5.0  # Longer gaps are drawn this long, so that a jump of the clock hides nothing (s).
_LIVE, _SMOOTHED, _REST, _REPAIR = "#d9730d", "#1f5fa8", "#5aa469", "#c0392b"
_STYLE = {"text.usetex": False, "font.size": 9, "svg.fonttype": "none"}


def _run_live(recording: Recording, picks: Ints, progress: Progress) -> tuple[Rows, Mask]:
    """Return the live estimate at each picked sample, and the repairs since the previous pick."""
    engine, rows, first = recording.new_engine(), compiler.table(Row, len(picks)), 0
    counts = np.zeros((len(picks) + 1, len(repairs.ADVICE)))
    for index, pick in enumerate(picks.tolist()):
        rows[index] = engine.filter(recording.samples.part(first, pick + 1), progress)[-1]
        counts[index + 1], first = engine.screen.counts, pick + 1
    return rows, np.diff(counts, axis=0) > 0


def _elapsed(recording: Recording) -> Array:
    """A time axis that only runs forward, and ignores single outliers among the stamps."""
    steps = np.diff(recording.stamps, prepend=recording.stamps[0]) * 1e-9
    if recording.config.constant_dt:
        steps[1:] = recording.config.constant_dt
    outliers = np.flatnonzero((np.abs(steps[:-1]) > 0.5) & (np.abs(steps[:-1] + steps[1:]) < 0.5))
    steps[outliers], steps[outliers + 1] = steps[outliers] + steps[outliers + 1], 0.0
    steps = np.where(steps < -MAX_STEP_BACK, 0.0, np.minimum(steps, _MAX_GAP))
    return np.maximum.accumulate(np.cumsum(steps))


def _angles(rows: Rows, conversion: conventions.Conversion) -> tuple[Array, Array]:
    """Return roll, pitch and yaw, and the half-widths of their 95 % bands, in degrees."""
    (x, y, z), euler = rows["up"].T, np.empty((len(rows), 3))
    conventions.fill_euler(rows, conversion, euler)
    angles = [np.unwrap(np.arctan2(y, z)), np.arctan2(-x, np.hypot(y, z)), np.unwrap(euler[:, 2])]
    tilt = 1.96 / np.sqrt(rows["concentration"] + 0.3)
    widths = [tilt / np.maximum(np.hypot(y, z), 1e-6), tilt, 1.96 * np.sqrt(rows["yaw_variance"])]
    return np.degrees(angles), np.minimum(np.degrees(widths), 180)


def _draw_angles(
    axes: list[Axes], t: Array, live: Rows, smoothed: Rows, conversion: conventions.Conversion
) -> None:
    live_angles, live_widths = _angles(live, conversion)
    angles, widths = _angles(smoothed, conversion)
    live_angles -= 360 * np.round((live_angles - angles) / 360)
    margins = 2 * np.median([*live_widths[:2], widths[2]], axis=1) + 0.05 * np.ptp(angles, axis=1)
    margins[2] += 0.1
    for i, name in enumerate(("roll", "pitch", "heading" if conversion.north else "relative yaw")):
        for values, width, color, label in (
            (live_angles[i], live_widths[i], _LIVE, "live"),
            (angles[i], widths[i], _SMOOTHED, "smoothed"),
        ):
            axes[i].fill_between(t, values - width, values + width, color=color, alpha=0.2, lw=0)
            axes[i].plot(t, values, color=color, lw=0.9, label=f"{label}, with its 95 % band")
        limits = np.nanmin(angles[i]) - margins[i], np.nanmax(angles[i]) + margins[i]
        axes[i].set(ylabel=f"{name} (deg)", ylim=limits)
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncol=2, frameon=False)


def _draw_difference(ax: Axes, t: Array, live: Rows, smoothed: Rows) -> None:
    apart = np.degrees(np.arccos(np.clip(np.sum(live["up"] * smoothed["up"], axis=1), -1, 1)))
    cones = [np.degrees(vmf.cone(rows["concentration"])) for rows in (live, smoothed)]
    ax.plot(t, cones[0], color=_LIVE, lw=0.9, label="live 95 % cone")
    ax.plot(t, cones[1], color=_SMOOTHED, lw=0.9, label="smoothed 95 % cone")
    ax.plot(t, apart, color="0.25", lw=0.9, label="live against smoothed")
    ax.set(ylabel="tilt (deg)", ylim=(0, 1.6 * np.percentile(np.maximum(cones[0], apart), 93)))
    ax.legend(loc="upper right", ncol=3, frameon=False)


def _draw_bias(ax: Axes, t: Array, live: Rows, smoothed: Rows) -> None:
    for axis, color in enumerate(("#b03a48", "#3f8f4f", "#3b5bb5")):
        ax.plot(t, np.degrees(smoothed["gyro_bias"][:, axis]), color=color, label="xyz"[axis])
        ax.plot(t, np.degrees(live["gyro_bias"][:, axis]), color=color, lw=0.8, ls=":")
    ax.plot([], [], color="0.3", lw=0.8, ls=":", label="live")
    ax.margins(y=0.45)
    ax.set(ylabel="gyro bias (deg/s)")
    ax.legend(loc="upper right", ncol=4, frameon=False)


def _draw_events(ax: Axes, t: Array, resting: Mask, repaired: Mask) -> None:
    ax.fill_between(t, -0.35, 0.35, where=resting.tolist(), color=_REST, lw=0)
    shown = [k for k in range(repaired.shape[1]) if repaired[:, k].any() or k == repairs.GAP]
    for line, k in enumerate(shown, 1):
        ax.vlines(t[repaired[:, k]], line - 0.35, line + 0.35, color=_REPAIR, lw=1.5)
    ax.set_yticks(range(len(shown) + 1), ["rest", *(list(repairs.ADVICE)[k] for k in shown)])
    ax.set_ylim(len(shown) + 0.6, -0.6)
    ax.set_xlabel(f"time (s); gaps are drawn at most {_MAX_GAP:g} s long")


def draw(path: Path, summary: dict[str, Any], result: Smoothed, progress: Progress) -> None:
    picks = np.unique(np.linspace(0, len(result.rows) - 1, _POINTS).astype(np.int64))
    live, repaired = _run_live(result.recording, picks, progress)
    t, smoothed = _elapsed(result.recording)[picks], result.rows[picks]
    lines = [part for line in describe(summary) for part in textwrap.wrap(line, 150, max_lines=2)]
    title = printable(Path(summary["input"]).absolute().name)[:90]
    # A dollar sign in a name from the bag would start a formula.
    title, text = (words.replace("$", r"\$") for words in (title, "\n".join(lines)))
    height = 9.5 + (0.75 + 0.17 * len(lines))  # The plots and the heading, in inches.
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(11, height))
        ratios = [3, 3, 2.5, 2, 2, 0.8 + 0.3 * len(summary["repairs"])]
        axes = list(figure.subplots(6, 1, sharex=True, gridspec_kw={"height_ratios": ratios}))
        figure.subplots_adjust(0.11, 0.06, 0.98, 9.5 / height, hspace=0.12)
        figure.text(0.11, 1 - 0.15 / height, title, size=13, weight="bold", va="top")
        figure.text(0.11, 1 - 0.45 / height, text, va="top", linespacing=1.35)
        _draw_angles(axes[:3], t, live, smoothed, result.conversion)
        _draw_difference(axes[3], t, live, smoothed)
        _draw_bias(axes[4], t, live, smoothed)
        _draw_events(axes[5], t, smoothed["rest"] > 0, repaired)
        for ax in axes:
            ax.margins(x=0)
            ax.grid(alpha=0.25)
        figure.savefig(path, dpi=110, metadata=REPORT_METADATA)
