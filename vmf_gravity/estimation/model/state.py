"""The default model's parts, put together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.bank import Correction
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.gravity import GravityWatch
from vmf_gravity.estimation.model.hypothesis import Hypothesis
from vmf_gravity.estimation.model.rest import Rest
from vmf_gravity.estimation.model.strapdown import Strapdown
from vmf_gravity.estimation.model.tuning import KINDS, Tuning


@dataclass(slots=True)
class Model:
    tuning: Tuning = field(default_factory=Tuning)
    smoothing: bool = False  # Keep the blocks, and leave each row in its block's level frame.
    blocks_kept: int = 0  # On the current tape.

    body: Strapdown = field(default_factory=Strapdown)
    block: Block = field(default_factory=Block)  # The open one.
    gravity: GravityWatch = field(default_factory=GravityWatch)
    rest: Rest = field(default_factory=Rest)
    bank: list[Hypothesis] = field(
        default_factory=lambda: [Hypothesis(replace(kind)) for kind in KINDS.values()]
    )
    correction: Correction = field(default_factory=Correction)  # The latest.

    oriented: bool = False  # A first force has set yaw to 0.
    seeded: bool = False  # There is an estimate.
    at_rest: bool = False
    concentration: float = 0.0  # After the latest correction.
    doubt: float = 0.0  # rad²: what a steady force that disagrees adds to the spread.
    recent_turns: Vector = geo.ZERO  # rad: the sum of the last seconds' corrections.
    accel_bias: Vector = geo.ZERO  # m/s²
    thrust: Vector = geo.ZERO  # m/s²: the mean force in the IMU frame,
    thrust_age: float = 0.0  # over this many s.
    yaw_variance: float = 0.0  # rad², from noise.
    yaw_drift: float = 0.0  # rad: its deviation from unknown bias.


@inlined
def seeded_theta(tuning: Tuning, prior: Vector, force: Vector) -> Vector:
    """The conjugate update of θ = `prior` with one reading of the force."""
    if not geo.present(force):
        return prior
    return geo.plus(prior, geo.direction(force), tuning.first_tilt**-2)


@jitable
def first_theta(state: Model) -> Vector:
    """θ during a block that began afresh, from the mean force so far."""
    block = state.block
    return seeded_theta(
        state.tuning, block.seed, block.force if block.sensed > 0.0 else state.body.force
    )
