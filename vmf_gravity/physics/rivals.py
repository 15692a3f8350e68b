"""Look for another reading of a recording that explains it far better.

On a drone or in a banked turn the force hardly moves in the IMU's frame, so a gyro that reads
nothing looks right. A rival must therefore beat that too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.estimation.screening.values import DEGREE
from vmf_gravity.estimation.strapdown.wiring import WIRINGS, explains, search
from vmf_gravity.physics import kinematics
from vmf_gravity.physics.bins import Bins

# Misfits are shares of gravity.
FLOOR = 0.007  # What any sensor's errors leave.
_CLEARLY = 0.35  # Share of the misfit that a rival may leave,
_BETTER = 0.7  # and of that of a gyro that reads nothing, unless the rival is itself a slower one.
_AMPLE = 50.0  # s of motion. With less, it must do better still.
_SHOWN = 0.1  # Share of the turning of the force that it must explain.
_AS_GOOD = 1.15  # Of rivals within this factor, the simplest is taken.
_WEAK = 0.93  # An accelerometer may read this little.
_MOST_BIAS = 0.5  # rad/s
_LEAST_RANGE = 0.03  # A smaller factor is that of a unit, and no wrong range.
_UNITS = (DEGREE, 1 / DEGREE, 1e-3, 1e3, 1e-3 * DEGREE)  # Also of time.
_SHIFTS = (0.1, 60.0)  # s: more than any sensor lags, and as far as is searched.
SPIN = 8.0  # rad/s that few robots keep up.
_LONGEST = 30_000  # Bins that the linear searches use.


@dataclass(frozen=True)
class Rival:
    factor: float = 1.0  # On the gyro.
    wiring: int = 0  # In WIRINGS.
    shift: float = 0.0  # s to add to the accelerometer's times.


AS_READ = Rival()


class Trial:
    """Rivals on the same windows. The gyro is in rad/s as read, and the force in units of g."""

    def __init__(self, bins: Bins, rows: Ints) -> None:
        self._width, self._gyro, self._force = bins.width, bins.gyro[rows], bins.accel[rows]
        self.seconds = bins.width * rows.shape[1]
        self._median = np.median(self._gyro, axis=(0, 1))

    def misfits(self, rivals: list[Rival], force: Array | None = None) -> Array:
        """Each one's in each window, with the better of two biases."""
        matrices = np.array([rival.factor * WIRINGS[rival.wiring] for rival in rivals])
        rates = self._gyro @ matrices.transpose(0, 2, 1)[:, None]
        bias = np.clip(matrices @ self._median, -_MOST_BIAS, _MOST_BIAS)[:, None, None]
        wander, size = kinematics.steadiness(
            np.array([rates, rates - bias]) * self._width, self._force if force is None else force
        )
        misfit = wander + np.maximum(_WEAK - size, 0) + FLOOR
        return np.asarray(misfit[np.argmin(misfit.mean(axis=2), axis=0), np.arange(len(rivals))])


def weights_of(bins: Bins, rival: Rival = AS_READ) -> Array:
    """The size of each window's mean force, in the frame that this rival integrates."""
    rows = bins.windows()
    rates = rival.factor * bins.gyro[rows] @ WIRINGS[rival.wiring].T
    return kinematics.steadiness(rates * bins.width, bins.accel[rows])[1]


def _nearest_unit(factor: float) -> float:
    """Or range: a driver may be wrong by a power of two. Counts come in any size."""
    usual = (1.0, DEGREE, 1 / DEGREE, 1e3, 2.0, 0.5, 4.0, 0.25, 8.0, 0.125)
    return next((f for f in usual if abs(math.log(factor / f)) < 0.2), float(factor))


def _refined(trial: Trial, rival: Rival) -> Rival:
    for span in (1.3, 1.03):
        near = [Rival(rival.factor * span**x, rival.wiring) for x in np.linspace(-1, 1, 21)]
        rival = near[int(np.argmin(trial.misfits(near).mean(axis=1)))]
    return rival


def _beats(misfit: Array, own: Array, idle: Array, seconds: float, share: float = _BETTER) -> bool:
    """Given the misfits in windows of these seconds. Few telling ones may favour any rival."""
    excess = own - FLOOR
    telling = seconds * excess.sum() ** 2 / (excess @ excess + 1e-30)
    bar = min(_CLEARLY * own.mean(), share * idle.mean()) * min(telling / _AMPLE, 1.0) ** 0.5
    return bool(misfit.mean() < bar)


