"""One correction: move, ask the network for the noise, and observe."""

from __future__ import annotations

from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra, cues, diffusion, motion, network, observations
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.cues import Past
from vmf_gravity.estimation.model.network import Activity, Network

_LIKE_GRAVITY = 0.15  # Share by which such a force's size may be off.
_FAR = 0.7  # rad: a push that tilts the force further makes it far larger than gravity.
_LOST_TIME = 1.0  # s, or a third of that at rest near the antipode.
_LARGEST_BIAS = 0.35  # rad/s


@dataclass(slots=True)
class Filter:
    belief: Belief = field(default_factory=Belief)
    past: Past = field(default_factory=Past)
    activity: Activity = field(default_factory=Activity)
    upended: float = 0.0  # s for which gravity has shown in the wrong hemisphere.
    overturned: bool = False  # It did in the last block, while the gyro was quiet.


@jitable
def correct(state: Filter, step: Step, block: Block, weights: Network, tuning: Tuning) -> None:
    belief, activity = state.belief, state.activity
    if block.fresh != CONTINUED:
        motion.begin(belief, block, geo.ZERO)
    if block.fresh == NEW_ALL:
        algebra.clear(activity.units[: network.UNITS])
    motion.move(belief, step, block)

    cues.gather(state.past, belief, step, block, activity.units, tuning.removed_bias)
    network.run(weights, activity)
    network.to_variances(activity.output, step.noise)
    diffusion.spread(belief, step, block, tuning)

    observations.observe(belief, step, block, tuning)
    cues.note_outcome(state.past, step, block.elapsed)


@jitable
def is_lost(state: Filter, step: Step, block: Block) -> bool:
    """Whether a force of gravity's size has kept pointing level or down.

    A robot could mimic that only by falling faster than a stone. Near the antipode nothing pulls
    the filter either way, so it might stay there.
    """
    force, h = geo.plus(step.push, geo.UP, at.G), block.elapsed
    size = geo.norm(force)
    upended = abs(size - at.G) < _LIKE_GRAVITY * at.G and force[2] < 0.2 * size
    state.overturned = upended and contradiction(block, step.R[2]) > 0.0
    hurry = 3.0 if state.overturned and force[2] < -0.8 * size else 1.0
    before = state.upended * (block.fresh == CONTINUED)
    state.upended = before + hurry * h if upended else max(before - h, 0.0)
    return state.upended > _LOST_TIME - 0.5 * h


@inlined
def cone_variance(noise: Array, variance: float) -> float:
    """rad² of tilt to publish, from the filter's or the smoother's own."""
    return float(noise[at.CONE_FACTOR]) * variance + float(noise[at.CONE_EXTRA])


@inlined
def cone_lag(step: Step, tuning: Tuning) -> float:
    """s²: more of it, per square of the rate of tilting."""
    return tuning.latency**2 + 0.5 * step.late + float(step.noise[at.CONE_LAG])


@inlined
def contradiction(block: Block, up: Vector) -> float:
    """rad² that the cone must cover, where a quiet force like gravity is far from `up`."""
    size = geo.norm(block.body_force)
    quiet = block.turning < 0.1 * block.elapsed and abs(size - at.G) < 0.05 * at.G
    chord2 = 2.0 - 2.0 * geo.dot(block.body_force, up) / max(size, 1.0)
    return 0.25 * chord2 * (1.0 + chord2) if quiet and chord2 > _FAR**2 else 0.0


@inlined
def hidden_lean(endless: float, step: Step) -> float:
    """rad² that it must cover at speed v, where a bias b passes for a turn and leans by v b / g."""
    return 0.5 * step.speed2 * (min(endless, _LARGEST_BIAS) / at.G) ** 2
