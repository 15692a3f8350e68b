"""Fit the constants of estimation/tuning.py, check them by leaving a dataset out, or ablate them.

python -m benchmarks.tuning FOLDER ablate
python -m benchmarks.tuning FOLDER fit --seconds 900 [--leave-out DATASET] [--rough]
"""

import argparse
import dataclasses
import json
import multiprocessing
import time
from pathlib import Path

import numpy as np

from benchmarks import datasets, peers
from vmf_gravity import Config, Estimate
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.model.hypothesis import Hypothesis
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.model.tuning import KINDS, Kind, Tuning
from vmf_gravity.estimation.rows import Samples

FITTED_SETTINGS = ("gyro_noise", "gyro_bias", "accel_bias", "odom_noise", "latency")
# Set by physics or by the faults that must be survived, and not by these recordings.
FIXED = {"interval", "gyro_bias", "rest_rate", "rest_force", "accel_drift", "local.prior"}
FIXED |= {"accel_bias", "gyro_noise", "odom_noise", "latency", "cheap.aliasing", "cheap.prior"}
FIXED |= {f"{name}.sensor" for name in KINDS}
ABLATIONS = {
    "nothing": {},
    **{f"kind {name}": {f"{name}.prior": 1e-300} for name in KINDS},
    "throttle": {f"{name}.throttle": 0.0 for name in KINDS},
    "drag": {"rotor.drag": 0.0, "shaken.drag": 0.0},
    "rest": {"rest_force": 0.0},
    "accelerometer bias": {"accel_bias": 0.0, "accel_drift": 0.0},
    "gyro noise that grows with rate": {f"{name}.turn_noise": 0.0 for name in KINDS},
    "aliasing": {f"{name}.aliasing": 0.0 for name in KINDS},
    "learnt sway": {"sway_gain": 0.0, "sway_floor": 0.4},
    "sway at the start": {"first_arm": 0.0, "first_push": 0.0},
    "cost of sway": {"sway_cost": 0.0},
    "unseen speed": {"unseen_speed": 0.0},
    "top speed": {"top_speed": 1e6},
}
_data = {}  # Workers inherit it when they fork.


def defaults():
    values = dataclasses.asdict(Tuning()) | {
        name: getattr(Config(), name) for name in FITTED_SETTINGS
    }
    for name, kind in KINDS.items():
        values |= {f"{name}.{key}": value for key, value in dataclasses.asdict(kind).items()}
    return values


def _engine(values):
    def pick(group, prefix=""):
        return group(
            **{field.name: values[prefix + field.name] for field in dataclasses.fields(group)}
        )

    state = Model(pick(Tuning), bank=[Hypothesis(pick(Kind, f"{name}.")) for name in KINDS])
    return Engine(Config(**{name: values[name] for name in FITTED_SETTINGS}), state)


def _score(values, recording, method):
    samples = Samples(recording.t, recording.gyro, recording.accel)
    if recording.velocity is not None:
        samples = samples._replace(velocity=recording.velocity)
    every = slice(None, None, max(1, round(0.03 / recording.step)))
    result, truth = Estimate(method(_engine(values), samples)[every], {}), recording.up[every]
    cover, padding = datasets.calibration(result.up, result.concentration, truth)
    return datasets.rms_degrees(result.up, truth), cover, padding


def scores(values, names):
    """For each dataset, the filter's and the smoother's error over VQF's, coverage and padding."""
    table = {}
    for name in names:
        recordings, best = _data[name]
        methods = (Engine.filter, Engine.smooth)
        table[name] = np.mean([[_score(values, r, m) for m in methods] for r in recordings], axis=0)
        table[name][:, 0] /= best
    return table


def _cost(values, names):
    total = 0.0
    for name, (live, smoothed) in scores(values, names).items():
        real = name.split("+")[0] not in datasets.MOVING
        for (ratio, cover, padding), weight in ((live, 1.0), (smoothed, 0.5)):
            cost = np.log(ratio) + 8 * max(0, ratio - 0.9) + 0.5 * max(0, padding - 2.0)
            cost += 4 * max(0, 0.89 - cover) if real else 10 * max(0, abs(0.95 - cover) - 0.01)
            total += weight * cost * (1.0 if real and "+" not in name else 0.5)
    return total if np.isfinite(total) else 1e3


def fit(start, names, seconds, jobs):
    """CMA-ES on the logarithms of the constants, with a weak pull back to where they started."""
    import cma

    keys = [key for key, value in start.items() if value > 0 and key not in FIXED]

    def values(x):
        return start | {key: start[key] * np.exp(step) for key, step in zip(keys, x, strict=True)}

    options = {"popsize": 12, "verbose": -9, "seed": 1, "CMA_diagonal": True, "bounds": [-3, 3]}
    search = cma.CMAEvolutionStrategy(np.zeros(len(keys)), 0.2, options)
    deadline = time.monotonic() + seconds
    with multiprocessing.get_context("fork").Pool(jobs) as pool:
        while time.monotonic() < deadline:
            tries = search.ask()
            costs = pool.starmap(_cost, [(values(x), names) for x in tries])
            search.tell(tries, [cost + 0.02 * x @ x for cost, x in zip(costs, tries, strict=True)])
    return {key: float(f"{value:.2g}") for key, value in values(search.result.xfavorite).items()}


def _rough(values):
    """Forget the fit: round each constant to a power of ten or three times one."""
    return {
        key: value
        if key in FIXED or not value
        else float(f"{10 ** (round(2 * np.log10(value)) / 2):.0e}")
        for key, value in values.items()
    }


def show(values):
    for name, (live, smoothed) in scores(values, _data).items():
        print(
            f"{name:14}",
            *(
                f"| {m[0]:.3f} of VQF, cone {m[1]:.2f}, padding {m[2]:.2f}"
                for m in (live, smoothed)
            ),
        )


def ablate(values, ablations):
    """Error over the best VQF's and, in brackets, the percentage inside the cone."""
    print("| filter / smoother without |", " | ".join(_data), "|\n|---|" + "---|" * len(_data))
    for label, change in ablations.items():
        cells = (
            " / ".join(f"{ratio:.2f} ({100 * cover:.0f})" for ratio, cover, _ in both)
            for both in scores(values | change, _data).values()
        )
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


def load(folder):
    everything = datasets.read_folder(folder) | datasets.simulated(
        range(100, 132), 100, (50, 100, 50)
    )
    for name, recordings in everything.items():
        best = [peers.best_vqf(recordings, m) for m in (peers.live_vqf, peers.offline_vqf)]
        _data[name] = recordings, best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("action", choices=["ablate", "fit"])
    parser.add_argument(
        "--values", type=Path, help="JSON file of constants to start from and save to"
    )
    parser.add_argument("--seconds", type=float, default=900)
    parser.add_argument("--leave-out", default="")
    parser.add_argument(
        "--rough", action="store_true", help="start from coarsely rounded constants"
    )
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    load(args.folder)
    values = defaults()
    if args.values and args.values.exists():
        values |= json.loads(args.values.read_text())
    if args.action == "ablate":
        ablate(values, ABLATIONS)
        return
    names = [name for name in _data if name.split("+")[0] != args.leave_out]
    scores(values, names[:1])  # Load the compiled code before the workers fork.
    values = fit(_rough(values) if args.rough else values, names, args.seconds, args.jobs)
    print(values)
    show(values)
    if args.values:
        args.values.write_text(json.dumps(values))


if __name__ == "__main__":
    main()
