"""Fit the constants of estimation/model/tuning.py, or ablate them.

python -m benchmarks.tuning ablate FOLDER...
python -m benchmarks.tuning fit FOLDER... --seconds 3600 --leave-out hipnuc nexus5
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

SETTINGS = ("gyro_noise", "gyro_bias", "accel_bias", "gyro_scale_error", "odom_noise", "latency")
# Set by physics or by the faults that must be survived, and not by these recordings.
FIXED = {*SETTINGS, "g", "interval", "gyro_drift", "accel_drift", "sway_floor", "first_age"}
FIXED |= {"rest_rate", "rest_force", "rest_noise", "turn_time", "upset_time", "odometry_credit"}
FIXED |= {"first_tilt", "mount_error"}  # A fit would narrow these for the sensors that it has.
FIXED |= {"hopeless", "handicap", "odometry.odometry", "odometry.speed", "shaken.drag"}
FIXED |= {f"{name}.sensor" for name in KINDS}
FIXED |= {f"{name}.prior" for name in ("local", "vehicle", "rotor", "odometry")}
FIXED |= {f"{name}.scale" for name in ("vehicle", "shaken", "odometry")}
ABLATIONS = {
    "nothing": {},
    **{f"kind {name}": {f"{name}.prior": 1e-300} for name in KINDS},
    "throttle": {f"{name}.throttle": 0.0 for name in KINDS},
    "drag": {"rotor.drag": 0.0, "shaken.drag": 0.0},
    "rest": {"rest_force": 0.0},
    "gyro scale": {f"{name}.scale": 0.0 for name in KINDS},
    "heavy tails": {"gyro_tail": 0.0, "offset_tail": 0.0},
    "gyro noise that grows with rate": {f"{name}.turn_noise": 0.0 for name in KINDS},
    "learnt sway": {"sway_gain": 0.0, "sway_floor": 0.4},
    "cost of sway": {"sway_cost": 0.0},
    "upset": {"upset_gain": 0.0},
    "surprise": {"surprise": 0.0, "hindsight": 0.0},
}
_data = {}  # By condition, seed and dataset. Workers inherit it when they fork.
_DRAWS = 3  # Of each spoiling, and of the simulated robots.


def defaults():
    values = dataclasses.asdict(Tuning()) | {name: getattr(Config(), name) for name in SETTINGS}
    for name, kind in KINDS.items():
        values |= {f"{name}.{key}": value for key, value in dataclasses.asdict(kind).items()}
    return values


def _engine(values):
    def pick(group, prefix=""):
        return group(
            **{field.name: values[prefix + field.name] for field in dataclasses.fields(group)}
        )

    state = Model(pick(Tuning), bank=[Hypothesis(pick(Kind, f"{name}.")) for name in KINDS])
    return Engine(Config(**{name: values[name] for name in SETTINGS}), state)


def _score(values, recording, method):
    samples = Samples(recording.t, recording.gyro, recording.accel)
    if recording.velocity is not None:
        samples = samples._replace(velocity=recording.velocity)
    every = slice(None, None, max(1, round(0.03 / recording.step)))
    result, truth = Estimate(method(_engine(values), samples)[every], {}), recording.up[every]
    cover, padding = datasets.calibration(result.up, result.concentration, truth)
    return datasets.rms_degrees(result.up, truth), cover, padding


def scores(values, key):
    """The filter's and the smoother's error over the best VQF's, coverage and padding."""
    recordings, best = _data[key]
    methods = (Engine.filter, Engine.smooth)
    table = np.mean([[_score(values, r, m) for m in methods] for r in recordings], axis=0)
    table[:, 0] /= best
    return table


def _cost(values, keys):
    total = 0.0
    for key in keys:
        clean, simulated = key[0] == "clean", key[0] == "simulated"
        least = 0.89 if clean else 0.92 if simulated else 0.83
        for (ratio, cover, padding), weight in zip(scores(values, key), (1.0, 0.7), strict=True):
            cost = np.log(ratio) * (1.0 if clean else 0.4) + 6 * max(0, ratio - 0.95)
            cost += 15 * max(0, ratio - 0.985) * clean
            cost += 0.7 * max(0, padding - 2.3) * (key[0] in ("clean", "simulated"))
            cost += (5 if clean or simulated else 3) * min(max(0, least - cover), 0.4)
            total += weight * cost * (0.5 if "+" in key[2] else 1.0)
    return total if np.isfinite(total) else 1e3


