"""Where the IMU sits on the base, from a parameter or from static transforms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import geometry as geo

_MAX_TRANSLATION = 1e8  # m: a transform beyond this is damaged.


@dataclass(frozen=True)
class Pose:
    """The pose of a child frame in its parent frame."""

    position: geo.Vector = geo.ZERO
    rotation: geo.Quaternion = geo.IDENTITY

    def then(self, child: Pose) -> Pose:
        position = geo.plus(self.position, geo.rotate(self.rotation, child.position))
        return Pose(position, geo.multiply(self.rotation, child.rotation))

    def inverse(self) -> Pose:
        back = geo.inverse(self.rotation)
        return Pose(geo.scaled(geo.rotate(back, self.position), -1.0), back)

    @property
    def lever(self) -> geo.Vector:
        """The lever arm: the child's offset from the parent, along the child's axes."""
        return geo.rotate(geo.inverse(self.rotation), self.position)

    @property
    def z_axis(self) -> geo.Vector:
        """The parent's z axis, along the child's axes."""
        return geo.up_in_body(self.rotation)

    def in_axes(self, attitude: geo.Quaternion) -> Pose:
        """The same place, with the axes of a frame in which the child has this attitude."""
        return Pose(self.position, geo.multiply(self.rotation, geo.inverse(attitude)))

    def to_child(self, vectors: Array) -> Array:
        """Express row vectors along the child's axes."""
        with np.errstate(all="ignore"):  # Screening counts the values that are not finite.
            return np.asarray(vectors @ geo.to_matrix(self.rotation))


class StaticFrames:
    """The tree of /tf_static."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}

    def add(self, transforms: Iterable[Any]) -> None:
        """Add TransformStamped messages, from rclpy or from `deserialise`."""
        for item in transforms:
            p, q = item.transform.translation, item.transform.rotation
            position, rotation = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
            if geo.within(position, _MAX_TRANSLATION) and 1e-3 < math.hypot(*rotation) < 1e3:
                parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
                self._parents[child] = parent, Pose(position, geo.normalised(rotation))

    def parent(self, frame: str) -> str:
        return self._parents.get(frame.lstrip("/"), ("",))[0]

    def _in_ancestors(self, frame: str) -> dict[str, Pose]:
        poses = {frame: Pose()}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, pose = self._parents[frame]
            poses[parent], frame = pose.then(poses[frame]), parent
        return poses

    def mount(self, base: str, imu: str, given: Sequence[float] = ()) -> Pose | None:
        """The IMU's pose in the base: as `given` (x, y, z, roll, pitch, yaw), or from the tree."""
        if given:
            return Pose((given[0], given[1], given[2]), geo.from_euler(*given[3:]))
        bases = self._in_ancestors(base.lstrip("/"))
        for ancestor, pose in self._in_ancestors(imu.lstrip("/")).items():
            if ancestor in bases:
                return bases[ancestor].inverse().then(pose)
        return None
