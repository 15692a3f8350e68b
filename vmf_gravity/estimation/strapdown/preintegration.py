"""The work at every sample: turn with the gyro, and sum the readings into the open interval."""

import math
from dataclasses import dataclass, field

from vmf_gravity.compiler import reset
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.screening.sample import STEP, Sample
from vmf_gravity.estimation.strapdown import gaps
from vmf_gravity.estimation.strapdown.gaps import GyroActivity
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids, odometry
from vmf_gravity.estimation.tilt.states import G

DURATION = 0.2  # s of an interval.
_EARLY = 0.43  # Share of a sample by which it may end early. No common rate ends one just there.
_HOLD_TIME = 0.25  # s for which the last force stands in for a missing one.
_LONGEST_CONING = 0.1  # s: over a longer step, the rate is not taken to change evenly.
_INSTANT = 1e-6  # s that an interval without a sample is taken to last.


@dataclass(slots=True)
class Strapdown:
    q: Quaternion = geo.IDENTITY  # The IMU in the level frame.
    gyro_bias: Vector = geo.ZERO  # rad/s that are taken off the gyro.
    gyro_matrix: Matrix = geo.ZERO_MATRIX  # The share of the remaining rate that is taken off.
    rate: Vector = geo.ZERO  # rad/s: the latest reading, corrected.
    gyro: Vector = geo.ZERO  # rad/s: the latest reading.
    gyro_change: Vector = geo.ZERO  # rad/s from the reading before.
    force: Vector = geo.ABSENT  # m/s²: the latest, in the level frame.
    body_force: Vector = geo.ZERO  # m/s²: the latest, in the IMU frame.
    force_age: float = math.inf  # s
    pending_force: Vector = geo.ZERO  # The sum of the forces that came since the last gyro reading.
    pending_count: float = 0.0
    activity: GyroActivity = field(default_factory=GyroActivity)


def reopen(body: Strapdown, interval: Interval, aids: Aids, start: int) -> None:
    reset(interval)
    reset(aids)
    interval.start, interval.first_attitude = start, body.q


def corrected(body: Strapdown, gyro: Vector) -> Vector:
    (a, b, c), bias = body.gyro_matrix, body.gyro_bias
    x, y, z = gyro[0] - bias[0], gyro[1] - bias[1], gyro[2] - bias[2]
    return (
        x - a[0] * x - a[1] * y - a[2] * z,
        y - b[0] * x - b[1] * y - b[2] * z,
        z - c[0] * x - c[1] * y - c[2] * z,
    )


def extrapolated(body: Strapdown, rate: Vector, seconds: float) -> Quaternion:
    """The attitude after so long at this rate."""
    return geo.multiply(body.q, geo.from_rotation_vector(geo.scaled(rate, seconds)))


def _add_pending_force(body: Strapdown, interval: Interval, R: Matrix, accel: Vector) -> None:
    if geo.present(accel):
        body.pending_force = geo.plus(body.pending_force, geo.times(R, accel))
        interval.force_jitter += geo.apart(accel, body.body_force)
        body.body_force = accel
        body.pending_count += 1.0


def _turn(body: Strapdown, interval: Interval, gyro: Vector, h: float) -> Matrix:
    """Return R in the middle of the step, since the accelerometer averages over the step too.

    This runs at every sample, and is written out because plain Python pays dearly for a call.
    """
    (gx, gy, gz), (x, y, z), (u, v, w) = gyro, corrected(body, gyro), body.rate
    # The coning correction, for a rate that changes evenly from the last reading to this one.
    k, t = (h if h < _LONGEST_CONING else _LONGEST_CONING) ** 2 / 24.0, 0.5 * h
    angle = t * x + k * (v * z - w * y), t * y + k * (w * x - u * z), t * z + k * (u * y - v * x)
    half = geo.from_rotation_vector(angle)
    middle = geo.multiply(body.q, half)
    body.q, body.rate = geo.multiply(middle, half), (x, y, z)
    interval.rate_energy += (x * x + y * y + z * z) * h

    (u, v, w), (sx, sy, sz) = body.gyro, interval.rate
    body.gyro, body.gyro_change = gyro, (gx - u, gy - v, gz - w)
    interval.rate = sx + gx * h, sy + gy * h, sz + gz * h
    interval.rate_power += (gx * gx + gy * gy + gz * gz) * h
    interval.rate_jitter += (gx - u) * (gx - u) + (gy - v) * (gy - v) + (gz - w) * (gz - w)
    return geo.to_matrix(middle)


