"""The default model's smoother, in four passes over the blocks that the live filter has kept.

A second network runs backwards in time, and revises the noise in hindsight. The filter runs again
with that noise, and a backward pass (modified Bryson-Frazier) follows. Each stretch is replayed
just before that pass needs it, which keeps the gains of ten hours out of memory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import Kernel, inlined, jitable, keep, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.model import (
    algebra,
    correction,
    diffusion,
    motion,
    network,
    observations,
)
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning, bias_covariance
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, NEW_MOTION, Block
from vmf_gravity.estimation.model.correction import Filter
from vmf_gravity.estimation.model.layout import GYRO_BIAS, SIZE, TILT
from vmf_gravity.estimation.model.network import CUES, NOTES, UNITS, Activity, Network

NOTED = 0.25  # The live network's output is scaled by this, to the size of a cue.
SMOOTHED = (TILT, TILT + 1, GYRO_BIAS, GYRO_BIAS + 1, GYRO_BIAS + 2)
MARGIN = 1.3  # On the cone's variance. Hindsight is a little too sure of unfamiliar sensors.
_FORESIGHT = 60.0  # s after a start from which its bias is taken.
_LARGE_BIAS = 0.03  # rad/s: a smaller one upsets no linearisation, and starts from 0.


@dataclass(slots=True)
class Entry:
    """A block, and what the live filter made of it."""

    block: Block = field(default_factory=Block)
    notes: Array = matrix(NOTES)  # The cues, then the live output; later that of hindsight.
    bias: Vector = geo.ZERO  # rad/s: the live estimate; later one to start from.
    bias_doubt: float = 0.0  # (rad/s)², summed over its axes.

    restarted: bool = True  # Yaw began at 0 with it.
    first_row: int = 0  # The rows that it covers,
    end_row: int = 0  # up to but not including this one.
    turn: Quaternion = geo.IDENTITY  # Of the level frame, after it.
    bias_variance: float = 0.0  # (rad/s)² about the vertical, where nothing else corrects yaw.
    steady_bias: float = math.nan  # rad/s: that bias by yaw's own account, while there is one,
    watched: float = 0.0  # and the s that it covers.
    suspicion: float = 0.0  # rad² more of the cone: the live one's, while a sensor is suspect.


@dataclass(slots=True)
class Hindsight:
    """What later data says."""

    continues: bool = False  # It has to do with the entry before it.
    activity: Activity = field(default_factory=Activity)
    bias: Vector = geo.ZERO  # The sum of the later live biases,
    weight: float = 0.0  # and of their weights.
    endless: float = math.inf  # rad/s of turning that never ends.
    pull: Array = matrix(SIZE)  # λ: the smoothed estimate is x + P λ,
    information: Array = matrix(SIZE, SIZE)  # Λ: and its covariance P − P Λ P.
    work: Array = matrix(at.OBSERVATIONS + 1, SIZE)


@dataclass(slots=True)
class Replay:
    step: Step = field(default_factory=Step)
    R: Matrix = geo.ZERO_MATRIX  # The belief after it,
    bias: Vector = geo.ZERO
    P: Array = matrix(len(SMOOTHED), SIZE)  # with those rows of its covariance.


@dataclass(slots=True)
class Knot:
    """The smoother's answer at the end of a block."""

    up: Vector = geo.UP  # In the IMU frame.
    variance: float = 0.0  # rad² of tilt: the model's own,
    spread: float = 0.0  # and what is published.
    tilting: float = 0.0  # (rad/s)²
    bias: Vector = geo.ZERO  # rad/s
    drift: float = 0.0  # rad of yaw that the live errors of the gyro caused in the block.
    excess: float = 0.0  # rad/s of that bias which yaw's own account takes for a turn.


@jitable
def take_notes(entry: Entry, state: Filter) -> None:
    B, activity = bias_covariance(state.belief), state.activity
    entry.bias = geo.vector(state.belief.mean, GYRO_BIAS)
    entry.bias_doubt = B[0][0] + B[1][1] + B[2][2]
    algebra.copy(entry.notes, activity.units[UNITS:], CUES)
    rows.assign(entry.notes[CUES:], activity.output, NOTED)
    if state.overturned:  # The backward pass is linear, and cannot span such an error.
        entry.block.fresh, entry.block.gap_variance = max(entry.block.fresh, NEW_MOTION), math.pi**2


@jitable
def reconsider(later: Hindsight, entry: Entry, weights: Network) -> None:
    """One step back of the second network."""
    activity, h = later.activity, entry.block.elapsed
    if not later.continues:
        algebra.clear(activity.units[:UNITS])
        later.bias, later.weight = geo.ZERO, 0.0
    later.continues = entry.block.fresh != NEW_ALL
    algebra.copy(activity.units[UNITS:], entry.notes, NOTES)
    network.run(weights, activity)
    rows.assign(entry.notes[CUES:], activity.output, 1.0)

    fade, weight = _FORESIGHT / (_FORESIGHT + h), h / (abs(entry.bias_doubt) + 1e-7)
    later.bias = geo.plus(geo.scaled(later.bias, fade), entry.bias, weight)
    later.weight = fade * later.weight + weight
    bias = geo.scaled(later.bias, 1.0 / later.weight)
    entry.bias = geo.scaled(bias, geo.square(bias) / (geo.square(bias) + _LARGE_BIAS**2))


