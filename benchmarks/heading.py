"""Score the heading against VQF's: on recordings with a magnetometer, and on random robots."""

import argparse
import warnings

import numpy as np

from benchmarks import datasets, peers
from training import fields
from vmf_gravity import run_filter, run_smoother

WITH_NORTH = ("broad", "nexus5")
FITTED, OTHERS = slice(0, None, 2), slice(1, None, 2)  # Of a dataset's files.
METHODS = (run_filter, run_smoother)


def rms(error):
    return float(np.degrees(np.sqrt(np.nanmean(error**2))))


def inside(error, variance, sigmas):
    scored = np.isfinite(error)
    return np.mean(np.abs(error[scored]) <= sigmas * np.sqrt(variance[scored]) + 1e-9)


def ours(r, method):
    """RMS error in degrees, and the share within the 95 % interval."""
    result = method(r.t, r.gyro, r.accel, mag=r.mag)
    error = datasets.yaw_error(result.orientation, r.quat, relative=False)
    return rms(error), inside(error, result.yaw_variance, 1.96)


def vqf_errors(r, method):
    """For each of its two settings."""
    found = (
        peers.vqf_orientation(r, r.mag, offline=method is run_smoother, **settings)
        for settings in peers.VQF_SETTINGS
    )
    return [rms(datasets.yaw_error(q, r.quat, relative=False)) for q in found]


def robot(seed, *, clean=False):
    s = fields.unseen(seed, clean=clean)
    return datasets.Recording(s.t, s.gyro, s.accel, s.up, mag=s.mag, quat=s.quat)


def scores(recordings):
    """By recording and method: our error, our share inside, and VQF's two errors."""
    return np.array([[[*ours(r, m), *vqf_errors(r, m)] for m in METHODS] for r in recordings])


def row(label, table, typical=np.mean):
    errors, cover = typical(table, axis=0), 100 * table[..., 1].mean(axis=0)
    own, best = errors[:, 0], errors[:, 2:].min(axis=1)
    cells = [f"{a:.2f} / {b:.2f}" for a, b in (best, own, own / best)]
    print(f"| {label} |", " | ".join(cells), f"| {cover[0]:.0f} / {cover[1]:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.heading", description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--robots", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    data = datasets.read_folder(*args.folders) if args.folders else {}
    print("| RMS error in degrees | Best VQF | Ours | Ratio | Inside, % |\n|---|---|---|---|---|")
    for name in sorted(data.keys() & WITH_NORTH):
        table = scores(data[name])
        for label, files in (("", slice(None)), (", fitted", FITTED), (", the others", OTHERS)):
            row(name + label, table[files])
    for label, clean in (("random robots", False), ("the same in a clean field", True)):
        table = scores(robot(seed, clean=clean) for seed in range(args.robots))
        row(f"{label}, median", table, np.median)
        row(f"{label}, mean", table)


if __name__ == "__main__":
    main()