def _integrate(body: Strapdown, interval: Interval, sample: Sample) -> None:
    h, accel = sample.step, sample.accel
    gyro = sample.gyro if geo.present(sample.gyro) else body.gyro_bias
    interval.repeats += gyro == body.gyro and accel == body.body_force
    R = _turn(body, interval, gyro, h)
    if body.pending_count == 0.0 and geo.present(accel):
        interval.force_jitter += geo.apart(accel, body.body_force)
        body.force, body.body_force, body.force_age = geo.times(R, accel), accel, 0.0
    elif body.pending_count > 0.0:
        _add_pending_force(body, interval, R, accel)
        body.force = geo.scaled(body.pending_force, 1.0 / body.pending_count)
        body.pending_force, body.pending_count, body.force_age = geo.ZERO, 0.0, 0.0
    else:
        body.force_age += max(h, sample.lost)

    interval.elapsed += h
    interval.samples += 1
    interval.rotation_integral = geo.plus_matrix(interval.rotation_integral, R, h)
    if body.force_age <= _HOLD_TIME:
        interval.accel_time += h
        interval.force_power += geo.square(body.body_force) * h
        interval.delta_velocity = geo.plus(interval.delta_velocity, body.force, h)
        interval.force = geo.plus(interval.force, body.body_force, h)
    if sample.fault_variance > 0.0:  # Rotation that is missed about the vertical spares tilt.
        vertical = geo.dot(R[2], sample.fault_axis) ** 2
        interval.fault_variance += (1.0 - vertical) * sample.fault_variance
        interval.yaw_fault_variance += sample.fault_variance
        interval.frozen |= sample.frozen
    if sample.gap > 0.0:
        tilt, yaw = gaps.variances(body.activity, sample, R[2])
        interval.interpolation_variance += tilt
        interval.yaw_fault_variance += yaw


def add(
    body: Strapdown, interval: Interval, aids: Aids, sample: Sample, settings: Settings
) -> None:
    """Add a sample of the kind STEP or NO_GYRO."""
    if sample.kind == STEP:
        _integrate(body, interval, sample)
        q = body.q
    else:
        q = extrapolated(body, body.rate, sample.step)
        _add_pending_force(body, interval, geo.to_matrix(q), sample.accel)
    if geo.present(sample.velocity):
        lever_velocity = geo.cross(body.rate, settings.odometry_lever)
        odometry.add(aids.odometry, sample, q, lever_velocity, interval)


def is_full(interval: Interval, step: float) -> bool:
    return interval.elapsed + _EARLY * step >= DURATION


def close(body: Strapdown, interval: Interval, aids: Aids, g: float) -> None:
    """Turn the sums into means, and scale them from local gravity `g` to G."""
    if interval.elapsed == 0.0:  # Hold the latest readings for an instant.
        interval.elapsed, interval.rate = _INSTANT, geo.scaled(body.gyro, _INSTANT)
        if geo.present(body.force):
            interval.accel_time, interval.force = _INSTANT, geo.scaled(body.body_force, _INSTANT)
            interval.delta_velocity = geo.scaled(body.force, _INSTANT)
    h, count, unit = interval.elapsed, max(interval.samples, 1), G / g
    interval.last_attitude = body.q
    interval.gyro_bias, interval.gyro_matrix = body.gyro_bias, body.gyro_matrix
    # The mean of a quick gyro's last two readings is less noisy than one, and hardly later.
    interval.last_rate = geo.plus(body.gyro, body.gyro_change, min(25.0 * h / count - 0.5, 0.0))
    interval.rate = geo.scaled(interval.rate, 1.0 / h)
    interval.rate_power /= h
    interval.rate_jitter /= count
    interval.delta_velocity = geo.scaled(interval.delta_velocity, unit)
    share = unit / max(interval.accel_time, _INSTANT)
    interval.force = geo.scaled(interval.force, share)
    interval.force_power *= unit * share
    interval.force_jitter *= unit * unit / count
    odometry.close(aids.odometry, unit)
    gaps.update(body.activity, interval)
