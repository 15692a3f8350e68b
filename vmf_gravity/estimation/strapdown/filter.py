"""The default model, live: integrate at every sample, and take a step at the end of each interval.

The output turns with the gyro in the *level frame*. Each step turns that frame so that up is its z
axis.
"""

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler import fetch, keep, reset, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Rows, turned
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.sample import PROVISIONAL, STEP, Sample, lost_variance
from vmf_gravity.estimation.strapdown import (
    blending,
    diagnoses,
    preintegration,
    yaw_bias,
    yaw_drift,
)
from vmf_gravity.estimation.strapdown.state import Entry, Model
from vmf_gravity.estimation.tilt import cone, smoother, step
from vmf_gravity.estimation.tilt.belief import tilt_variance
from vmf_gravity.estimation.tilt.cone import Cone
from vmf_gravity.estimation.tilt.initialisation import first_theta
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, NEW_MOTION

_SETTLING = 2.0  # s after a start in which corrections are too large to be blended in.
_CORRECTION_TIME = 0.7  # s over which recent corrections are summed.
_CORRECTION_SHARE = 0.19  # Share of the square of that sum that the variance of tilt must cover.
_CORRECTION_YAW = 4.0  # 1/s: the rate at which that square adds to the variance of yaw.
_LEAST_SPEED = 0.3  # m/s


def _open(state: Model, row: int, start: int) -> None:
    preintegration.reopen(state.body, state.entry.interval, state.entry.aids, start)
    state.entry.first_row = row


def restart(state: Model, row: int) -> None:
    """Forget the attitude and the learnt biases."""
    state.initialised = state.has_yaw = state.at_rest = False
    state.variance, state.entry.restarted = math.inf, True
    reset(state.body)
    reset(state.diagnoses)
    reset(state.drift)
    reset(state.yaw_bias)
    reset(state.blend)
    _open(state, row, NEW_ALL)


def _turn_frame(state: Model, turn: Quaternion) -> None:
    state.body.q = geo.normalised(geo.multiply(turn, state.body.q))
    state.body.force = geo.rotate(turn, state.body.force)
    state.diagnoses.force = geo.rotate(turn, state.diagnoses.force)


def _reinitialise(state: Model, row: int, beta: float, start: int) -> None:
    """Drop the open interval, and level the frame on the latest force and a prior of this β."""
    prior = geo.scaled(geo.UP, beta)
    turn = geo.levelling(first_theta(prior, state.body.force, state.settings.g))
    _turn_frame(state, turn)
    blending.jump(state.blend, state.blend.yaw)
    _open(state, row, max(start, state.entry.interval.start))
    state.prior_theta, state.recent_corrections = geo.rotate(turn, prior), geo.ZERO
    state.initialised, state.at_rest, state.diagnoses.averaged_time = True, False, 0.0


def _start(state: Model, row: int, rows: Rows) -> None:
    """Start from a force. The smoother also gets the rows just before it."""
    first, before = state.entry.first_row, geo.inverse(state.body.q)
    if not state.has_yaw:
        up = geo.rotate(before, geo.direction(state.body.force))
        _turn_frame(state, geo.multiply(geo.with_yaw_zero(up), before))
        state.has_yaw = True
    _reinitialise(state, row, 0.0, NEW_ALL)
    if state.smoothing:
        state.entry.first_row, turn = first, geo.multiply(state.body.q, before)
        for k in range(first, row):
            old = fetch(rows, k, Row)
            store(rows, k, turned(old, turn, old.concentration, old.gyro_bias))


def _after_a_gap(state: Model, row: int) -> None:
    body, interval = state.body, state.entry.interval
    body.force = body.force if body.force_age == 0.0 else geo.ABSENT
    yaw_drift.add_fault(state.drift, interval.yaw_fault_variance)
    variance = interval.fault_variance + interval.gap_variance
    _reinitialise(state, row, vmf.diffuse(1.0 / state.variance, variance), NEW_MOTION)
    interval.gap_variance = variance


def _set_variance(state: Model, own: float, terms: Cone, up: Vector) -> None:
    """Set the published variance of tilt, from the filter's `own`."""
    interval, turn = state.entry.interval, state.entry.turn
    variance = terms.factor * own + terms.floor
    if interval.accel_time == 0.0 and interval.start == CONTINUED:  # Nothing has shown where up is.
        added = state.settings.gyro_noise**2 * interval.elapsed + interval.fault_variance
        variance = max(variance, state.variance + added)
    # An estimate that keeps being corrected one way is further off than it believes. This test is
    # outside the network, which may be sure of what it has never met.
    recent = geo.scaled(
        state.recent_corrections, max(0.0, 1.0 - interval.elapsed / _CORRECTION_TIME)
    )
    recent = geo.plus(recent, (turn[0], turn[1], turn[2]), 2.0 * (interval.start == CONTINUED))
    variance = max(variance, _CORRECTION_SHARE * geo.square(recent))
    variance = max(variance, cone.contradiction(interval, up))
    state.variance = max(variance, cone.false_turn(terms.persistent_yaw_rate, terms.speed_squared))
    state.delay_squared, state.recent_corrections = terms.delay_squared, recent


