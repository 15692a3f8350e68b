"""Fit the heading's constants by CMA-ES, and print them for estimation/heading/tuning.py.

The tilt does not depend on them, so each example is averaged into intervals only once. Every second
recording is used for training, and the rest are held out. A stopped run resumes from a checkpoint.
"""

import argparse
import dataclasses
import functools
import os
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.

import cma
import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from benchmarks import datasets, heading
from training import faults, fields
from training.running import cached, draw, save, workers
from vmf_gravity import Config, compiler
from vmf_gravity.compiler import structs
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.heading import filter_bank, smoother
from vmf_gravity.estimation.heading.filter import Heading
from vmf_gravity.estimation.heading.hypothesis import Hypothesis
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.heading.state_smoother import CHUNK, Epoch, Replay
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Samples

# For each pool of examples: its weight, its share of a batch, and the floor of its error (rad).
POOLS = {
    "robots": (1.0, 40, 0.01),
    "level": (0.4, 16, 0.015),
    "clean": (0.2, 8, 0.01),
    "one_fault": (0.8, 30, 0.02),
    "broad": (1.5, 7, 0.003),
    "nexus5": (0.6, 5, 0.003),
    "augmented": (1.0, 30, 0.005),
}
_MAX_INTERVALS = 2000  # In one example.
_shared = {}  # Data that the forked workers inherit.


def example(s):
    """For the filter and for the smoother: the intervals as bytes, and the true ψ at their ends."""
    samples = Samples(*(np.ascontiguousarray(x) for x in (s.t, s.gyro, s.accel)), mag=s.mag.copy())
    both = []
    for smooth in (False, True):
        engine = Engine(Config())
        rows = engine.tilt(samples, smooth=smooth)
        intervals = engine.mag_intervals(samples, rows)[:_MAX_INTERVALS]
        intervals = intervals[: [*smoother.restarts(intervals), None][0]]
        ends = intervals["end_row"] - 1
        psi = -datasets.yaw_error(rows["orientation"][ends], s.quat[ends], relative=False)
        both.append((intervals.view(np.uint8).copy(), psi))
    return both


def simulated(pool, seed):
    rng = np.random.default_rng(seed)
    level = pool == "level" or (pool == "clean" and rng.random() < 0.5)
    kind = fields.level_path if level else None
    drifting = 0.6 if pool == "clean" else 0.3
    seconds = rng.uniform(60, 180) if rng.random() < 0.93 else 600
    if pool == "one_fault":
        kind = fields.level_path if rng.random() < 0.7 else None
        return example(fields.with_one_fault(seed, seconds, kind))
    s = fields.simulate([*seed, 1], seconds, kind, clean=pool == "clean", drifting=drifting)
    if rng.random() < 0.08:
        rng.choice([faults.gaps, faults.freezing, faults.aliasing])(rng, s)
    return example(s)


def fitted_files(data):
    return {name: data[name][heading.FITTED] for name in heading.WITH_NORTH if name in data}


def augmented(seed):
    """A recording that may be cut, reversed, or given hard iron, magnets or more gyro bias."""
    rng, files = np.random.default_rng(seed), _shared["files"]
    r = files[rng.integers(len(files))]
    if rng.random() < 0.5:
        gyro = -np.roll(r.gyro, -1, 0)
        r = dataclasses.replace(r, t=-r.t, gyro=gyro)
        r = datasets.Recording(*(None if x is None else x[::-1] for x in vars(r).values()))
    first = int(rng.uniform(0, 0.5) * len(r.t) * (rng.random() < 0.6))
    r = datasets.Recording(*(None if x is None else x[first:] for x in vars(r).values()))
    r.mag = r.mag + (rng.random() < 0.25) * rng.normal(0, 1e-5, 3)
    r.gyro = r.gyro + (rng.random() < 0.3) * rng.normal(0, 0.01, 3)
    r.t = r.t - r.t[0]
    if rng.random() < 0.4:
        known = np.flatnonzero(np.isfinite(r.quat[:, 0]))
        pose = Rotation.from_quat(r.quat[known[np.searchsorted(known[:-1], np.arange(len(r.t)))]])
        r.mag += 4.5e-5 * pose.inv().apply(fields.magnet_field(rng, r.t))
    return example(r)


@compiler.Kernel
def _run_live(state, intervals, out):
    for n in range(len(intervals)):
        filter_bank.update(state.bank, intervals[n], state.tuning)
        out[0, n], out[1, n] = filter_bank.estimate(state.bank, intervals[n], state.tuning)


