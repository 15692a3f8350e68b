"""A small recurrent network, from the features to the logarithms of factors on the usual noise."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.linalg import product
from vmf_gravity.estimation.tilt import features
from vmf_gravity.estimation.tilt.noise import LOG_RANGE, Noise

WEIGHTS = Path(__file__).with_name("weights.npz")
UNITS = 32  # In the hidden layer, and in the memory.
# The smoother's network runs backwards in time, and also sees what the forward one has chosen.
INPUTS = {"forward": features.NAMES, "backward": features.NAMES + Noise._fields}


class Weights(NamedTuple):
    layer_from_inputs: Array
    layer_from_memory: Array
    gate: Array  # From the layer to how fast the memory changes.
    gate_bias: Array
    cell: Array  # From the layer to what the memory changes to.
    cell_bias: Array
    output_from_inputs: Array
    output_from_memory: Array
    output_from_layer: Array
    output_bias: Array


@functools.cache
def load(name: str, path: Path = WEIGHTS) -> Weights:
    """The "forward" or "backward" network. An input or output that the file lacks has weight 0."""
    with np.load(path) as file:
        inputs = np.array(INPUTS[name])[:, None] == file[f"{name}_inputs"]
        outputs = file["outputs"][:, None] == np.array(Noise._fields)
        arrays = {key: file[f"{name}_{key}"].astype(float) for key in Weights._fields}
    arrays = {key: inputs @ x if key.endswith("inputs") else x for key, x in arrays.items()}
    return Weights(*(x @ outputs if key.startswith("output") else x for key, x in arrays.items()))


def _squash(x: Array) -> Array:
    """Like tanh, and several times quicker."""
    return x / np.sqrt(1.0 + x * x)


def run(w: Weights, memory: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the new memory and the outputs."""
    layer = _squash(product(inputs, w.layer_from_inputs) + product(memory, w.layer_from_memory))
    gate = 0.5 + 0.5 * _squash(product(layer, w.gate) + w.gate_bias)
    cell = _squash(product(layer, w.cell) + w.cell_bias)
    memory = memory + gate * gate * (cell - memory)
    output = product(inputs, w.output_from_inputs) + product(memory, w.output_from_memory)
    output = output + product(layer, w.output_from_layer) + w.output_bias
    return memory, _squash(output / LOG_RANGE) * LOG_RANGE
