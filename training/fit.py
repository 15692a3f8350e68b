"""Fit the weights by gradient descent through the filter and the smoother.

The same seed, steps and data give the same weights, up to the processor's rounding. A run that was
stopped goes on from its last checkpoint.
"""

import argparse
import functools
import hashlib
import json
import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.

import numpy as np

from training import examples, loss
from training.optimiser import Soap
from training.running import cached, draw, save, workers
from vmf_gravity.estimation.model import network
from vmf_gravity.estimation.model.network import CUES, NOTES, UNITS
from vmf_gravity.estimation.model.smoother import NOTED

NETWORKS = {"live": CUES, "hindsight": NOTES}
_PARTS, _PART = 2, 16  # A batch has so many parts of so many examples.
_RECORDED = 0.15  # Their share that comes from real recordings.
_CLIP = 3.0  # Times the usual length, beyond which an example's gradient is shortened.
_REPORT = 250  # Steps between reports and checkpoints.
_shared = {}  # What the workers inherit.


def first_weights(rng):
    """The live network starts with the usual noise, and hindsight with what the live one says."""
    arrays = {}
    for name, inputs in NETWORKS.items():
        rows = UNITS + inputs
        gate = 0.05 * rng.normal(size=(UNITS, UNITS))
        gate[0] = np.linspace(-1.8, 1.5, UNITS)
        arrays |= {
            f"{name}_first": rng.normal(size=(rows, UNITS)) / rows**0.5,
            f"{name}_gate": gate,
            f"{name}_cell": rng.normal(size=(UNITS, UNITS)) / UNITS**0.5,
            f"{name}_last": np.zeros((rows, UNITS)),
            f"{name}_skip": np.zeros((UNITS, UNITS)),
        }
    arrays["hindsight_last"][-UNITS:] = np.eye(UNITS) / NOTED
    return arrays


def _fingerprint():
    """Name the code, so that a run never goes on from that of another model or other robots."""
    package = Path(network.__file__).parents[2]
    folders = (Path(__file__).parent, package / "estimation", package / "simulation")
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _sum_gradients(job):
    """No one example may dominate, so each one's gradient is limited in length."""
    weights, picks, limits, done = job
    # Hindsight builds on the live network, so it gets more of the examples as that settles.
    smooth = _PART // 4 if done < 0.6 else _PART // 2
    fitter = _shared["fitter"]
    fitter.set_weights(weights)
    total, parts, lengths = {}, [], {name: [] for name in NETWORKS}
    for turn, (pool, index) in enumerate(picks):
        example = _shared["pools"][pool][index]
        with np.errstate(all="ignore"):
            values, found = fitter(example, smooth=turn < smooth, settled=done >= 0.5)
        parts.append(values)
        for name, layers in found.items():
            length = np.sqrt(sum(np.vdot(x, x) for x in layers.values()))
            if np.isfinite(length):
                lengths[name].append(length)
                for layer, x in layers.items():
                    key = f"{name}_{layer}"
                    total[key] = total.get(key, 0) + x / max(length, limits[name])
    return total, parts, lengths


def _advance(state, team, args):
    pools, rng, done = _shared["pools"], state["rng"], state["step"] / args.steps
    kinds = (rng.random((_PARTS, _PART)) < _RECORDED * bool(pools[1])).astype(int)
    jobs = [
        (state["weights"], [(k, rng.integers(len(pools[k]))) for k in row], state["limits"], done)
        for row in kinds
    ]
    totals, parts, lengths = zip(*team.map(_sum_gradients, jobs), strict=True)
    for name in NETWORKS:
        usual = np.median(np.concatenate([part[name] for part in lengths]))
        state["limits"][name] += 0.05 * (_CLIP * usual - state["limits"][name])
    state["step"] += 1
    rate = args.rate * min(state["step"] / 50, 1.0, (1.005 - done) / 0.8)
    for key, weights in state["weights"].items():
        state["optimisers"][key].step(weights, sum(total.get(key, 0) for total in totals), rate)
    return np.concatenate(parts)


def _first_state(seed):
    rng = np.random.default_rng(seed)
    weights = first_weights(rng)
    optimisers = {key: Soap(x.shape) for key, x in weights.items()}
    limits = dict.fromkeys(NETWORKS, 10.0)
    return {"step": 0, "rng": rng, "weights": weights, "optimisers": optimisers, "limits": limits}


def _arguments(given):
    parser = argparse.ArgumentParser(prog="python -m training.fit", description=__doc__)
    parser.add_argument("folders", nargs="*", help="recordings with truth; see docs/accuracy.md")
    parser.add_argument("--output", type=Path, default=network.WEIGHTS)
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=9000)
    parser.add_argument("--robots", type=int, default=16000, help="simulated examples")
    parser.add_argument("--rate", type=float, default=0.0024)
    return parser.parse_args(given)


def main(given=None):
    args = _arguments(given)
    fitted = sorted(examples.recordings(*args.folders))
    if not fitted:
        print(f"None of {', '.join(examples.FITTED)} was found: fitting on simulation alone.")
    args.work.mkdir(parents=True, exist_ok=True)
    name = "-".join(map(str, (_fingerprint(), args.seed, args.robots, *fitted)))
    recorded = functools.partial(examples.recorded, tuple(args.folders))
    _shared["pools"] = cached(
        args.work / f"examples-{name}.pickle",
        lambda: (
            draw(examples.simulated, args.seed, 0, args.robots),
            draw(recorded, args.seed, 1, args.robots // 6) if fitted else [],
        ),
    )
    checkpoint = args.work / f"state-{name}-{args.steps}-{args.rate}.pickle"
    state = cached(checkpoint, lambda: _first_state(args.seed))
    _shared["fitter"] = loss.Fitter()
    _sum_gradients((state["weights"], [(0, 0)], state["limits"], 1))  # Compile once.
    print(f"From step {state['step']} of {args.steps}:", ", ".join(loss.PARTS), flush=True)
    began, history = time.monotonic(), []
    with workers() as team:
        while state["step"] < args.steps:
            history.append(_advance(state, team, args))
            if state["step"] % _REPORT == 0 or state["step"] == args.steps:
                save(checkpoint, state)
                means = " ".join(f"{x:.3f}" for x in np.nanmean(np.concatenate(history), 0))
                print(f"{state['step']}, {time.monotonic() - began:.0f} s: {means}", flush=True)
                history.clear()
    options = f"--seed {args.seed} --steps {args.steps} --robots {args.robots} --rate {args.rate}"
    origin = {"command": f"python -m training.fit {options}", "seed": args.seed, "datasets": fitted}
    weights = {key: x.astype(np.float32) for key, x in state["weights"].items()}
    with args.output.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, origin=json.dumps(origin), **weights)
    args.output.with_suffix(".part").replace(args.output)
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    sys.exit(main())
