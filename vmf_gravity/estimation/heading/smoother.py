"""The heading in hindsight. Given all other states, ψ is the paper's problem on the circle."""

from __future__ import annotations

from typing import Any

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, jitable, keep, lanes, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading import accounts, belief, events, hindsight, intake, stretch
from vmf_gravity.estimation.heading.belief import Belief
from vmf_gravity.estimation.heading.filter import Heading, turned
from vmf_gravity.estimation.heading.hindsight import Mark, Replay
from vmf_gravity.estimation.heading.intake import Intake
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.projection import CIRCLE, step_back
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.stream import Screen

_LASTING = 60.0  # s: a field that gave way sooner to a longer-lived one was a disturbance.
_RECALL = 10.0  # s over which what tilt later learns of the bias fades, back in time.


def most_stretches(turns: Rows) -> int:
    most = turns["step"].sum() / intake.INTERVAL + 2.0 * turns["restart"].sum() + 4.0
    return int(min(len(turns), most))


def restarts(parts: Any) -> list[int]:
    """Where stretches other than the first begin afresh."""
    flags = [part.restarted for part in parts] if isinstance(parts, list) else parts["restarted"]
    return [n + 1 for n in np.flatnonzero(flags[1:]).tolist()]


@Kernel
def sum_up(
    screen: Screen, state: Intake, turns: Rows, mag: Array, rows: Rows, out: list[Stretch]
) -> int:
    count = 0
    for k in range(len(rows)):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            intake.forget(state, k)
        due = intake.add(state, screen, row, turn, geo.row(mag, k))
        if due or k + 1 == len(rows) or fetch(turns, k + 1, Turn).restart > 0.0:
            intake.close(state, row, turn, k + 1, screen.counts)
            keep(out, count, state.open)
            stretch.reopen(state.open, k + 1)
            count += 1
    return count


@jitable
def _look_back(parts: list[Stretch]) -> None:
    """The rows have the smoothed bias, and wrong axes were wrong from the start."""
    for n in range(len(parts) - 2, -1, -1):
        part, after = parts[n], parts[n + 1]
        known = after.bias_variance * (1.0 + after.elapsed / _RECALL)
        after.earlier_variance = part.bias_variance = min(part.bias_variance, known)
        part.suspect |= after.suspect


@jitable
def _choose_north(parts: list[Stretch], marks: list[Mark], tuning: HeadingTuning) -> None:
    """Give a field that did not last the north of the one that followed."""
    last = marks[len(marks) - 1]
    support, doubt, offset = last.support, last.doubt, 0.0
    for n in range(len(marks) - 1, -1, -1):
        mark = marks[n]
        variance, mark.afresh = mark.variance, n == 0
        mark.reading += offset
        mark.variance += doubt + mark.contest + von_mises.UNIFORM * parts[n].suspect
        if mark.moved and n > 0:
            before = marks[n - 1]
            shift = von_mises.wrapped(mark.psi - mark.slip - before.psi)
            mark.afresh = before.support > min(support, _LASTING)
            if mark.afresh:
                doubt = accounts.doubt(shift, support, before.support, tuning)
                support, offset = before.support, 0.0
            else:
                offset, doubt = offset + shift, max(doubt, variance)


@jitable
def _smooth_on_the_circle(parts: list[Stretch], marks: list[Mark], tuning: HeadingTuning) -> None:
    mu = kappa = 0.0
    for n in range(len(parts)):
        mark = marks[n]
        kappa = 0.0 if mark.afresh else von_mises.diffuse(kappa, events.noise(parts[n], tuning))
        mu, kappa = von_mises.update(mu + mark.slip, kappa, mark.reading, mark.weight)
        mark.mu, mark.kappa = mu, kappa
    for n in range(len(parts) - 2, -1, -1):
        mark, after = marks[n], marks[n + 1]
        if not after.afresh:
            phi = von_mises.wrapped(after.mu - after.slip - mark.mu)
            noise = events.noise(parts[n + 1], tuning)
            mark.kappa, phi = step_back(CIRCLE, after.kappa, phi, mark.kappa, noise)
            mark.mu += phi


@Kernel
def smooth_stretches(
    state: Heading,
    parts: list[Stretch],
    marks: list[Mark],
    starts: list[Belief],
    tape: list[Replay],
) -> None:
    """Fill the marks of stretches of which only the first is restarted."""
    tuning = state.tuning
    _look_back(parts)
    hindsight.follow(state.accounts, parts, marks, tuning)
    leader = state.accounts.beliefs[state.accounts.leader]
    state.iron = geo.scaled(belief.hard_iron(leader), parts[len(parts) - 1].unit)
    hindsight.smooth(state.accounts, parts, marks, (starts, tape), tuning)
    _choose_north(parts, marks, tuning)
    _smooth_on_the_circle(parts, marks, tuning)


@Kernel
def turn_rows(parts: list[Stretch], marks: list[Mark], rows: Rows, counts: Ints) -> None:
    for n in range(len(parts)):
        part, mark = parts[n], marks[n]
        counts[repairs.FIELD_DISTURBED] += part.count * (mark.disturbed and not part.suspect)
        counts[repairs.NEW_FIELD] += mark.new_field and mark.afresh and not part.suspect
        moved = 0.0 if n == 0 else von_mises.wrapped(mark.mu - marks[n - 1].mu)
        variance = max(mark.variance, von_mises.variance(mark.kappa)) + part.faults
        variance = min(variance + moved**2 * mark.afresh, von_mises.UNIFORM)
        step, rate = moved / (part.end_row - part.first_row), mark.rate
        size = part.end_row - part.first_row if abs(moved) < geo.SMALL_TURN else 1
        for end in range(part.end_row, part.first_row, -size):
            north = geo.about_z(mark.mu + step * (end - part.end_row))
            for k in lanes.each(end - size, end):
                more = step * (lanes.number(k) + 1 - end)
                store(rows, k, turned(fetch(rows, k, Row), north, more, rate, variance))
