"""The slow half of the filter: close a block of samples, correct, and start over where needed."""

from __future__ import annotations

import math

from vmf_gravity.compiler.kernels import jitable
from vmf_gravity.estimation import bank as banks
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import repairs, rest, screening
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.state import (
    ACCEL_BIAS,
    CONTINUED,
    GYRO_BIAS,
    NEW_ALL,
    NEW_MOTION,
    Record,
    Records,
)

_ODOMETRY_TIMEOUT = 1.5  # s
_FAR_OFF = 0.5  # Cosine of an angle from up that no robot's mean force keeps for seconds.
_POISONED = math.radians(5.0)  # An error this large has corrupted the biases too.


@jitable
def turn_frame(state: Record, turn: Quaternion) -> None:
    """Rotate the level frame, and all that is stored in it."""
    geo.put(state.q, geo.normalised(geo.multiply(turn, geo.quaternion(state.q))))
    geo.put(state.force, geo.rotate(turn, geo.vector(state.force)))
    geo.put(state.screen.force, geo.rotate(turn, geo.vector(state.screen.force)))


@jitable
def open_block(state: Record) -> None:
    block = state.block
    block.elapsed = block.covered = block.turning = block.roughness = 0.0
    block.load = block.unknown = 0.0
    block.readings, block.fresh, block.first_row = 0, CONTINUED, state.row
    geo.put(block.force, geo.ZERO)
    geo.put(block.rate, geo.ZERO)
    geo.put(block.odometry, geo.ZERO)
    geo.put(block.attitudes, (0.0, 0.0, 0.0, 0.0))
    geo.put(block.bias, geo.vector(state.bias))


@jitable
def keep_block(state: Record, tape: Records) -> None:
    if state.settings.smoothing:
        state.block.end_row = state.row
        tape[state.blocks] = state.block
        state.blocks += 1


@jitable
def seed(state: Record, prior: Vector, force: Vector) -> Vector:
    """The conjugate update of θ = `prior` with one reading of the force, in the level frame."""
    if not screening.present(force):
        return prior
    return geo.plus(prior, geo.direction(force), state.settings.first_tilt**-2)


@jitable
def first_theta(state: Record) -> Vector:
    """θ during a block that began afresh, from the mean force so far."""
    block = state.block
    force = geo.vector(block.force) if block.covered > 0.0 else geo.vector(state.force)
    return seed(state, geo.vector(block.seed), force)


@jitable
def start_over(state: Record, kept: float, fresh: int) -> None:
    """Drop the open block, and level the frame on the latest force and a concentration `kept`."""
    prior = geo.scaled(geo.UP, kept)
    turn = geo.levelling(seed(state, prior, geo.vector(state.force)))
    turn_frame(state, turn)
    fresh = max(fresh, state.block.fresh)
    open_block(state)
    state.block.fresh, state.seeded, state.extra_variance = fresh, 1, 0.0
    geo.put(state.block.seed, geo.rotate(turn, prior))
    state.rest.steady, state.at_rest, state.screen.watched, state.age = 0.0, 0, 0.0, 0.0
    geo.put(state.corrected, geo.ZERO)
    if fresh == NEW_ALL:
        geo.put(state.accel_bias, geo.ZERO)


@jitable
def _summarise(state: Record) -> None:
    """Turn the block's running sums into what a correction reads."""
    block, settings, h = state.block, state.settings, state.block.elapsed
    middle = geo.normalised(geo.quaternion(block.attitudes))
    geo.fill_matrix(block.swept, middle, h)
    geo.fill_matrix(block.end, geo.quaternion(state.q), 1.0)
    geo.put(block.rate, geo.scaled(geo.vector(block.rate), 1.0 / h))
    if block.fresh != CONTINUED:
        geo.put(block.seed, first_theta(state))

    block.aided = state.odometry_age < _ODOMETRY_TIMEOUT
    geo.put(block.last_odometry, geo.vector(state.odometry))
    if block.readings:
        z = geo.plus(geo.vector(block.force), geo.vector(block.odometry), 1.0 / block.readings)
        geo.put(block.odometry, z)

    # A rotor pushes along one axis of the body. Force across that axis is drag, and tells speed.
    force = geo.rotate(geo.inverse(middle), geo.scaled(geo.vector(block.force), 1.0 / h))
    state.age = min(state.age + h, max(settings.thrust_memory, h))
    geo.approach(state.thrust, force, h / state.age)
    axis = geo.direction(geo.vector(state.thrust))
    geo.put(
        block.sideways, geo.ZERO if block.aided else geo.plus(force, axis, -geo.dot(force, axis))
    )

    block.rest_variance = rest.watch_rest(state.rest, block, force, settings)
    block.noise = state.rest.noise


