"""Fit the weights by gradient descent through the filter and the smoother.

The same seed, steps and data give the same weights, up to the processor's rounding. A run that was
stopped goes on from its last checkpoint.
"""

import argparse
import functools
import hashlib
import json
import sys
import time
from pathlib import Path

import numpy as np

from training import examples, loss
from training.optimiser import Soap
from training.running import cached, draw, save
from vmf_gravity.estimation.tilt import network
from vmf_gravity.estimation.tilt.network import UNITS, Weights
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.smoother import OUTPUT_SCALE

_RECORDED = 0.15  # The share of the examples that comes from real recordings.
_CLIP = 3.0  # Times the usual length, beyond which an example's gradient is shortened.
_REPORT = 50  # Steps between reports and checkpoints.


def first_weights(rng):
    """The forward network starts with the usual noise, and the backward one with that one's."""
    weights, outputs = {}, len(Noise._fields)
    for name, inputs in network.INPUTS.items():
        scale = (UNITS + len(inputs)) ** -0.5
        weights[name] = Weights(
            layer_from_inputs=rng.normal(0, scale, (len(inputs), UNITS)),
            layer_from_memory=rng.normal(0, scale, (UNITS, UNITS)),
            gate=rng.normal(0, 0.05, (UNITS, UNITS)),
            gate_bias=np.linspace(-1.8, 1.5, UNITS),
            cell=rng.normal(0, UNITS**-0.5, (UNITS, UNITS)),
            cell_bias=rng.normal(0, UNITS**-0.5, UNITS),
            output_from_inputs=np.zeros((len(inputs), outputs)),
            output_from_memory=np.zeros((UNITS, outputs)),
            output_from_layer=np.zeros((UNITS, outputs)),
            output_bias=np.zeros(outputs),
        )
    weights["backward"].output_from_inputs[-outputs:] = np.eye(outputs) / OUTPUT_SCALE
    return weights


def write(path, weights, origin):
    """The file names the inputs and the outputs, so that it still loads when one is added."""
    arrays = {"origin": json.dumps(origin), "outputs": Noise._fields}
    for name, layers in weights.items():
        arrays[f"{name}_inputs"] = network.INPUTS[name]
        arrays |= {f"{name}_{key}": x.astype(np.float32) for key, x in layers._asdict().items()}
    with path.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, **arrays)
    path.with_suffix(".part").replace(path)


def _fingerprint():
    """Name the code, so that a run never goes on from that of another model or other robots."""
    package = Path(network.__file__).parents[2]
    folders = (Path(__file__).parent, package / "estimation", package / "simulation")
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _advance(state, pools, args):
    rng, done = state["rng"], state["step"] / args.steps
    kinds = (rng.random(args.batch) < _RECORDED * bool(pools[1])).astype(int)
    batch = loss.batch([pools[k][rng.integers(len(pools[k]))] for k in kinds])
    gradients, parts = loss.gradients(state["weights"], batch, done >= 0.5)
    state["step"] += 1
    rate = args.rate * min(state["step"] / 50, 1.0, (1.005 - done) / 0.8)
    for name, weights in state["weights"].items():
        # No one example may dominate, so each one's gradient is limited in length.
        lengths = np.sqrt(sum(np.square(x).reshape(args.batch, -1).sum(1) for x in gradients[name]))
        sound, limit = np.isfinite(lengths), state["limits"][name]
        shares = 1 / np.maximum(lengths[sound], limit)
        state["limits"][name] += 0.05 * (_CLIP * np.median(lengths[sound]) - limit)
        for x, each, optimiser in zip(
            weights, gradients[name], state["optimisers"][name], strict=True
        ):
            gradient = np.tensordot(shares, np.asarray(each)[sound], 1)
            optimiser.step(np.atleast_2d(x), np.atleast_2d(gradient), rate)
    return parts


def _first_state(seed):
    rng = np.random.default_rng(seed)
    weights = first_weights(rng)
    optimisers = {name: [Soap(np.atleast_2d(x).shape) for x in w] for name, w in weights.items()}
    limits = dict.fromkeys(weights, 10.0)
    return {"step": 0, "rng": rng, "weights": weights, "optimisers": optimisers, "limits": limits}


def _arguments(given):
    parser = argparse.ArgumentParser(prog="python -m training.fit", description=__doc__)
    parser.add_argument("folders", nargs="*", help="recordings with truth; see docs/accuracy.md")
    parser.add_argument("--output", type=Path, default=network.WEIGHTS)
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=9000)
    parser.add_argument("--robots", type=int, default=16000, help="simulated examples")
    parser.add_argument("--batch", type=int, default=32)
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
    pools = cached(
        args.work / f"examples-{name}.pickle",
        lambda: (
            draw(examples.simulated, args.seed, 0, args.robots),
            draw(recorded, args.seed, 1, args.robots // 6) if fitted else [],
        ),
    )
    checkpoint = args.work / f"state-{name}-{args.steps}-{args.batch}-{args.rate}.pickle"
    state = cached(checkpoint, lambda: _first_state(args.seed))
    print(f"From step {state['step']} of {args.steps}", flush=True)
    began, history = time.monotonic(), []
    while state["step"] < args.steps:
        history.append(_advance(state, pools, args))
        if state["step"] % _REPORT == 0 or state["step"] == args.steps:
            save(checkpoint, state)
            means = [f"{key} {np.nanmean([x[key] for x in history]):.3f}" for key in history[0]]
            print(
                f"{state['step']}, {time.monotonic() - began:.0f} s:", ", ".join(means), flush=True
            )
            history.clear()
    options = [
        f"--{key} {getattr(args, key)}" for key in ("seed", "steps", "robots", "batch", "rate")
    ]
    command = " ".join(["python -m training.fit", *options])
    write(
        args.output, state["weights"], {"command": command, "seed": args.seed, "datasets": fitted}
    )
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    sys.exit(main())
