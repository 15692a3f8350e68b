"""Search for a gyro scale, axis mapping or clock offset that explains a recording far better.

The bins are in rad/s and in units of gravity, and so residuals are fractions of gravity.
On a drone or in a banked turn the force hardly moves in the IMU's frame, so a gyro that reads zero
fits well. A hypothesis must therefore beat a zero gyro as well as the gyro as it was read.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.estimation.screening.values import DEGREE
from vmf_gravity.estimation.strapdown.wiring import WIRINGS, explains, search
from vmf_gravity.physics.bins import Bins
from vmf_gravity.physics.kinematics import gravity_residual, regress, tilt_rate

NOISE_FLOOR = 0.007  # The residual that any sensor's errors leave.
FAST_SPIN = 8.0  # Few robots keep up this rate (rad/s).
_MAX_RATIO = 0.35  # Limit on a hypothesis's residual, over that of the gyro as read.
_MAX_RATIO_TO_ZERO = 0.7  # Limit on a hypothesis's residual, over that of a zero gyro.
_ENOUGH_MOTION = 50.0  # With fewer seconds of motion, both limits tighten.
_MIN_EXPLAINED = 0.1  # Fraction of the tilt rate that another axis mapping must explain.
_TIE = 1.15  # Among residuals within this factor, the simplest hypothesis wins.
_MIN_GRAVITY = 0.93  # A working accelerometer may read this little.
_MAX_BIAS = 0.5  # rad/s
_MIN_RANGE_FACTOR = 0.03  # A smaller factor comes from a wrong unit, not a wrong full-scale range.
_UNIT_FACTORS = (DEGREE, 1 / DEGREE, 1e-3, 1e3, 1e-3 * DEGREE)  # For units of rate or of time.
_MIN_SHIFT, _MAX_SHIFT = 0.1, 60.0  # Clock offsets to search (s). No sensor lags by as much.
_MAX_BINS = 30_000  # The regression and the cross-correlation use no more.


class Hypothesis(NamedTuple):
    factor: float = 1.0  # Multiplies the gyro.
    wiring: int = 0  # The index in WIRINGS of the signed permutation of the gyro's axes.
    shift: float = 0.0  # Added to the accelerometer's times (s).


AS_READ, ZERO_GYRO, IN_DEGREES = Hypothesis(), Hypothesis(0.0), Hypothesis(DEGREE)


def residuals(
    bins: Bins, hypotheses: list[Hypothesis], lag: int = 0, which: Mask | slice = slice(None)
) -> Array:
    """Each hypothesis's residual in `which` windows, with the accelerometer `lag` bins later.

    The gyro's bias is taken as zero or as its median reading, whichever fits better.
    """
    rows = bins.windows[which]
    gyro, force = bins.gyro[rows], bins.accel.take(rows - lag, 0, mode="clip")
    matrices = np.array([h.factor * WIRINGS[h.wiring] for h in hypotheses])
    rates = gyro @ matrices.transpose(0, 2, 1)[:, None]
    bias = np.clip(matrices @ np.median(gyro, axis=(0, 1)), -_MAX_BIAS, _MAX_BIAS)[:, None, None]
    rms, norm = gravity_residual(np.array([rates, rates - bias]) * bins.width, force)
    both = rms + np.maximum(_MIN_GRAVITY - norm, 0) + NOISE_FLOOR
    return np.asarray(both[np.argmin(both.mean(axis=2), axis=0), np.arange(len(hypotheses))])


def gravity_norms(bins: Bins, hypothesis: Hypothesis = AS_READ) -> Array:
    """The norm of each window's mean force, in the frame that this hypothesis integrates."""
    rates = hypothesis.factor * bins.gyro[bins.windows] @ WIRINGS[hypothesis.wiring].T
    return gravity_residual(rates * bins.width, bins.accel[bins.windows])[1]


def _limit(bins: Bins, as_read: Array, zero: Array, zero_ratio: float) -> float:
    """The mean residual that a hypothesis must beat. It is lower if few windows have motion."""
    excess, window_seconds = as_read - NOISE_FLOOR, bins.width * bins.windows.shape[1]
    seconds = window_seconds * excess.sum() ** 2 / (excess @ excess + 1e-30)
    limit = min(_MAX_RATIO * as_read.mean(), zero_ratio * zero.mean())
    return float(limit * min(seconds / _ENOUGH_MOTION, 1.0) ** 0.5)


def _round_factor(factor: float) -> float:
    """Round to a nearby unit or power of two. The scale of raw counts may be anything."""
    usual = (1.0, DEGREE, 1 / DEGREE, 1e3, 2.0, 0.5, 4.0, 0.25, 8.0, 0.125)
    return next((f for f in usual if abs(math.log(factor / f)) < 0.2), float(factor))


