"""A recording at about 25 Hz, whatever its stamps and gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Ints, Mask

_WIDTH = 0.04  # s
_FEWEST = 40  # Bins in a window,
_WINDOW = 10.0  # which lasts this many s where it can.
_MOST_WINDOWS = 12
_GAP = 0.25  # s
_ABSURD = 1e7  # In any unit.


@dataclass(frozen=True)
class Bins:
    width: float  # s
    gyro: Array  # The means, as read.
    accel: Array
    whole: Mask  # Both sensors were there, and time ran on.

    def windows(self) -> Ints:
        """Rows of bins with no gap: the liveliest, and as many from all over the recording."""
        edges = np.flatnonzero(np.diff(self.whole, prepend=False, append=False)).reshape(-1, 2)
        longest = int(np.diff(edges).max(initial=0))
        size = max(min(round(min(_WINDOW / self.width, 1e3)), longest), _FEWEST)
        starts = [k for first, end in edges.tolist() for k in range(first, end - size + 1, size)]
        rows = np.array(starts, np.int64)[:, None] + np.arange(size)
        if len(rows) <= _MOST_WINDOWS:
            return rows
        lively = np.argsort(self.gyro[rows].var(axis=1).sum(axis=1))[-_MOST_WINDOWS // 2 :]
        spread = np.linspace(0, len(rows) - 1, _MOST_WINDOWS // 2).astype(np.int64)
        return np.asarray(rows[np.union1d(lively, spread)])


def blurred(values: Array, count: int) -> Array:
    """The running mean of about this many rows."""
    half = min(count // 2, len(values) - 1)
    padded = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    sums = np.cumsum(np.concatenate([padded[:1] * 0, padded]), axis=0)
    return np.asarray((sums[2 * half + 1 :] - sums[: len(values)]) / (2 * half + 1))


def _usable(readings: Array, t: Array) -> Ints:
    """A sum of products is the quickest way to find a NaN or a huge value."""
    with np.errstate(all="ignore"):
        return np.flatnonzero((np.einsum("ij,ij->i", readings, readings) < _ABSURD**2) & (t == t))


def _means(readings: Array, rows: Ints, t: Array, edges: Array) -> Array:
    """Each of these rows holds since the one before."""
    steps = np.diff(t, prepend=t[0])
    sums = [np.interp(edges, t, np.cumsum(axis[rows] * steps)) for axis in readings.T]
    return np.asarray(np.diff(sums).T / (edges[1] - edges[0]))


def binned(t: Array, gyro: Array, accel: Array) -> Bins | None:
    """A row may lack either sensor. None if there is too little to go by."""
    turning, feeling = _usable(gyro, t), _usable(accel, t)
    steps = np.diff(t[turning])
    if len(steps) < _FEWEST or len(feeling) < _FEWEST or not (steps > 0).any():
        return None
    longest = max(_GAP, 5 * float(np.median(steps[steps > 0])))
    jumps = np.abs(steps) > longest
    if not (period := float(steps[~jumps].mean())) > 0:
        return None
    steps[jumps] = period
    if np.mean(steps < period / 4) > 0.1:  # Bursts.
        steps = blurred(steps, round(2 * _GAP / period))
    own = np.maximum.accumulate(np.cumsum(np.r_[0.0, steps]))
    before = np.maximum(np.searchsorted(turning, feeling, "right") - 1, 0)
    other = own[before] + np.clip(t[feeling] - t[turning[before]], -period, period)
    other = np.maximum.accumulate(other)

    width = max(period, min(_WIDTH, own[-1] / (3 * _FEWEST)))
    edges = np.arange(int(own[-1] / width + 1e-6) + 1, dtype=np.float64) * float(width)
    if len(edges) < _FEWEST:
        return None
    after = np.searchsorted(other, edges[1:] - width / 2)
    whole = np.diff(other, prepend=-np.inf, append=np.inf)[after] < longest
    whole[np.minimum(own[1:][jumps] // width, len(whole) - 1).astype(np.int64)] = False
    return Bins(
        width, _means(gyro, turning, own, edges), _means(accel, feeling, other, edges), whole
    )
