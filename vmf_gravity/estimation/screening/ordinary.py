"""Screen a *span* of ordinary rows at once: those that `stream.screen_row` would pass as they are.

This leaves the screen as that function would. Where there is any doubt, the span ends.
"""

from __future__ import annotations

import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, lanes
from vmf_gravity.compiler.lanes import Sheet
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import calibration, plateaus, repairs, spikes, stream, values
from vmf_gravity.estimation.screening.clock import PERIOD_MEMORY
from vmf_gravity.estimation.screening.stamps import ANY_TIME, SHORTEST_STEP
from vmf_gravity.estimation.screening.stream import Screen

_LONGEST_STEP, _LARGEST_TURN = 0.05, 0.3  # s and rad, for which geo.half_angle will do.
_LONGEST = lanes.COLUMNS - 8  # Rows.
_LEAST_FORCE = 1e-3  # m/s²

# The rows of the sheet. Its columns FIRST on are the span's, after two for the rows before it.
# TIME is in s since the span began.
STEP, TIME, GYRO, ACCEL, SPARE, FIRST = 0, 1, 2, 5, 8, 2
_GYRO_JUMP, _ACCEL_JUMP, _TWO_JUMPS, _SUM_OF_JUMP, _RATE, _ROWS = range(SPARE, SPARE + 6)


@inlined
def _finds_unit(screen: Screen) -> bool:
    return screen.units.detect_g and screen.units.age < values.UNIT_TIME


@inlined
def is_settled(screen: Screen, raw: Samples, k: int) -> bool:
    """Whether nothing is pending from the rows before k, and the clock goes by their stamps."""
    clock, stamps, units = screen.clock, screen.stamps, screen.units
    if len(raw.velocity) > 0 or screen.stateless or clock.constant_dt > 0.0:
        return False
    if clock.holding or clock.repeats > 0 or clock.bursty_for > 0.0 or not clock.started:
        return False
    if stamps.distrust > 0.0 or stamps.offset != 0.0 or not math.isnan(stamps.fell_from):
        return False
    if screen.gyro_spikes.waiting or screen.accel_spikes.waiting or screen.freezing.frozen:
        return False
    if _finds_unit(screen) and units.log_size < math.log(values.MOST_G):
        return False
    on_time = clock.time == clock.stamp == clock.head == stamps.raw == raw.t[k - 1]
    return on_time and stamps.stamped and clock.steps == PERIOD_MEMORY


@inlined
def _load(screen: Screen, raw: Samples, sheet: Sheet, first: int, end: int) -> None:
    """Fill the columns up to `end`, from row `first` on."""
    gyro, accel = screen.units.gyro_scale, values.accel_scale(screen.units)
    last, start = screen.gyro_spikes.last, screen.clock.time
    lanes.put(sheet, GYRO, 0, geo.minus(last, screen.freezing.jump))
    lanes.put(sheet, GYRO, 1, last + screen.accel_spikes.last)
    for i in lanes.each_unchecked(FIRST, end):
        k, before = lanes.shifted(i, first - FIRST), lanes.shifted(i, first - FIRST - 1)
        lanes.put(sheet, STEP, i, (raw.t[k] - raw.t[before], raw.t[k] - start))
        lanes.load(sheet, GYRO, i, raw.gyro, k, gyro)
        lanes.load(sheet, ACCEL, i, raw.accel, k, accel)
    for i in lanes.each_unchecked(FIRST, end if len(raw.arrival) > 0 else FIRST):
        k, before = lanes.shifted(i, first - FIRST), lanes.shifted(i, first - FIRST - 1)
        waited = raw.arrival[k] - raw.arrival[before]
        known = (waited >= 0.0) & (waited < ANY_TIME)
        lanes.put(sheet, STEP, i, (lanes.get(sheet, STEP, i) * known,))


@inlined
def _fastest(screen: Screen, step: float) -> float:
    """rad/s on any axis, below which a reading is not clipped, and turns little in a step."""
    room, gyro = _LARGEST_TURN / step, screen.calibration.gyro
    if gyro.active:
        gain = geo.matrix_square(gyro.matrix)
        room = (room - geo.norm(gyro.offset)) / math.sqrt(gain)
    return min(room / math.sqrt(3.0), plateaus.AT_THE_LIMIT * screen.clipping.peak, values.MAX_GYRO)


@inlined
def _measure(screen: Screen, sheet: Sheet, end: int) -> None:
    """Find the jumps between readings, and zero the step of each row that is out of range."""
    period = screen.clock.period  # With steps within a factor 2 of it, no stamp is early or late.
    shortest, longest = max(0.5 * period, SHORTEST_STEP), min(2.0 * period, _LONGEST_STEP)
    fastest, weakest = _fastest(screen, longest), _LEAST_FORCE**2
    if _finds_unit(screen):
        weakest = values.MOST_G**2
    for i in lanes.each_unchecked(FIRST, end):
        h, gyro = lanes.get(sheet, STEP, i), lanes.vector(sheet, GYRO, i)
        jump = geo.minus(gyro, lanes.vector(sheet, GYRO, lanes.shifted(i, -1)))
        force = lanes.square(sheet, ACCEL, i)
        fits = (abs(gyro[0]) < fastest) & (abs(gyro[1]) < fastest) & (abs(gyro[2]) < fastest)
        fits &= (h > shortest) & (h < longest) & (force > weakest) & (force < values.MAX_ACCEL**2)
        lanes.put(sheet, STEP, i, (h * fits,))
        measures = (
            geo.square(jump),
            lanes.apart(sheet, ACCEL, i, 1),
            lanes.apart(sheet, GYRO, i, 2),
            jump[0] + jump[1] + jump[2],
            lanes.square(sheet, GYRO, i),
        )
        lanes.put(sheet, SPARE, i, measures)


