"""The fast half of the filter: screen one sample, turn with the gyro, and write one row."""

from __future__ import annotations

import math

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import Kernel, inlined, jitable
from vmf_gravity.estimation import bank as banks
from vmf_gravity.estimation import blocks, screening, timing, vmf
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.screening import ABSENT, present
from vmf_gravity.estimation.state import (
    COL_BIAS,
    COL_CONCENTRATION,
    COL_ORIENTATION,
    COL_REST,
    COL_UP,
    COL_YAW_VARIANCE,
    CONTINUED,
    NEW_ALL,
    NEW_MOTION,
    Record,
    Records,
)

Work = tuple[Records, Records, Records, Array]  # The bank, its steps, the tape, the output rows.

_HOLD_TIME = 0.25  # s for which the last force stands in for a missing one.
_UNSEEN_RATE = 0.5  # rad/s: how fast a robot may turn while no gyro reports it.


@jitable
def restart(state: Record) -> None:
    """Go back to the uniform distribution, with no bias and no yaw."""
    state.seeded = state.oriented = state.at_rest = state.screen.fault = 0
    state.concentration = state.yaw_variance = state.yaw_drift = state.pending = 0.0
    state.rest.noise = state.rest.noise_time = state.rest.weight = state.rest.calm = 0.0
    state.screen.watched = 0.0
    state.force_age = state.odometry_age = math.inf
    geo.put(state.q, geo.IDENTITY)
    geo.put(state.force, ABSENT)
    geo.put(state.pending_force, geo.ZERO)
    geo.put(state.bias, geo.ZERO)
    geo.put(state.odometry, geo.ZERO)
    blocks.open_block(state)
    state.block.fresh = NEW_ALL


@jitable
def _lost_variance(state: Record, lost: float) -> float:
    """How far the robot may have turned unseen. Across a short gap the rate explains most."""
    rate2 = _UNSEEN_RATE**2 + geo.square(geo.vector(state.rate))
    return rate2 * lost * lost * min(1.0, lost / timing.LONGEST_BRIDGE)


@inlined
def _take_force(state: Record, q: Quaternion, accel: Vector) -> None:
    if present(accel):
        geo.accumulate(state.pending_force, geo.rotate(q, accel), 1.0)
        state.pending += 1.0


@inlined
def _take_velocity(state: Record, q: Quaternion, velocity: Vector) -> None:
    if present(velocity):
        swing = geo.cross(geo.vector(state.rate), geo.vector(state.settings.lever))
        velocity = geo.plus(velocity, swing)
        block = state.block
        geo.put(state.odometry, velocity)
        geo.accumulate(
            block.odometry, geo.minus(geo.rotate(q, velocity), geo.vector(block.force)), 1.0
        )
        block.readings += 1
        state.odometry_age = 0.0


@jitable
def _orient(state: Record) -> None:
    """Set the first attitude from the force, with a yaw of 0."""
    q = geo.quaternion(state.q)
    up = geo.rotate(geo.inverse(q), geo.direction(geo.vector(state.force)))
    roll, pitch = geo.roll_and_pitch(up)
    blocks.turn_frame(state, geo.multiply(geo.from_euler(roll, pitch, 0.0), geo.inverse(q)))
    state.oriented = 1


@jitable
def _first_seed(state: Record, rows: Array, unlevelled: Quaternion) -> None:
    """Start from the first force. The smoother also gets the rows just before it."""
    first = state.block.first_row
    blocks.start_over(state, 0.0, NEW_ALL)
    if state.settings.smoothing:
        turn = geo.multiply(geo.quaternion(state.q), geo.inverse(unlevelled))
        for k in range(first, state.row):
            geo.put(
                rows[k],
                geo.multiply(turn, geo.quaternion(rows[k], COL_ORIENTATION)),
                COL_ORIENTATION,
            )
        state.block.first_row = first


@jitable
def _paper_update(state: Record, tape: Records, variance: float, readings: float) -> None:
    """The paper's prediction and update: θ += g y / α²."""
    settings, block = state.settings, state.block
    theta = geo.scaled(geo.UP, vmf.diffuse(state.concentration, variance))
    if readings:
        theta = geo.plus(theta, geo.vector(state.force), readings * settings.g / settings.alpha**2)
    turn = geo.levelling(theta)
    blocks.turn_frame(state, turn)
    state.concentration = geo.norm(theta)
    state.yaw_variance += variance
    block.first_row, block.unknown, block.load = state.row, variance, state.concentration
    geo.put(block.turn, turn)
    blocks.keep_block(state, tape)
    block.fresh = CONTINUED


