"""Calibrate on one recording and score on the others of its dataset, with and without added errors.

python -m benchmarks.calibration [FOLDER...]

It also calibrates random robots with fault-free sensors. The exit code is 1 if one gets worse.
"""

import argparse
import sys
import warnings

import numpy as np

from benchmarks import datasets, heading
from training import robots, streams
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.offline.calibration.solve import calibrate
from vmf_gravity.simulation import simulate


def config_from(r, *, mag=False):
    samples = Samples(r.t, r.gyro, r.accel)
    try:
        found = calibrate(samples._replace(mag=r.mag) if mag else samples, Config())
    except InputError:
        return Config()
    return Config(**found.settings())


def tilt_error(r, config=None):
    return datasets.rms_degrees(run_filter(r.t, r.gyro, r.accel, config=config).up, r.up)


def heading_error(r, config=None):
    result = run_filter(r.t, r.gyro, r.accel, mag=r.mag, config=config)
    return heading.rms(datasets.yaw_error(result.orientation, r.quat, relative=False))


def cross_validate(recordings, score):
    """Row i has the errors after calibrating on recording i; NaN where it is scored on itself."""
    configs = [config_from(r, mag=score is heading_error) for r in recordings]
    table = np.array([[score(r, config) for r in recordings] for config in configs])
    if len(recordings) > 1:
        np.fill_diagonal(table, np.nan)
    return table


def ratios(table, errors):
    """Divide each row's mean by the mean of `errors` over the same recordings."""
    return np.nanmean(table, axis=1) / np.nanmean(errors + 0 * table, axis=1)


def robot(seed):
    """A fault-free robot from the training simulator or the package's, or a circling drone."""
    rng = np.random.default_rng([28, seed])
    if seed % 10 == 9:
        return datasets.circling(rng.uniform(0.8, 6), rng.uniform(1, 5), rng.uniform(0, 0.5))
    if seed % 2:
        platform, rate = datasets.MOVING[seed // 2 % 6], rng.choice([50, 100, 200])
        pauses = rng.random() < 0.66
        sensor = datasets.CHEAP if rng.random() < 0.25 else datasets.CONSUMER
        r = simulate(platform, 90, rate, seed, sensor=sensor, pauses=pauses)
    else:
        r = streams.simulate(rng, 90, list(robots.KINDS)[seed // 2 % len(robots.KINDS)])[0]
    return datasets.Recording(r.t, r.gyro, r.accel, r.up)


def harm(r):
    """The live and smoothed errors before and after calibration, or [] if neither rose much."""
    configs = None, config_from(r)
    errors = np.array([
        [datasets.rms_degrees(method(r.t, r.gyro, r.accel, config=c).up, r.up) for c in configs]
        for method in (run_filter, run_smoother)
    ])  # fmt: skip
    return errors.round(2).tolist() if (errors[:, 1] > 1.1 * errors[:, 0] + 0.1).any() else []


def _cell(values):
    return f"{values[0]:.2f}, {np.median(values):.2f}, {values.max():.2f}"


def report(data):
    print("Ratios are for calibrating on the first recording, the median one and the worst.\n")
    print(
        "| Live error | unspoilt | spoilt | calibrated over unspoilt | over spoilt | good sensor |"
    )
    print("|---|---|---|---|---|---|")
    jobs = [
        (name, rs, datasets.cheapened(rs), tilt_error)
        for name, rs in data.items()
        if "+" not in name
    ]
    if "broad" in data:
        jobs.append(
            ("broad, heading", data["broad"], datasets.ironed(data["broad"]), heading_error)
        )
    for name, good, bad, score in jobs:
        before, spoilt = (np.array([score(r) for r in rs]) for rs in (good, bad))
        table = cross_validate(bad, score)
        cells = (
            ratios(table, before),
            ratios(table, spoilt),
            ratios(cross_validate(good, score), before),
        )
        print(
            f"| {name} | {before.mean():.2f} | {spoilt.mean():.2f} |",
            " | ".join(map(_cell, cells)),
            "|",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--robots", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.folders:
        report(datasets.read_folder(*args.folders))
    harmed = {seed: errors for seed in range(args.robots) if (errors := harm(robot(seed)))}
    print(f"\n{len(harmed)} of {args.robots} sound robots lost over 10 % plus 0.1°", harmed or "")
    return int(bool(harmed))


if __name__ == "__main__":
    sys.exit(main())
