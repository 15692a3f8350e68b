"""Drop messages from recordings, and hold the error against that of the same samples interpolated.

The exit code is 1 if a dataset is beyond the bound.
"""

import argparse
import sys
import warnings

import numpy as np

from benchmarks import datasets
from training.dice import between
from training.streams import resampled
from vmf_gravity import run_filter, run_smoother


def in_bursts(t, rng):
    """Outages of up to 0.1 to 1 s take 2 to 20 % of the time. Up to a fifth gets through them."""
    longest, share, down = between(rng, 0.1, 1), between(rng, 0.02, 0.2), np.zeros(len(t), bool)
    for start in rng.uniform(t[0], t[-1], round(2 * share * np.ptp(t) / longest) + 1):
        down[slice(*np.searchsorted(t, [start, start + rng.uniform(0, longest)]))] = True
    return ~down | (rng.random(len(t)) < rng.choice([0, 0.1, 0.2]))


def at_random(t, rng):
    """Each message is lost with one chance, of 5 to 60 %."""
    return rng.random(len(t)) > rng.uniform(0.05, 0.6)


def by_a_queue(t, rng):
    """A reader wakes every 0.05 to 0.5 s, and finds only the newest 30 to 90 % of the messages."""
    cycle = max(round(between(rng, 0.05, 0.5) / np.median(np.diff(t))), 3)
    depth = min(max(round(rng.uniform(0.3, 0.9) * cycle), 2), cycle - 1)
    return np.arange(len(t)) % cycle < depth


LOSSES = {"in bursts": in_bursts, "at random": at_random, "by a queue": by_a_queue}


def bound(interpolated):
    """In degrees."""
    return 1.5 * interpolated + 0.3


def interpolated(r, kept):
    """The recording with its other rows filled in linearly, and scored on the kept ones."""
    gyro, accel = (resampled(x[kept], r.t[kept], r.t) for x in (r.gyro, r.accel))
    up = np.full_like(r.up, np.nan)
    up[kept] = r.up[kept]
    span = slice(kept.min(), kept.max() + 1)
    return datasets.Recording(r.t[span], gyro[span], accel[span], up[span])


def scores(r, kept, method):
    """Our error on these rows, our error on them interpolated, and our share inside the cone."""
    ours, filled = method(r.t[kept], r.gyro[kept], r.accel[kept]), interpolated(r, np.unique(kept))
    return (
        datasets.rms_degrees(ours.up, r.up[kept]),
        datasets.rms_degrees(method(filled.t, filled.gyro, filled.accel).up, filled.up),
        datasets.calibration(ours.up, ours.concentration, r.up[kept])[0],
    )


def _row(recordings, lose, seeds, peers):
    cases = [
        (r, np.flatnonzero(lose(r.t, np.random.default_rng([seed, n]))))
        for n, r in enumerate(recordings)
        for seed in range(seeds)
    ]
    table = np.array([[scores(*case, m) for m in (run_filter, run_smoother)] for case in cases])
    filled = [interpolated(*case) for case in cases]
    theirs = [
        peers.best_vqf(filled, peers.live_vqf),
        peers.best_vqf(filled, peers.offline_vqf),
        np.mean([datasets.rms_degrees(peers.madgwick(r), r.up) for r in filled[::seeds]]),
    ]
    return table, theirs


def main():
    from benchmarks import peers

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    data = datasets.read_folder(*args.folders) if args.folders else datasets.simulated(range(3))
    print("The peers take a fixed step, so they get the interpolated samples.\n")
    print("| Degrees | Loss | Ours | Interpolated | Best VQF | Madgwick | Inside, % | Beyond |")
    print("|---" * 8 + "|")
    missed = 0
    for name in (name for name in data if "+" not in name):
        for label, lose in LOSSES.items():
            table, (live, offline, madgwick) = _row(data[name], lose, args.seeds, peers)
            ours, filled, inside = table.mean(axis=0).T
            beyond = np.sum(table[..., 0] > bound(table[..., 1]), axis=0)
            missed += np.any(ours > bound(filled))
            cells = [f"{a:.2f} / {b:.2f}" for a, b in (ours, filled, (live, offline))]
            cells += [f"{madgwick:.2f}", *(f"{a:.0f} / {b:.0f}" for a, b in (100 * inside, beyond))]
            print(f"| {name} | {label} |", " | ".join(cells), f"of {len(table)} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
