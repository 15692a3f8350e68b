"""Score us and the peers on a folder of recordings with truth, and on simulated robots."""

import argparse
import functools
import warnings

import numpy as np

from benchmarks import datasets, peers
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


def _print(label, cells, form="{:.3f}"):
    print(f"| {label} |", " | ".join(form.format(cell) for cell in cells), "|", flush=True)


def report(data, *, slow_peers):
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
    for method, vqf, label in (
        (run_filter, ("VQF", peers.live_vqf), "filter"),
        (run_smoother, ("offline VQF", peers.offline_vqf), "smoother"),
    ):
        rows = {name: errors(estimator) for name, estimator in _section(method, vqf, label).items()}
        for name, row in rows.items():
            _print(name, row)

        def score(recording, method=method):
            result = ours(method, recording)
            return datasets.rms_degrees(result.up, recording.up), *datasets.calibration(
                result.up, result.concentration, recording.up
            )

        error, cover, padding = np.array(
            [np.mean([score(r) for r in rs], axis=0) for rs in data.values()]
        ).T
        ratios = error / np.min(list(rows.values())[1:], axis=0)
        _print(f"**our {label}**", error, "**{:.3f}**")
        _print("over the best VQF", ratios, "{:.2f}")
        _print("inside its 95 % cone", 100 * cover, "{:.0f} %")
        _print("predicted over real median error", padding, "{:.2f}")
        footer.append(
            f"{label}: geometric mean of the ratios without odometry "
            f"{np.exp(np.log(ratios[unaided]).mean()):.2f}; "
            f"mean share inside the cone {cover[unaided].mean():.1%}"
        )
    print("", *footer, "", sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="DATASET_NAME.npz files, or BROAD's .mat files")
    parser.add_argument(
        "--quick", action="store_true", help="leave out the peers that loop in Python"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.folder:
        report(datasets.read_folder(args.folder), slow_peers=not args.quick)
    print("Simulated, with seeds that the tuning never saw:\n")
    report(datasets.simulated(range(24)), slow_peers=False)


if __name__ == "__main__":
    main()