@inlined
def _turn(state: Record, h: float, gyro: Vector, accel: Vector) -> Quaternion:
    """Integrate the gyro over h seconds, and return the attitude half way."""
    block, paper = state.block, state.settings.paper
    if present(gyro):
        rate = geo.minus(gyro, geo.vector(state.bias))
        block.unknown += screening.clipping_variance(state.screen, gyro, h, state.repairs)
        state.gyro_age = 0.0
    else:
        rate = geo.ZERO
        block.unknown += _UNSEEN_RATE**2 * h
        state.gyro_age += h
    angle = geo.scaled(rate, 0.5 * h)
    if not paper:  # Coning: the axis of rotation moves within a step.
        angle = geo.plus(angle, geo.cross(geo.vector(state.rate), rate), min(h, 0.1) ** 2 / 24.0)
        change = geo.minus(rate, geo.vector(state.rate))
        block.roughness += geo.square(geo.minus(change, geo.vector(state.rate_change))) * h * h
        geo.put(state.rate_change, change)
    half = geo.from_rotation_vector(angle)
    middle = geo.multiply(geo.quaternion(state.q), half)
    end = geo.multiply(middle, half)
    geo.put(state.q, end)
    geo.put(state.rate, rate)
    # A real accelerometer averages over the step as the gyro does. The paper's samples its end.
    _take_force(state, end if paper else middle, accel)
    return middle


@inlined
def _accumulate(state: Record, h: float, middle: Quaternion) -> None:
    block, rate = state.block, geo.vector(state.rate)
    block.elapsed += h
    block.turning += geo.square(rate) * h
    geo.accumulate(block.rate, geo.plus(rate, geo.vector(state.bias)), h)
    for i in range(4):
        block.attitudes[i] += middle[i] * h
    if state.force_age <= _HOLD_TIME:
        block.covered += h
        block.load += geo.norm(geo.vector(state.force)) * h
        geo.accumulate(block.force, geo.vector(state.force), h)


@inlined
def _advance(
    state: Record,
    work: Work,
    span: tuple[float, float],
    sample: tuple[Vector, Vector, Vector],
) -> None:
    """Take one sample that covers `span`: its step, and the seconds lost before it."""
    bank, steps, tape, rows = work
    (h, lost), (gyro, accel, velocity), settings = span, sample, state.settings
    if lost > timing.LONGEST_BRIDGE:
        blocks.close_early(state, bank, steps, tape)
    if lost == math.inf or settings.stateless:
        restart(state)
        h = lost = 0.0
    unknown = _lost_variance(state, lost) if lost else 0.0
    middle = _turn(state, h, gyro, accel)
    readings, unlevelled = state.pending, geo.quaternion(state.q)
    state.force_age += max(h, lost)
    state.odometry_age += max(h, lost)
    if readings:
        geo.put(state.force, geo.scaled(geo.vector(state.pending_force), 1.0 / readings))
        geo.put(state.pending_force, geo.ZERO)
        state.force_age = state.pending = 0.0
        if not state.oriented:
            _orient(state)

    if settings.paper:
        unknown += 0.0 if present(gyro) else _UNSEEN_RATE**2 * h
        _paper_update(state, tape, settings.gamma**2 * max(h, lost) + unknown, readings)
        return
    if lost > timing.LONGEST_BRIDGE and state.seeded:
        geo.put(state.force, geo.vector(state.force) if readings else ABSENT)
        state.yaw_variance += unknown
        state.rest.calm = 0.0
        blocks.start_over(state, vmf.diffuse(state.concentration, unknown), NEW_MOTION)
    elif not state.seeded and readings and not state.screen.fault:
        _first_seed(state, rows, unlevelled)
    else:
        state.block.unknown += unknown
        _accumulate(state, h, middle)
        _take_velocity(state, geo.quaternion(state.q), velocity)
        # The odd fraction keeps common rates away from the threshold, where rounding would decide.
        if state.block.elapsed + 0.43 * h >= settings.interval:
            blocks.close_block(state, bank, steps, tape)


@inlined
def _write(state: Record, row: Array, q: Quaternion, concentration: float) -> None:
    geo.put(row, geo.up_in_body(q), COL_UP)
    row[COL_CONCENTRATION] = concentration
    geo.put(row, q, COL_ORIENTATION)
    geo.put(row, geo.vector(state.bias), COL_BIAS)
    row[COL_YAW_VARIANCE] = state.yaw_variance + state.yaw_drift * state.yaw_drift
    row[COL_REST] = state.at_rest


@inlined
def _write_estimate(state: Record, row: Array, q: Quaternion) -> None:
    settings, concentration = state.settings, state.concentration
    if state.seeded and not settings.paper:
        if state.block.fresh != CONTINUED:
            theta = blocks.first_theta(state)
            concentration = geo.norm(theta)
            if not settings.smoothing:  # The smoother wants every row in the block's own frame.
                q = geo.multiply(geo.levelling(theta), q)
            if not 0.35 < geo.norm(geo.vector(state.force)) / settings.g < 8.0:
                concentration = min(concentration, geo.norm(geo.vector(state.block.seed)) + 1e-3)
        else:
            spread = 1.0 / concentration + state.extra_variance + state.block.unknown
            concentration = banks.published(spread, geo.square(geo.vector(state.rate)), settings)
    _write(state, row, q, concentration)


