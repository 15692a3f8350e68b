"""Screening of measured values: range, units, clipping, and whether gravity is there at all."""

from __future__ import annotations

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler.kernels import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import repairs
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.state import Record

MAX_GYRO = 100.0  # rad/s
MAX_ACCEL = 4900.0  # m/s²
MAX_VELOCITY = 1000.0  # m/s
STANDARD_GRAVITY = 9.80665
ABSENT: Vector = (math.nan, math.nan, math.nan)
# The decoders mark a half that a message declares absent with this, so that it counts as no fault.
DECLARED_ABSENT = -1.2345e308

_UNIT_TIME = 5.0  # s of data after which the accelerometer's unit stays as it is.
_WATCH_TIME = 2.0  # s over which gravity must show in the mean force.
_LEAST_RANGE = 2.0  # rad/s: no gyro clips below this (125 deg/s).


@inlined
def present(a: Vector) -> bool:
    return a[0] == a[0]


@inlined
def within(a: Vector, limit: float) -> bool:
    return abs(a[0]) <= limit and abs(a[1]) <= limit and abs(a[2]) <= limit


@inlined
def clean_gyro(raw: Vector, settings: Record, counts: Ints) -> Vector:
    gyro = geo.scaled(raw, settings.gyro_scale)
    if within(gyro, MAX_GYRO):
        return gyro
    if raw[0] != DECLARED_ABSENT:
        counts[repairs.BAD_GYRO] += 1
    return ABSENT


@inlined
def clean_velocity(raw: Vector, counts: Ints) -> Vector:
    if within(raw, MAX_VELOCITY):
        return raw
    if raw[0] == raw[0] or raw[1] == raw[1] or raw[2] == raw[2]:  # All NaN means no odometry.
        counts[repairs.BAD_VELOCITY] += 1
    return ABSENT


@inlined
def accel_scale(screen: Record, settings: Record) -> float:
    return STANDARD_GRAVITY if screen.in_g and settings.detect_g else float(settings.accel_scale)


@inlined
def clean_accel(screen: Record, raw: Vector, settings: Record, counts: Ints) -> Vector:
    if not within(raw, settings.accel_limit):
        if raw[0] != DECLARED_ABSENT:
            counts[repairs.BAD_ACCEL] += 1
        return ABSENT
    size2 = geo.square(raw)
    if size2 < 1e-20:
        counts[repairs.FREE_FALL] += 1
        return ABSENT
    if settings.detect_g:
        if screen.unit_time < _UNIT_TIME:
            screen.unit_samples += 1
            screen.log_size += (0.5 * math.log(size2) - screen.log_size) / screen.unit_samples
            screen.in_g = math.log(0.6) < screen.log_size < math.log(2.5)
            counts[repairs.ACCEL_IN_G] = (screen.unit_samples - 1) * screen.in_g
        counts[repairs.ACCEL_IN_G] += screen.in_g
    return geo.scaled(raw, accel_scale(screen, settings))


@inlined
def clipping_variance(screen: Record, gyro: Vector, step: float, counts: Ints) -> float:
    """Tilt variance from an axis that sticks at the largest rate seen while another one moves."""
    stuck = moving = False
    for axis in range(3):
        size = abs(gyro[axis])
        if gyro[axis] != screen.last_gyro[axis]:
            screen.varied[axis] += 1
            moving = True
        elif size >= max(_LEAST_RANGE, 0.98 * screen.gyro_peak) and screen.varied[axis] > 2:
            stuck = True
        screen.gyro_peak = max(screen.gyro_peak, size)
    geo.put(screen.last_gyro, gyro)
    screen.clipped = screen.clipped + 1 if stuck and (moving or screen.clipped) else 0
    if screen.clipped < 2:
        return 0.0
    counts[repairs.GYRO_CLIPPED] += 1
    # The missed rate, about half the range, keeps its sign: variance grows as time squared.
    return float((0.5 * screen.gyro_peak * step) ** 2 * (2 * screen.clipped - 1))


@jitable
def watch_gravity(screen: Record, block: Record, g: float, counts: Ints) -> None:
    """Set `fault` unless the recent mean force, in the level frame, has the size of gravity."""
    h = block.covered
    screen.unit_time += h
    screen.watched = min(screen.watched + h, _WATCH_TIME)
    share = h / max(screen.watched, h)
    geo.approach(screen.force, geo.scaled(geo.vector(block.force), 1.0 / h), share)
    screen.load += share * (block.load / h - screen.load)
    screen.rate_size += share * (math.sqrt(block.turning / block.elapsed) - screen.rate_size)
    mean = geo.norm(geo.vector(screen.force)) / g
    # A force of steady size that whirls about in the level frame blames the gyro.
    whirls = mean < 0.7 and abs(screen.load / g - 1.0) < 0.15 and screen.rate_size > 1.0
    screen.whirling = screen.whirling + h if whirls or screen.rate_size > 20.0 else 0.0
    if screen.whirling > _WATCH_TIME:
        counts[repairs.GYRO_IN_DEGREES] += 1
    if screen.load > 8.0 * g and mean > 4.0:
        screen.fault = repairs.TOO_MUCH_GRAVITY
    elif mean < (0.6 if screen.fault else 0.35) and not whirls:
        screen.fault = repairs.NO_GRAVITY
    else:
        screen.fault = 0
