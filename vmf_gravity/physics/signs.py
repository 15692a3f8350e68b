"""Signs of a wrong reading that show even where the sensor hardly tilts."""

from __future__ import annotations

import dataclasses

import numpy as np

from vmf_gravity.estimation.screening.values import DEGREE, MAX_GYRO, MOST_G, STANDARD_GRAVITY
from vmf_gravity.physics import rivals
from vmf_gravity.physics.bins import Bins, blurred
from vmf_gravity.physics.rivals import AS_READ, SPIN, Rival, weights_of

_HEAVY, _IMPOSSIBLE = 2.5, 20.0  # g: in the mean over a window, and in any reading that lasts.
_LOST = 0.15  # Of gravity: more than a cheap accelerometer's offset and scale explain,
_LIVELY = 2.0  # and the rad/s that it takes to lose it.
_STEADY = 0.2  # A misfit that even a fast drone stays below.
_CALM = 0.08  # g by which the force's size varies on a level robot.
_CENTRED, _NEAR = 0.003, 0.05  # m from a spin's axis. No sensor is centred by chance.
_ROUGH = 0.003  # rad/s/√Hz: several times the noise of the cheapest gyro.


def is_too_heavy(bins: Bins, g: float) -> bool:
    """A wheel or a banked turn feels more than gravity too, but that averages out."""
    size = np.percentile(np.linalg.norm(bins.accel, axis=1), 10) / g
    if size < _HEAVY or size > _IMPOSSIBLE:
        return bool(size > _IMPOSSIBLE)
    return len(weights := weights_of(bins)) > 0 and bool(np.median(weights) > _HEAVY * g)


def brisk_rate(bins: Bins) -> float:
    """The rad/s that the gyro exceeds in a hundredth of the time."""
    return float(np.percentile(np.linalg.norm(bins.gyro, axis=1), 99))


def loses_gravity(bins: Bins) -> bool:
    """A gyro that reads too much whirls the force about. No motion shrinks its mean for long."""
    if brisk_rate(bins) < _LIVELY:
        return False
    lost = np.minimum(weights_of(bins, Rival(0.0)), 1.0) - weights_of(bins)
    return bool(lost.sum() > _LOST * len(lost))


def spins_for_free(bins: Bins) -> bool:
    """So a level robot looks in deg/s: it spins with no centripetal force, on a very noisy gyro."""
    gyro, force = (blurred(x, round(0.5 / bins.width))[bins.whole] for x in (bins.gyro, bins.accel))
    rate = np.linalg.norm(gyro, axis=1)
    fast = rate > SPIN
    if fast.sum() * bins.width < 1.0 or np.linalg.norm(force, axis=1).std() > _CALM:
        return False
    if not len(rows := bins.windows()):
        return False
    jitter = np.abs(np.diff(bins.gyro[bins.whole], 2, axis=0)).mean(axis=1)
    noise = np.percentile(blurred(jitter, 25), 5) * 0.5 * bins.width**0.5  # Where it is calmest.
    if noise < _ROUGH and np.percentile(rate[fast], 90) < MAX_GYRO:
        return False
    across = STANDARD_GRAVITY * np.linalg.norm(np.cross(force[fast], gyro[fast]), axis=1)
    own, in_degrees = rivals.Trial(bins, rows).misfits([AS_READ, Rival(DEGREE)]).mean(axis=1)
    nearest = _NEAR if in_degrees < 0.5 * own else _CENTRED
    return bool(in_degrees < own + rivals.FLOOR and np.median(across / rate[fast] ** 3) < nearest)


def _shows_gravity(bins: Bins, g: float) -> bool:
    """In any of the usual units of either sensor."""
    if not len(rows := bins.windows()):
        return False
    size = np.percentile(np.linalg.norm(bins.accel, axis=1), 30)
    trial = rivals.Trial(
        dataclasses.replace(bins, accel=bins.accel / (g if size > MOST_G else 1)), rows
    )
    return bool(trial.misfits([AS_READ, Rival(DEGREE)]).mean(axis=1).min() < _STEADY)


def are_swapped(bins: Bins, g: float) -> bool:
    """Whether gravity is in what was read as the gyro alone. Both are in their raw units."""
    size = float(np.median(np.linalg.norm(bins.gyro, axis=1)))
    if not any(0.7 < size / unit < 1.7 for unit in (g, 1.0)) or _shows_gravity(bins, g):
        return False
    return _shows_gravity(dataclasses.replace(bins, gyro=bins.accel, accel=bins.gyro), g)
