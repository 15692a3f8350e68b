"""One page that shows a smoothed recording."""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.compiler import table
from vmf_gravity.errors import printable
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine, Progress
from vmf_gravity.estimation.rows import Row, Rows
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.clock import SET_BACK
from vmf_gravity.messages import conventions
from vmf_gravity.offline import summary as text
from vmf_gravity.offline.bag_output import Smoothed
from vmf_gravity.offline.kinds import REPORT_METADATA
from vmf_gravity.offline.loading import Loaded

_POINTS = 6000
_LONGEST_GAP = (
    5.0  # s: a longer gap is drawn this long, so that a clock set by years hides nothing.
)
_LIVE, _SMOOTHED, _REST, _REPAIR = "#d9730d", "#1f5fa8", "#5aa469", "#c0392b"
_STYLE = {"text.usetex": False, "font.size": 9, "svg.fonttype": "none"}


def _run_live(engine: Engine, loaded: Loaded, picks: Ints, progress: Progress) -> tuple[Rows, Mask]:
    """The live filter at the picked samples, and which repairs it made since the pick before."""
    rows, counts = table(Row, len(picks)), np.zeros((len(picks) + 1, len(repairs.ADVICE)))
    first = 0
    for index, pick in enumerate(picks.tolist()):
        rows[index] = engine.filter(loaded.samples.part(first, pick + 1), progress)[-1]
        counts[index + 1], first = engine.screen.counts, pick + 1
    return rows, np.diff(counts, axis=0) > 0


def _elapsed(loaded: Loaded, engine: Engine) -> Array:
    """Time that only runs forward, and takes no notice of single wild stamps."""
    steps = np.diff(loaded.stamps, prepend=loaded.stamps[0]) * 1e-9
    if engine.config.constant_dt:
        steps[1:] = engine.config.constant_dt
    wild = np.flatnonzero((np.abs(steps[:-1]) > 0.5) & (np.abs(steps[:-1] + steps[1:]) < 0.5))
    steps[wild], steps[wild + 1] = steps[wild] + steps[wild + 1], 0.0
    return np.maximum.accumulate(
        np.cumsum(np.where(steps < -SET_BACK, 0.0, np.minimum(steps, _LONGEST_GAP)))
    )


def _angles(rows: Rows) -> tuple[Array, Array]:
    """Roll and pitch, and the half-widths of their 95 % bands, in degrees."""
    x, y, z = rows["up"].T
    deviation = 1.96 / np.sqrt(rows["concentration"] + 0.3)
    angles = np.degrees([np.unwrap(np.arctan2(y, z)), np.arctan2(-x, np.hypot(y, z))])
    return angles, np.minimum(
        np.degrees([deviation / np.maximum(np.hypot(y, z), 1e-6), deviation]), 180
    )


def _draw_angles(axes: list[Axes], t: Array, live: Rows, smoothed: Rows) -> None:
    (live_angles, live_widths), (angles, widths) = _angles(live), _angles(smoothed)
    live_angles[0] -= 360 * np.round((live_angles[0] - angles[0]) / 360)
    for i, (ax, name) in enumerate(zip(axes, ("roll", "pitch"), strict=True)):
        for values, width, color, label in (
            (live_angles[i], live_widths[i], _LIVE, "live"),
            (angles[i], widths[i], _SMOOTHED, "smoothed"),
        ):
            ax.fill_between(t, values - width, values + width, color=color, alpha=0.2, lw=0)
            ax.plot(t, values, color=color, lw=0.9, label=f"{label}, with its 95 % band")
        margin = 2 * np.median(live_widths[i]) + 0.05 * np.ptp(angles[i])
        ax.set(
            ylabel=f"{name} (deg)",
            ylim=(np.nanmin(angles[i]) - margin, np.nanmax(angles[i]) + margin),
        )
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncol=2, frameon=False)


