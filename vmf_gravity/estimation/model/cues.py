"""What the network sees. Every cue is a length, so neither the mount nor the heading matters."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form, inlined, jitable, rows, series
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, bias_covariance, tilt_variance
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.motion import AIDED
from vmf_gravity.estimation.model.network import CUES, UNITS

_LARGEST = 1e8  # A square in its unit. The network was fitted on none that is larger.


@dataclass(slots=True)
class Past:
    rate: Vector = geo.ZERO  # The last block's,
    force: Vector = geo.ZERO
    push: Vector = geo.ZERO
    sway: Vector = geo.ZERO
    slow_rate: Vector = geo.ZERO  # and the means of the last seconds.
    slow_force: Vector = geo.ZERO
    slow_push: Vector = geo.ZERO
    recent_force: Vector = geo.ZERO  # That of the last half second.
    braking: float = 0.0  # The mean of sideways force times velocity; drag makes it negative.
    weight: float = 0.0  # m/s²: the usual size of the force,
    lift: float = 0.0  # and the usual vertical push.
    corrections: Vector = geo.ZERO  # rad/s: the mean of the last seconds' changes of tilt.
    slip: Vector = geo.ZERO  # m/s at the last reading of odometry,
    odometry: Vector = geo.ZERO  # and that reading.


def _compress(units: Array) -> None:
    cues = units[UNITS : UNITS + CUES]
    cues[:] = 0.25 * np.log1p(np.minimum(np.maximum(cues, 0.0), _LARGEST)) - 1.0


@compiled_form(_compress)
def _compress_each(units: Array) -> None:
    for i in range(UNITS, UNITS + CUES):
        units[i] = 0.25 * series.log(1.0 + min(max(units[i], 0.0), _LARGEST)) - 1.0


@inlined
def _level(a: Vector) -> float:
    return a[0] * a[0] + a[1] * a[1]


@inlined
def _off_course(a: Vector, step: Step) -> float:
    """The square of the part that lies across the usual direction of travel."""
    return geo.square(a) - geo.dot(a, geo.times(step.travel, a))


@inlined
def _by_sign(x: float) -> tuple[float, float]:
    return x * abs(x), -x * abs(x)


@jitable
def gather(
    past: Past, belief: Belief, step: Step, block: Block, units: Array, removed: Vector
) -> None:
    """Write each cue as its square, over the square of the least value that means anything."""
    mean, P, h, up, push = belief.mean, belief.P, block.elapsed, step.R[2], step.push
    rate, force, sway = block.rate, block.body_force, step.sway
    size = geo.norm(block.force) / block.sensed if block.sensed > 0.0 else at.G
    if block.fresh != CONTINUED:
        past.rate = past.slow_rate = rate
        past.force = past.slow_force = past.recent_force = force
        past.push = past.slow_push = past.sway = past.corrections = past.slip = geo.ZERO
        past.weight, past.lift = size, push[2]
        past.braking, past.odometry = 0.0, belief.odometry
    slip, read = past.slip, past.odometry
    if block.odometry_count > 0:
        past.slip, past.odometry = step.slip, belief.odometry
    aided, age = 1.0 * (belief.unaided < AIDED), belief.age - h
    bias, B = geo.vector(mean, at.GYRO_BIAS), bias_covariance(belief)
    turning, M = geo.times(step.R, geo.minus(rate, bias)), geo.matrix_at(mean, at.GYRO_SCALE)
    raw, lasting = geo.plus(rate, removed), geo.vector(mean, at.LASTING)
    if block.fresh == NEW_ALL:  # A removed bias shows where the filter would have met it.
        turning = geo.plus(turning, geo.times(step.R, removed))
    else:
        bias = geo.plus(bias, removed)
    yaw_doubt, known = geo.dot(up, geo.times(B, up)), at.ACCEL_BIAS
    unknown_offset = float(P[known, known] + P[known + 1, known + 1] + P[known + 2, known + 2])
    # fmt: off
    clock = (
        3e3, 1e7 * (block.fresh != CONTINUED), 1e7 * (block.fresh == NEW_ALL),
        (60.0 / (0.5 + age)) ** 2, math.exp(8.0 - age / 4.0), (200.0 / max(block.count, 1)) ** 2,
        1e3 * block.repeats / max(block.count, 1), 1e4 * (1.0 - block.sensed / h),
        block.fault_variance * 1e7,
    )
    gyro = (
        _level(turning) * 1e6, turning[2] ** 2 * 1e6, geo.square(raw) * 1e5,
        geo.dot(up, raw) ** 2 * 1e6, geo.apart(rate, past.rate) * 1e6,
        geo.apart(rate, past.slow_rate) * 1e6,
        geo.dot(up, geo.minus(rate, past.slow_rate)) ** 2 * 1e6,
        (block.rate_power - geo.square(rate)) * 1e5, block.rate_jitter * 1e5 * (age > 0.0),
        step.endless**2 * 1e6,
    )
    accelerometer = (
        geo.apart(force, past.force) * 3e3, geo.apart(force, past.slow_force) * 3e3,
        geo.square(step.sideways) * 1e3, (block.force_power - geo.square(force)) * 1e3,
        block.force_jitter * 1e3 * (age > 0.0), (size - at.G) ** 2 * 1e3,
        *_by_sign((size - past.weight) * 100.0),
        geo.apart(past.recent_force, past.slow_force) * 1e5,
    )
    acceleration = (
        _level(push) * 3e3, push[2] ** 2 * 1e3, geo.apart(push, past.push) * 3e3,
        _level(past.slow_push) * 1e4, *_by_sign(past.slow_push[2] * 100.0),
        *_by_sign((push[2] - past.lift) * 100.0),
    )
    misfit = (
        _level(sway) * 1e4, sway[2] ** 2 * 1e4, _level(geo.minus(sway, past.sway)) * 1e4,
        _level(geo.vector(mean, at.EXCURSION)) * 3e3, geo.square(past.corrections) * 1e7,
        _off_course(geo.times_transposed(step.R, push), step) * 3e3,
    )
    states = (
        _level(step.velocity) * 400.0, geo.square(lasting) * 400.0,
        geo.square(step.swing) * 3e3, geo.square(bias) * 1e6,
        *_by_sign(float(mean[at.DRAG]) * 10.0), *_by_sign(past.braking * 30.0),
        geo.square(geo.vector(mean, at.ACCEL_BIAS)) * 1e4, float(mean[at.GRAVITY]) ** 2 * 1e4,
        geo.matrix_square(M) * 1e6,
        float(mean[at.LAG]) ** 2 * 1e6, tilt_variance(belief) * 1e6,
        (B[0][0] + B[1][1] + B[2][2] - yaw_doubt) * 1e8, yaw_doubt * 1e8, unknown_offset * 1e4,
    )
    odometry = (
        3e3 * aided, step.speed2 * 1e4, geo.square(past.slip) * 1e4 * aided,
        geo.apart(past.slip, slip) * 1e4, float(mean[at.ODOMETRY_SCALE]) ** 2 * 1e4,
        geo.apart(past.odometry, read) * 1e4, geo.apart(past.odometry, lasting) * 1e4 * aided,
        _off_course(past.odometry, step) * 1e4 * aided, float(P[-1, -1]) * 1e4 * aided,
        3e3 * (block.yaw_rate_count > 0), step.skid**2 * 1e5 * (block.yaw_rate_count > 0),
    )
    # fmt: on
    geo.put(units, clock + gyro + accelerometer + acceleration + misfit + states + odometry, UNITS)
    _compress(units)

    quick, slow, slowest = (
        h / (h + min(age, 2.0)),
        h / (h + min(age, 4.0)),
        h / (h + min(age, 15.0)),
    )
    past.rate, past.force, past.push = rate, force, push
    past.slow_rate = geo.towards(past.slow_rate, rate, quick)
    past.slow_force = geo.towards(past.slow_force, force, quick)
    past.slow_push = geo.towards(past.slow_push, push, slow)
    past.recent_force = geo.towards(past.recent_force, force, h / (h + min(age, 0.5)))
    past.braking += slow * (geo.dot(geo.times(step.R, step.sideways), step.velocity) - past.braking)
    past.weight += slowest * (size - past.weight)
    past.lift += slowest * (push[2] - past.lift)


@inlined
def note_outcome(past: Past, step: Step, h: float) -> None:
    x, y, _ = geo.vector(step.change, at.TILT)
    past.corrections = geo.towards(past.corrections, (x / h, y / h, 0.0), h / (h + 2.0))
    x, y = (rows.inner(step.H[at.SEE_SWAY], step.change), rows.inner(step.H[1], step.change))
    past.sway = geo.plus(step.sway, (x, y, 0.0))
