"""The work at every sample: turn with the gyro, and sum the readings in the level frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.screening.stream import Sample
from vmf_gravity.estimation.screening.values import MAX_GYRO

_HOLD_TIME = 0.25  # s for which the last force stands in for a missing one.
_LONGEST_CONE = 0.1  # s: over a longer step, the rate is not taken to change evenly.


@dataclass(slots=True)
class Strapdown:
    q: Quaternion = geo.IDENTITY  # The IMU in the level frame.
    rate: Vector = geo.ZERO  # rad/s: the latest, corrected.
    force: Vector = geo.ABSENT  # m/s²: the latest, in the level frame.
    body_force: Vector = geo.ZERO  # The same in the IMU frame.
    force_age: float = math.inf  # s
    waiting_force: Vector = geo.ZERO  # The sum of the readings since the last step,
    waiting: float = 0.0  # and their number.
    odometry: Vector = geo.ZERO  # m/s: the IMU's latest velocity, in its own frame.
    odometry_age: float = math.inf  # s
    lever: Vector = geo.ZERO  # m: the IMU, in its own axes, from the point that odometry is of.
    yaw_axis: Vector = geo.UP  # That of odometry's yaw rate, in the IMU's axes.


@jitable
def restart(body: Strapdown) -> None:
    body.q, body.force, body.waiting = geo.IDENTITY, geo.ABSENT, 0.0
    body.waiting_force = body.odometry = geo.ZERO
    body.force_age = body.odometry_age = math.inf


@inlined
def ahead(body: Strapdown, seconds: float) -> Quaternion:
    """The attitude if the last rate goes on."""
    return geo.multiply(body.q, geo.from_rotation_vector(geo.scaled(body.rate, seconds)))


@inlined
def take_force(body: Strapdown, R: Matrix, accel: Vector) -> None:
    if geo.present(accel):
        body.waiting_force = geo.plus(body.waiting_force, geo.times(R, accel))
        body.body_force = accel
        body.waiting += 1.0


@jitable
def take_odometry(body: Strapdown, block: Block, q: Quaternion, sample: Sample) -> None:
    body.odometry = geo.plus(sample.velocity, geo.cross(body.rate, body.lever))
    body.odometry_age = 0.0
    at_start = geo.minus(geo.rotate(q, body.odometry), block.force)
    block.odometry = geo.plus(block.odometry, at_start)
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


@inlined
def integrate(body: Strapdown, block: Block, sample: Sample) -> None:
    h, gyro = sample.step, sample.gyro if geo.present(sample.gyro) else block.bias
    rate = geo.minus(gyro, block.bias)
    rate = geo.minus(rate, geo.times(block.scale, rate))
    coning = min(h, _LONGEST_CONE) ** 2 / 24.0  # The axis of rotation moves within a step.
    half = geo.from_rotation_vector(
        geo.plus(geo.scaled(rate, 0.5 * h), geo.cross(body.rate, rate), coning)
    )
    middle = geo.multiply(body.q, half)
    body.q, body.rate = geo.multiply(middle, half), rate

    R = geo.to_matrix(middle)  # The accelerometer averages over the step, as the gyro does.
    body.odometry_age += max(h, sample.lost)
    body.force_age += max(h, sample.lost)
    if body.waiting == 0.0 and geo.present(sample.accel):
        body.force, body.body_force, body.force_age = geo.times(R, sample.accel), sample.accel, 0.0
    elif body.waiting > 0.0:
        take_force(body, R, sample.accel)
        body.force = geo.scaled(body.waiting_force, 1.0 / body.waiting)
        body.waiting_force, body.waiting, body.force_age = geo.ZERO, 0.0, 0.0

    block.elapsed += h
    block.turning += geo.square(rate) * h
    block.rate = geo.plus(block.rate, gyro, h)
    block.rotation_integral = geo.plus_matrix(block.rotation_integral, R, h)
    if body.force_age <= _HOLD_TIME:
        block.sensed += h
        block.load += geo.norm(body.body_force) * h
        block.force = geo.plus(block.force, body.force, h)
        block.body_force = geo.plus(block.body_force, body.body_force, h)
    if sample.fault_variance > 0.0:
        _take_fault(block, R[2], sample)
    if geo.present(sample.velocity):
        take_odometry(body, block, body.q, sample)
