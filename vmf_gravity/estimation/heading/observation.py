"""Update one belief with a stretch's readings, and weigh it by how well it foresaw them."""

from __future__ import annotations

import math

from vmf_gravity.compiler import inlined, jitable, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import belief, events
from vmf_gravity.estimation.heading import layout as at
from vmf_gravity.estimation.heading.belief import Belief, Step
from vmf_gravity.estimation.heading.layout import DRIFT, RIPPLE, SEE_DRIFT, SEE_END
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.model import algebra

_WILDEST = 4.0  # The largest variance of the ripple.
_ENDED = 1e-8  # That of a field that has ended.


@jitable
def _write_reading(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    turn = geo.to_matrix(geo.about_z(b.frame - stretch.age * float(b.mean[DRIFT])))
    R, field = geo.product(turn, stretch.attitude), belief.steady_field(b)
    late, own = geo.cross(geo.times(turn, stretch.rate), field), geo.times_transposed(R, field)
    seen, sideways = geo.times(turn, stretch.field), geo.cross(geo.UP, field)
    variance = (tuning.field_noise**2 + stretch.scatter) / stretch.count
    variance += tuning.scatter_share * stretch.scatter + tuning.field_error**2
    iron = geo.plus(belief.hard_iron(b), geo.times(geo.matrix_at(b.mean, at.SOFT), own))
    foreseen = geo.plus(geo.plus(field, geo.vector(b.mean, RIPPLE)), geo.times(R, iron))
    miss = geo.minus(seen, geo.plus(foreseen, late, float(b.mean[at.LAG])))
    for i in range(3):
        H = step.H[i]
        algebra.clear(H)
        H[at.EARTH + i] = H[at.PLACE + i] = H[RIPPLE + i] = 1.0
        geo.put(H, R[i], at.IRON)
        geo.put(H, R[i], at.MOTORS)
        for j in range(3):
            geo.put(H, geo.scaled(own, R[i][j]), at.SOFT + 3 * j)
        H[at.LAG] = late[i]
        H[DRIFT] = stretch.age * sideways[i]
        step.z[i], step.r[i] = miss[i], variance


@inlined
def _spread_row(b: Belief, step: Step, i: int) -> Vector:
    """A row of S. That of H P is left in W."""
    H, row = step.H, step.W[i]
    algebra.sparse_product(row, H[i], b.P)
    S = rows.inner(row, H[0]), rows.inner(row, H[1]), rows.inner(row, H[2])
    return geo.plus(S, geo.IDENTITY_MATRIX[i], float(step.r[i]))


@jitable
def _weigh(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    """By Student's t. What was not foreseen is ripple, and tells how large that is hereabouts."""
    S = _spread_row(b, step, 0), _spread_row(b, step, 1), _spread_row(b, step, 2)
    (inverse, size), miss = geo.inverted(S), geo.vector(step.z)
    pull = geo.times(inverse, miss)
    b.miss, b.surprise = geo.square(miss), abs(geo.dot(pull, miss))
    b.weight -= 0.5 * (
        math.log(size) + (tuning.tails + 3.0) * math.log1p(b.surprise / tuning.tails)
    )

    burst = max(b.surprise - tuning.usual_surprise, 0.0) * b.surprise / (geo.square(pull) + 1e-30)
    belief.widen(b, RIPPLE, 3, tuning.burst * burst)
    for i in range(3):
        step.W[i, RIPPLE + i] += tuning.burst * burst
    far = events.travel(stretch, tuning)
    slope = geo.square(pull) - inverse[0][0] - inverse[1][1] - inverse[2][2]
    slope *= b.ripple * (1.0 - (1.0 + far) ** -2) / 3.0
    ripple = b.ripple * math.exp(tuning.adaptation * min(max(slope, -1.0), tuning.steepest))
    b.ripple = min(max(ripple + tuning.burst_memory * burst, tuning.least_ripple**2), _WILDEST)
    b.calm *= (b.ripple / b.calm) ** (far / (far + tuning.calm_length))


@jitable
def _write_state(b: Belief, step: Step, row: int, state: int, variance: float) -> None:
    """Observe that a state is zero."""
    algebra.clear(step.H[row])
    step.H[row, state], step.z[row], step.r[row] = 1.0, -b.mean[state], variance
    step.count = row + 1


@jitable
def _write_claim(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    """What the tilt's filter has newly learnt of the bias: its belief now, over that before.

    It may be wrong, and is believed the less, the more it has seemed to be.
    """
    dissent = tuning.dissent * (float(b.mean[DRIFT]) - stretch.bias_change) ** 2
    dissent += b.distrust + 1e-10
    now = tuning.claim * stretch.bias_variance + dissent
    before = tuning.claim * stretch.earlier_variance + dissent
    news = max(1.0 / now - 1.0 / before, 0.0) + (stretch.elapsed + 1e-3) / (
        tuning.claim_again * now
    )
    _write_state(b, step, SEE_DRIFT, DRIFT, 1.0 / news)
    step.z[SEE_DRIFT] -= stretch.bias_change / max(before, float(b.P[DRIFT, DRIFT])) / news


@jitable
def update(b: Belief, step: Step, stretch: Stretch, tuning: HeadingTuning) -> None:
    """Move over the stretch, with the belief's event, and take its readings."""
    events.predict(b, step, stretch, tuning)
    if stretch.count > 0:
        _write_reading(b, step, stretch, tuning)
        _weigh(b, step, stretch, tuning)
    else:
        for i in range(3):
            algebra.clear(step.H[i])
            step.z[i], step.r[i] = 0.0, 1.0
    _write_claim(b, step, stretch, tuning)
    if b.event in (at.PLACE_END, at.MOTORS_END):
        first = at.PLACE if b.event == at.PLACE_END else at.MOTORS
        for i in range(3):
            _write_state(b, step, SEE_END + i, first + i, _ENDED)
        b.displaced &= first != at.PLACE
        b.powered &= first != at.MOTORS
    algebra.condition(b.P, step, 3 * (stretch.count > 0), at.USED)
    algebra.product(step.work, step.z, step.W, step.count)
    rows.add(b.mean, step.work, 1.0)
    for i in range(SEE_END, step.count):
        b.weight += math.log(step.root[i]) - 0.5 * float(step.z[i]) ** 2
