"""The work at every sample: turn with the gyro, and sum the readings in the level frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.screening.stream import Sample

_HOLD_TIME = 0.25  # s for which the last force stands in for a missing one.
_LONGEST_CONE = 0.1  # s: over a longer step, the rate is not taken to change evenly.


@dataclass(slots=True)
class Strapdown:
    q: Quaternion = geo.IDENTITY  # The IMU in the level frame.
    bias: Vector = geo.ZERO  # rad/s: the gyro's.
    rate: Vector = geo.ZERO  # rad/s: the latest, less the bias.
    rate_change: Vector = geo.ZERO  # Its step from the one before.
    force: Vector = geo.ABSENT  # m/s²: the latest, in the level frame.
    force_age: float = math.inf  # s
    waiting_force: Vector = geo.ZERO  # The sum of the readings since the last step,
    waiting: float = 0.0  # and their number.
    odometry: Vector = geo.ZERO  # m/s: the IMU's latest velocity, in its own frame.
    odometry_age: float = math.inf  # s
    lever: Vector = geo.ZERO  # m: the IMU, in its own axes, from the point that odometry is of.


@jitable
def restart(body: Strapdown) -> None:
    body.q, body.force, body.waiting = geo.IDENTITY, geo.ABSENT, 0.0
    body.bias = body.waiting_force = body.odometry = geo.ZERO
    body.force_age = body.odometry_age = math.inf


@inlined
def ahead(body: Strapdown, seconds: float) -> Quaternion:
    """The attitude if the last rate goes on."""
    return geo.multiply(body.q, geo.from_rotation_vector(geo.scaled(body.rate, seconds)))


@inlined
def take_force(body: Strapdown, q: Quaternion, accel: Vector) -> None:
    if geo.present(accel):
        body.waiting_force = geo.plus(body.waiting_force, geo.rotate(q, accel))
        body.waiting += 1.0


@inlined
def take_velocity(body: Strapdown, block: Block, q: Quaternion, velocity: Vector) -> None:
    if geo.present(velocity):
        body.odometry = geo.plus(velocity, geo.cross(body.rate, body.lever))
        body.odometry_age = 0.0
        at_start = geo.minus(geo.rotate(q, body.odometry), block.force)
        block.odometry = geo.plus(block.odometry, at_start)
        block.odometry_count += 1


@inlined
def integrate(body: Strapdown, block: Block, sample: Sample) -> None:
    h = sample.step
    rate = geo.minus(sample.gyro, body.bias) if geo.present(sample.gyro) else geo.ZERO
    coning = min(h, _LONGEST_CONE) ** 2 / 24.0  # The axis of rotation moves within a step.
    half = geo.from_rotation_vector(
        geo.plus(geo.scaled(rate, 0.5 * h), geo.cross(body.rate, rate), coning)
    )
    middle, change = geo.multiply(body.q, half), geo.minus(rate, body.rate)
    block.roughness += geo.square(geo.minus(change, body.rate_change)) * h * h
    body.q, body.rate, body.rate_change = geo.multiply(middle, half), rate, change

    take_force(body, middle, sample.accel)  # It averages over the step, as the gyro does.
    body.force_age += max(h, sample.lost)
    body.odometry_age += max(h, sample.lost)
    if body.waiting > 0.0:
        body.force = geo.scaled(body.waiting_force, 1.0 / body.waiting)
        body.waiting_force, body.waiting, body.force_age = geo.ZERO, 0.0, 0.0

    block.elapsed += h
    block.fault_variance += sample.fault_variance
    block.turning += geo.square(rate) * h
    block.rate = geo.plus(block.rate, geo.plus(rate, body.bias), h)
    x, y, z, w = block.attitudes
    block.attitudes = x + middle[0] * h, y + middle[1] * h, z + middle[2] * h, w + middle[3] * h
    if body.force_age <= _HOLD_TIME:
        block.sensed += h
        block.load += geo.norm(body.force) * h
        block.force = geo.plus(block.force, body.force, h)
    take_velocity(body, block, body.q, sample.velocity)
