"""The states in hindsight, given the events of the account that led in the end.

That account is replayed, and a backward pass (modified Bryson-Frazier) follows. A long one is
replayed a part at a time, just before that pass needs it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import jitable, keep, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import accounts, belief, events, observation
from vmf_gravity.estimation.heading import layout as at
from vmf_gravity.estimation.heading.accounts import SLOTS, Accounts
from vmf_gravity.estimation.heading.belief import Belief, Step
from vmf_gravity.estimation.heading.layout import EARTH, SIZE
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.model import algebra

PART = 64  # Stretches on the tape.
_SMOOTHED = (EARTH, EARTH + 1, at.DRIFT, at.SCALE)


@dataclass(slots=True)
class Mark:
    """What is known at the end of a stretch."""

    # Of the belief in each slot, as the live filter had it.
    origins: Array = matrix(SLOTS, dtype=int)
    events: Array = matrix(SLOTS, dtype=int)
    sizes: Array = matrix(SLOTS)
    ripples: Array = matrix(SLOTS)
    contest: float = 0.0  # rad² that the other accounts add to the leader's variance.

    slot: int = 0  # That of the account which led in the end.
    ripple: float = 0.0  # Its variance, foreseen.
    disturbed: bool = False
    moved: bool = False  # Another field is taken for the Earth's from here on,
    new_field: bool = False  # and differs much.
    support: float = 0.0  # s
    doubt: float = 0.0  # rad² for other fields that may be the Earth's.

    psi: float = 0.0  # rad, from the Gaussian,
    variance: float = 0.0  # and rad² to publish.
    rate: float = 0.0  # rad/s of drift,
    slip: float = 0.0  # and rad by which the gyro's errors moved ψ in the stretch.
    reading: float = 0.0  # The ψ that the readings show, given all other states,
    weight: float = 0.0  # and the κ that they are worth.
    afresh: bool = False  # North has nothing to do with that before.
    mu: float = 0.0  # ψ on the circle,
    kappa: float = 0.0  # and its concentration.


@dataclass(slots=True)
class Replay:
    step: Step = field(default_factory=Step)
    frame: float = 0.0  # The belief after it,
    mean: Array = matrix(len(_SMOOTHED))
    P: Array = matrix(len(_SMOOTHED), SIZE)  # with those rows of its covariance.


@jitable
def follow(state: Accounts, parts: list[Stretch], marks: list[Mark], tuning: HeadingTuning) -> None:
    """Run the live filter, and trace its last leader back to the start."""
    for n in range(len(parts)):
        mark = marks[n]
        accounts.update(state, parts[n], tuning)
        for slot in range(SLOTS):
            b = state.beliefs[slot]
            mark.origins[slot], mark.events[slot] = b.origin, b.event
            mark.sizes[slot], mark.ripples[slot] = b.size, b.ripple
        mark.contest = accounts.contest(state, tuning)
    slot, ripple, contest = state.leader, 0.0, math.inf
    for n in range(len(parts) - 1, -1, -1):
        mark, far = marks[n], events.travel(parts[n], tuning)
        mark.slot, slot = slot, int(mark.origins[slot])
        ripple = max(ripple * tuning.foresight / (tuning.foresight + far), mark.ripples[mark.slot])
        mark.ripple = ripple
        mark.contest = contest = min(contest, mark.contest)


@jitable
def _replay(b: Belief, out: Replay, part: Stretch, mark: Mark, tuning: HeadingTuning) -> None:
    b.event, b.size = int(mark.events[mark.slot]), float(mark.sizes[mark.slot])
    observation.update(b, out.step, part, tuning)
    b.ripple, out.frame = mark.ripple, b.frame
    for i in range(len(_SMOOTHED)):
        out.mean[i] = b.mean[_SMOOTHED[i]]
        rows.assign(out.P[i], b.P[_SMOOTHED[i]], 1.0)
    mark.disturbed, mark.new_field = belief.is_disturbed(b), b.new_field
    mark.moved, mark.support, mark.doubt = (
        b.event == at.NEW_EARTH,
        b.support,
        accounts.doubts(b, tuning),
    )
    mark.variance = accounts.lasting_variance(b, part, tuning)


@jitable
def _revise(
    later: Belief, done: Replay, part: Stretch, mark: Mark, tuning: HeadingTuning
) -> Vector:
    """`later` holds λ and Λ: the estimate is x + P λ, with covariance P − P Λ P."""
    x, y = (
        done.mean[0] + rows.inner(done.P[0], later.mean),
        done.mean[1] + rows.inner(done.P[1], later.mean),
    )
    mark.psi, mark.rate = (
        done.frame + math.atan2(x, y),
        done.mean[2] + rows.inner(done.P[2], later.mean),
    )
    scale = done.mean[3] + rows.inner(done.P[3], later.mean)
    mark.slip = mark.rate * part.elapsed + scale * part.yaw
    across, work = done.P[0], done.step.work
    rows.assign(across, across, y)
    rows.add(across, done.P[1], -x)
    algebra.product(work, across, later.P, at.USED)
    own = y * across[EARTH] - x * across[EARTH + 1]
    left = max(own - rows.inner(work, across), 1e-9 * own, 0.0) + 1e-30
    mark.variance += von_mises.variance((x * x + y * y) ** 2 / (tuning.smoothed_margin * left))
    return x, y, 0.0


@jitable
def _undo(later: Belief, step: Step, earth: Vector, mark: Mark, work: Array) -> None:
    """Carry λ and Λ back over an update. On the way, find what is left of the readings."""
    algebra.undo(later.mean, later.P, step, work)
    x, y, _ = geo.vector(work[step.count])
    left = step.r[0] * x * earth[1] - step.r[1] * y * earth[0]
    mark.reading = mark.psi + math.atan2(left, geo.square(earth))
    mark.weight = geo.square(earth) / step.r[0]
    for i in range(step.sheared - 1, -1, -1):
        later.mean[step.sources[i]] += step.factors[i] * later.mean[step.targets[i]]
        belief.shear_matrix(later.P, step.sources[i], step.targets[i], step.factors[i])


@jitable
def smooth(
    state: Accounts,
    parts: list[Stretch],
    marks: list[Mark],
    work: tuple[list[Belief], list[Replay]],
    tuning: HeadingTuning,
) -> None:
    """`work` has a belief for each PART stretches and one more, and a tape."""
    starts, tape = work
    last, b, later = (len(parts) - 1) // PART, state.beliefs[SLOTS], state.beliefs[SLOTS + 1]
    events.begin(b, parts[0], state.leader > 0, tuning)
    if state.leader > 0:  # So that the field is known roughly from the start.
        geo.put(b.mean, geo.vector(state.beliefs[state.leader].mean, at.IRON), at.IRON)
    keep(starts, 0, b)
    for n in range(last * PART):
        _replay(b, tape[0], parts[n], marks[n], tuning)
        if (n + 1) % PART == 0:
            keep(starts, (n + 1) // PART, b)
    belief.clear(later)
    for k in range(last, -1, -1):
        first, end = k * PART, min((k + 1) * PART, len(parts))
        for n in range(first, end):
            _replay(starts[k], tape[n - first], parts[n], marks[n], tuning)
        for n in range(end - 1, first - 1, -1):
            earth = _revise(later, tape[n - first], parts[n], marks[n], tuning)
            _undo(later, tape[n - first].step, earth, marks[n], state.work)
            marks[n].weight *= parts[n].count > 0
