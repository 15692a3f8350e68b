"""Gross errors, which no small correction reaches: wrong units, and swapped or negated axes."""

from __future__ import annotations

import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, MAX_ACCEL, STANDARD_GRAVITY
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.physics.kinematics import WIRINGS, regress

_FASTEST = 25.0  # rad/s: a gyro that often reads more has another unit.
_CLEARLY = 0.4  # Share of the misfit that a change of wiring may leave.
_AS_GOOD = 1.15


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
    units = (1.0, STANDARD_GRAVITY, STANDARD_GRAVITY / 1000)
    return next(
        (f for f in units if 0.75 < usual * f / g < 1.6), float(g / min(usual, 1e3 * MAX_ACCEL))
    )


def _misfit(motion: Motion, rate: Array) -> float:
    """How much the slow force moves about in the frame that these rates integrate."""
    force = motion.mean(np.einsum("bkij,bkj->bki", motion.attitudes(rate), motion.accel))
    slow = motion.blurred(force, 1.0)
    wander = np.linalg.norm(slow - motion.blurred(slow, 2.0), axis=1)
    return float(np.mean(wander[~motion.broken] if not motion.broken.all() else wander) + 0.01)


def _factor(motion: Motion, rate: Array) -> float:
    """That of the wiring which best explains how the force turns from bin to bin."""
    shares, factors = regress(motion.mean(rate), motion.mean(motion.accel), motion.width, WIRINGS)
    return float(factors[np.argmax(shares)]) or 1.0


def _snapped(factor: float) -> float:
    """A driver that is wrong has the wrong unit, or the wrong range by a power of two."""
    usual = [unit * 2.0**n for unit in (1.0, DEGREE, 1 / DEGREE) for n in (0, 1, -1, 2, -2)]
    return next((f for f in usual if abs(math.log(factor / f)) < 0.2), factor)


def find_wiring(motion: Motion, bias: Array) -> tuple[Array, float]:
    """The signed permutation and the factor that turn the gyro's readings into the true rate.

    On a drone the force hardly turns in the IMU's frame, so a gyro that reads nothing looks right.
    A change must do clearly better than that, too.
    """
    motion = motion.coarse()
    rate = motion.gyro - bias
    own, none = _misfit(motion, rate), _misfit(motion, 0 * rate)
    factors = {1.0, _snapped(_factor(motion, rate))}
    tries = [
        (wiring, factor)
        for factor in sorted(factors, key=lambda f: abs(math.log(f)))
        for wiring in WIRINGS
    ]
    misfits = np.array([_misfit(motion, factor * rate @ wiring.T) for wiring, factor in tries])
    best = int(np.argmax(misfits <= _AS_GOOD * misfits.min()))
    return tries[best] if misfits[best] < _CLEARLY * min(own, none) else tries[0]
