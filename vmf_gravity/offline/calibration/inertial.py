"""Fit the gyro and the accelerometer to one fact.

In the frame that a true gyro integrates, the slow part of a true accelerometer's force is constant
and as large as gravity. The model is ω = (I + M)(gyro − b), and f = (I + S) accel − o.
"""

from __future__ import annotations

import functools

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.offline.calibration.fit import Fit, improve
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.offline.calibration.rest import Rest

BIAS, GYRO, OFFSET, ACCEL, LEVER = (
    slice(0, 3),
    slice(3, 12),
    slice(12, 15),
    slice(15, 21),
    slice(21, 24),
)
LAG = 24
ROUNDS = 5
# S is symmetric, since the accelerometer's axes define the frame. These are its six entries.
SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_PRIOR = np.concatenate(
    [
        [0.2] * 3,
        (0.015 + 0.025 * np.eye(3)).ravel(),
        [0.6] * 3,
        [0.03] * 3,
        [0.007] * 3,
        [0.5] * 3,
        [0.005],
    ]
)  # LEVER is the m from the point that it is turned about, and LAG the s by which accel lags.
_FLOOR = 0.008  # m/s²: what this model misses of any real sensor.
_LENGTH_SCALE = 1.0  # s


def rates(motion: Motion, x: Array) -> Array:
    return np.asarray((motion.gyro - x[BIAS]) @ (np.eye(3) + x[GYRO].reshape(3, 3)).T)


def forces(motion: Motion, x: Array) -> Array:
    return np.asarray(motion.accel @ (np.eye(3) + x[ACCEL][SYMMETRIC]) - x[OFFSET])


class _Problem:
    def __init__(self, motion: Motion, rest: Rest | None, g: float) -> None:
        self._motion, self._rest, self._g = motion, rest, g
        self._model = functools.lru_cache(2)(self._evaluate)
        change = np.gradient(motion.accel.reshape(-1, 3), axis=0) / motion.step.mean()
        self._jerk = change.reshape(motion.accel.shape)
        self._weights = self._length_weights = np.empty(0)

    def _evaluate(self, packed: bytes) -> tuple[Array, Array]:
        """Each bin's force in the gyro's frame, and its derivatives."""
        motion, x = self._motion, np.frombuffer(packed)
        R = motion.attitudes(rates(motion, x))
        share = (motion.step / motion.step.sum(axis=1, keepdims=True))[..., None]
        flat = (R.reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
        mean = flat.sum(axis=2).reshape(-1, 3, 3)
        by_gyro, by_accel = (
            (flat @ v).reshape(-1, 3, 9) for v in (motion.gyro - x[BIAS], motion.accel)
        )
        swing = np.zeros_like(mean)
        swing[1:-1] = np.diff(mean, 2, axis=0) / motion.width**2
        force = (
            by_accel @ (np.eye(3) + x[ACCEL][SYMMETRIC]).ravel()
            - mean @ x[OFFSET]
            - swing @ x[LEVER]
        )
        late = (flat @ self._jerk).reshape(-1, 3, 9) @ np.eye(3).ravel()
        force += x[LAG] * late
        turning = np.concatenate([-mean @ (np.eye(3) + x[GYRO].reshape(3, 3)), by_gyro], axis=2)
        turning *= motion.step.sum(axis=1)[:, None, None]
        turned = np.cross(np.cumsum(turning, axis=0) - turning / 2, force[..., None], axis=1)
        scaled = by_accel @ np.eye(6)[SYMMETRIC.ravel()]
        return force, np.concatenate([turned, -mean, scaled, -swing, late[..., None]], axis=2)

    def reweigh(self, x: Array) -> None:
        motion, force = self._motion, self._model(x.tobytes())[0]
        bands = motion.bands(force)
        self._weights = motion.band_weights(bands, _FLOOR)[..., None]
        length = np.linalg.norm(motion.blurred(force, _LENGTH_SCALE), axis=1) - self._g
        # Level acceleration only ever adds to the length.
        pushed = (motion.blurred(np.sum(bands[1:].sum(axis=0) ** 2, axis=1), 5.0) / self._g) ** 2
        self._length_weights = motion.weight(length**2 + pushed, _FLOOR, _LENGTH_SCALE)

    def residuals(self, x: Array) -> Array:
        motion, force, rest = self._motion, self._model(x.tobytes())[0], self._rest
        length = np.linalg.norm(motion.blurred(force, _LENGTH_SCALE), axis=1) - self._g
        parts = [
            (self._weights * motion.bands(force))[:, ::3].ravel(),
            (self._length_weights * length)[::3],
        ]
        parts = [3**0.5 * part for part in parts]  # Every third bin says it all.
        return np.concatenate(parts + ([(x[BIAS] - rest.gyro) / rest.deviation] if rest else []))

    def jacobian(self, x: Array) -> Array:
        motion, (force, slopes), rest = self._motion, self._model(x.tobytes()), self._rest
        slow = motion.blurred(force, _LENGTH_SCALE)
        slow /= np.linalg.norm(slow, axis=1, keepdims=True) + 1e-12
        length = np.einsum(
            "b,bi,bij->bj", self._length_weights, slow, motion.blurred(slopes, _LENGTH_SCALE)
        )
        parts = [
            (self._weights[..., None] * motion.bands(slopes))[:, ::3].reshape(-1, len(x)),
            length[::3],
        ]
        parts = [3**0.5 * part for part in parts]
        return np.vstack(parts + ([np.eye(3, len(x)) / rest.deviation[:, None]] if rest else []))


def fit_inertial(motion: Motion, rest: Rest | None, g: float, progress: Progress) -> Fit:
    problem, fit = _Problem(motion, rest, g), Fit(np.zeros(len(_PRIOR)), np.diag(_PRIOR**2))
    if rest:
        fit.value[BIAS] = rest.gyro
    for _ in range(ROUNDS):
        problem.reweigh(fit.value)
        fit = improve(fit.value, _PRIOR, problem.residuals, problem.jacobian)
        progress(1)
    return fit
