"""Score us and the peers on folders of recordings with truth, and on simulated robots."""

import argparse
import dataclasses
import functools
import warnings
from pathlib import Path

import numpy as np

from benchmarks import chart, datasets, peers
from training.examples import FITTED
from vmf_gravity import Config, run_filter, run_smoother


def ours(method, recording, *, paper=False):
    # The paper's model, with the time constant α √h / (g γ) of 3 s that VQF uses too.
    config = Config.paper(gamma=0.01, alpha=0.3 / recording.step**0.5, g=9.81) if paper else None
    return method(
        recording.t, recording.gyro, recording.accel, velocity=recording.velocity, config=config
    )


def _section(method, vqf, label):
    """The rows of a table: each maps a recording to up."""
    return {
        f"paper's {label}": lambda recording: ours(method, recording, paper=True).up,
        f"{vqf[0]}, defaults": vqf[1],
        f"{vqf[0]}, wide bias": functools.partial(vqf[1], **peers.WIDE_BIAS),
    }


def _score(method, recording):
    result = ours(method, recording)
    cone = datasets.calibration(result.up, result.concentration, recording.up)
    return datasets.rms_degrees(result.up, recording.up), *cone


def _print(label, cells, form="{:.3f}"):
    print(f"| {label} |", " | ".join(form.format(cell) for cell in cells), "|", flush=True)


def report(data, *, slow_peers):
    """Returns the ratios to the best VQF without odometry, for the filter and the smoother."""
    print("| RMS error in degrees |", " | ".join(data), "|\n|---|" + "---|" * len(data))

    def errors(estimator):
        return np.array(
            [
                np.mean([datasets.rms_degrees(estimator(r), r.up) for r in rs])
                for rs in data.values()
            ]
        )

    if slow_peers:
        _print("Madgwick", errors(peers.madgwick))
        _print("imufusion", errors(peers.fusion))
    unaided, footer = np.array(["+" not in name for name in data]), []
    found = []
    fitted = np.array([name in FITTED for name in data])
    for method, vqf, label in (
        (run_filter, ("VQF", peers.live_vqf), "filter"),
        (run_smoother, ("offline VQF", peers.offline_vqf), "smoother"),
    ):
        rows = {name: errors(estimator) for name, estimator in _section(method, vqf, label).items()}
        for name, row in rows.items():
            _print(name, row)

        error, cover, padding = np.array(
            [np.mean([_score(method, r) for r in rs], axis=0) for rs in data.values()]
        ).T
        ratios = error / np.min(list(rows.values())[1:], axis=0)
        found.append(ratios[unaided])
        _print(f"**our {label}**", error, "**{:.3f}**")
        _print("over the best VQF", ratios, "{:.2f}")
        _print("inside its 95 % cone", 100 * cover, "{:.0f} %")
        _print("predicted over real median error", padding, "{:.2f}")
        groups = {"all": unaided, "fitted": fitted, "never fitted": unaided & ~fitted}
        means = (
            f"{name} {np.exp(np.log(ratios[chosen]).mean()):.2f}"
            for name, chosen in groups.items()
            if chosen.any()
        )
        footer.append(f"{label}: geometric mean of the ratios without odometry: {', '.join(means)}")
    print("", *footer, "", sep="\n")
    return found


def report_spoilt(real):
    """Each cell is the error over the best VQF's, and the percentage inside the cone."""
    print(
        "| filter / smoother |",
        " | ".join(datasets.SPOILS),
        "|\n|---|" + "---|" * len(datasets.SPOILS),
    )
    spoilt = [datasets.spoilt(real, how) for how in datasets.SPOILS]
    table = np.zeros((len(spoilt[0]), len(spoilt), 2, 2))
    for row, name in enumerate(spoilt[0]):
        for column, data in enumerate(spoilt):
            for k, (method, peer) in enumerate(
                ((run_filter, peers.live_vqf), (run_smoother, peers.offline_vqf))
            ):
                error, cover, _ = np.mean([_score(method, r) for r in data[name]], axis=0)
                table[row, column, :, k] = error / peers.best_vqf(data[name], peer), 100 * cover
    means = np.stack(
        [np.exp(np.log(table[:, :, 0]).mean(axis=0)), table[:, :, 1].mean(axis=0)], axis=1
    )
    for name, cells in zip([*spoilt[0], "**all**"], [*table, means], strict=True):
        _print(name, cells.reshape(-1, 4), "{0[0]:.2f} / {0[1]:.2f} ({0[2]:.0f} / {0[3]:.0f})")
    print()
    return dict(zip(datasets.SPOILS, table[:, :, 0].transpose(1, 2, 0), strict=True))


def report_miswired(real):
    """Each cell is the percentage inside the live cone."""
    data = {name: recordings for name, recordings in real.items() if "+" not in name}
    print("| |", " | ".join(data), "|\n|---|" + "---|" * len(data))
    for label, change in datasets.MISWIRINGS.items():
        covers = [
            np.mean(
                [_score(run_filter, dataclasses.replace(r, gyro=change(r.gyro)))[1] for r in rs]
            )
            for rs in data.values()
        ]
        _print(label, 100 * np.array(covers), "{:.0f}")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", help="DATASET_NAME.npz files, or BROAD's .mat files")
    parser.add_argument(
        "--quick", action="store_true", help="leave out the peers that loop in Python"
    )
    parser.add_argument("--plot", type=Path, help="draw the ratios on the recordings to this file")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.folders:
        real = datasets.read_folder(*args.folders)
        ratios = report(real, slow_peers=not args.quick), report_spoilt(real)
        if args.plot:
            chart.draw(args.plot, [name for name in real if "+" not in name], *ratios)
        report_miswired(real)
    print("Simulated, on platforms that the fit never saw:\n")
    report(datasets.simulated(range(24)), slow_peers=False)


if __name__ == "__main__":
    main()