def _gyro_candidates(bins: Bins) -> list[Hypothesis]:
    """The usual factors and the regression's, simplest first."""
    kept = np.flatnonzero(bins.valid)[:_MAX_BINS]
    sums = regress(bins.gyro[kept], bins.accel[kept], bins.width)
    wiring = search(sums)
    (explained, factor), unpermuted = explains(sums, wiring), float(explains(sums, 0)[1])
    fitted = _round_factor(float(factor) or 1.0)
    # The factor is bounded, since a fast enough spin would average any force out.
    fast_rate = np.percentile(np.abs(bins.gyro[kept]), 99) + 1e-30
    largest = max(2 * unpermuted, FAST_SPIN / fast_rate, 1.0)
    factors = (*_UNIT_FACTORS, fitted, 2.0, 0.5, unpermuted)
    candidates = [Hypothesis(f) for f in factors if 0 < f <= largest]
    if wiring and explained > _MIN_EXPLAINED:
        candidates += [Hypothesis(f, wiring) for f in (1.0, DEGREE, fitted) if 0.3 < factor / f < 2]
    return candidates


def _search_gyro(bins: Bins, min_factor: float) -> Hypothesis | None:
    candidates = _gyro_candidates(bins)
    as_read, zero, *others = residuals(bins, [AS_READ, ZERO_GYRO, *candidates])
    better = {}
    for candidate, residual in zip(candidates, others, strict=True):
        # A factor below 1 moves towards a zero gyro, so it must beat that by a wider margin.
        zero_ratio = _MAX_RATIO if candidate.factor < 1 else _MAX_RATIO_TO_ZERO
        if residual.mean() < _limit(bins, as_read, zero, zero_ratio):
            better[candidate] = residual.mean()
    best = next((h for h in better if better[h] <= _TIE * min(better.values())), None)
    if best is None or best.factor in {1.0, DEGREE}:
        return best
    # A drone that circles looks like a sensor that tilts less, except for the size of gravity.
    if _MIN_RANGE_FACTOR < best.factor < 1:
        before, after = (np.median(gravity_norms(bins, h)) for h in (AS_READ, best))
        if abs(before - 1) < after - 1:
            return None
    for span in (1.3, 1.03):  # Refine the factor on a coarse grid, and then on a fine one.
        grid = [Hypothesis(best.factor * span**x, best.wiring) for x in np.linspace(-1, 1, 21)]
        best = grid[int(np.argmin(residuals(bins, grid).mean(axis=1)))]
    if abs(math.log(best.factor)) < math.log(min_factor):
        return Hypothesis(1.0, best.wiring) if best.wiring else None
    return Hypothesis(_round_factor(best.factor), best.wiring)


def _likely_lags(bins: Bins) -> Iterator[float]:
    """The highest peaks of the cross-correlation of the gyro with the tilt rate, in bins."""
    count = min(len(bins.gyro), _MAX_BINS)
    gyro, accel = bins.gyro[:count], bins.accel[:count]
    implied = tilt_rate(accel, bins.width)[1] * bins.valid[:count, None]
    spectra = [np.fft.rfft(x - x.mean(axis=0), 2 * count, axis=0) for x in (gyro, implied)]
    match = np.fft.irfft(np.sum(spectra[0] * spectra[1].conj(), axis=1))
    lags, before, after = np.r_[:count, -count:0], np.roll(match, 1), np.roll(match, -1)
    near = np.abs(lags) <= min(_MAX_SHIFT / bins.width, count / 2)
    peaks = np.flatnonzero((match > before) & (match >= after) & near)
    for k in peaks[np.argsort(-match[peaks])][:3]:
        lag = lags[k] + 0.5 * (before[k] - after[k]) / (before[k] - 2 * match[k] + after[k])
        if abs(lag) * bins.width < _MIN_SHIFT:
            return
        overlap = np.arange(max(lags[k], 0), count + min(lags[k], 0))
        sums = regress(gyro[overlap], accel[overlap - lags[k]], bins.width)
        explained, factor = explains(sums, 0)
        if explained > 3 * _MIN_EXPLAINED and 0.6 < factor < 1.6:
            yield float(lag)


def _search_clock(bins: Bins) -> Hypothesis | None:
    found, margin = {}, len(bins.valid)
    for lag in _likely_lags(bins):
        usable = np.pad(bins.valid, margin)[bins.windows - round(lag) + margin].mean(axis=1) > 0.9
        if usable.any():
            residual = residuals(bins, [AS_READ], round(lag), usable)[0].mean()
            as_read, zero = residuals(bins, [AS_READ, ZERO_GYRO], 0, usable)
            if residual < _limit(bins, as_read, zero, _MAX_RATIO_TO_ZERO):
                found[residual] = Hypothesis(shift=round(lag * bins.width, 3))
    return found[min(found)] if found else None


def find_best(bins: Bins, min_factor: float = 1.4) -> Hypothesis | None:
    """Return None if none is far better. A scale error below `min_factor` is ignored."""
    if not len(bins.windows):
        return None
    as_read, zero = residuals(bins, [AS_READ, ZERO_GYRO]).mean(axis=1)
    if min(_MAX_RATIO * as_read, _MAX_RATIO_TO_ZERO * zero) < NOISE_FLOOR:
        return None
    return _search_gyro(bins, min_factor) or _search_clock(bins)


def beats_zero_gyro(bins: Bins) -> bool:
    """Whether the gyro as read explains the force far better than a gyro that reads zero."""
    if not len(bins.windows):
        return False
    as_read, zero = residuals(bins, [AS_READ, ZERO_GYRO])
    return bool(as_read.mean() < _limit(bins, zero, zero, _MAX_RATIO_TO_ZERO))
