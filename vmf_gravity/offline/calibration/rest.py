"""Estimate the gyro's bias and both sensors' noise from the seconds of a recording at rest."""

from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.offline.calibration.motion import Motion

_MAX_GYRO_STD, _MAX_ACCEL_STD = 0.008, 0.05  # Over the bins of one second at rest (rad/s, m/s²).
_CHEAP_ACCEL_STD = 0.2  # One sample's noise (m/s²). At a low rate, a bin keeps much of it.
_MIN_SECONDS = 3
_BIAS_DRIFT = 3e-4  # How far a bias typically moves during a recording (rad/s).
_MAX_STEP = 0.002  # Limit on the change between consecutive seconds at rest, beyond noise (rad/s).
_MAX_DIFFERENCE = 0.006  # Limit on the difference between two periods of rest (rad/s).


class Rest(NamedTuple):
    seconds: int
    bias: Array  # rad/s
    sigma: Array  # The bias's standard deviation (rad/s).
    gyro_noise: float  # rad/s/√Hz
    accel_noise: float  # m/s²/√Hz


def _without_turns(means: Array, still: Mask, noise: float) -> Mask:
    """A steady turn varies as little as rest, so keep only the seconds near the lowest rate."""
    changes = np.linalg.norm(np.diff(means, axis=0), axis=1)
    continues = still[1:] & still[:-1] & (changes < _MAX_STEP + noise)
    steady, rates = np.r_[False, continues] | np.r_[continues, False], np.linalg.norm(means, axis=1)
    slowest = np.argmin(np.where(steady, rates, np.inf))
    alike = steady & (np.linalg.norm(means - means[slowest], axis=1) < _MAX_DIFFERENCE + noise)
    # It is still a turn if the gyro often reads far less. At the start, rest is more likely.
    often = alike.sum() if alike[:3].any() else _MIN_SECONDS
    turning = rates[slowest] > _MAX_DIFFERENCE and np.sum(rates < 0.3 * rates[slowest]) > often
    return np.asarray(alike & (not turning))


def find_rest(motion: Motion) -> Rest | None:
    size = max(2, round(1 / motion.width))
    seconds = np.arange(len(motion.step) // size * size).reshape(-1, size)
    gyro, accel = (motion.bin_means(x)[seconds] for x in (motion.gyro, motion.accel))
    gyro_std, accel_std = (np.sqrt(x.var(axis=1, ddof=1).mean(axis=1)) for x in (gyro, accel))
    accel_limit = max(_MAX_ACCEL_STD, _CHEAP_ACCEL_STD / motion.step.shape[1] ** 0.5)
    still = (gyro_std < _MAX_GYRO_STD) & (accel_std < accel_limit)
    still &= ~motion.interrupted[seconds].any(axis=1)
    if still.sum() < _MIN_SECONDS:
        return None
    still &= gyro_std <= 2 * np.percentile(gyro_std[still], 25)  # A smooth drive varies more.
    means = gyro.mean(axis=1)
    still = _without_turns(means, still, 4 * float(np.median(gyro_std[still])) / size**0.5)
    if still.sum() < _MIN_SECONDS:
        return None
    bias = np.median(means[still], axis=0)
    sigma = np.hypot(np.percentile(np.abs(means[still] - bias), 75, axis=0), _BIAS_DRIFT)
    noises = (float(np.median(std[still])) * motion.width**0.5 for std in (gyro_std, accel_std))
    return Rest(int(still.sum()), bias, sigma, *noises)
