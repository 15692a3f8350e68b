"""A recording as the fits see it: clean samples in bins of 0.1 s, and bands of slow change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from vmf_gravity import compiler
from vmf_gravity._types import Array, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples, Screened
from vmf_gravity.settings.groups import Config

SHORTEST, LONGEST = 15.0, 900.0  # s of a recording that are needed, and that are used.
_BIN = 0.1  # s
_SCALES = (0.5, 1.0, 2.0, 4.0)  # s: each band lies between two of these Gaussian means.
# A robot's own acceleration may keep step with its attitude, and then it never averages out.
_MOST_INDEPENDENT = 12.0  # So a band counts as this many independent values at most.


@dataclass(frozen=True)
class Motion:
    """The first axis is the bin, and the second the sample in it."""

    step: Array  # s
    gyro: Array  # rad/s
    accel: Array  # m/s²
    mag: Array | None  # NaN where there is no reading.
    broken: Mask  # For each bin.

    @property
    def width(self) -> float:
        return float(self.step.sum(axis=1).mean())

    def mean(self, values: Array) -> Array:
        """Over each bin."""
        weights = self.step / self.step.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("bk,bk...->b...", weights, values))

    def attitudes(self, rate: Array) -> Array:
        """R in the middle of each step, as these rates integrate from the identity."""
        angles = rate * self.step[..., None]
        flat = angles.reshape(-1, 3)
        coning = np.cross(np.roll(flat, 1, axis=0), flat) / 24
        half = Rotation.from_rotvec(0.5 * flat + coning).as_matrix().reshape(*angles.shape, 3)
        within, end = np.empty_like(half), np.broadcast_to(np.eye(3), half[:, 0].shape)
        for k in range(half.shape[1]):
            within[:, k] = end @ half[:, k]
            end = within[:, k] @ half[:, k]
        starts, reach = np.concatenate([np.eye(3)[None], end[:-1]]), 1
        while reach < len(starts):
            starts[reach:], reach = starts[:-reach] @ starts[reach:], 2 * reach
        return np.asarray(starts[:, None] @ within)

    def blurred(self, values: Array, seconds: float) -> Array:
        return np.asarray(
            gaussian_filter1d(values, seconds / self.width, axis=0, mode="nearest", truncate=3.5)
        )

    def bands(self, values: Array) -> Array:
        """What changes at each time scale, along a new first axis."""
        means = np.array([self.blurred(values, seconds) for seconds in _SCALES])
        return np.asarray(means[:-1] - means[1:])

    def weight(self, power: Array, floor: float, seconds: float) -> Array:
        """For residuals of this time scale, whose squares are `power`: 1/σ, from those nearby."""
        bad = np.pad(self.broken.astype(float), 1, constant_values=1.0)
        valid = self.blurred(bad, seconds)[1:-1] < 0.02 * self.width / seconds
        valid[: round(2 * seconds / self.width)] = valid[-round(2 * seconds / self.width) :] = False
        local = self.blurred(power * valid, 2 * seconds) / (
            self.blurred(valid.astype(float), 2 * seconds) + 1e-9
        )
        independent = min(self.width / (2 * seconds), _MOST_INDEPENDENT / max(valid.sum(), 1))
        return np.asarray(valid * np.sqrt(independent / (np.maximum(local, power / 4) + floor**2)))

    def band_weights(self, bands: Array, floor: float) -> Array:
        powers = np.mean(bands**2, axis=2)
        return np.array(
            [self.weight(p, floor, s) for p, s in zip(powers, _SCALES[1:], strict=True)]
        )


def _filled(values: Array, t: Array, at: Array) -> Array:
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        raise InputError("the gyro or the accelerometer has no usable reading; check the topics")
    return np.column_stack([np.interp(at, t[known], axis[known]) for axis in values.T])


def screened(samples: Samples, config: Config) -> Motion:
    """Take the samples through the same screening as the estimator's."""
    engine, count = Engine(config), len(samples.t)
    rows = compiler.table(Screened, count)
    steps.run_screen.bind(engine.compiled, engine.screen, samples, rows, 0, count)()
    moves = rows["step"] > 0
    t = np.cumsum(rows["step"])
    if not moves.any() or t[-1] < SHORTEST:
        raise InputError(
            f"the recording has {t[-1]:.0f} s of data, which is too short; record a minute, "
            "turning the sensor to all sides"
        )
    size = max(1, round(_BIN * moves.sum() / t[-1]))
    taken = np.flatnonzero(moves & (t <= LONGEST))
    used = taken[: len(taken) // size * size].reshape(-1, size)
    gyro, accel = (
        _filled(rows[name], t, t[used.ravel()]).reshape(*used.shape, 3)
        for name in ("gyro", "accel")
    )
    mag = np.full((used.size if len(samples.mag) else 0, 3), np.nan)
    read = np.flatnonzero(np.isfinite(samples.mag).all(axis=1) & samples.mag.any(axis=1))
    read = read[read <= used[-1, -1]]  # One may have come with the accelerometer's half.
    mag[np.searchsorted(used.ravel(), read)] = samples.mag[read]
    field = mag.reshape(gyro.shape) if len(mag) else None
    return Motion(rows["step"][used], gyro, accel, field, rows["broken"][used].max(axis=1) > 0)