def _sample(rng):
    """Every clean dataset, and each dataset or simulated robot in one of its other forms."""
    names = sorted({key[2] for key in _data})
    others = ([key for key in _data if key[2] == name and key[0] != "clean"] for name in names)
    chosen = [keys[rng.integers(len(keys))] for keys in others if keys]
    return [key for key in _data if key[0] == "clean"] + chosen


def fit(start, seconds, jobs, save):
    """CMA-ES on the logarithms of the constants, with a weak pull back to where they started."""
    import cma

    names = [name for name, value in start.items() if value > 0 and name not in FIXED]

    def values(x):
        return start | {name: start[name] * np.exp(y) for name, y in zip(names, x, strict=True)}

    options = {"popsize": 14, "verbose": -9, "seed": 1, "CMA_diagonal": True, "bounds": [-3, 3]}
    search = cma.CMAEvolutionStrategy(np.zeros(len(names)), 0.2, options)
    deadline, rng = time.monotonic() + seconds, np.random.default_rng(0)
    with multiprocessing.get_context("fork").Pool(jobs) as pool:
        while time.monotonic() < deadline:
            tries, keys = search.ask(), _sample(rng)
            costs = pool.starmap(_cost, [(values(x), keys) for x in tries], chunksize=1)
            search.tell(tries, [cost + 0.02 * x @ x for cost, x in zip(costs, tries, strict=True)])
            best = values(search.result.xfavorite)
            save.write_text(json.dumps({name: float(f"{best[name]:.2g}") for name in names}))
    print(f"{len(names)} constants, fitted in {search.countiter} generations, are in {save}")


def ablate(values):
    """Geometric means of the error over the best VQF's, and the mean percentage inside the cone."""
    conditions = list(dict.fromkeys(key[0] for key in _data))
    print("| filter / smoother without |", " | ".join(conditions), "|")
    print("|---|" + "---|" * len(conditions))
    for label, change in ABLATIONS.items():
        cells = []
        for condition in conditions:
            keys = [key for key in _data if key[:2] == (condition, 1)]
            table = np.array([scores(values | change, key) for key in keys])
            ratios, covers = np.exp(np.log(table[..., 0]).mean(0)), 100 * table[..., 1].mean(0)
            cells.append("{:.2f} / {:.2f} ({:.0f} / {:.0f})".format(*ratios, *covers))
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


def load(folders, leave_out):
    real = {k: v for k, v in datasets.read_folder(*folders).items() if k not in leave_out}
    groups = {("clean", 1): real}
    for seed in range(1, _DRAWS + 1):
        groups |= {(how, seed): datasets.spoilt(real, how, seed) for how in datasets.SPOILS}
        seeds = range(100 + 6 * seed, 106 + 6 * seed)
        groups["simulated", seed] = datasets.simulated(seeds, 100, (50, 100, 50))
        groups["simulated", seed] |= datasets.awkward(seed)
    for group, everything in groups.items():
        for name, recordings in everything.items():
            best = [peers.best_vqf(recordings, m) for m in (peers.live_vqf, peers.offline_vqf)]
            _data[(*group, name)] = recordings, best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["ablate", "fit"])
    parser.add_argument("folders", nargs="+")
    parser.add_argument(
        "--values", type=Path, default=Path("values.json"), help="constants to start from and save"
    )
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="DATASET")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    load(args.folders, args.leave_out)
    values = defaults() | (json.loads(args.values.read_text()) if args.values.exists() else {})
    if args.action == "ablate":
        ablate(values)
    else:
        scores(values, next(iter(_data)))  # Load the compiled code before the workers fork.
        fit(values, args.seconds, args.jobs, args.values)


if __name__ == "__main__":
    main()
