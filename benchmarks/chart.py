"""The plot of docs/accuracy.md."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

_SPOILS = {
    "scale": ("2 % of gyro scale", "s"),
    "bias": ("15°/s of gyro bias", "^"),
    "offset": ("0.8 m/s² of offset", "D"),
    "moving": ("first third cut off", "v"),
}
_TICKS = (0.05, 0.1, 0.2, 0.5, 1, 2)


def draw(path, names, recorded, spoilt):
    """`recorded` and each value of `spoilt` hold ratios, in shape (filter and smoother, names)."""
    figure, rows = Figure((9, 4.6), layout="constrained"), np.arange(len(names))
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for k, (ax, title) in enumerate(zip(axes, ("Filter", "Smoother"), strict=True)):
        ax.axvspan(1, _TICKS[-1], color="0.92", lw=0)
        ax.plot(recorded[k], rows, "ko", ms=8, label="as recorded", zorder=3)
        for how, ratios in spoilt.items():
            label, marker = _SPOILS[how]
            ax.plot(ratios[k], rows, marker, mfc="none", mew=1.3, label=label, zorder=4)
        ax.set(title=title, xscale="log", xlim=(0.04, _TICKS[-1]))
        ax.set_xlabel("Tilt error over the best VQF's; grey is a loss")
        ax.set_xticks(_TICKS, map(str, _TICKS))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.grid(color="0.85")
    axes[0].set_yticks(rows, names)
    axes[0].invert_yaxis()
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False, handletextpad=0.1)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
