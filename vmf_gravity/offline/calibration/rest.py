"""What the still seconds of a recording show: the gyro's bias, and both sensors' noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.offline.calibration.motion import Motion

_STILL_GYRO, _STILL_ACCEL = 0.008, 0.05  # rad/s, m/s²: how much the bins of one second may vary.
_CHEAP_ACCEL = 0.2  # m/s²: the noise of one sample. At a low rate, a bin keeps much of that.
_LEAST_SECONDS = 3
_WANDER = 3e-4  # rad/s by which a bias moves during a recording.
_SAME = 0.002  # rad/s between two seconds of one spell, beyond noise.
_DRIFT = 0.006  # rad/s between two spells of rest.


@dataclass(frozen=True)
class Rest:
    seconds: int
    gyro: Array  # rad/s
    deviation: Array  # Of that.
    gyro_noise: float  # rad/s/√Hz
    accel_noise: float  # m/s²/√Hz


def _slowest(means: Array, still: Mask, noise: float) -> Mask:
    """A steady turn is as still as rest. Rest is the spell that reads least, and those like it."""
    lasts = (
        still[1:] & still[:-1] & (np.linalg.norm(np.diff(means, axis=0), axis=1) < _SAME + noise)
    )
    if not lasts.any():
        return np.zeros_like(still)
    sizes, held = np.linalg.norm(means, axis=1), np.r_[False, lasts] | np.r_[lasts, False]
    least = np.argmin(np.where(held, sizes, np.inf))
    alike = held & (np.linalg.norm(means - means[least], axis=1) < _DRIFT + noise)
    # It is a turn all the same if the gyro often reads far less. A start is likelier to be rest.
    often = alike.sum() if alike[:3].any() else _LEAST_SECONDS
    turning = sizes[least] > _DRIFT and np.sum(sizes < 0.3 * sizes[least]) > often
    return np.asarray(alike & (not turning))


def find_rest(motion: Motion) -> Rest | None:
    size = max(2, round(1 / motion.width))
    count = len(motion.step) // size
    gyro, accel = (
        motion.mean(x)[: count * size].reshape(count, size, 3) for x in (motion.gyro, motion.accel)
    )
    gyro_sd, accel_sd = (np.sqrt(x.var(axis=1, ddof=1).mean(axis=1)) for x in (gyro, accel))
    most = max(_STILL_ACCEL, _CHEAP_ACCEL / motion.step.shape[1] ** 0.5)
    still = (gyro_sd < _STILL_GYRO) & (accel_sd < most)
    still &= ~motion.broken[: count * size].reshape(count, size).any(axis=1)
    if still.sum() < _LEAST_SECONDS:
        return None
    still &= gyro_sd <= 2 * np.percentile(gyro_sd[still], 25)  # A smooth drive is not as still.
    means = gyro.mean(axis=1)
    still = _slowest(means, still, 4 * float(np.median(gyro_sd[still])) / size**0.5)
    if still.sum() < _LEAST_SECONDS:
        return None
    means = means[still]
    middle = np.median(means, axis=0)
    deviation = np.hypot(np.percentile(np.abs(means - middle), 75, axis=0), _WANDER)
    noises = (float(np.median(sd[still])) * motion.width**0.5 for sd in (gyro_sd, accel_sd))
    return Rest(int(still.sum()), middle, deviation, *noises)