@functools.cache
def _buffers():
    counts = {Epoch: _MAX_INTERVALS, Hypothesis: 20, Replay: CHUNK}
    return [compiler.allocate(cls, count, compiled=True) for cls, count in counts.items()]


def errors(state, pair):
    """The filter's error and variance where there is truth, and then the smoother's."""
    found = []
    for smooth, (packed, psi) in enumerate(pair):
        intervals, out = packed.copy().view(structs.dtype_of(MagInterval)), np.empty((2, len(psi)))
        if smooth:
            epochs = _buffers()[0][: len(intervals)]
            smoother.smooth_intervals(state, intervals, epochs, *_buffers()[1:])
            out[:] = epochs["mu"], epochs["variance"] + intervals["fault_variance"]
        else:
            _run_live(state, intervals, out)
        known = np.isfinite(psi)
        found.append((((out[0] - psi + np.pi) % (2 * np.pi) - np.pi)[known], out[1, known]))
    return found


def loss(error, variance, floor):
    """The logarithm of the RMS error, and a quantile loss for the 95 % interval, with a margin."""
    excess = 0.5 * np.log((error**2 + 1e-6) / (3.84 * np.minimum(variance, 3.3)))
    quantile = np.mean(np.maximum(0.965 * excess, -0.035 * excess))
    return np.nan_to_num(0.5 * np.log(np.mean(error**2) + floor**2) + 2.5 * quantile, nan=5.0)


def constants(x):
    start = dataclasses.asdict(HeadingTuning())
    return HeadingTuning(*(float(v * np.exp(y)) for v, y in zip(start.values(), x, strict=True)))


def _cost(job):
    x, picks = job
    state, total = compiler.pack(Heading(constants(x))), 0.005 * x @ x
    for name, indices in picks.items():
        weight, _, floor = POOLS[name]
        found = [errors(state, _shared["pools"][name][index]) for index in indices]
        total += weight * np.mean([loss(*a, floor) + 0.8 * loss(*b, floor) for a, b in found])
    return total


def make_pools(folders, count):
    files = fitted_files(datasets.read_folder(*folders)) if folders else {}
    _shared["files"] = [r for recordings in files.values() for r in recordings]
    pools = {name: [example(r) for r in recordings] for name, recordings in files.items()}
    for stream, name in enumerate(("robots", "level", "clean", "one_fault")):
        size = count * POOLS[name][1] // POOLS["robots"][1]
        pools[name] = draw(functools.partial(simulated, name), 0, 10 + stream, size)
    return pools | ({"augmented": draw(augmented, 0, 20, count // 3)} if files else {})


def main(given=None):
    parser = argparse.ArgumentParser(prog="python -m training.compass", description=__doc__)
    parser.add_argument("folders", nargs="*", help="recordings with truth; see docs/accuracy.md")
    parser.add_argument("--work", type=Path, default=Path("build/compass"), help="for checkpoints")
    parser.add_argument("--robots", type=int, default=1200)
    parser.add_argument("--generations", type=int, default=200)
    parser.add_argument("--reach", type=float, default=0.3, help="initial step size of the logs")
    args = parser.parse_args(given)
    warnings.simplefilter("ignore", UserWarning)
    args.work.mkdir(parents=True, exist_ok=True)
    pools = cached(args.work / "examples.pickle", lambda: make_pools(args.folders, args.robots))
    start, path = np.zeros(len(dataclasses.fields(HeadingTuning))), args.work / "search.pickle"
    options = {"verbose": -9, "seed": 1, "popsize": 20, "CMA_diagonal": True}
    search = cached(path, lambda: cma.CMAEvolutionStrategy(start, args.reach, options))
    _shared["pools"] = pools
    _cost((start, {"robots": [0]}))  # Compile once, for all workers.
    with workers() as processes, tqdm(total=args.generations, initial=search.countiter) as bar:
        while search.countiter < args.generations:
            rng, candidates = np.random.default_rng(search.countiter), search.ask()
            picks = {k: rng.permutation(len(pool))[: POOLS[k][1]] for k, pool in pools.items()}
            search.tell(candidates, processes.map(_cost, [(x, picks) for x in candidates], 2))
            save(path, search)
            bar.update()
    for name, value in dataclasses.asdict(constants(search.result.xfavorite)).items():
        print(f"{name}: float = {float(f'{value:.2g}')}")


if __name__ == "__main__":
    main()