@jitable
def _write_doubtful(state: Record, row: Array, accel: Vector) -> None:
    """Answer for a held sample as if its stamp were true, but leave the state alone."""
    settings, q = state.settings, geo.quaternion(state.q)
    lost = timing.skipped(state.clock, settings)
    if lost <= timing.LONGEST_BRIDGE:
        step = max(lost, state.clock.period)
        q = geo.multiply(q, geo.from_rotation_vector(geo.scaled(geo.vector(state.rate), step)))
    kept = vmf.diffuse(state.concentration, _lost_variance(state, min(lost, 1e3)))
    theta = geo.scaled(geo.UP, kept)
    if settings.paper and present(accel):
        theta = geo.plus(theta, geo.rotate(q, accel), settings.g / settings.alpha**2)
    elif state.seeded:
        theta = blocks.seed(state, theta, geo.rotate(q, accel))
    if not settings.smoothing:
        q = geo.multiply(geo.levelling(theta), q)
    beta = geo.norm(theta)
    if beta > 0.0 and not settings.paper:
        beta = banks.published(1.0 / beta + state.extra_variance, 0.0, settings)
    _write(state, row, q, beta)


@jitable
def _release(state: Record, work: Work, stamp: float) -> None:
    """Take the held sample, now that `stamp` shows what became of time."""
    span = timing.settle(state.clock, stamp, state.settings, state.repairs)
    held = (
        geo.vector(state.held_gyro),
        geo.vector(state.held_accel),
        geo.vector(state.held_velocity),
    )
    row, state.row = state.row, state.held_row
    _advance(state, work, span, held)
    state.row = row
    if state.settings.smoothing:
        for k in range(state.held_row, row):
            _write_estimate(state, work[3][k], geo.quaternion(state.q))


@inlined
def step(
    state: Record,
    work: Work,
    times: tuple[float, float],
    raw: tuple[Vector, Vector, Vector],
) -> None:
    """Take one sample (gyro, accel, velocity) with its stamp and arrival time; fill its row."""
    settings, clock, counts, row = state.settings, state.clock, state.repairs, work[3][state.row]
    stamp = timing.usable_stamp(clock, times[0], times[1], settings, counts)
    was_in_g = state.screen.in_g
    gyro = screening.clean_gyro(raw[0], settings, counts)
    accel = screening.clean_accel(state.screen, raw[1], settings, counts)
    velocity = screening.clean_velocity(raw[2], counts)
    if state.screen.in_g != was_in_g:
        restart(state)
    if state.screen.fault:
        counts[state.screen.fault] += 1

    ahead = stamp - clock.time
    if not present(gyro) and state.gyro_age == 0.0 and abs(ahead) < max(0.15, 3.0 * clock.period):
        # The next gyro sample will cover this instant. Until then, carry the last rate on.
        turn = geo.from_rotation_vector(geo.scaled(geo.vector(state.rate), ahead))
        q = geo.multiply(geo.quaternion(state.q), turn)
        _take_force(state, q, accel)
        _take_velocity(state, q, velocity)
        _write_estimate(state, row, q)
        return
    if present(gyro) and state.gyro_age > 0.0 and -0.15 < ahead <= 0.0 and not clock.holding:
        clock.started = 0  # The accelerometer's stamps kept time until now, and may run ahead.
    if clock.holding:
        _release(state, work, stamp)
    h = timing.tick(clock, stamp, settings, counts)
    if h == timing.HOLD:
        geo.put(state.held_gyro, gyro)
        geo.put(state.held_accel, accel)
        geo.put(state.held_velocity, velocity)
        state.held_row = state.row
        _write_doubtful(state, row, accel)
        return
    _advance(state, work, (h, 0.0), (gyro, accel, velocity))
    _write_estimate(state, row, geo.quaternion(state.q))


@Kernel
def run(
    states: Records,
    bank: Records,
    steps: Records,
    tape: Records,
    samples: tuple[Array, Array, Array, Array, Array],
    rows: Array,
    first: int,
    end: int,
) -> None:
    """Filter samples first to end. Arrival times and velocities may be empty arrays."""
    t, arrival, gyro, accel, velocity = samples
    state = states[0]
    for k in range(first, end):
        state.row = k
        times = t[k], arrival[k] if len(arrival) else math.nan
        aid = geo.vector(velocity[k]) if len(velocity) else ABSENT
        step(
            state,
            (bank, steps, tape, rows),
            times,
            (geo.vector(gyro[k]), geo.vector(accel[k]), aid),
        )