def _yaw_correction(state: Model, up: Vector) -> float:
    """The rad to add to yaw, where no magnetometer corrects it."""
    interval, drift, second = state.entry.interval, state.drift, state.yaw_bias
    # In motion the bias is too unsteady to follow.
    unproven = yaw_drift.unproven_angle(interval, interval.gyro_bias, drift.bias_variance)
    angle = -drift.error if state.at_rest else unproven
    drift.error += angle
    before, removed = second.correction, geo.dot(interval.rotation_integral[2], interval.gyro_bias)
    yaw_bias.update(second, interval, up, state.at_rest, removed - angle)
    state.entry.yaw_bias, state.entry.yaw_bias_time = second.bias, second.elapsed
    return angle + second.correction - before


def _correct_output(state: Model, up: Vector, age: float) -> None:
    """Hand a step's corrections of tilt and of yaw on to the live output."""
    entry, blend = state.entry, state.blend
    if age > _SETTLING:  # Where tilt had to be corrected, the gyro erred about all axes.
        state.drift.noise += (
            _CORRECTION_YAW * geo.square(state.recent_corrections) * entry.interval.elapsed
        )
    yaw = blend.yaw if state.has_mag else blend.yaw + _yaw_correction(state, up)
    if state.smoothing:
        return
    if age < _SETTLING:
        blending.jump(blend, yaw)
    else:
        blending.begin(blend, entry.turn, yaw)


def _keep_for_smoother(state: Model, row: int, entries: list[Entry]) -> None:
    entry, interval = state.entry, state.entry.interval
    suspect = state.diagnoses.bad_gyro > 0.0 or interval.frozen or interval.accel_time == 0.0
    entry.suspect_variance, entry.end_row = state.variance * suspect, row
    entry.yaw_bias_variance = 0.0 if state.has_mag else state.drift.bias_variance
    keep(entries, state.kept, entry)
    state.kept += 1


def _close(state: Model, row: int, entries: list[Entry], counts: Ints) -> None:
    body, entry, settings = state.body, state.entry, state.settings
    interval, aids = entry.interval, entry.aids
    preintegration.close(body, interval, aids, settings.g)
    diagnoses.check_gravity(state.diagnoses, interval)
    if state.diagnoses.no_gravity or not state.initialised:
        yaw_drift.add_fault(state.drift, interval.rate_energy * interval.elapsed)
        state.initialised, state.variance = False, math.inf
        _open(state, row, NEW_ALL)
        return

    stepped, report = step.step(state.filter, interval, aids, state.weights, settings)
    state.filter, belief, up = stepped, stepped.belief, report.up
    diagnoses.check_sensors(state.diagnoses, report.noise, interval, aids, counts)
    state.at_rest = (
        report.noise.rest_odds > 1.0 and interval.accel_time > 0.0 and not interval.frozen
    )
    state.has_speed = geo.level_square(report.start_velocity) > _LEAST_SPEED**2
    entry.turn = geo.levelling(geo.rotate(body.q, geo.up_in_body(belief.attitude)))
    _turn_frame(state, entry.turn)
    _set_variance(state, tilt_variance(belief.P), report.cone, up)
    yaw_drift.update(state.drift, belief, up, report.noise, interval, settings)
    _correct_output(state, up, belief.motion.age)
    if state.smoothing:
        entry.summary = smoother.summarise(belief, report)
        interval.start, interval.gap_variance = smoother.start_for_smoother(interval, report)
        _keep_for_smoother(state, row, entries)

    _open(state, row, CONTINUED)
    entry.restarted = False
    body.gyro_bias, body.gyro_matrix = belief.mean.gyro_bias, geo.rows_of(belief.mean.gyro_matrix)
    if report.diverged:
        counts[repairs.RECOVERED] += 1
        yaw_drift.add_fault(state.drift, math.pi**2)
        body.gyro_bias, body.gyro_matrix = geo.ZERO, geo.ZERO_MATRIX
        _reinitialise(state, row, 0.0, NEW_ALL)


def close_early(state: Model, row: int, entries: list[Entry], counts: Ints) -> None:
    """Keep the rows before a break for the smoother, however short their interval is."""
    if state.initialised and state.entry.first_row < row:
        _close(state, row, entries, counts)


def _before_a_break(state: Model, sample: Sample, entries: list[Entry], counts: Ints) -> None:
    if sample.kind == STEP and sample.lost > 0.0:
        close_early(state, sample.row, entries, counts)
    if sample.restart:
        restart(state, sample.row)
    elif sample.kind == STEP:
        variance = lost_variance(state.body.rate, sample.lost)
        state.entry.interval.fault_variance += variance
        state.entry.interval.yaw_fault_variance += variance


def add(state: Model, sample: Sample, entries: list[Entry], rows: Rows, counts: Ints) -> None:
    """Take one screened sample."""
    if state.diagnoses.fault > 0:
        counts[state.diagnoses.fault] += 1
    if sample.lost > 0.0 or sample.restart:
        _before_a_break(state, sample, entries, counts)
    if sample.kind != PROVISIONAL:
        preintegration.add(
            state.body, state.entry.interval, state.entry.aids, sample, state.settings
        )
    if sample.kind != STEP:
        return
    if state.blend.time_left > 0.0:
        blending.advance(state.blend, sample.step)
    if sample.lost > 0.0 and state.initialised:
        _after_a_gap(state, sample.row)
    elif not state.initialised and state.body.force_age == 0.0 and not state.diagnoses.no_gravity:
        _start(state, sample.row, rows)
    elif preintegration.is_full(state.entry.interval, sample.step):
        _close(state, sample.row, entries, counts)