@jitable
def _track_yaw_and_biases(state: Record, bank: Records) -> None:
    """Yaw is never corrected: noise adds to its variance, and unknown bias to its deviation."""
    block, settings = state.block, state.settings
    up = geo.up_in_body(geo.quaternion(state.q))
    accel_bias, bias_variance, white = geo.ZERO, 0.0, block.unknown
    for hyp in bank:
        accel_bias = geo.plus(accel_bias, geo.vector(hyp.x, ACCEL_BIAS), hyp.weight)
        variance = geo.dot(up, geo.minus(geo.vector(hyp.x, GYRO_BIAS), geo.vector(state.bias))) ** 2
        for i in range(3):
            variance += up[i] * geo.dot(geo.vector(hyp.P[GYRO_BIAS + i], GYRO_BIAS), up)
        bias_variance += hyp.weight * variance
        white += hyp.weight * hyp.turn_noise**2 * block.turning
    geo.put(state.accel_bias, accel_bias)
    state.yaw_variance += white + max(settings.gyro_noise**2, block.noise) * block.elapsed
    state.yaw_drift += math.sqrt(max(bias_variance, 0.0)) * block.elapsed


@jitable
def _finish_block(state: Record, tape: Records) -> None:
    """Let a steady accelerometer, or a lasting contradiction, overrule the estimate."""
    steady = geo.minus(geo.vector(state.rest.fast), geo.vector(state.accel_bias))
    steady = geo.rotate(geo.quaternion(state.q), steady)
    angle = rest.disagreement(state.rest, state.block, steady)
    state.extra_variance = 0.25 * angle * angle
    lost = rest.is_lost(state.rest, angle, state.block.elapsed)
    state.block.lost = state.rest.steady if lost else 0.0
    keep_block(state, tape)
    mean = geo.vector(state.screen.force)
    if lost or (state.screen.watched > 1.0 and mean[2] < _FAR_OFF * geo.norm(mean)):
        state.repairs[repairs.RECOVERED] += 1
        geo.put(state.force, steady if lost else geo.vector(state.force))
        start_over(state, 0.0, NEW_MOTION if lost and angle < _POISONED else NEW_ALL)
    else:
        open_block(state)


@jitable
def close_block(state: Record, bank: Records, steps: Records, tape: Records) -> None:
    block, settings = state.block, state.settings
    if block.covered > 0.0:
        screening.watch_gravity(state.screen, block, settings.g, state.repairs)
    if state.screen.fault or not state.seeded:
        state.yaw_variance += block.turning * block.elapsed
        state.seeded, state.concentration = 0, 0.0
        open_block(state)
        block.fresh = NEW_ALL
        return
    _summarise(state)
    spread, bias = banks.correct_all(bank, steps, block, settings)
    turn_frame(state, geo.quaternion(block.turn))
    geo.put(state.bias, bias)
    _track_yaw_and_biases(state, bank)
    state.at_rest = block.rest_variance > 0.0
    # An estimate that keeps being pushed one way is further off than the model believes.
    geo.approach(state.corrected, geo.ZERO, min(1.0, block.elapsed / settings.surprise_time))
    geo.accumulate(state.corrected, geo.vector(block.turn), 2.0 * (block.fresh == CONTINUED))
    state.concentration = 1.0 / max(
        spread, settings.surprise * geo.square(geo.vector(state.corrected))
    )
    _finish_block(state, tape)


@jitable
def close_early(state: Record, bank: Records, steps: Records, tape: Records) -> None:
    """Keep the rows before a break for the smoother, however short their block is."""
    if state.seeded and state.block.first_row < state.row:
        if state.block.elapsed == 0.0:
            state.block.elapsed = 1e-6
            geo.put(state.block.attitudes, geo.quaternion(state.q))
            geo.put(state.block.force, geo.scaled(geo.vector(state.force), 1e-6))
        close_block(state, bank, steps, tape)
