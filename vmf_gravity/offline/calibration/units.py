"""Gross errors, which no small correction reaches: wrong units, and swapped or negated axes."""

from __future__ import annotations

import dataclasses

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, MAX_ACCEL, STANDARD_GRAVITY
from vmf_gravity.estimation.strapdown.wiring import WIRINGS
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.physics import rivals
from vmf_gravity.physics.bins import Bins, binned

_FASTEST = 25.0  # rad/s: a gyro that often reads more has another unit.
_UNITS = (1.0, STANDARD_GRAVITY, STANDARD_GRAVITY / 1000)  # Of an accelerometer, in m/s².


def _sizes(readings: Array) -> Array:
    usable = readings[(np.abs(readings) < 1e9).all(axis=1)]
    return np.asarray(np.linalg.norm(usable if len(usable) else np.zeros((1, 3)), axis=1))


def gyro_factor(gyro: Array) -> float:
    """The first of the usual units in which the rates are possible."""
    fast = np.percentile(_sizes(gyro), 98)
    return next((f for f in (1.0, DEGREE, 1e-3) if fast * f < _FASTEST), 1e-3 * DEGREE)


def accel_factor(accel: Array, g: float) -> float:
    """To m/s²: that of a usual unit, or else whatever makes the force as large as gravity."""
    low, usual = np.percentile(_sizes(accel), [10, 40])
    if usual < 0.5 * g and (low <= 0.3 * usual or usual < 0.5):
        raise InputError(
            "the accelerometer shows no gravity. The device has probably removed it: record its "
            "raw acceleration"
        )
    return next(
        (f for f in _UNITS if 0.75 < usual * f / g < 1.6), float(g / min(usual, 1e3 * MAX_ACCEL))
    )


def _bins(motion: Motion, g: float) -> Bins | None:
    gyro, accel = motion.gyro.reshape(-1, 3), motion.accel.reshape(-1, 3)
    bins = binned(np.cumsum(motion.step), gyro, accel / g)
    if bins is None:
        return None
    ends = np.cumsum(motion.step.sum(axis=1))
    broken = np.interp(bins.width * np.arange(len(bins.whole)), ends, motion.broken) > 0
    return dataclasses.replace(bins, whole=bins.whole & ~broken)


def usual_accel_factor(motion: Motion, factor: float, g: float) -> float:
    """A usual unit in place of the `factor` that made `motion`, if gravity has its size in that.

    A hard turn makes the force larger than gravity, but not its mean in the gyro's frame.
    """
    bins = None if factor in _UNITS else _bins(motion, g)
    if bins is None or not len(weights := rivals.weights_of(bins)):
        return factor
    return next((f for f in _UNITS if 0.75 < np.median(weights) * f / factor < 1.35), factor)


def find_wiring(motion: Motion, g: float) -> tuple[Array, float]:
    """The signed permutation and the factor for the gyro, where the recording proves them."""
    bins = _bins(motion, g)
    rival = (bins and rivals.find(bins, least=1.0)) or rivals.AS_READ
    return WIRINGS[rival.wiring], rival.factor
