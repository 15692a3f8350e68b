"""Resample a recording to about 25 Hz, whatever its stamps and gaps."""

import functools
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints, Mask

_BIN_WIDTH = 0.04  # s
_WINDOW_LENGTH = 10.0  # s, unless gaps force shorter windows.
_MIN_BINS = 40  # In one window.
_MAX_WINDOWS = 12
_GAP = 0.25  # A longer step between stamps is a gap (s).
_MAX_READING = 1e7  # A larger reading is corrupt, whatever its unit.


@dataclass(frozen=True)
class Bins:
    """Each sensor's mean over intervals of equal length."""

    width: float  # s
    gyro: Array
    accel: Array
    valid: Mask  # True where both sensors have readings and there is no gap.

    @functools.cached_property
    def windows(self) -> Ints:
        """Rows of consecutive valid bins: those with the most rotation, and some evenly spaced."""
        edges = np.flatnonzero(np.diff(self.valid, prepend=False, append=False)).reshape(-1, 2)
        longest = int(np.diff(edges).max(initial=0))
        size = max(min(round(min(_WINDOW_LENGTH / self.width, 1e3)), longest), _MIN_BINS)
        starts = [k for first, end in edges.tolist() for k in range(first, end - size + 1, size)]
        rows = np.array(starts, np.int64)[:, None] + np.arange(size)
        if len(rows) <= _MAX_WINDOWS:
            return rows
        most_active = np.argsort(self.gyro[rows].var(axis=1).sum(axis=1))[-_MAX_WINDOWS // 2 :]
        evenly_spaced = np.linspace(0, len(rows) - 1, _MAX_WINDOWS // 2).astype(np.int64)
        return np.asarray(rows[np.union1d(most_active, evenly_spaced)])


def moving_average(values: Array, count: int) -> Array:
    """The centred moving average over about `count` rows. scipy's would slow the start-up."""
    half = min(count // 2, len(values) - 1)
    padded = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    sums = np.cumsum(np.concatenate([padded[:1] * 0, padded]), axis=0)
    return np.asarray((sums[2 * half + 1 :] - sums[: len(values)]) / (2 * half + 1))


def _usable_rows(readings: Array, t: Array) -> Ints:
    with np.errstate(all="ignore"):  # A squared norm is the quickest test for NaN or huge values.
        squares = np.einsum("ij,ij->i", readings, readings)
        return np.flatnonzero((squares < _MAX_READING**2) & ~np.isnan(t))


def _bin_means(readings: Array, rows: Ints, t: Array, edges: Array) -> Array:
    """Average these rows between the edges. A reading holds since the previous one."""
    steps = np.diff(t, prepend=t[0])
    sums = [np.interp(edges, t, np.cumsum(axis[rows] * steps)) for axis in readings.T]
    return np.asarray(np.diff(sums).T / (edges[1] - edges[0]))


def resample(t: Array, gyro: Array, accel: Array) -> Bins | None:
    """Return None if there is too little data. A row may lack either sensor."""
    gyro_rows, accel_rows = _usable_rows(gyro, t), _usable_rows(accel, t)
    steps = np.diff(t[gyro_rows])
    if len(steps) < _MIN_BINS or len(accel_rows) < _MIN_BINS or not (steps > 0).any():
        return None
    max_step = max(_GAP, 5 * float(np.median(steps[steps > 0])))
    jumps = np.abs(steps) > max_step
    if not (period := float(steps[~jumps].mean())) > 0:
        return None
    steps[jumps] = period
    if np.mean(steps < period / 4) > 0.1:  # The messages were stamped on arrival, in bursts.
        steps = moving_average(steps, round(2 * _GAP / period))
    gyro_t = np.maximum.accumulate(np.cumsum(np.r_[0.0, steps]))
    before = np.maximum(np.searchsorted(gyro_rows, accel_rows, "right") - 1, 0)
    delay = np.clip(t[accel_rows] - t[gyro_rows[before]], -period, period)
    accel_t = np.maximum.accumulate(gyro_t[before] + delay)

    width = max(period, min(_BIN_WIDTH, gyro_t[-1] / (3 * _MIN_BINS)))
    edges = np.arange(int(gyro_t[-1] / width + 1e-6) + 1, dtype=np.float64) * float(width)
    if len(edges) < _MIN_BINS:
        return None
    after = np.searchsorted(accel_t, edges[1:] - width / 2)
    valid = np.diff(accel_t, prepend=-np.inf, append=np.inf)[after] < max_step
    valid[np.minimum(gyro_t[1:][jumps] // width, len(valid) - 1).astype(np.int64)] = False
    gyro_means = _bin_means(gyro, gyro_rows, gyro_t, edges)
    return Bins(width, gyro_means, _bin_means(accel, accel_rows, accel_t, edges), valid)
