"""Random signals on the grid that a robot's path is drawn on."""

import itertools

import numpy as np
from scipy import fft

HZ = 100


def between(rng, low, high, size=None):
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def integral(x):
    return np.cumsum(x, 0) / HZ


def rate(x):
    return np.gradient(x, 1 / HZ, axis=0)


def soften(x, seconds):
    """Two causal means in a row."""
    k = max(int(seconds * HZ), 1)
    for _ in range(2):
        total = np.cumsum(np.r_[np.repeat(x[:1], k, 0), x], 0)
        x = (total[k:] - total[:-k]) / k
    return x


class Dice:
    def __init__(self, rng, seconds):
        self.rng, self.n = rng, int(seconds * HZ)
        self.t = np.arange(self.n) / HZ
        self._length = fft.next_fast_len(max(self.n + 3000, 12000), real=True)
        self._frequency = fft.rfftfreq(self._length, 1 / HZ)

    def between(self, low, high, size=None):
        return between(self.rng, low, high, size)

    def chance(self, probability):
        return self.rng.random() < probability

    def _noise(self, gain, columns):
        used = np.flatnonzero(gain > 1e-4)
        spectrum = np.zeros((columns, len(gain)), complex)
        spectrum[:, used] = gain[used] * self.rng.normal(size=(columns, len(used), 2)).dot([1, 1j])
        x = fft.irfft(spectrum, self._length)
        return (x[:, : self.n] / np.sqrt(np.mean(x * x, 1, keepdims=True))).T

    def smooth_noise(self, hz, columns=3):
        """Smooth noise of unit variance, below about this frequency."""
        return self._noise(np.exp(-((self._frequency / hz) ** 2)), columns)

    def waves(self, hz, columns=3):
        """The same, in a band around this frequency."""
        width = hz * self.between(0.02, 0.5) + 0.005
        return self._noise(np.exp(-(((self._frequency - hz) / width) ** 2)), columns)

    def sines(self, low, high):
        hz, phase = self.between(low, high, 3), self.rng.uniform(0, 7, 3)
        return np.sin(2 * np.pi * hz * self.t[:, None] + phase)

    def held(self, seconds, draw):
        """A value that is drawn anew every so many seconds."""
        count = int(2 * self.t[-1] / seconds) + 10
        edges = np.cumsum(seconds * self.rng.gamma(2, 0.5, count))
        return draw(count + 1)[np.searchsorted(edges, self.t)]

    def sparse(self, seconds, share, columns=3):
        """The same with normal values, which are zero but for this share of the time."""
        rng = self.rng
        return self.held(
            seconds, lambda n: rng.normal(size=(n, columns)) * (rng.random((n, 1)) < share)
        )

    def activity(self):
        """1 in motion and 0 at rest. About half start at rest."""
        resting = self.rng.choice([0, 0.15, 0.5], p=[0.45, 0.37, 0.18])
        on = self.held(self.between(3, 25), lambda n: 1.0 * (self.rng.random(n) > resting))
        if self.chance(0.55):
            on = on * (self.t > self.between(0.5, 30))
        return soften(on, self.between(0.2, 1.5)).round(9)

    def ramped(self, target, accel):
        """Follow a target that changes in steps, at this constant acceleration."""
        edges = np.r_[0, np.flatnonzero(np.diff(target)) + 1, self.n]
        out, value = np.empty(self.n), target[0]
        for first, end in itertools.pairwise(edges):
            reach = accel * self.between(0.5, 1.3) * np.arange(1, end - first + 1) / HZ
            out[first:end] = value + np.clip(target[first] - value, -reach, reach)
            value = out[end - 1]
        return out
