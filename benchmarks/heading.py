"""Score yaw against VQF's: from north with a magnetometer, and its drift without one.

python -m benchmarks.heading FOLDER... [--fit SECONDS]
"""

import argparse
import dataclasses
import time
import warnings

import numpy as np

from benchmarks import datasets, peers
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Samples

WITH_NORTH = ("broad", "nexus5")
FIXED = ("interval", "disturbed", "lasting_error")


def rms(error):
    return float(np.degrees(np.sqrt(np.nanmean(error**2))))


def score(orientation, variance, truth, *, relative):
    """RMS error in degrees, and the share within the 95 % interval (3 σ for relative yaw)."""
    error = datasets.yaw_error(orientation, truth, relative=relative)
    scored, limit = np.isfinite(error), 3.0 if relative else 1.96
    return rms(error), np.mean(np.abs(error[scored]) <= limit * np.sqrt(variance[scored]) + 1e-9)


def best_vqf(recordings, *, offline, relative):
    def error(r, settings):
        mag = None if relative else r.mag
        orientation = peers.vqf_orientation(r, mag, offline=offline, **settings)
        return rms(datasets.yaw_error(orientation, r.quat, relative=relative))

    return min(np.mean([error(r, s) for r in recordings]) for s in ({}, peers.WIDE_BIAS))


def report(data, *, relative):
    print("| RMS yaw error in degrees | VQF | ours | ratio | inside |\n|---|---|---|---|---|")
    for name, recordings in data.items():
        for method in (run_filter, run_smoother):
            results = (
                method(r.t, r.gyro, r.accel, mag=None if relative else r.mag) for r in recordings
            )
            scores = [
                score(result.orientation, result.yaw_variance, r.quat, relative=relative)
                for result, r in zip(results, recordings, strict=True)
            ]
            error, cover = np.mean(scores, axis=0)
            best = best_vqf(recordings, offline=method is run_smoother, relative=relative)
            label = f"{name}, {method.__name__.removeprefix('run_')}"
            print(f"| {label} | {best:.2f} | {error:.2f} | {error / best:.2f} | {cover:.0%} |")
    print()


def _tuned(values, recording, method):
    engine, r, every = Engine(Config()), recording, slice(None, None, 20)
    for name, value in values.items():
        setattr(engine.heading.tuning, name, value)
    rows = method(engine, Samples(r.t, r.gyro, r.accel, mag=r.mag))[every]
    return score(rows["orientation"], rows["yaw_variance"], r.quat[every], relative=False)


def fit(data, seconds):
    """CMA-ES on the logarithms of the constants."""
    import cma

    start = {k: v for k, v in dataclasses.asdict(HeadingTuning()).items() if k not in FIXED}

    weights = {("broad", 0): 3.0, ("broad", 1): 1.0, ("nexus5", 0): 0.3, ("nexus5", 1): 0.3}

    def values(x):
        return {name: start[name] * np.exp(y) for name, y in zip(start, x, strict=True)}

    def cost(x):
        total = 0.01 * x @ x
        for name, recordings in data.items():
            for method in (Engine.filter, Engine.smooth):
                error, cover = np.mean([_tuned(values(x), r, method) for r in recordings], axis=0)
                total += np.log(error) * weights[name, method is Engine.smooth] + 3 * max(
                    0, 0.89 - cover
                )
        return total

    search = cma.CMAEvolutionStrategy(np.zeros(len(start)), 0.6, {"verbose": -9, "seed": 1})
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        tries = search.ask()
        search.tell(tries, [cost(x) for x in tries])
    print({name: float(f"{value:.2g}") for name, value in values(search.result.xfavorite).items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--fit", type=float, metavar="SECONDS")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    data = datasets.read_folder(*args.folders)
    north = {name: data[name] for name in WITH_NORTH if name in data}
    if args.fit:
        fit(north, args.fit)
        return
    report(north, relative=False)
    report({k: v for k, v in data.items() if v[0].quat is not None}, relative=True)


if __name__ == "__main__":
    main()
