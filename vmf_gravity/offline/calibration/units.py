"""Find the errors that are too large for the fit: wrong units, and swapped or negated axes."""

import dataclasses

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, MAX_ACCEL, STANDARD_GRAVITY
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.physics import hypotheses
from vmf_gravity.physics.bins import Bins, resample

_MAX_RATE = 25.0  # A gyro that often reads more is in another unit (rad/s).
_ACCEL_UNITS = (1.0, STANDARD_GRAVITY, STANDARD_GRAVITY / 1000)  # m/s², g and mg.


def _norms(readings: Array) -> Array:
    usable = readings[(np.abs(readings) < 1e9).all(axis=1)]
    return np.asarray(np.linalg.norm(usable if len(usable) else np.zeros((1, 3)), axis=1))


def guess_gyro_factor(gyro: Array) -> float:
    """The factor to rad/s of the first usual unit in which the rates are plausible."""
    fast = np.percentile(_norms(gyro), 98)
    return next((f for f in (1.0, DEGREE, 1e-3) if fast * f < _MAX_RATE), 1e-3 * DEGREE)


def guess_accel_factor(accel: Array, g: float) -> float:
    """The factor to m/s² of a usual unit, or else one that makes the force as large as gravity."""
    low, usual = np.percentile(_norms(accel), [10, 40])
    if usual < 0.5 * g and (low <= 0.3 * usual or usual < 0.5):
        raise InputError(
            "the accelerometer shows no gravity. The device has probably removed it: record its "
            "raw acceleration"
        )
    otherwise = float(g / min(usual, 1e3 * MAX_ACCEL))
    return next((f for f in _ACCEL_UNITS if 0.75 < usual * f / g < 1.6), otherwise)


def _bins(motion: Motion, g: float) -> Bins | None:
    gyro, accel = motion.gyro.reshape(-1, 3), motion.accel.reshape(-1, 3)
    if not (bins := resample(np.cumsum(motion.step), gyro, accel / g)):
        return None
    ends = np.cumsum(motion.step.sum(axis=1))
    interrupted = np.interp(bins.width * np.arange(len(bins.valid)), ends, motion.interrupted) > 0
    return dataclasses.replace(bins, valid=bins.valid & ~interrupted)


def round_accel_factor(motion: Motion, factor: float, g: float) -> float:
    """Replace the `factor` that scaled `motion` by a usual unit's, if that gives gravity's size.

    A hard turn makes the force larger than gravity, but not its mean in the integrated frame.
    """
    bins = None if factor in _ACCEL_UNITS else _bins(motion, g)
    if bins is None or not len(bins.windows):
        return factor
    norm = np.median(hypotheses.gravity_norms(bins))
    return next((f for f in _ACCEL_UNITS if 0.75 < norm * f / factor < 1.35), factor)


def find_gyro_correction(motion: Motion, g: float) -> hypotheses.Hypothesis:
    """Unlike the check against physics, search screened samples, and keep small scale errors."""
    bins = _bins(motion, g)
    return (bins and hypotheses.find_best(bins, min_factor=1.0)) or hypotheses.AS_READ
