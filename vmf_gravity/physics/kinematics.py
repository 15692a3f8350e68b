"""Two measures of how well a gyro explains an accelerometer.

In the frame that a correct gyro integrates, the low-passed specific force is gravity, which is
constant. `gravity_residual` measures that. `regress` is the linearised form, which needs no scale.
"""

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.strapdown import wiring
from vmf_gravity.physics.bins import moving_average

_MEANS = 5  # The low-pass reduces a window to this many overlapping means.
_SMOOTHING = 0.4  # s


def _cross(a: Array, b: Array) -> Array:
    """The cross product along the first axis. It is quicker than numpy's."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def gravity_residual(angles: Array, force: Array) -> tuple[Array, Array]:
    """Return the RMS of the low-passed force about its linear trend, and the norm of its mean.

    The last axes of both arguments are window, bin and xyz. `angles` is each bin's rotation (rad).
    """
    angles, force = (np.moveaxis(x, (-2, -1), (0, 1)) for x in np.broadcast_arrays(angles, force))
    count, shape = len(angles), angles.shape[2:]
    distance = np.linspace(0, _MEANS + 1, count)[:, None] - np.arange(1, _MEANS + 1)
    weights = np.maximum(1 - np.abs(distance), 0)
    w, v, rotated = np.ones(shape), np.zeros((3, *shape)), np.empty(angles.shape)
    for k, angle in enumerate(angles):
        size = np.sqrt(np.sum(angle * angle, axis=0)) + 1e-30
        a, b = np.cos(size / 2), angle * (np.sin(size / 2) / size)
        next_w, next_v = w * a - np.sum(v * b, axis=0), w * b + a * v + _cross(v, b)
        w, v = w + next_w, v + next_v  # The unnormalised quaternion in the middle of the bin.
        twice = _cross(v, force[k]) * (2 / (w * w + np.sum(v * v, axis=0) + 1e-30))
        rotated[k], w, v = force[k] + w * twice + _cross(v, twice), next_w, next_v
    slow = np.tensordot((weights / weights.sum(axis=0)).T, rotated, 1)
    mean, ramp = slow.mean(axis=0), np.linspace(-1, 1, _MEANS)
    trend = np.tensordot(np.outer(ramp, ramp) / (ramp @ ramp), slow, 1)
    rms = np.sqrt(np.sum((slow - mean - trend) ** 2, axis=(0, 1)) / _MEANS)
    return rms, np.sqrt(np.sum(mean * mean, axis=0))


def tilt_rate(accel: Array, width: float) -> tuple[Array, Array]:
    """Return the force's direction, and the angular rate that its change implies."""
    up = moving_average(accel, round(_SMOOTHING / width))
    up /= np.linalg.norm(up, axis=1, keepdims=True) + 1e-30
    return up, np.cross(np.gradient(up, width, axis=0), up)


def regress(gyro: Array, accel: Array, width: float) -> wiring.Wiring:
    """Return the sums for a regression of the tilt rate on the gyro. A bias has no effect."""
    up, implied = tilt_rate(accel, width)
    rate = moving_average(gyro - gyro.mean(axis=0), round(_SMOOTHING / width))
    return wiring.gathered(up, implied - implied.mean(axis=0), rate)
