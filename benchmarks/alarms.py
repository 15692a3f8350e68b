"""Count false alarms: on random sound robots that no fit has seen, and on recordings."""

import argparse
import warnings

import numpy as np

from benchmarks import datasets
from training import streams
from vmf_gravity import run_filter

BLAME = {
    "gyro_mismatch",
    "gyro_in_degrees",
    "gyro_frozen",
    "gyro_clipped",
    "odometry_mismatch",
    "odometry_scale",
    "no_gravity",
    "too_much_gravity",
    "recovered",
}


def blamed(r):
    return sorted(BLAME & run_filter(r.t, r.gyro, r.accel, velocity=r.velocity).repairs.keys())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--robots", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name, recordings in (datasets.read_folder(*args.folders) if args.folders else {}).items():
        print(f"{name}: {sorted({x for r in recordings for x in blamed(r)}) or 'silent'}")
    count = 0
    for seed in range(args.robots):
        stream, _ = streams.simulate(np.random.default_rng([2026, seed]))
        if found := blamed(stream):
            print(f"robot {seed}, a {stream.kind}: {found}")
            count += 1
    print(f"{count} of {args.robots} sound robots were blamed")


if __name__ == "__main__":
    main()
