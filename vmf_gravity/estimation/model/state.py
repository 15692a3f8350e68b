"""The default model's parts, put together."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import motion, network
from vmf_gravity.estimation.model.belief import Step, Tuning
from vmf_gravity.estimation.model.blending import Blend
from vmf_gravity.estimation.model.correction import Filter
from vmf_gravity.estimation.model.diagnoses import Diagnoses
from vmf_gravity.estimation.model.network import Network
from vmf_gravity.estimation.model.smoother import Entry
from vmf_gravity.estimation.model.steadiness import Steadiness
from vmf_gravity.estimation.model.strapdown import Strapdown
from vmf_gravity.estimation.model.yaw import Drift


@dataclass(slots=True)
class Model:
    tuning: Tuning = field(default_factory=Tuning)
    weights: Network = field(default_factory=lambda: network.from_arrays("live"))
    smoothing: bool = False  # Keep the entries, and leave each row in its block's level frame.
    compass: bool = False  # The heading will correct yaw.
    kept: int = 0  # Entries on the current tape.

    body: Strapdown = field(default_factory=Strapdown)
    entry: Entry = field(default_factory=Entry)  # It holds the open block.
    filter: Filter = field(default_factory=Filter)
    step: Step = field(default_factory=Step)  # The latest.
    diagnoses: Diagnoses = field(default_factory=Diagnoses)
    drift: Drift = field(default_factory=Drift)
    steadiness: Steadiness = field(default_factory=Steadiness)
    blend: Blend = field(default_factory=Blend)

    oriented: bool = False  # A first force has set yaw to 0.
    seeded: bool = False  # There is an estimate.
    seed: Vector = geo.ZERO  # θ before a fresh block, in the level frame.
    at_rest: bool = False
    spread: float = math.inf  # rad² of tilt after the latest correction,
    lag: float = 0.0  # and s²: more of it, per square of the rate of tilting.
    recent_turns: Vector = geo.ZERO  # rad: the sum of the last second's corrections.


@jitable
def is_moving(state: Model) -> bool:
    """Whether it seems to travel. One that only turns has no velocity."""
    x, y, _ = state.step.velocity
    return not state.at_rest and x * x + y * y > 0.3**2


@jitable
def first_theta(state: Model) -> Vector:
    """θ during a block that began afresh, from the mean force so far."""
    block = state.entry.block
    force = geo.scaled(block.force, 1.0 / block.sensed) if block.sensed > 0.0 else state.body.force
    return motion.seeded(state.seed, force, state.tuning.g)
