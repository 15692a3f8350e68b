"""Exact motions, built apart from the package's simulator."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from test.support import G

EARTH = np.array([0.0, 2e-5, -4.3e-5])


@dataclass
class Run:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    truth: Rotation
    velocity: np.ndarray

    @property
    def up(self):
        return self.truth.inv().apply([0, 0, 1.0])

    def mag(self, disturbance=0.0, every=2):
        """The Earth's field, plus a disturbance in the world frame."""
        noise = np.random.default_rng(1).normal(0, 2e-7, self.gyro.shape)
        field = self.truth.inv().apply(EARTH + disturbance + 0 * self.gyro) + noise
        field[np.arange(len(field)) % every != 0] = np.nan
        return field

    def yaw_error(self, orientation):
        """In degrees."""
        _, _, z, w = (Rotation.from_quat(orientation) * self.truth.inv()).as_quat().T
        return (np.degrees(2 * np.arctan2(z, w)) + 180) % 360 - 180

    def but(self, **changes):
        return dataclasses.replace(self, **changes)


def ramp(t, start, seconds=2.0):
    return np.sin(np.clip((t - start) / seconds, 0, 1) * np.pi / 2) ** 2


def between(t, start, end):
    return ((t >= start) & (t < end))[:, None]


def move(seconds, angles, speed=0.0, *, arm=(0, 0, 0), rate=100, seed=0):
    """`angles` gives roll, pitch and yaw of t, and `speed` is forward; a number or one of t."""
    t, rng = np.arange(round(seconds * rate)) / rate, np.random.default_rng(seed)

    def pose(at):
        return Rotation.from_euler("xyz", np.column_stack([x + 0 * at for x in angles(at)]))

    def velocity(at):
        forward = np.outer(speed(at) if callable(speed) else speed + 0 * at, [1, 0, 0])
        swing = pose(at + 1e-4).apply(np.array(arm, float)) - pose(at - 1e-4).apply(
            np.array(arm, float)
        )
        return pose(at).apply(forward) + swing / 2e-4

    gyro = (pose(t - 1 / rate).inv() * pose(t)).as_rotvec() * rate
    force = (velocity(t) - velocity(t - 1 / rate)) * rate + [0, 0, G]
    accel = pose(t - 0.5 / rate).inv().apply(force)
    gyro, accel = gyro + rng.normal(0, 0.002, gyro.shape), accel + rng.normal(0, 0.02, gyro.shape)
    return Run(t, gyro, accel, pose(t), pose(t).inv().apply(velocity(t)))


def swaying(seconds=40, yaw=0.0, start=4.0, **options):
    def angles(t):
        on = ramp(t, start)
        return 0.5 * on * np.sin(1.7 * t), 0.35 * on * np.sin(1.1 * t), yaw + on * np.sin(0.45 * t)

    return move(seconds, angles, **options)


def turning(rate, seconds=120, bias=(0.003, -0.002, 0.004)):
    """A level robot with this yaw rate of t, and this bias of its gyro."""
    fine = np.arange(-1, seconds + 1, 0.002)
    yaw = np.cumsum(rate(fine) * (fine > -0.02)) * 0.002
    run = move(seconds, lambda t: (0, 0, np.interp(t, fine, yaw)))
    return run.but(gyro=run.gyro + bias)


def weaving(seconds=120):
    return turning(lambda t: ramp(t, 7) * (0.15 + 0.3 * np.sin(0.25 * t)), seconds)


def tumbled(seconds=60, seed=0):
    """Still for 6 s, and then turned to all sides in the hand."""
    phases = np.random.default_rng(seed).uniform(0, 6, 3)

    def angles(t):
        return [
            size * ramp(t, 6, 4) * np.sin(w * t + p)
            for size, w, p in zip((3.2, 1.5, 3.0), (0.47, 0.71, 0.31), phases, strict=True)
        ]

    return move(seconds, angles, arm=(0.1, 0.05, 0), seed=seed)