def _draw_yaw(ax: Axes, t: Array, live: Rows, smoothed: Rows, how: conventions.Conversion) -> None:
    yaws = []
    for rows in (smoothed, live):
        euler = np.empty((len(rows), 3))
        conventions.fill_euler(rows, how, euler)
        yaws.append(np.degrees(np.unwrap(euler[:, 2])))
    yaws[1] -= 360 * np.round((yaws[1] - yaws[0]) / 360)
    for yaw, rows, color in ((yaws[1], live, _LIVE), (yaws[0], smoothed, _SMOOTHED)):
        width = np.minimum(1.96 * np.degrees(np.sqrt(rows["yaw_variance"])), 180)
        ax.fill_between(t, yaw - width, yaw + width, color=color, alpha=0.2, lw=0)
        ax.plot(t, yaw, color=color, lw=0.9)
    margin = 2 * np.median(width) + 0.05 * np.ptp(yaw) + 0.1
    label = "heading (deg)" if how.north else "relative yaw (deg)"
    ax.set(ylabel=label, ylim=(yaw.min() - margin, yaw.max() + margin))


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


def _draw_events(ax: Axes, t: Array, resting: Mask, made: Mask) -> None:
    ax.fill_between(t, -0.35, 0.35, where=resting.tolist(), color=_REST, lw=0)
    kinds = [kind for kind in range(made.shape[1]) if made[:, kind].any() or kind == repairs.GAP]
    for line, kind in enumerate(kinds, 1):
        ax.vlines(t[made[:, kind]], line - 0.35, line + 0.35, color=_REPAIR, lw=1.5)
    ax.set_yticks(range(len(kinds) + 1), ["rest", *(list(repairs.ADVICE)[kind] for kind in kinds)])
    ax.set(
        ylim=(len(kinds) + 0.6, -0.6),
        xlabel=f"time (s); gaps are drawn at most {_LONGEST_GAP:g} s long",
    )


def _literal(words: str) -> str:
    """Dollar signs in a name from the bag start no formula."""
    return words.replace("$", r"\$")


def draw(
    path: Path,
    summary: dict[str, Any],
    result: Smoothed,
    engine: Engine,
    progress: Progress,
) -> None:
    """Draw the smoothed rows beside what the fresh `engine` would have said live."""
    loaded, rows = result.loaded, result.rows
    picks = np.unique(np.linspace(0, len(rows) - 1, _POINTS).astype(np.int64))
    live, made = _run_live(engine, loaded, picks, progress)
    t, smoothed = _elapsed(loaded, engine)[picks], rows[picks]
    lines = text.facts(summary) + text.notes(summary)
    lines = [part for line in lines for part in textwrap.wrap(line, 150, max_lines=2)]
    head = 0.75 + 0.17 * len(lines)
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(11, 9.5 + head))
        heights = [3, 3, 2.5, 2, 2, 0.8 + 0.3 * len(summary["repairs"])]
        axes = list(figure.subplots(6, 1, sharex=True, gridspec_kw={"height_ratios": heights}))
        figure.subplots_adjust(0.11, 0.06, 0.98, 9.5 / (9.5 + head), hspace=0.12)
        title = printable(Path(summary["input"]).absolute().name)[:90]
        figure.text(
            0.11, 1 - 0.15 / (9.5 + head), _literal(title), size=13, weight="bold", va="top"
        )
        figure.text(
            0.11, 1 - 0.45 / (9.5 + head), _literal("\n".join(lines)), va="top", linespacing=1.35
        )
        _draw_angles(axes[:2], t, live, smoothed)
        _draw_yaw(axes[2], t, live, smoothed, result.conversion)
        _draw_difference(axes[3], t, live, smoothed)
        _draw_bias(axes[4], t, live, smoothed)
        _draw_events(axes[5], t, smoothed["rest"] > 0, made)
        for ax in axes:
            ax.margins(x=0)
            ax.grid(alpha=0.25)
        figure.savefig(path, dpi=110, metadata=REPORT_METADATA)