def _other_gyro(bins: Bins, trial: Trial, least: float) -> Rival | None:
    """The force's turning must show some of a wiring. A quick spin would average anything out."""
    kept = np.flatnonzero(bins.whole)[:_LONGEST]
    sums = kinematics.regress(bins.gyro[kept], bins.accel[kept], bins.width)
    wiring = search(sums)
    (share, factor), as_wired = explains(sums, wiring), float(explains(sums, 0)[1])
    fitted = _nearest_unit(float(factor) or 1.0)
    most = max(2 * as_wired, SPIN / (np.percentile(np.abs(bins.gyro[kept]), 99) + 1e-30), 1.0)
    rivals = [Rival(f) for f in (*_UNITS, fitted, 2.0, 0.5, as_wired) if 0 < f <= most]
    if wiring and share > _SHOWN:
        rivals += [Rival(f, wiring) for f in (1.0, DEGREE, fitted) if 0.3 < factor / f < 2]
    own, idle, *misfits = trial.misfits([AS_READ, Rival(0.0), *rivals])
    better = {
        rival: misfit.mean()
        for rival, misfit in zip(rivals, misfits, strict=True)
        if _beats(misfit, own, idle, trial.seconds, _CLEARLY if rival.factor < 1 else _BETTER)
    }
    best = next((r for r in better if better[r] <= _AS_GOOD * min(better.values())), None)
    if best is None or best.factor in {1.0, DEGREE}:
        return best
    # A drone that circles looks like a sensor that tilts less, but for the size of gravity.
    if _LEAST_RANGE < best.factor < 1:
        as_read, scaled = (np.median(weights_of(bins, rival)) for rival in (AS_READ, best))
        if abs(as_read - 1) < scaled - 1:
            return None
    factor = _refined(trial, best).factor
    if abs(math.log(factor)) < math.log(least):
        return Rival(1.0, best.wiring) if best.wiring else None
    return Rival(_nearest_unit(factor), best.wiring)


def _likely_shifts(bins: Bins) -> Iterator[float]:
    """In bins: where the gyro's rate and the force's turning correlate best."""
    count = min(len(bins.gyro), _LONGEST)
    gyro, accel = bins.gyro[:count], bins.accel[:count]
    shown = kinematics.turning(accel, bins.width)[1] * bins.whole[:count, None]
    spectra = [np.fft.rfft(x - x.mean(axis=0), 2 * count, axis=0) for x in (gyro, shown)]
    match, lags = (
        np.fft.irfft(np.sum(spectra[0] * spectra[1].conj(), axis=1)),
        np.r_[:count, -count:0],
    )
    before, after = np.roll(match, 1), np.roll(match, -1)
    near = np.abs(lags) <= min(_SHIFTS[1] / bins.width, count / 2)
    peaks = np.flatnonzero((match > before) & (match >= after) & near)
    for k in peaks[np.argsort(-match[peaks])][:3]:
        shift = lags[k] + 0.5 * (before[k] - after[k]) / (before[k] - 2 * match[k] + after[k])
        if abs(shift) * bins.width < _SHIFTS[0]:
            return
        both = np.arange(max(lags[k], 0), count + min(lags[k], 0))
        sums = kinematics.regress(gyro[both], accel[both - lags[k]], bins.width)
        share, factor = explains(sums, 0)
        if share > 3 * _SHOWN and 0.6 < factor < 1.6:
            yield float(shift)


def _other_clock(bins: Bins, rows: Ints) -> Rival | None:
    found, margin = {}, len(bins.whole)
    for shift in _likely_shifts(bins):
        moved = rows - round(shift)
        usable = np.pad(bins.whole, margin)[moved + margin].mean(axis=1) > 0.9
        if usable.any():
            trial, force = (
                Trial(bins, rows[usable]),
                bins.accel.take(moved[usable], 0, mode="clip"),
            )
            misfit = trial.misfits([AS_READ], force)[0]
            own, idle = trial.misfits([AS_READ, Rival(0.0)])
            if _beats(misfit, own, idle, trial.seconds):
                found[misfit.mean()] = Rival(shift=round(shift * bins.width, 3))
    return found[min(found)] if found else None


def find(bins: Bins, least: float = 1.4) -> Rival | None:
    """The gyro is in rad/s as it was read, and the force in units of gravity.

    A gyro that is off by a smaller factor than `least` is left as it is.
    """
    if not len(rows := bins.windows()):
        return None
    trial = Trial(bins, rows)
    own, idle = trial.misfits([AS_READ, Rival(0.0)]).mean(axis=1)
    if min(_CLEARLY * own, _BETTER * idle) < FLOOR:
        return None
    return _other_gyro(bins, trial, least) or _other_clock(bins, rows)


def needs_the_gyro(bins: Bins) -> bool:
    """Whether the gyro as read explains far more than one that reads nothing."""
    if not len(rows := bins.windows()):
        return False
    trial = Trial(bins, rows)
    own, idle = trial.misfits([AS_READ, Rival(0.0)])
    return _beats(own, idle, idle, trial.seconds)
