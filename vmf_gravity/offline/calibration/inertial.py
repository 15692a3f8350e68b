"""Fit the errors of the gyro and the accelerometer, by iteratively reweighted least squares.

In the frame that a correct gyro integrates, the low-passed specific force is constant and as large
as gravity. The model is ω = (I + M)(gyro − b), and f = (I + S) accel − o.
"""

import functools

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.offline.calibration.fit import Fit, refine
from vmf_gravity.offline.calibration.motion import Motion
from vmf_gravity.offline.calibration.rest import Rest

BIAS, GYRO, OFFSET, ACCEL = slice(0, 3), slice(3, 12), slice(12, 15), slice(15, 21)  # b, M, o, S
_LEVER = slice(21, 24)  # The sensor's offset from the centre of rotation (m).
_LAG = 24  # The accelerometer's delay (s).
_PRIOR = np.empty(25)
_PRIOR[BIAS], _PRIOR[GYRO] = 0.2, (0.015 + 0.025 * np.eye(3)).ravel()
_PRIOR[OFFSET], _PRIOR[ACCEL] = 0.6, np.repeat([0.03, 0.007], 3)
_PRIOR[_LEVER], _PRIOR[_LAG] = 0.5, 0.005
# S is symmetric, since the accelerometer's axes define the frame. This indexes its six entries.
SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
ITERATIONS = 5
_FLOOR = 0.008  # The residual that this model leaves on any real sensor (m/s²).
_NORM_SCALE = 1.0  # The time scale of the low-pass before the force's norm is taken (s).


def rates(motion: Motion, x: Array) -> Array:
    return np.asarray((motion.gyro - x[BIAS]) @ (np.eye(3) + x[GYRO].reshape(3, 3)).T)


def _force(motion: Motion, jerk: Array, x: Array) -> tuple[Array, Array]:
    """Return each bin's mean force in the integrated frame, and its Jacobian."""
    R = motion.attitudes(rates(motion, x))
    share = (motion.step / motion.step.sum(axis=1, keepdims=True))[..., None]
    flat = (R.reshape(*R.shape[:2], 9) * share).transpose(0, 2, 1)
    mean = flat.sum(axis=2).reshape(-1, 3, 3)
    by_gyro = (flat @ (motion.gyro - x[BIAS])).reshape(-1, 3, 9)
    by_accel = (flat @ motion.accel).reshape(-1, 3, 9)
    by_lag = (flat @ jerk).reshape(-1, 3, 9) @ np.eye(3).ravel()
    by_lever = np.zeros_like(mean)
    by_lever[1:-1] = -np.diff(mean, 2, axis=0) / motion.width**2
    force = by_accel @ (np.eye(3) + x[ACCEL][SYMMETRIC]).ravel() - mean @ x[OFFSET]
    force = force + by_lever @ x[_LEVER] + x[_LAG] * by_lag
    # An error of the gyro adds up to an error of attitude, which rotates the force.
    angle = np.concatenate([-mean @ (np.eye(3) + x[GYRO].reshape(3, 3)), by_gyro], axis=2)
    angle *= motion.step.sum(axis=1)[:, None, None]
    by_rates = np.cross(np.cumsum(angle, axis=0) - angle / 2, force[..., None], axis=1)
    by_scale = by_accel @ np.eye(6)[SYMMETRIC.ravel()]
    return force, np.concatenate([by_rates, -mean, by_scale, by_lever, by_lag[..., None]], axis=2)


def fit_inertial(motion: Motion, rest: Rest | None, g: float, progress: Progress) -> Fit:
    change = np.gradient(motion.accel.reshape(-1, 3), axis=0) / motion.step.mean()
    jerk = change.reshape(motion.accel.shape)
    # The solver asks for the residuals and the Jacobian at the same point.
    model = functools.lru_cache(2)(lambda packed: _force(motion, jerk, np.frombuffer(packed)))

    def norm_error(force: Array) -> Array:
        return np.asarray(np.linalg.norm(motion.lowpass(force, _NORM_SCALE), axis=1) - g)

    def residuals(x: Array) -> Array:
        """After the low-pass, every third bin is enough, and it counts three times."""
        force, _ = model(x.tobytes())
        bands, norm = weights * motion.bands(force), norm_weights * norm_error(force)
        at_rest = [(x[BIAS] - rest.bias) / rest.sigma] if rest else []
        return np.concatenate([3**0.5 * bands[:, ::3].ravel(), 3**0.5 * norm[::3], *at_rest])

    def jacobian(x: Array) -> Array:
        force, slopes = model(x.tobytes())
        up = motion.lowpass(force, _NORM_SCALE)
        up /= np.linalg.norm(up, axis=1, keepdims=True) + 1e-12
        norm = np.einsum("b,bi,bij->bj", norm_weights, up, motion.lowpass(slopes, _NORM_SCALE))
        bands = (weights[..., None] * motion.bands(slopes))[:, ::3].reshape(-1, len(x))
        at_rest = [np.eye(3, len(x)) / rest.sigma[:, None]] if rest else []
        return np.vstack([3**0.5 * bands, 3**0.5 * norm[::3], *at_rest])

    fit = Fit(np.zeros(len(_PRIOR)), np.diag(_PRIOR**2))
    if rest:
        fit.value[BIAS] = rest.bias
    for _ in range(ITERATIONS):
        force, _ = model(fit.value.tobytes())
        bands = motion.bands(force)
        weights = motion.band_weights(bands, _FLOOR)[..., None]
        # Horizontal acceleration can only increase the norm, so it does not average out.
        excess = motion.lowpass(np.sum(bands[1:].sum(axis=0) ** 2, axis=1), 5.0) / g
        norm_weights = motion.weights(norm_error(force) ** 2 + excess**2, _FLOOR, _NORM_SCALE)
        fit = refine(fit.value, _PRIOR, residuals, jacobian)
        progress(1)
    return fit
