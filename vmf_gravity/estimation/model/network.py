"""A small recurrent network, from cues to the logarithms of factors on the usual noise."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, jitable, matrix, rows, series
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.layout import REACH, USUAL

WEIGHTS = Path(__file__).with_name("weights.npz")
UNITS, CUES = rows.WIDTH, 69
NOTES = CUES + UNITS  # The smoother's network sees the cues, and what the live one made of them.
_ONES = np.ones(UNITS)
LAYERS = ("first", "gate", "cell", "last", "skip")


@dataclass(slots=True)
class Network:
    """The weights are stored in single precision. Compiled code waits less for them that way."""

    inputs: int = CUES
    # From the memory and the inputs to the layer.
    first: Array = matrix(UNITS + NOTES, UNITS, dtype=np.float32)
    # From the layer to how fast the memory changes, and to what.
    gate: Array = matrix(UNITS, UNITS, dtype=np.float32)
    cell: Array = matrix(UNITS, UNITS, dtype=np.float32)
    # To the output: from the new memory and the inputs, and from the layer.
    last: Array = matrix(UNITS + NOTES, UNITS, dtype=np.float32)
    skip: Array = matrix(UNITS, UNITS, dtype=np.float32)


@dataclass(slots=True)
class Activity:
    units: Array = matrix(UNITS + NOTES)  # The memory, then the inputs.
    layer: Array = matrix(UNITS)
    gate: Array = matrix(UNITS)
    cell: Array = matrix(UNITS)
    output: Array = matrix(UNITS)
    work: Array = matrix(UNITS)


@functools.cache
def _stored() -> dict[str, Array]:
    with np.load(WEIGHTS) as file:
        return dict(file)


def from_arrays(name: str, arrays: dict[str, Array] | None = None) -> Network:
    """The network "live" or "hindsight", with these weights or else the shipped ones."""
    arrays, network = arrays or _stored(), Network()
    for layer in LAYERS:
        weights, doubles = arrays[f"{name}_{layer}"], getattr(network, layer).astype(float)
        doubles[: len(weights)] = weights  # Numpy would convert them at each product.
        setattr(network, layer, doubles)
    network.inputs = len(arrays[f"{name}_first"]) - UNITS
    return network


def squash(a: Array, reach: Array) -> None:
    """Like tanh, and several times quicker."""
    a /= np.sqrt(1.0 + (a / reach) ** 2)


@compiled_form(squash)
def _squash(a: Array, reach: Array) -> None:
    for i in range(UNITS):
        a[i] /= math.sqrt(1.0 + (a[i] / reach[i]) ** 2)


def _remember(memory: Array, gate: Array, cell: Array) -> None:
    memory[:UNITS] += 0.25 * (1.0 + gate) ** 2 * (cell - memory[:UNITS])


@compiled_form(_remember)
def _remember_each(memory: Array, gate: Array, cell: Array) -> None:
    for i in range(UNITS):
        memory[i] += 0.25 * (1.0 + gate[i]) ** 2 * (cell[i] - memory[i])


@jitable
def run(network: Network, now: Activity) -> None:
    """Take one step on the inputs that stand in `now.units`."""
    count = UNITS + network.inputs
    algebra.product(now.layer, now.units, network.first, count)
    squash(now.layer, _ONES)
    now.layer[0] = 1.0
    algebra.product(now.gate, now.layer, network.gate, UNITS)
    algebra.product(now.cell, now.layer, network.cell, UNITS)
    squash(now.gate, _ONES)
    squash(now.cell, _ONES)
    _remember(now.units, now.gate, now.cell)
    algebra.product(now.output, now.units, network.last, count)
    algebra.product(now.work, now.layer, network.skip, UNITS)
    rows.add(now.output, now.work, 1.0)
    squash(now.output, REACH)


def to_variances(output: Array, noise: Array) -> None:
    np.exp(2.0 * (output + USUAL), out=noise)


@compiled_form(to_variances)
def _to_variances(output: Array, noise: Array) -> None:
    for i in range(UNITS):
        noise[i] = series.exp(2.0 * (output[i] + USUAL[i]))
