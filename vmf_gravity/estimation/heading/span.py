"""Add a span of uneventful rows to the open stretch at once, as `intake.add` does one."""

from __future__ import annotations

from vmf_gravity._types import Array
from vmf_gravity.compiler import fetch, inlined, jitable, lanes
from vmf_gravity.compiler.lanes import Sheet
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.heading import repeats
from vmf_gravity.estimation.heading.intake import INTERVAL, Intake
from vmf_gravity.estimation.heading.stretch import SURE_ENOUGH, Stretch
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import calibration
from vmf_gravity.estimation.screening.stream import Screen

ELAPSED, _USED, _READING = 0, 1, 2  # Rows of the sheet.
Given = tuple[Rows, Array, Rows]  # The turns, the readings and the rows.


@inlined
def _admit(state: Intake, screen: Screen, given: Given, first: int, end: int) -> int:
    """Find the readings that count, up to a row that may end the stretch or has a fault."""
    (turns, mag, rows), current, faults, k = given, state.open, state.summer.faults, first
    elapsed = current.elapsed
    while k + 1 < end:
        turn = fetch(turns, k, Turn)
        restarts = turn.restart + fetch(turns, k + 1, Turn).restart
        if restarts > 0.0 or turn.faults != faults or elapsed + turn.step >= INTERVAL:
            break
        row, elapsed = fetch(rows, k, Row), elapsed + turn.step
        reading = calibration.clean_field(screen.calibration, geo.row(mag, k), screen.counts)
        reading = repeats.news(state.latest, row, turn, reading, screen.counts)
        if geo.present(reading) and row.concentration > SURE_ENOUGH:
            lanes.put(state.sheet, ELAPSED, k - first, (elapsed, 1.0, *reading))
        else:
            lanes.put(state.sheet, ELAPSED, k - first, (elapsed, 0.0, 0.0, 0.0, 0.0))
        k += 1
    current.elapsed = elapsed
    return k


@inlined
def _sum(stretch: Stretch, sheet: Sheet, given: Given, first: int, end: int) -> None:
    (turns, _, rows), (x, y, z) = given, stretch.attitude
    field, rate = stretch.field, stretch.rate
    moving = turning = yaw = scatter = age = variance = count = 0.0
    for i in lanes.each(0, end - first):
        k = lanes.shifted(i, first)
        row, turn, used = fetch(rows, k, Row), fetch(turns, k, Turn), lanes.get(sheet, _USED, i)
        R, reading = geo.to_matrix(row.orientation), lanes.vector(sheet, _READING, i)
        moving += lanes.product(1.0 - row.rest, turn.step)
        turning += lanes.product(geo.square(turn.rate), turn.step)
        yaw += lanes.product(geo.dot(turn.rate, row.up), turn.step)
        field = lanes.summed(field, geo.times(R, reading), used)
        rate = lanes.summed(rate, geo.times(R, turn.rate), used)
        x, y = lanes.summed(x, R[0], used), lanes.summed(y, R[1], used)
        z = lanes.summed(z, R[2], used)
        scatter += lanes.total(geo.square(reading))
        age += lanes.product(lanes.get(sheet, ELAPSED, i), used)
        variance += lanes.total(used / (row.concentration + (1.0 - used)))
        count += lanes.total(used)
    stretch.field, stretch.rate, stretch.attitude = field, rate, (x, y, z)
    stretch.moving += moving
    stretch.turning += turning
    stretch.yaw += yaw
    stretch.scatter += scatter
    stretch.age += age
    stretch.tilt_variance += variance
    stretch.count += int(count)


@inlined
def fits(state: Intake, turns: Rows, first: int, end: int) -> bool:
    """Whether a span from this row on would be long enough to gain anything."""
    if end - first < lanes.FEWEST or state.open.unit == 0.0:
        return False
    return state.open.elapsed + lanes.FEWEST * fetch(turns, first, Turn).step < INTERVAL


@jitable
def add(state: Intake, screen: Screen, given: Given, first: int, end: int) -> int:
    """Return the first row that was not taken. The last one never is."""
    end = _admit(state, screen, given, first, min(end, first + lanes.COLUMNS))
    _sum(state.open, state.sheet, given, first, end)
    return end
