"""Corrections reach the live output over a few samples, so that a controller feels no step."""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector

_RATE = 0.2  # rad/s at which a correction is blended in,
_LONGEST = 0.3  # s, unless it would take longer than this.


@dataclass(slots=True)
class Blend:
    """The turn from the level frame to the world frame of the output."""

    yaw: float = 0.0  # rad: what it should be.
    target: Quaternion = geo.IDENTITY  # The same.
    shown: Quaternion = geo.IDENTITY  # What it is.
    behind: Vector = geo.ZERO  # rad from the one to the other, per s that is left.
    left: float = 0.0  # s
    tilt_variance: float = 0.0  # rad² on each level axis that cover what is still to come,
    yaw_variance: float = 0.0  # and about the vertical.


@jitable
def jump(blend: Blend, yaw: float) -> None:
    blend.yaw, blend.left, blend.behind = yaw, 0.0, geo.ZERO
    blend.shown = blend.target = geo.about_z(yaw)
    blend.tilt_variance = blend.yaw_variance = 0.0


@inlined
def _cover(angle: Vector) -> tuple[float, float]:
    x, y, z = angle
    return 0.5 * (x * x + y * y), z * z


@jitable
def begin(blend: Blend, turn: Quaternion, yaw: float) -> None:
    """Keep the output where it is, although the level frame has turned and yaw has changed."""
    if yaw != blend.yaw:
        blend.yaw, blend.target = yaw, geo.about_z(yaw)
    blend.shown = geo.multiply(blend.shown, geo.inverse(turn))
    behind = geo.to_rotation_vector(geo.multiply(blend.shown, geo.inverse(blend.target)))
    blend.left = min(geo.norm(behind) / _RATE, _LONGEST) + 1e-9
    blend.behind = geo.scaled(behind, 1.0 / blend.left)
    blend.tilt_variance, blend.yaw_variance = _cover(behind)


@jitable
def advance(blend: Blend, h: float) -> None:
    blend.left = max(blend.left - h, 0.0)
    behind = geo.scaled(blend.behind, blend.left)
    blend.shown = geo.multiply(geo.from_rotation_vector(behind), blend.target)
    blend.tilt_variance, blend.yaw_variance = _cover(behind)
