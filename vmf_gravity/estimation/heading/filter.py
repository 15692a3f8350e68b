"""The heading, live: sum the field, update ψ at the end of each stretch, and turn the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, inlined, jitable, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.heading import accounts, belief, intake, stretch
from vmf_gravity.estimation.heading.accounts import Accounts
from vmf_gravity.estimation.heading.intake import Intake
from vmf_gravity.estimation.heading.layout import DRIFT
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.stream import Screen

_BLEND_RATE = 0.1  # rad/s at which an update reaches the output,
_BLEND_TIME = 1.5  # s: or quicker, in proportion, so as to take about this long.
_SETTLING = 2.0  # s after north is first seen, in which the output jumps.


@dataclass(slots=True)
class Heading:
    tuning: HeadingTuning = field(default_factory=HeadingTuning)
    intake: Intake = field(default_factory=Intake)
    accounts: Accounts = field(default_factory=Accounts)
    mu: float = 0.0  # rad
    drift: float = 0.0  # rad/s
    north: Quaternion = geo.IDENTITY  # The turn by μ.
    variance: float = von_mises.UNIFORM  # rad² to publish.
    behind: float = 0.0  # rad by which the output has yet to follow μ.
    known_for: float = 0.0  # s since north was first seen.
    disturbed: bool = False
    iron: Vector = geo.ZERO  # What has been learnt, in the unit and the axes of a clean reading.
    unturned: Quaternion = geo.IDENTITY  # The latest row's orientation, as the gyro has it.
    late: bool = False  # The next reading was taken
    earlier: Quaternion = geo.IDENTITY  # at this one.


@jitable
def forget(state: Heading, row: int) -> None:
    intake.forget(state.intake, row)
    state.north, state.variance, state.iron = geo.IDENTITY, von_mises.UNIFORM, geo.ZERO
    state.mu = state.drift = state.behind = state.known_for = 0.0
    state.disturbed = state.accounts.seen = False


@jitable
def _close(state: Heading, row: Row, turn: Turn, k: int, counts: Ints) -> None:
    done, tuning = state.intake.open, state.tuning
    intake.close(state.intake, row, turn, k + 1, counts)
    accounts.update(state.accounts, done, tuning)
    if state.accounts.seen:
        b, expected = (
            state.accounts.beliefs[state.accounts.leader],
            state.mu + state.drift * done.elapsed,
        )
        mu, state.variance = accounts.published(state.accounts, done, tuning)
        change = von_mises.wrapped(mu - expected)
        state.mu, state.drift = expected + change, float(b.mean[DRIFT])
        state.north, state.iron = geo.about_z(state.mu), geo.scaled(belief.hard_iron(b), done.unit)
        state.known_for += done.elapsed
        state.behind = von_mises.wrapped(state.behind + change) * (state.known_for > _SETTLING)
        state.disturbed = belief.is_disturbed(b) and not done.suspect
        counts[repairs.FIELD_DISTURBED] += done.count * state.disturbed
        counts[repairs.NEW_FIELD] += b.new_field and not done.suspect
    stretch.reopen(done, k + 1)


@inlined
def turned(row: Row, north: Quaternion, more: float, rate: float, variance: float) -> Row:
    """Turn by `north`, and by up to SMALL_TURN more, which needs no sine."""
    (_, _, s, c), (x, y, z, w) = north, row.orientation
    ds, dc = geo.half_angle(more * more)
    ds *= more
    s, c = s * dc + c * ds, c * dc - s * ds
    q = c * x - s * y, c * y + s * x, c * z + s * w, c * w - s * z
    return Row(
        row.up, row.concentration, q, geo.plus(row.gyro_bias, row.up, -rate), variance, row.rest
    )


@inlined
def _turn_row(state: Heading, rows: Rows, k: int, row: Row, h: float) -> None:
    if state.behind != 0.0:
        size = abs(state.behind)
        state.behind -= math.copysign(
            min(h * max(_BLEND_RATE, size / _BLEND_TIME), size), state.behind
        )
    current, north = state.intake.open, state.north
    variance = min(state.variance + current.faults + state.behind**2, von_mises.UNIFORM)
    more = state.drift * current.elapsed - state.behind
    if abs(more) > geo.SMALL_TURN:
        north, more = geo.about_z(state.mu + more), 0.0
    store(rows, k, turned(row, north, more, state.drift, variance))


@Kernel
def run_heading(
    screen: Screen, state: Heading, turns: Rows, mag: Array, rows: Rows, first: int, end: int
) -> None:
    """Turn rows first to end to north."""
    late = state.late
    state.unturned, state.late = fetch(rows, end - 1, Row).orientation, False
    for k in range(first, end):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            forget(state, k)
        then, late = state.earlier if late else row.orientation, False
        seen = Row(row.up, row.concentration, then, row.gyro_bias, 0.0, row.rest)
        if intake.add(state.intake, screen, seen, turn, geo.row(mag, k)):
            _close(state, row, turn, k, screen.counts)
        _turn_row(state, rows, k, row, turn.step)
