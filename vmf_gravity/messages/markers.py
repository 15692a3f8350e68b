"""The arrow, the 95 % cone and north, as plain data for the node and the bag writer."""

from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.rows import Rows

PERIOD_NS = 100_000_000
_LIFETIME = 2  # s, so that what is no longer published goes away.
_SIDES = 16
POINTS = 2 + 3 * _SIDES
_ARROW, _TRIANGLE_LIST = 0, 11
_ARROW_LENGTH = 1.15  # m: longer than the cone's 1 m, so that its head hides no narrow cone.


def points(rows: Rows) -> Array:
    """For each row, the tips of the arrows to down and to north, then the cone's triangles."""
    down = -rows["up"][:, None]
    first = np.cross(down, np.eye(3)[np.argmin(np.abs(down), axis=2)])
    first /= np.linalg.norm(first, axis=2, keepdims=True)
    around = np.linspace(0, 2 * np.pi, _SIDES + 1)[:, None]
    half_angle = vmf.cone(rows["concentration"])[:, None, None]
    ring = np.cos(around) * first + np.sin(around) * np.cross(down, first)
    rim = np.cos(half_angle) * down + np.sin(half_angle) * ring
    out = np.zeros((len(rows), POINTS, 3))
    # In this order the triangles face outward, and rviz lights them.
    out[:, :1], out[:, 3::3], out[:, 4::3] = _ARROW_LENGTH * down, rim[:, 1:], rim[:, :-1]
    x, y, z, w = rows["orientation"].T  # North is the world's y axis, in the IMU's frame.
    out[:, 1] = np.column_stack([2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)])
    return out


def fields(corners: Array, *, north: bool) -> list[dict[str, Any]]:
    """The fields of the visualization_msgs/Marker, less their headers, for one row's points."""

    def xyz(values: Any) -> dict[str, float]:
        return dict(zip("xyz", map(float, values), strict=True))

    def marker(name: str, kind: int, scale: Any, color: Any, path: Any) -> dict[str, Any]:
        return {
            "ns": name,
            "type": kind,
            "pose": {"orientation": {"w": 1.0}},
            "frame_locked": True,  # Otherwise rviz2 drops a marker newer than the last transform.
            "lifetime": {"sec": _LIFETIME},
            "scale": xyz(scale),
            "color": dict(zip("rgba", color, strict=True)),
            "points": [xyz(point) for point in path],
        }

    arrow, origin = (0.008, 0.05, 0.1), (0, 0, 0)
    return [
        marker("gravity", _ARROW, arrow, (1.0, 0.45, 0.0, 1.0), [origin, corners[0]]),
        marker("cone_95", _TRIANGLE_LIST, (1, 1, 1), (0.4, 0.8, 1.0, 0.55), corners[2:]),
        marker("north", _ARROW, arrow, (0.9, 0.1, 0.1, 1.0), [origin, corners[1]]),
    ][: 2 + north]
