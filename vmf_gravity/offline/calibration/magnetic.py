"""Fit the magnetometer's errors. In the frame that the gyro integrates, the field is constant.

The model is field = (I + N) W (mag − h), where W is one of the 24 axis-aligned rotations.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.estimation.strapdown.wiring import WIRINGS
from vmf_gravity.offline.calibration.estimates import HARD_IRON, SOFT_IRON, Estimate, assess
from vmf_gravity.offline.calibration.fit import Fit, refine
from vmf_gravity.offline.calibration.motion import Motion

_SOFT, _HARD, _LAG = slice(0, 9), slice(9, 12), 12  # N, h, and the magnetometer's delay (s).
_PRIOR = np.array([0.08] * 9 + [3.0] * 3 + [0.03])
_FLOOR = 0.004  # The residual that this model leaves on any real sensor, over the field's norm.
_MAX_RATIO = 0.3  # Limit on the squared residual of another W, over that of the identity.
_DISTURBED = 0.15  # The field is disturbed if this fraction of readings is off by this fraction.
_MIN_READINGS = 30


class Magnetic(NamedTuple):
    mounting: Array  # W
    size: float  # The field's norm in the magnetometer's unit. The fit gives h as a multiple of it.
    fit: Fit
    disturbed: bool = False  # True if no single calibration fits the whole recording.


def _design(motion: Motion, mag: Array, rate: Array) -> tuple[Array, Array, Mask]:
    """Return the bin means of R ⊗ (mag, −1) and R [ω]× ⊗ (mag, −1), and where mag is absent."""
    R, read = motion.attitudes(rate), np.isfinite(mag).all(axis=2)
    count, bins = read.sum(axis=1), np.arange(len(mag))
    share = (read / np.maximum(count, 1)[:, None])[..., None]
    flat = (R.reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
    change = (np.cross(R, rate[:, :, None]).reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
    extended = np.concatenate([np.nan_to_num(mag), -np.ones((*read.shape, 1))], axis=2)
    table = np.concatenate([flat @ extended, change @ extended], axis=1).reshape(len(mag), -1)
    table = np.column_stack([np.interp(bins, bins[count > 0], c[count > 0]) for c in table.T])
    both = table.reshape(-1, 2, 3, 12)
    return both[:, 0], both[:, 1], motion.lowpass(1.0 * (count > 0), 0.7) < 0.05


def _find_mounting(bands: Array) -> tuple[Array, Array]:
    """Return the best W, and the least-squares W h for it."""
    design = bands.reshape(-1, 12)
    moments, squares, offsets = design.T @ design, [], []
    mounts = [wiring for wiring in WIRINGS if np.linalg.det(wiring) > 0]
    hard = moments[3::4, 3::4]
    hard = hard + 1e-4 * np.trace(hard) * np.eye(3) + 1e-12 * np.eye(3)
    for mount in mounts:
        x = np.column_stack([mount, np.zeros(3)]).ravel()
        x[3::4] = -np.linalg.solve(hard, (moments @ x)[3::4])
        squares.append(x @ moments @ x)
        offsets.append(x[3::4])
    best = int(np.argmax(np.array(squares) <= 1.3 * min(squares)))
    best = best if squares[best] < _MAX_RATIO * squares[0] else 0
    return mounts[best], offsets[best]


def fit_magnetic(motion: Motion, rate: Array, to_imu: Array) -> Magnetic | None:
    """`rate` is the calibrated gyro, and `to_imu` rotates the readings into the IMU's frame."""
    if motion.mag is None or np.isfinite(motion.mag[..., 0]).sum() < _MIN_READINGS:
        return None
    mag = motion.mag @ to_imu.T
    unit = float(np.nanmedian(np.linalg.norm(mag, axis=2)))
    mag = np.clip(mag / unit, -1e3, 1e3)
    design, lag_design, missing = _design(motion, mag, rate)
    motion = dataclasses.replace(motion, interrupted=motion.interrupted | missing)
    bands, lag_bands = motion.bands(design)[:, ::3], motion.bands(lag_design)[:, ::3]
    mounting, offset = _find_mounting(bands)
    readings = mag[np.isfinite(mag).all(axis=2)] @ mounting.T
    size = float(np.median(np.linalg.norm(readings - offset, axis=1))) + 1e-9
    covariance = np.cov(readings.T) + (_FLOOR * size) ** 2 * np.eye(3)

    def affine(x: Array) -> Array:
        """The correction, scaled so that the fit cannot gain by shrinking the field."""
        soft = np.eye(3) + x[_SOFT].reshape(3, 3)
        scale = size * np.sqrt(np.trace(soft @ covariance @ soft.T) / np.trace(covariance))
        matrix = soft @ np.column_stack([mounting, size * mounting @ x[_HARD]])
        return np.asarray(matrix.ravel() / scale)

    def residuals(x: Array) -> Array:
        weighted = weights * ((bands + x[_LAG] * lag_bands) @ affine(x))
        return np.append(weighted.ravel(), 1e3 * np.trace(x[_SOFT].reshape(3, 3)))

    fit = Fit(np.concatenate([np.zeros(9), offset @ mounting / size, [0.0]]), np.diag(_PRIOR**2))
    for _ in range(4):
        errors = motion.bands((design + fit.value[_LAG] * lag_design) @ affine(fit.value))
        weights = 3**0.5 * motion.band_weights(errors, _FLOOR)[:, ::3, None]
        fit = refine(fit.value, _PRIOR, residuals)
    soft = np.eye(3) + fit.value[_SOFT].reshape(3, 3)
    norms = np.linalg.norm((readings - size * mounting @ fit.value[_HARD]) @ soft.T, axis=1)
    if np.mean(np.abs(norms / np.median(norms) - 1) > _DISTURBED) > _DISTURBED:
        return Magnetic(np.eye(3), size * unit, Fit(0 * _PRIOR, np.diag(_PRIOR**2)), disturbed=True)
    return Magnetic(mounting, size * unit, fit)


def assess_iron(fit: Fit) -> dict[str, Estimate]:
    """Assess soft iron, and then hard iron given that all undetermined entries stay at 0.

    Level circles confound hard iron with soft iron times the field's vertical part, and do not
    show vertical hard iron. The sum that they do show is all that a level robot needs.
    """
    soft, unapplied = assess(SOFT_IRON, fit[_SOFT]), np.zeros(len(_PRIOR), bool)
    unapplied[_SOFT] = ~soft.determined
    hard, held = fit.given_zero(unapplied)[_HARD], np.zeros(3, bool)
    while (sigma := hard.given_zero(held).sigma * ~held).max() >= HARD_IRON.max_sigma:
        held[np.argmax(sigma)] = True
    return {"hard": assess(HARD_IRON, hard.given_zero(held)), "soft": soft}
