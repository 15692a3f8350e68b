"""The heading in hindsight: choose the Earth's field, weigh every reading anew, and smooth.

A Gaussian pass finds the rate of drift. Given that, ψ is the paper's problem on the circle.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, jitable, keep, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import belief, stretch
from vmf_gravity.estimation.heading import field as fields
from vmf_gravity.estimation.heading.belief import Belief
from vmf_gravity.estimation.heading.filter import Heading, correct, forget, turned
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import calibration, repairs
from vmf_gravity.estimation.screening.stream import Screen

_LASTING = 60.0  # s: a field that gave way sooner to a longer-lived one was a disturbance.


@dataclass(slots=True)
class Mark:
    """What is known at the end of a stretch."""

    earth: Vector = geo.ZERO  # The field that its readings are held against,
    support: float = 0.0  # which this many s of readings bear out.
    new_field: bool = False  # North begins afresh here.
    weight: float = 0.0  # Of its readings.
    unrest: float = 0.0
    lasting: float = 0.0  # rad² that no averaging removes.
    mu: float = 0.0  # ψ, given the rate of drift,
    kappa: float = 0.0  # and its concentration.


@jitable
def _sum_up(
    screen: Screen, state: Heading, turns: Rows, mag: Array, rows: Rows, out: list[Stretch]
) -> int:
    count, current = 0, state.open
    for k in range(len(rows)):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            forget(state, k)
        reading = calibration.clean_field(screen.calibration, geo.vector(mag[k]), screen.counts)
        stretch.add(current, state.summer, row, turn, reading)
        last = k + 1 == len(rows) or fetch(turns, k + 1, Turn).restart > 0.0
        if last or current.restarted or current.elapsed >= state.tuning.interval:
            stretch.close(current, state.summer, row, turn, k + 1)
            keep(out, count, current)
            stretch.reopen(current, k + 1)
            count += 1
    return count


@jitable
def _choose_fields(state: Heading, parts: list[Stretch], marks: list[Mark]) -> None:
    b, earth = Belief(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), state.field
    for n in range(len(parts)):
        mark = marks[n]
        if parts[n].restarted:
            fields.forget(earth)
        b, mark.weight, mark.new_field = correct(b, earth, parts[n], state.tuning)
        mark.earth, mark.support = earth.earth, earth.support
    own, chosen = True, len(parts) - 1
    for n in range(len(parts) - 2, -1, -1):
        mark, after = marks[n], marks[n + 1]
        if parts[n + 1].restarted or after.new_field:
            own = parts[n + 1].restarted or mark.support > min(marks[chosen].support, _LASTING)
            after.new_field, chosen = after.new_field and own, n if own else chosen
        mark.earth, mark.support = marks[chosen].earth, marks[chosen].support
        mark.weight *= own


@jitable
def _find_drift(
    parts: list[Stretch], marks: list[Mark], beliefs: Rows, tuning: HeadingTuning
) -> None:
    """Fill the second half of `beliefs` with predictions, and the first with the smoothed ones."""
    b, count = Belief(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), len(parts)
    for n in range(count):
        b = belief.predict(b, parts[n], tuning)
        b = belief.without_north(b) if marks[n].new_field else b
        store(beliefs, count + n, b)
        b = belief.follow_tilt(b, parts[n])
        b = belief.update(b, fields.northward(parts[n])[0], marks[n].weight)
        store(beliefs, n, b)
    for n in range(count - 2, -1, -1):
        own, ahead = fetch(beliefs, n, Belief), fetch(beliefs, count + n + 1, Belief)
        b = own if parts[n + 1].restarted else belief.step_back(own, ahead, b, parts[n + 1])
        store(beliefs, n, b)


@jitable
def _reweigh(
    state: Heading, parts: list[Stretch], marks: list[Mark], beliefs: Rows, counts: Ints
) -> None:
    """Unrest now spreads both ways in time."""
    tuning, earth, unrest = state.tuning, state.field, 0.0
    for n in range(len(parts) - 1, -1, -1):
        part, mark, b = parts[n], marks[n], fetch(beliefs, n, Belief)
        off = (
            fields.error(part, mark.earth, b.mu, 1.0 / b.kappa)
            if part.count * b.kappa > 0.0
            else 0.0
        )
        unrest = mark.unrest = fields.fade(unrest, off, part, tuning)
        mark.weight = 0.0 if fields.is_disturbed(part, off, tuning) else 1.0
    earth.against = 0.0
    for n in range(len(parts)):
        part, mark = parts[n], marks[n]
        unrest = fields.fade(unrest, mark.unrest, part, tuning)
        counts[repairs.FIELD_DISTURBED] += part.count * (mark.weight == 0.0)
        counts[repairs.NEW_FIELD] += mark.new_field and n > 0 and not part.restarted
        earth.against += part.covered * (mark.weight == 0.0)
        mark.weight *= fields.weight(part, mark.earth, unrest, tuning)
    for n in range(len(parts)):
        earth.earth, earth.support = marks[n].earth, marks[n].support
        marks[n].lasting = fields.lasting_variance(earth, 0.0, tuning)


@jitable
def _smooth_on_the_circle(
    parts: list[Stretch], marks: list[Mark], beliefs: Rows, tuning: HeadingTuning
) -> None:
    mu = kappa = rate = 0.0
    for n in range(len(parts)):
        part, mark = parts[n], marks[n]
        afresh = part.restarted or mark.new_field
        kappa = 0.0 if afresh else von_mises.diffuse(kappa, belief.noise(part, tuning))
        mu = 0.0 if part.restarted else mu + rate * part.elapsed
        mu, kappa = von_mises.update(mu, kappa, fields.northward(part)[0], mark.weight)
        mark.mu, mark.kappa, rate = mu, kappa, fetch(beliefs, n, Belief).m
    for n in range(len(parts) - 2, -1, -1):
        mark, after, part = marks[n], marks[n + 1], parts[n + 1]
        if not (part.restarted or after.new_field):
            phi = von_mises.wrapped(after.mu - fetch(beliefs, n, Belief).m * part.elapsed - mark.mu)
            mark.kappa, phi = von_mises.step_back(
                after.kappa, phi, mark.kappa, belief.noise(part, tuning)
            )
            mark.mu += phi


@jitable
def _turn_rows(parts: list[Stretch], marks: list[Mark], beliefs: Rows, rows: Rows) -> None:
    for n in range(len(parts)):
        part, mark, b = parts[n], marks[n], fetch(beliefs, n, Belief)
        moved = 0.0 if part.restarted else von_mises.wrapped(mark.mu - marks[n - 1].mu)
        variance = von_mises.variance(min(mark.kappa, b.kappa)) + mark.lasting + part.faults
        dip = 1.0 / max(fields.level_share(mark.earth), 1e-6) - 1.0
        step, north = moved / (part.end_row - part.first_row), geo.about_z(mark.mu)
        for k in range(part.first_row, part.end_row):
            row, more = fetch(rows, k, Row), step * (k + 1 - part.end_row)
            store(
                rows, k, turned(row, north, more, b.m, variance + dip / (row.concentration + 1e-9))
            )


def most_stretches(turns: Rows, tuning: HeadingTuning) -> int:
    timed = math.ceil(turns["step"].sum() / tuning.interval)
    return min(len(turns), timed + 2 * int(turns["restart"].sum()) + 3)


@Kernel
def smooth_heading(
    screen: Screen,
    state: Heading,
    turns: Rows,
    mag: Array,
    rows: Rows,
    parts: list[Stretch],
    marks: list[Mark],
    beliefs: Rows,
) -> None:
    """Turn the smoother's rows to north. The last three arguments are work space."""
    parts = parts[: _sum_up(screen, state, turns, mag, rows, parts)]
    _choose_fields(state, parts, marks)
    _find_drift(parts, marks, beliefs, state.tuning)
    _reweigh(state, parts, marks, beliefs, screen.counts)
    _find_drift(parts, marks, beliefs, state.tuning)
    _smooth_on_the_circle(parts, marks, beliefs, state.tuning)
    _turn_rows(parts, marks, beliefs, rows)