@Kernel
def look_back(weights: Network, entries: list[Entry], later: Hindsight) -> None:
    for k in range(len(entries) - 1, -1, -1):
        reconsider(later, entries[k], weights)


@jitable
def replay(belief: Belief, out: Replay, entry: Entry, tuning: Tuning) -> None:
    """A correction whose noise is given."""
    block, step = entry.block, out.step
    if block.fresh != CONTINUED:
        motion.begin(belief, block, entry.bias)
    motion.move(belief, step, block)
    network.to_variances(entry.notes[CUES:], step.noise)
    diffusion.spread(belief, step, block, tuning)
    observations.observe(belief, step, block, tuning)
    out.R, out.bias = geo.to_matrix(belief.q), geo.vector(belief.mean, GYRO_BIAS)
    for i in range(len(SMOOTHED)):
        rows.assign(out.P[i], belief.P[SMOOTHED[i]], 1.0)


@jitable
def replay_all(tuning: Tuning, belief: Belief, entries: list[Entry], tape: list[Replay]) -> None:
    for k in range(len(entries)):
        replay(belief, tape[k], entries[k], tuning)


@Kernel
def find_starts(
    tuning: Tuning, belief: Belief, entries: list[Entry], starts: list[Belief], tape: list[Replay]
) -> None:
    """Carry `belief` over the entries, and keep it at the start of each tapeful of them."""
    keep(starts, 0, belief)
    for k in range(len(entries)):
        replay(belief, tape[0], entries[k], tuning)
        if (k + 1) % len(tape) == 0:
            keep(starts, (k + 1) // len(tape), belief)


@inlined
def _tilting(block: Block, up: Vector, bias: Vector) -> float:
    """The mean square of the rate about level axes."""
    rate = geo.minus(block.rate, bias)
    varying = block.rate_power - geo.square(block.rate)
    return max(varying + geo.square(rate) - geo.dot(up, rate) ** 2, 0.0)


@inlined
def _revise(later: Hindsight, done: Replay, block: Block, knot: Knot, tuning: Tuning) -> None:
    P, pull, gained = done.P, later.pull, 0.0
    x, y = rows.inner(P[0], pull), rows.inner(P[1], pull)
    knot.up = geo.direction(geo.times_transposed(done.R, (x, y, 1.0 - 0.33 * (x * x + y * y))))
    change = rows.inner(P[2], pull), rows.inner(P[3], pull), rows.inner(P[4], pull)
    knot.bias = geo.plus(done.bias, change)
    for i in range(2):
        algebra.product(later.work[0], P[i], later.information, SIZE)
        gained += rows.inner(later.work[0], P[i])
    own = float(P[0, TILT] + P[1, TILT + 1])
    knot.variance = 0.5 * max(own - gained, 1e-6 * own)
    knot.tilting = _tilting(block, knot.up, knot.bias)
    late = correction.cone_lag(done.step, tuning) * knot.tilting
    knot.spread = MARGIN * (correction.cone_variance(done.step.noise, knot.variance) + late)
    later.endless = min(later.endless, done.step.endless)
    lean = correction.hidden_lean(later.endless, done.step)
    knot.spread = max(knot.spread, correction.contradiction(block, knot.up), lean)
    later.endless = math.inf if block.fresh == NEW_ALL else later.endless


@jitable
def cut(a: Array, fresh: int) -> None:
    """Let nothing pass through the states that began afresh."""
    for i in range(SIZE):
        a[i] *= not (fresh == NEW_ALL or i < at.MOVED or at.LASTING <= i < at.DRAG)


@jitable
def smooth_back(
    tuning: Tuning, entries: list[Entry], tape: list[Replay], later: Hindsight, knots: list[Knot]
) -> None:
    """Carry `later` back over replayed entries, and fill their knots."""
    for k in range(len(entries) - 1, -1, -1):
        step = tape[k].step
        _revise(later, tape[k], entries[k].block, knots[k], tuning)
        knots[k].spread += entries[k].suspicion
        algebra.undo(later.pull, later.information, step, later.work)
        algebra.times_transition(later.pull, step.F)
        algebra.propagate_back(later.information, step.F, later.work)
        if step.fresh != CONTINUED:
            cut(later.pull, step.fresh)
            motion.forget(later.information, step.fresh)


@Kernel
def find_knots(
    tuning: Tuning,
    entries: list[Entry],
    starts: list[Belief],
    tape: list[Replay],
    later: Hindsight,
    knots: list[Knot],
) -> None:
    """Replay each tapeful from its start, and go back over it, the last one first."""
    for n in range((len(entries) - 1) // len(tape), -1, -1):
        first, end = n * len(tape), (n + 1) * len(tape)
        replay_all(tuning, starts[n], entries[first:end], tape)
        smooth_back(tuning, entries[first:end], tape, later, knots[first:end])
