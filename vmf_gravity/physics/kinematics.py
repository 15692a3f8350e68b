"""Two measures of how well a gyro explains an accelerometer.

In the frame that a true gyro integrates, the slow part of the force is gravity: it stands still,
and keeps its size. `steadiness` measures that. `regress` is its linear form, which needs no scale.
"""

from __future__ import annotations

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.strapdown import wiring
from vmf_gravity.physics.bins import blurred

_KNOTS = 5  # Means in a window.
_BLUR = 0.4  # s


def _cross(a: Array, b: Array) -> Array:
    """Along the first axis, which is quicker than numpy's."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def steadiness(angles: Array, force: Array) -> tuple[Array, Array]:
    """The RMS of the slow force about its trend, and the size of its mean.

    Both arguments end in the axes window, bin and xyz. `angles` are the rad turned in each bin.
    """
    angles, force = (np.moveaxis(x, (-2, -1), (0, 1)) for x in np.broadcast_arrays(angles, force))
    count, shape = len(angles), angles.shape[2:]
    place = np.linspace(0, _KNOTS + 1, count)[:, None] - np.arange(1, _KNOTS + 1)
    weights = np.maximum(1 - np.abs(place), 0)
    w, v, level = np.ones(shape), np.zeros((3, *shape)), np.empty(angles.shape)
    for k, angle in enumerate(angles):
        size = np.sqrt(np.sum(angle * angle, axis=0)) + 1e-30
        a, b = np.cos(size / 2), angle * (np.sin(size / 2) / size)
        next_w, next_v = w * a - np.sum(v * b, axis=0), w * b + a * v + _cross(v, b)
        w, v = w + next_w, v + next_v  # The attitude in the middle of the bin, but for its length.
        twice = _cross(v, force[k]) * (2 / (w * w + np.sum(v * v, axis=0) + 1e-30))
        level[k], w, v = force[k] + w * twice + _cross(v, twice), next_w, next_v
    slow = np.tensordot((weights / weights.sum(axis=0)).T, level, 1)
    mean, ramp = slow.mean(axis=0), np.linspace(-1, 1, _KNOTS)
    trend = np.tensordot(np.outer(ramp, ramp) / (ramp @ ramp), slow, 1)
    wander = np.sqrt(np.sum((slow - mean - trend) ** 2, axis=(0, 1)) / _KNOTS)
    return wander, np.sqrt(np.sum(mean * mean, axis=0))


def turning(accel: Array, width: float) -> tuple[Array, Array]:
    """The force's direction, and the part of the rate that its turning shows."""
    up = blurred(accel, round(_BLUR / width))
    up /= np.linalg.norm(up, axis=1, keepdims=True) + 1e-30
    return up, np.cross(np.gradient(up, width, axis=0), up)


def regress(gyro: Array, accel: Array, width: float) -> wiring.Wiring:
    """The sums from which any wiring's fit follows. A bias takes no part."""
    up, shown = turning(accel, width)
    rate = blurred(gyro - gyro.mean(axis=0), round(_BLUR / width))
    return wiring.gathered(up, shown - shown.mean(axis=0), rate)
