"""The heading, live: sum the field, update ψ at the end of each stretch, and turn the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, inlined, jitable, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.estimation.heading import belief, stretch
from vmf_gravity.estimation.heading import field as fields
from vmf_gravity.estimation.heading.belief import Belief
from vmf_gravity.estimation.heading.field import Field
from vmf_gravity.estimation.heading.stretch import Stretch, Summer
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import calibration, repairs
from vmf_gravity.estimation.screening.stream import Screen

_BLEND_RATE = 0.1  # rad/s at which an update reaches the output,
_BLEND_TIME = 1.5  # s: or quicker, in proportion, so as to take about this long.
_SETTLING = 2.0  # s after north is first seen, in which the output jumps.


@dataclass(slots=True)
class Heading:
    tuning: HeadingTuning = field(default_factory=HeadingTuning)
    open: Stretch = field(default_factory=Stretch)
    summer: Summer = field(default_factory=Summer)
    field: Field = field(default_factory=Field)
    belief: tuple[float, float, float, float, float, float] = (0.0,) * 6  # A Belief.
    north: Quaternion = geo.IDENTITY  # The turn by its μ.
    variance: float = von_mises.UNIFORM  # rad² to publish.
    behind: float = 0.0  # rad by which the output has yet to follow μ.
    known_for: float = 0.0  # s since north was first seen.


@jitable
def forget(state: Heading, row: int) -> None:
    stretch.reopen(state.open, row)
    fields.forget(state.field)
    state.open.restarted, state.belief, state.variance = (
        True,
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        von_mises.UNIFORM,
    )
    state.north = geo.IDENTITY
    state.behind = state.known_for = state.summer.unread = 0.0


@jitable
def correct(
    b: Belief, earth: Field, done: Stretch, tuning: HeadingTuning
) -> tuple[Belief, float, bool]:
    """Return the new belief, the weight of the readings, and whether a new field was chosen."""
    b = belief.follow_tilt(belief.predict(b, done, tuning), done)
    if done.count == 0:
        return b, 0.0, False
    off = fields.error(done, earth.earth, b.mu, von_mises.variance(b.kappa))
    chosen = fields.judge(earth, done, off, tuning)
    weight = 0.0 if earth.disturbed else fields.weight(done, earth.earth, earth.unrest, tuning)
    b = belief.without_north(b) if chosen else b
    return belief.update(b, fields.northward(done)[0], weight), weight, chosen


@jitable
def _close(state: Heading, row: Row, turn: Turn, k: int, counts: Ints) -> None:
    done, old, had_one = state.open, Belief(*state.belief), state.field.support > 0.0
    stretch.close(done, state.summer, row, turn, k + 1)
    new, _, chosen = correct(old, state.field, done, state.tuning)
    state.belief = new.mu, new.kappa, new.m, new.c, new.p, new.claimed
    state.north = geo.about_z(new.mu)
    state.known_for += done.elapsed * (new.kappa > 0.0)
    if state.known_for > _SETTLING:
        state.behind = von_mises.wrapped(state.behind + new.mu - old.mu - old.m * done.elapsed)
        counts[repairs.NEW_FIELD] += chosen and had_one
    counts[repairs.FIELD_DISTURBED] += done.count * state.field.disturbed
    lasting = fields.lasting_variance(state.field, 1.0 / (row.concentration + 1e-9), state.tuning)
    state.variance = von_mises.variance(new.kappa) + lasting
    stretch.reopen(done, k + 1)


@inlined
def turned(row: Row, north: Quaternion, more: float, rate: float, variance: float) -> Row:
    """Turn by `north`, and a small angle more, which needs no sine."""
    (_, _, s, c), (_, _, ds, dc) = north, geo.from_rotation_vector((0.0, 0.0, more))
    q = geo.multiply((0.0, 0.0, s * dc + c * ds, c * dc - s * ds), row.orientation)
    bias = geo.plus(row.gyro_bias, row.up, -rate)
    return Row(row.up, row.concentration, q, bias, min(variance, von_mises.UNIFORM), row.rest)


@Kernel
def run_heading(
    screen: Screen, state: Heading, turns: Rows, mag: Array, rows: Rows, first: int, end: int
) -> None:
    """Turn rows first to end to north."""
    counts, current = screen.counts, state.open
    for k in range(first, end):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            forget(state, k)
        reading = calibration.clean_field(screen.calibration, geo.vector(mag[k]), counts)
        stretch.add(current, state.summer, row, turn, reading)
        if current.elapsed >= state.tuning.interval or (
            current.count > 0 and state.field.against + state.field.support == 0.0
        ):
            _close(state, row, turn, k, counts)
        if state.behind != 0.0:
            step = turn.step * max(_BLEND_RATE, abs(state.behind) / _BLEND_TIME)
            state.behind -= math.copysign(min(step, abs(state.behind)), state.behind)
        b = Belief(*state.belief)
        variance = state.variance + current.faults + state.behind**2
        store(
            rows, k, turned(row, state.north, b.m * current.elapsed - state.behind, b.m, variance)
        )