@inlined
def _at(table: Array, row: int, i: int) -> Vector:
    return table[row][i], table[row + 1][i], table[row + 2][i]


@inlined
def _go_to(screen: Screen, table: Array, i: int) -> None:
    gyro, accel = screen.gyro_spikes, screen.accel_spikes
    gyro.last, accel.last = _at(table, GYRO, i), _at(table, ACCEL, i)
    gyro.jump = screen.freezing.jump = geo.minus(gyro.last, _at(table, GYRO, i - 1))


@inlined
def _admit(screen: Screen, sheet: Sheet, end: int, seconds: float) -> int:
    """Do what depends on the row before, up to one that is not ordinary. Return its column."""
    gyro, accel, watch, clipping = (
        screen.gyro_spikes,
        screen.accel_spikes,
        screen.freezing,
        screen.clipping,
    )
    table, period = lanes.scalars(sheet, _ROWS, end).cells, screen.clock.period
    i, fast = FIRST, 0
    shaking, rattling, recent = gyro.usual, accel.usual, clipping.recent
    least_turn, least_push = gyro.least**2, accel.least**2
    steps, turns, pushes, rates = table[STEP], table[_GYRO_JUMP], table[_ACCEL_JUMP], table[_RATE]
    outlying, slow = spikes.OUTLYING**2, plateaus.SLOW**2
    while i < end:
        h, turn, push = steps[i], turns[i], pushes[i]
        if not (
            h > 0.0
            and turn <= outlying * shaking + least_turn
            and push <= outlying * rattling + least_push
            and watch.run + 1 < plateaus.LONG_RUN
        ):
            break
        period += (h - period) / PERIOD_MEMORY
        shaking += (turn - shaking) / spikes.MEMORY
        rattling += (push - rattling) / spikes.MEMORY
        if rates[i] >= slow:
            recent, fast = plateaus.approach(recent, _at(table, GYRO, i), h), i
        if plateaus.is_level(watch, turn):
            _go_to(screen, table, i)
            gyro.usual, accel.usual = shaking, rattling
            plateaus.on_a_plateau(watch, gyro, accel, accel.last, h)
        else:
            plateaus.note_move(watch, turn, table[_TWO_JUMPS][i], table[_SUM_OF_JUMP][i])
        i, seconds = i + 1, seconds - h
        if seconds < 0.5 * h:
            break
    screen.clock.period, gyro.usual, accel.usual = period, shaking, rattling
    if fast > 0:
        clipping.recent, clipping.level = recent, 0.0
        clipping.step = geo.minus(_at(table, GYRO, fast), _at(table, GYRO, fast - 1))
    if i > FIRST:
        _go_to(screen, table, i - 1)
    return i


@inlined
def _keep_time(screen: Screen, raw: Samples, last: int) -> None:
    clock, stamps, now = screen.clock, screen.stamps, float(raw.t[last])
    if screen.units.count > 0:
        screen.units.age += now - clock.time
    if len(raw.arrival) > 0:
        stamps.arrival, stamps.earlier = float(raw.arrival[last]), float(raw.t[last - 1])
        stamps.stalled, stamps.forward = 0.0, stamps.forward + (now - clock.time)
    stamps.raw = stamps.time = clock.time = clock.stamp = clock.head = now
    clock.waited, screen.gyro_age = False, 0.0


@inlined
def _note_unit(screen: Screen, sheet: Sheet, end: int) -> None:
    units = screen.units
    if _finds_unit(screen):
        logarithms = units.count * units.log_size
        for i in lanes.each(FIRST, end):
            logarithms += 0.5 * lanes.total(np.log(lanes.square(sheet, ACCEL, i)))
        units.count += end - FIRST
        units.log_size = logarithms / units.count
    elif units.detect_g and units.in_g:
        screen.counts[repairs.ACCEL_IN_G] += end - FIRST


@jitable
def _calibrate(affine: calibration.Affine, sheet: Sheet, row: int, end: int) -> None:
    matrix, offset = affine.matrix, affine.offset
    for i in lanes.each(FIRST, end if affine.active else FIRST):
        lanes.transform(sheet, (row, row), i, matrix, offset)


@jitable
def take(screen: Screen, raw: Samples, sheet: Sheet, rows: tuple[int, int], seconds: float) -> int:
    """Put clean readings on the sheet, from the first of these rows on, and return their number.

    They end once less than half a step is left of these seconds. `screen.clean[1]` is the last.
    """
    first, count = rows[0], min(rows[1] - rows[0], _LONGEST, int(seconds / screen.clock.period) + 2)
    _load(screen, raw, sheet, first, FIRST + count)
    _measure(screen, sheet, FIRST + count)
    end = _admit(screen, sheet, FIRST + count, seconds)
    if end > FIRST:
        _note_unit(screen, sheet, end)
        _keep_time(screen, raw, first + end - FIRST - 1)
        _calibrate(screen.calibration.gyro, sheet, GYRO, end)
        _calibrate(screen.calibration.accel, sheet, ACCEL, end)
        last, column = screen.clean[1], sheet.cells[:, end - 1]
        last.kind, last.row, last.restart = stream.STEP, first + end - FIRST - 1, False
        last.step, last.lost, last.gyro = float(column[STEP]), 0.0, geo.vector(column, GYRO)
    return end - FIRST
