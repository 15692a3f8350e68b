"""The live heading: average the field, update ψ after each interval, and rotate the rows by it."""

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.heading import accumulator, filter_bank, hypothesis, intervals, states
from vmf_gravity.estimation.heading.accumulator import MagAccumulator
from vmf_gravity.estimation.heading.filter_bank import FilterBank
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.stream import Screen

_BLEND_RATE = 0.1  # Least rate at which a correction is blended into the output (rad/s).
_BLEND_TIME = 1.5  # Time constant with which a large correction is blended in (s).
_SETTLING_TIME = 2.0  # Corrections are not blended for this long after north is first seen (s).


@dataclass(slots=True)
class Heading:
    tuning: HeadingTuning = field(default_factory=HeadingTuning)
    accumulator: MagAccumulator = field(default_factory=MagAccumulator)
    bank: FilterBank = field(default_factory=FilterBank)
    mu: float = 0.0  # rad
    drift: float = 0.0  # rad/s
    north: Quaternion = geo.IDENTITY  # The rotation by μ about the vertical.
    variance: float = von_mises.UNIFORM  # Of ψ (rad²).
    pending: float = 0.0  # Correction of μ that has yet to be blended into the output (rad).
    known_for: float = 0.0  # Time since north was first seen (s).
    disturbed: bool = False
    iron: Vector = geo.ZERO  # Learnt hard iron, in the unit and the axes of a calibrated reading.
    gyro_orientation: Quaternion = geo.IDENTITY  # The latest row's, before its rotation by ψ.
    late: bool = False  # The next reading is older than its row.
    late_orientation: Quaternion = geo.IDENTITY  # `gyro_orientation` when that reading was taken.


def reset(state: Heading, row: int) -> None:
    accumulator.reset(state.accumulator, row)
    state.north, state.variance, state.iron = geo.IDENTITY, von_mises.UNIFORM, geo.ZERO
    state.mu = state.drift = state.pending = state.known_for = 0.0
    state.disturbed = state.bank.has_north = False


def _update(state: Heading, row: Row, turn: Turn, k: int, counts: Ints) -> None:
    interval, bank = state.accumulator.interval, state.bank
    accumulator.close(state.accumulator, row, turn, k + 1, counts)
    filter_bank.update(bank, interval, state.tuning)
    if bank.has_north:
        best, predicted = bank.slots[bank.best], state.mu + state.drift * interval.elapsed
        mu, state.variance = filter_bank.estimate(bank, interval, state.tuning)
        correction = von_mises.wrapped(mu - predicted)
        state.mu, state.drift = predicted + correction, float(best.mean[states.DRIFT])
        state.north = geo.about_z(state.mu)
        state.iron = geo.scaled(hypothesis.hard_iron(best), interval.unit)
        state.known_for += interval.elapsed
        settled = state.known_for > _SETTLING_TIME
        state.pending = von_mises.wrapped(state.pending + correction) * settled
        state.disturbed = hypothesis.is_disturbed(best) and not interval.invalid
        counts[repairs.FIELD_DISTURBED] += interval.count * state.disturbed
        counts[repairs.NEW_FIELD] += best.new_field and not interval.invalid
    intervals.reopen(interval, k + 1)


def rotated(row: Row, north: Quaternion, extra: float, drift: float, variance: float) -> Row:
    """Rotate by `north`, and by an `extra` angle of up to SMALL_TURN, which needs no sine."""
    (_, _, s, c), (x, y, z, w) = north, row.orientation
    ds, dc = geo.half_angle(extra * extra)
    ds *= extra
    s, c = s * dc + c * ds, c * dc - s * ds
    q = c * x - s * y, c * y + s * x, c * z + s * w, c * w - s * z
    gyro_bias = geo.plus(row.gyro_bias, row.up, -drift)
    return Row(row.up, row.concentration, q, gyro_bias, variance, row.rest)


def _rotate_row(state: Heading, rows: Rows, k: int, row: Row, dt: float) -> None:
    if state.pending != 0.0:
        size = abs(state.pending)
        blended = min(dt * max(_BLEND_RATE, size / _BLEND_TIME), size)
        state.pending -= math.copysign(blended, state.pending)
    interval, north = state.accumulator.interval, state.north
    variance = min(state.variance + interval.fault_variance + state.pending**2, von_mises.UNIFORM)
    extra = state.drift * interval.elapsed - state.pending
    if abs(extra) > geo.SMALL_TURN:
        north, extra = geo.about_z(state.mu + extra), 0.0
    store(rows, k, rotated(row, north, extra, state.drift, variance))


@Kernel
def run_heading(
    screen: Screen, state: Heading, turns: Rows, mag: Array, rows: Rows, first: int, end: int
) -> None:
    """Filter the readings of rows first to end, and rotate those rows to north."""
    late = state.late
    state.gyro_orientation, state.late = fetch(rows, end - 1, Row).orientation, False
    for k in range(first, end):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            reset(state, k)
        orientation, late = state.late_orientation if late else row.orientation, False
        at_reading = Row(row.up, row.concentration, orientation, row.gyro_bias, 0.0, row.rest)
        if accumulator.add(state.accumulator, screen, at_reading, turn, geo.row(mag, k)):
            _update(state, row, turn, k, screen.counts)
        _rotate_row(state, rows, k, row, turn.step)
