"""Tests for wrong units and swapped sensors that work even where the sensor hardly tilts."""

import dataclasses

import numpy as np

from vmf_gravity.estimation.screening.values import MAX_G, MAX_GYRO, STANDARD_GRAVITY
from vmf_gravity.physics import hypotheses
from vmf_gravity.physics.bins import Bins, moving_average
from vmf_gravity.physics.hypotheses import AS_READ, IN_DEGREES, ZERO_GYRO, gravity_norms, residuals

_MAX_MEAN_FORCE = 2.5  # Limit on the mean force vector of a window (g).
_MAX_FORCE = 20.0  # Limit on a sustained reading (g).
_MAX_LOSS = 0.15  # A cheap accelerometer's offset and scale hide less of gravity than this.
_MIN_RATE_FOR_LOSS = 2.0  # A slower gyro cannot average gravity out (rad/s).
_MAX_RESIDUAL = 0.2  # Even a fast drone stays below this.
_LEVEL_FORCE_STD = 0.08  # The force's norm varies less than this on a level robot (g).
_CENTRED, _NEAR = 0.003, 0.05  # Distances from a spin's axis (m). No sensor is centred by chance.
_MAX_GYRO_NOISE = 0.003  # Several times the noise of the cheapest gyro (rad/s/√Hz).


def force_is_too_large(bins: Bins, g: float) -> bool:
    """A wheel or a banked turn also feels more than gravity, but that excess averages out."""
    size = np.percentile(np.linalg.norm(bins.accel, axis=1), 10) / g
    if size < _MAX_MEAN_FORCE or size > _MAX_FORCE:
        return bool(size > _MAX_FORCE)
    return len(bins.windows) > 0 and bool(np.median(gravity_norms(bins)) > _MAX_MEAN_FORCE * g)


def peak_rate(bins: Bins) -> float:
    return float(np.percentile(np.linalg.norm(bins.gyro, axis=1), 99))


def loses_gravity(bins: Bins) -> bool:
    """A gyro that reads too much averages the force out, which no real motion does for long."""
    if peak_rate(bins) < _MIN_RATE_FOR_LOSS:
        return False
    lost = np.minimum(gravity_norms(bins, ZERO_GYRO), 1.0) - gravity_norms(bins)
    return bool(lost.sum() > _MAX_LOSS * len(lost))


def spins_without_centripetal_force(bins: Bins) -> bool:
    """If deg/s are read as rad/s, a level robot seems to spin fast, with a very noisy gyro."""
    gyro, force = (
        moving_average(x, round(0.5 / bins.width))[bins.valid] for x in (bins.gyro, bins.accel)
    )
    rate = np.linalg.norm(gyro, axis=1)
    fast = rate > hypotheses.FAST_SPIN
    if fast.sum() * bins.width < 1.0 or not len(bins.windows):
        return False
    if np.linalg.norm(force, axis=1).std() > _LEVEL_FORCE_STD:
        return False
    jitter = np.abs(np.diff(bins.gyro[bins.valid], 2, axis=0)).mean(axis=1)
    noise = np.percentile(moving_average(jitter, 25), 5) * 0.5 * bins.width**0.5
    if noise < _MAX_GYRO_NOISE and np.percentile(rate[fast], 90) < MAX_GYRO:
        return False
    across = STANDARD_GRAVITY * np.linalg.norm(np.cross(force[fast], gyro[fast]), axis=1)
    radius = np.median(across / rate[fast] ** 3)
    as_read, in_degrees = residuals(bins, [AS_READ, IN_DEGREES]).mean(axis=1)
    min_radius = _NEAR if in_degrees < 0.5 * as_read else _CENTRED
    return bool(in_degrees < as_read + hypotheses.NOISE_FLOOR and radius < min_radius)


def _shows_gravity(bins: Bins, g: float) -> bool:
    """Whether the force is gravity, in any of the usual units of either sensor."""
    size = np.percentile(np.linalg.norm(bins.accel, axis=1), 30)
    scaled = dataclasses.replace(bins, accel=bins.accel / (g if size > MAX_G else 1))
    return bool(residuals(scaled, [AS_READ, IN_DEGREES]).mean(axis=1).min() < _MAX_RESIDUAL)


def sensors_are_swapped(bins: Bins, g: float) -> bool:
    """Whether gravity shows only in what was read as the gyro. The bins are in raw units."""
    size = float(np.median(np.linalg.norm(bins.gyro, axis=1)))
    if not len(bins.windows) or not any(0.7 < size / unit < 1.7 for unit in (g, 1.0)):
        return False
    swapped = dataclasses.replace(bins, gyro=bins.accel, accel=bins.gyro)
    return not _shows_gravity(bins, g) and _shows_gravity(swapped, g)
