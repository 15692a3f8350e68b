"""Corrections reach the live output over a few samples, so that a controller feels no step."""

from dataclasses import dataclass

from vmf_gravity.compiler import reset
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector

_RATE = 0.2  # rad/s at which a correction is blended in.
_LONGEST = 0.3  # s: a larger correction is blended in more quickly.


@dataclass(slots=True)
class Blend:
    """The rotation from the level frame to the world frame of the output."""

    yaw: float = 0.0  # rad: what it should be.
    target: Quaternion = geo.IDENTITY  # The rotation by `yaw`.
    current: Quaternion = geo.IDENTITY
    rate: Vector = geo.ZERO  # rad from `target` to `current`, for each second that is left.
    time_left: float = 0.0  # s
    tilt_variance: float = 0.0  # rad² on each level axis that cover the rest of the correction.
    yaw_variance: float = 0.0  # rad² about the vertical that cover the rest of the correction.


def jump(blend: Blend, yaw: float) -> None:
    reset(blend)
    blend.yaw = yaw
    blend.current = blend.target = geo.about_z(yaw)


def _cover(blend: Blend, angle: Vector) -> None:
    blend.tilt_variance, blend.yaw_variance = 0.5 * geo.level_square(angle), angle[2] ** 2


def begin(blend: Blend, turn: Quaternion, yaw: float) -> None:
    """Keep the output where it is, although the level frame has turned and yaw has changed."""
    if yaw != blend.yaw:
        blend.yaw, blend.target = yaw, geo.about_z(yaw)
    blend.current = geo.multiply(blend.current, geo.inverse(turn))
    angle = geo.to_rotation_vector(geo.multiply(blend.current, geo.inverse(blend.target)))
    blend.time_left = min(geo.norm(angle) / _RATE, _LONGEST) + 1e-9
    blend.rate = geo.scaled(angle, 1.0 / blend.time_left)
    _cover(blend, angle)


def advance(blend: Blend, h: float) -> None:
    blend.time_left = max(blend.time_left - h, 0.0)
    angle = geo.scaled(blend.rate, blend.time_left)
    blend.current = geo.multiply(geo.from_rotation_vector(angle), blend.target)
    _cover(blend, angle)
