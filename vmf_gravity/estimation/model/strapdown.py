"""The work at every sample: turn with the gyro, and sum the readings into the open block."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.model import bridging
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.bridging import Unsteadiness
from vmf_gravity.estimation.model.layout import G
from vmf_gravity.estimation.screening.sample import Sample
from vmf_gravity.estimation.screening.values import MAX_GYRO

INTERVAL = 0.2  # s between corrections.
_EARLY = 0.43  # Of a step. An odd share keeps common rates from where rounding ends a block.
_HOLD_TIME = 0.25  # s for which the last force stands in for a missing one.
_LONGEST_CONE = 0.1  # s: over a longer step, the rate is not taken to change evenly.
_INSTANT = 1e-6  # s that a block without a step is taken to last.


@dataclass(slots=True)
class Strapdown:
    q: Quaternion = geo.IDENTITY  # The IMU in the level frame.
    rate: Vector = geo.ZERO  # rad/s: the latest, corrected.
    gyro: Vector = geo.ZERO  # The same as it was read,
    gyro_step: Vector = geo.ZERO  # and its change from the one before.
    force: Vector = geo.ABSENT  # m/s²: the latest, in the level frame.
    body_force: Vector = geo.ZERO  # The same in the IMU frame.
    force_age: float = math.inf  # s
    waiting_force: Vector = geo.ZERO  # The sum of the readings since the last step,
    waiting: float = 0.0  # and their number.
    lever: Vector = geo.ZERO  # m: the IMU, in its own axes, from the point that odometry is of.
    yaw_axis: Vector = geo.UP  # That of odometry's yaw rate, in the IMU's axes.
    unsteadiness: Unsteadiness = field(default_factory=Unsteadiness)


@jitable
def restart(body: Strapdown) -> None:
    body.q, body.force, body.waiting, body.force_age = geo.IDENTITY, geo.ABSENT, 0.0, math.inf
    body.waiting_force = body.rate = body.gyro = body.body_force = geo.ZERO
    bridging.forget(body.unsteadiness)


@inlined
def ahead(body: Strapdown, rate: Vector, seconds: float) -> Quaternion:
    """The attitude after so long at this rate."""
    return geo.multiply(body.q, geo.from_rotation_vector(geo.scaled(rate, seconds)))


@inlined
def _take_force(body: Strapdown, block: Block, R: Matrix, accel: Vector) -> None:
    if geo.present(accel):
        body.waiting_force = geo.plus(body.waiting_force, geo.times(R, accel))
        block.force_jitter += geo.apart(accel, body.body_force)
        body.body_force = accel
        body.waiting += 1.0


@jitable
def _take_odometry(body: Strapdown, block: Block, q: Quaternion, sample: Sample) -> None:
    velocity = geo.plus(sample.velocity, geo.cross(body.rate, body.lever))
    block.odometry = geo.plus(block.odometry, geo.rotate(q, velocity))
    block.odometry_force = geo.plus(block.odometry_force, block.force)
    block.odometry_time += block.elapsed
    block.odometry_variance += sample.velocity_variance
    block.odometry_count += 1
    if abs(sample.yaw_rate) < MAX_GYRO:
        block.yaw_rate += sample.yaw_rate
        block.yaw_rate_count += 1


@jitable
def _take_fault(block: Block, up: Vector, sample: Sample) -> None:
    """Rotation that is missed about the vertical does no harm to tilt."""
    vertical = geo.dot(up, sample.fault_axis) ** 2
    block.fault_variance += (1.0 - vertical) * sample.fault_variance
    block.yaw_fault_variance += sample.fault_variance
    block.frozen |= sample.frozen


@jitable
def _take_gap(body: Strapdown, block: Block, up: Vector, sample: Sample) -> None:
    tilt, yaw = bridging.variances(body.unsteadiness, sample, up)
    block.bridged_variance += tilt
    block.yaw_fault_variance += yaw


@jitable
def between_steps(body: Strapdown, block: Block, sample: Sample) -> None:
    """Take a sample that has no gyro."""
    q = ahead(body, body.rate, sample.step)
    _take_force(body, block, geo.to_matrix(q), sample.accel)
    if geo.present(sample.velocity):
        _take_odometry(body, block, q, sample)


@inlined
def corrected(gyro: Vector, bias: Vector, scale: Matrix) -> Vector:
    (a, b, c), x, y, z = scale, gyro[0] - bias[0], gyro[1] - bias[1], gyro[2] - bias[2]
    return (
        x - a[0] * x - a[1] * y - a[2] * z,
        y - b[0] * x - b[1] * y - b[2] * z,
        z - c[0] * x - c[1] * y - c[2] * z,
    )


@inlined
def _turn_of(rate: Vector, before: Vector, h: float, coning: float) -> Vector:
    """rad in a step. The axis moves as if the rate had changed evenly for `coning` s."""
    (x, y, z), (u, v, w), k = rate, before, coning * coning / 12.0
    return h * x + k * (v * z - w * y), h * y + k * (w * x - u * z), h * z + k * (u * y - v * x)


@inlined
def _turn(body: Strapdown, block: Block, gyro: Vector, h: float) -> Matrix:
    """Returns R in the middle of the step, since the accelerometer averages over it too.

    This runs at every sample, and is written out because plain Python pays dearly for a call.
    """
    (gx, gy, gz), (x, y, z) = gyro, corrected(gyro, block.bias, block.scale)
    u, v, w = _turn_of((x, y, z), body.rate, h, h if h < _LONGEST_CONE else _LONGEST_CONE)
    half = geo.from_rotation_vector((0.5 * u, 0.5 * v, 0.5 * w))
    middle = geo.multiply(body.q, half)
    body.q, body.rate = geo.multiply(middle, half), (x, y, z)
    block.turning += (x * x + y * y + z * z) * h

    (u, v, w), (sx, sy, sz) = body.gyro, block.rate
    body.gyro, body.gyro_step = gyro, (gx - u, gy - v, gz - w)
    block.rate = sx + gx * h, sy + gy * h, sz + gz * h
    block.rate_power += (gx * gx + gy * gy + gz * gz) * h
    block.rate_jitter += (gx - u) * (gx - u) + (gy - v) * (gy - v) + (gz - w) * (gz - w)
    return geo.to_matrix(middle)


@inlined
def integrate(body: Strapdown, block: Block, sample: Sample) -> None:
    h, gyro, accel = sample.step, sample.gyro, sample.accel
    gyro = gyro if geo.present(gyro) else block.bias
    block.repeats += gyro == body.gyro and accel == body.body_force
    R = _turn(body, block, gyro, h)
    body.force_age += max(h, sample.lost)
    if body.waiting == 0.0 and geo.present(accel):
        block.force_jitter += geo.apart(accel, body.body_force)
        body.force, body.body_force, body.force_age = geo.times(R, accel), accel, 0.0
    elif body.waiting > 0.0:
        _take_force(body, block, R, accel)
        body.force = geo.scaled(body.waiting_force, 1.0 / body.waiting)
        body.waiting_force, body.waiting, body.force_age = geo.ZERO, 0.0, 0.0

    block.elapsed += h
    block.count += 1
    block.swept = geo.plus_matrix(block.swept, R, h)
    if body.force_age <= _HOLD_TIME:
        block.sensed += h
        block.force_power += geo.square(body.body_force) * h
        block.force = geo.plus(block.force, body.force, h)
        block.body_force = geo.plus(block.body_force, body.body_force, h)
    if sample.fault_variance > 0.0:
        _take_fault(block, R[2], sample)
    if sample.gap > 0.0:
        _take_gap(body, block, R[2], sample)
    if geo.present(sample.velocity):
        _take_odometry(body, block, body.q, sample)


@inlined
def is_full(block: Block, step: float) -> bool:
    return block.elapsed + _EARLY * step >= INTERVAL


@jitable
def _hold_for_an_instant(body: Strapdown, block: Block) -> None:
    block.elapsed, block.rate = _INSTANT, geo.scaled(body.gyro, _INSTANT)
    if geo.present(body.force):
        block.sensed, block.force = _INSTANT, geo.scaled(body.force, _INSTANT)
        block.body_force = geo.scaled(body.body_force, _INSTANT)


@jitable
def close(body: Strapdown, block: Block, g: float) -> None:
    """Turn the sums into means, and scale them from local gravity `g` to G."""
    if block.elapsed == 0.0:
        _hold_for_an_instant(body, block)
    h, count, unit = block.elapsed, max(block.count, 1), G / g
    block.end, block.yaw_axis = body.q, body.yaw_axis
    # A quick gyro's last two readings are less noisy than one, and hardly later.
    block.last_rate = geo.plus(body.gyro, body.gyro_step, min(25.0 * h / count - 0.5, 0.0))
    block.rate, block.rate_power = geo.scaled(block.rate, 1.0 / h), block.rate_power / h
    block.force, share = geo.scaled(block.force, unit), unit / max(block.sensed, _INSTANT)
    block.body_force = geo.scaled(block.body_force, share)
    block.force_power *= unit * share
    block.rate_jitter /= count
    block.force_jitter *= unit * unit / count
    readings = max(block.odometry_count, 1)
    block.odometry = geo.scaled(block.odometry, unit / readings)
    block.odometry_force = geo.scaled(block.odometry_force, unit / readings)
    block.odometry_time /= readings
    block.odometry_variance *= (unit / readings) ** 2
    block.yaw_rate /= max(block.yaw_rate_count, 1)
    bridging.note(body.unsteadiness, block)
