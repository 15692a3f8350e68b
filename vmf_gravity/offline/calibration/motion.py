"""Screened samples in bins of 0.1 s, with the band-pass filters and weights that the fits use."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from vmf_gravity import compiler
from vmf_gravity._types import Array, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples, Screened
from vmf_gravity.settings.groups import Config

MIN_DURATION, MAX_DURATION = 15.0, 900.0  # Shorter recordings are refused, longer ones cut (s).
_BIN_WIDTH = 0.1  # s
_SCALES = (0.5, 1.0, 2.0, 4.0)  # Each band is the difference of two such Gaussian low-passes (s).
# A robot's own acceleration may correlate with its attitude, and then it never averages out.
# So a band counts as at most this many independent values, however long the recording is.
_MAX_INDEPENDENT = 12.0


@dataclass(frozen=True)
class Motion:
    """The first axis of each array is the bin, and the second is the sample within it."""

    step: Array  # s
    gyro: Array  # rad/s
    accel: Array  # m/s²
    mag: Array | None  # NaN where there is no reading.
    interrupted: Mask  # True for a bin in which rotation may have been missed.

    @property
    def width(self) -> float:
        return float(self.step.sum(axis=1).mean())

    def bin_means(self, values: Array) -> Array:
        weights = self.step / self.step.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("bk,bk...->b...", weights, values))

    def attitudes(self, rate: Array) -> Array:
        """Integrate these rates from the identity, to a rotation matrix at each mid-step."""
        angles = rate * self.step[..., None]
        flat = angles.reshape(-1, 3)
        coning = np.cross(np.roll(flat, 1, axis=0), flat) / 24
        half = Rotation.from_rotvec(0.5 * flat + coning).as_matrix().reshape(*angles.shape, 3)
        within, end = np.empty_like(half), np.broadcast_to(np.eye(3), half[:, 0].shape)
        for k in range(half.shape[1]):
            within[:, k] = end @ half[:, k]
            end = within[:, k] @ half[:, k]
        starts, reach = np.concatenate([np.eye(3)[None], end[:-1]]), 1
        while reach < len(starts):  # A parallel prefix product chains the bins.
            starts[reach:], reach = starts[:-reach] @ starts[reach:], 2 * reach
        return np.asarray(starts[:, None] @ within)

    def lowpass(self, values: Array, seconds: float) -> Array:
        sigma = seconds / self.width
        return np.asarray(gaussian_filter1d(values, sigma, axis=0, mode="nearest", truncate=3.5))

    def bands(self, values: Array) -> Array:
        """The band-passed values, with the bands along a new first axis."""
        means = np.array([self.lowpass(values, seconds) for seconds in _SCALES])
        return np.asarray(means[:-1] - means[1:])

    def weights(self, squares: Array, floor: float, seconds: float) -> Array:
        """Each bin's 1/σ, from the nearby squares of residuals that have this time scale."""
        bad = np.pad(self.interrupted.astype(float), 1, constant_values=1.0)
        valid = self.lowpass(bad, seconds)[1:-1] < 0.02 * self.width / seconds
        valid[: round(2 * seconds / self.width)] = valid[-round(2 * seconds / self.width) :] = False
        coverage = self.lowpass(valid.astype(float), 2 * seconds) + 1e-9
        variance = np.maximum(self.lowpass(squares * valid, 2 * seconds) / coverage, squares / 4)
        independent = min(self.width / (2 * seconds), _MAX_INDEPENDENT / max(valid.sum(), 1))
        return np.asarray(valid * np.sqrt(independent / (variance + floor**2)))

    def band_weights(self, bands: Array, floor: float) -> Array:
        pairs = zip(np.mean(bands**2, axis=2), _SCALES[1:], strict=True)
        return np.array([self.weights(squares, floor, seconds) for squares, seconds in pairs])


def _interpolate(values: Array, t: Array, used: Ints) -> Array:
    known = np.isfinite(values).all(axis=1)
    if not known.any():
        raise InputError("the gyro or the accelerometer has no usable reading; check the topics")
    return np.stack([np.interp(t[used], t[known], axis[known]) for axis in values.T], axis=-1)


def screen(samples: Samples, config: Config, gyro_factor: float, accel_factor: float) -> Motion:
    """Scale to SI units, and screen as the estimator does. Any earlier calibration is ignored."""
    uncalibrated = Config(
        g=config.g,
        constant_dt=config.constant_dt,
        accel_unit="m/s^2",
        gyro_matrix=tuple(gyro_factor * np.eye(3).ravel()),
        accel_matrix=tuple(accel_factor * np.eye(3).ravel()),
    )
    engine, rows = Engine(uncalibrated), compiler.table(Screened, len(samples.t))
    steps.run_screen.bind(engine.compiled, engine.screen, samples, rows, 0, len(rows))()
    advances, t = rows["step"] > 0, np.cumsum(rows["step"])
    if t[-1] < MIN_DURATION:
        raise InputError(
            f"the recording has {t[-1]:.0f} s of data, which is too short; record a minute, "
            "turning the sensor to all sides"
        )
    size = max(1, round(_BIN_WIDTH * advances.sum() / t[-1]))
    taken = np.flatnonzero(advances & (t <= MAX_DURATION))
    used = taken[: len(taken) // size * size].reshape(-1, size)
    gyro, accel = (_interpolate(rows[name], t, used) for name in ("gyro", "accel"))
    mag = None
    if len(samples.mag):  # A reading may be on an unused row, so it moves to the next used one.
        read = np.flatnonzero(np.isfinite(samples.mag).all(axis=1) & samples.mag.any(axis=1))
        read, mag = read[read <= used[-1, -1]], np.full(gyro.shape, np.nan)
        mag.reshape(-1, 3)[np.searchsorted(used.ravel(), read)] = samples.mag[read]
    return Motion(rows["step"][used], gyro, accel, mag, rows["broken"][used].max(axis=1) > 0)
