"""The default model's parts, put together."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.agreement import Agreement
from vmf_gravity.estimation.model.algebra import SIZE
from vmf_gravity.estimation.model.bank import Correction
from vmf_gravity.estimation.model.blending import Blend
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.gravity import GravityWatch
from vmf_gravity.estimation.model.hypothesis import Hypothesis
from vmf_gravity.estimation.model.odometry import OdometryWatch
from vmf_gravity.estimation.model.rest import Rest
from vmf_gravity.estimation.model.sinking import Sinking
from vmf_gravity.estimation.model.strapdown import Strapdown
from vmf_gravity.estimation.model.tuning import KINDS, Tuning
from vmf_gravity.estimation.model.yaw import Drift


@dataclass(slots=True)
class Model:
    tuning: Tuning = field(default_factory=Tuning)
    smoothing: bool = False  # Keep the blocks, and leave each row in its block's level frame.
    compass: bool = False  # The heading will correct yaw.
    blocks_kept: int = 0  # On the current tape.

    body: Strapdown = field(default_factory=Strapdown)
    block: Block = field(default_factory=Block)  # The open one.
    gravity: GravityWatch = field(default_factory=GravityWatch)
    agreement: Agreement = field(default_factory=Agreement)
    odometry: OdometryWatch = field(default_factory=OdometryWatch)
    sinking: Sinking = field(default_factory=Sinking)
    rest: Rest = field(default_factory=Rest)
    bank: list[Hypothesis] = field(
        default_factory=lambda: [Hypothesis(replace(kind)) for kind in KINDS.values()]
    )
    correction: Correction = field(default_factory=Correction)  # The latest.
    mean: Array = matrix(SIZE)  # Its mixture's mean of the bias stage.
    drift: Drift = field(default_factory=Drift)
    blend: Blend = field(default_factory=Blend)

    oriented: bool = False  # A first force has set yaw to 0.
    seeded: bool = False  # There is an estimate.
    at_rest: bool = False
    spread: float = math.inf  # rad²: the variance of tilt after the latest correction.
    recent_turns: Vector = geo.ZERO  # rad: the sum of the last seconds' corrections.
    thrust: Vector = geo.ZERO  # m/s²: the mean force in the IMU frame.
    age: float = 0.0  # s since the estimate last began afresh.


@inlined
def seeded_theta(tuning: Tuning, prior: Vector, force: Vector) -> Vector:
    """The conjugate update of θ = `prior` with one reading of the force."""
    if not geo.present(force):
        return prior
    return geo.plus(prior, force, tuning.first_tilt**-2 / max(geo.norm(force), tuning.g))


@jitable
def first_theta(state: Model) -> Vector:
    """θ during a block that began afresh, from the mean force so far."""
    block = state.block
    force = geo.scaled(block.force, 1.0 / block.sensed) if block.sensed > 0.0 else state.body.force
    return seeded_theta(state.tuning, block.seed, force)
