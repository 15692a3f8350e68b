"""Fit the magnetometer: in the frame that the gyro integrates, the true field is constant.

The model is field = (I + N) W (mag − h), where W is one of the 24 ways to mount a chip squarely.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.estimation.strapdown.wiring import WIRINGS
from vmf_gravity.offline.calibration.fit import Fit, improve
from vmf_gravity.offline.calibration.motion import Motion

SOFT, HARD = slice(0, 9), slice(9, 12)  # The last value is the s by which it lags.
_PRIOR = np.array([0.08] * 9 + [3.0] * 3 + [0.03])
_FLOOR = 0.004  # Share of the field that this model misses of any real sensor.
_CLEARLY = 0.3  # Share of the misfit that another mounting may leave.
_DISTURBED = 0.15  # Share of the field's size that may be left, in this share of the readings.
_LEAST_READINGS = 30


@dataclass(frozen=True)
class Magnetic:
    mounting: Array  # W
    size: float  # The field's, in the magnetometer's unit, which is also that of HARD.
    fit: Fit
    steady: bool = True  # One set of values fits the whole recording.


def _design(motion: Motion, mag: Array, R: Array, rate: Array) -> tuple[Array, Array, Mask]:
    """Each bin's mean of R ⊗ (mag, −1), the same with R [ω]×, and whether readings are lacking."""
    read = np.isfinite(mag).all(axis=2)
    count, bins = read.sum(axis=1), np.arange(len(mag))
    share = (read / np.maximum(count, 1)[:, None])[..., None]
    flat = (R.reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
    turning = (np.cross(R, rate[:, :, None]).reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
    extended = np.concatenate([np.nan_to_num(mag), -np.ones((*read.shape, 1))], axis=2)
    table = np.concatenate([flat @ extended, turning @ extended], axis=1).reshape(len(mag), -1)
    table = np.column_stack([np.interp(bins, bins[count > 0], c[count > 0]) for c in table.T])
    far = motion.blurred(1.0 * (count > 0), 0.7) < 0.05
    both = table.reshape(-1, 2, 3, 12)
    return both[:, 0], both[:, 1], far


def _mounting(bands: Array) -> tuple[Array, Array]:
    """W, and the W h that goes with it."""
    design = bands.reshape(-1, 12)
    moments, misfits, offsets = design.T @ design, [], []
    mounts = [wiring for wiring in WIRINGS if np.linalg.det(wiring) > 0]
    hard = (
        moments[3::4, 3::4] + 1e-4 * np.trace(moments[3::4, 3::4]) * np.eye(3) + 1e-12 * np.eye(3)
    )
    for mount in mounts:
        x = np.column_stack([mount, np.zeros(3)]).ravel()
        x[3::4] = -np.linalg.solve(hard, (moments @ x)[3::4])
        misfits.append(x @ moments @ x)
        offsets.append(x[3::4])
    best = int(np.argmax(np.array(misfits) <= 1.3 * min(misfits)))
    best = best if misfits[best] < _CLEARLY * misfits[0] else 0
    return mounts[best], offsets[best]


def fit_magnetic(motion: Motion, rate: Array) -> Magnetic | None:
    """`rate` is the calibrated gyro's."""
    if motion.mag is None or np.isfinite(motion.mag[..., 0]).sum() < _LEAST_READINGS:
        return None
    unit = float(np.nanmedian(np.linalg.norm(motion.mag, axis=2)))
    mag = np.clip(motion.mag / unit, -1e3, 1e3)
    design, lagging, far = _design(motion, mag, motion.attitudes(rate), rate)
    motion = Motion(motion.step, motion.gyro, motion.accel, None, motion.broken | far)
    bands, lag_bands = motion.bands(design)[:, ::3], motion.bands(lagging)[:, ::3]
    mounting, offset = _mounting(bands)
    readings = mag[np.isfinite(mag).all(axis=2)] @ mounting.T
    size = float(np.median(np.linalg.norm(readings - offset, axis=1))) + 1e-9
    spread = np.cov(readings.T) + (_FLOOR * size) ** 2 * np.eye(3)

    def affine(x: Array) -> Array:
        """Scaled to keep the readings' spread, or else a fit would gain by shrinking the field."""
        soft = np.eye(3) + x[SOFT].reshape(3, 3)
        scale = size * np.sqrt(np.trace(soft @ spread @ soft.T) / np.trace(spread))
        return np.asarray(
            (soft @ np.column_stack([mounting, size * mounting @ x[HARD]])).ravel() / scale
        )

    def residuals(x: Array) -> Array:
        misfit = weights * ((bands + x[-1] * lag_bands) @ affine(x))
        return np.append(misfit.ravel(), 1e3 * np.trace(x[SOFT].reshape(3, 3)))

    fit = Fit(np.concatenate([np.zeros(9), offset @ mounting / size, [0.0]]), np.diag(_PRIOR**2))
    for _ in range(4):
        misfit = motion.bands((design + fit.value[-1] * lagging) @ affine(fit.value))
        weights = 3**0.5 * motion.band_weights(misfit, _FLOOR)[:, ::3, None]
        fit = improve(fit.value, _PRIOR, residuals)
    length = np.linalg.norm(
        (readings - size * mounting @ fit.value[HARD])
        @ (np.eye(3) + fit.value[SOFT].reshape(3, 3)).T,
        axis=1,
    )
    if np.mean(np.abs(length / np.median(length) - 1) > _DISTURBED) > _DISTURBED:
        return Magnetic(np.eye(3), size * unit, Fit(0 * _PRIOR, np.diag(_PRIOR**2)), steady=False)
    return Magnetic(mounting, size * unit, fit)
