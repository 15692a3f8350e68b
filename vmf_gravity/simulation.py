"""Synthetic IMUs with known truth, for the demo, tests and benchmarks.

A platform is a smooth random path, continuous in time, so one seed gives the same motion at
every sample rate. Sample k is the mean over the interval that ends at t[k].
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from vmf_gravity._types import Array

__all__: list[str] = []

G = 9.81
_PATH_RATE = 100.0
_MARGIN = 1.0
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Simulation:
    """What a sensor reported, and the truth, all in the IMU frame."""

    t: Array
    gyro: Array
    accel: Array
    up: Array
    velocity: Array
    gyro_bias: Array
    euler: Array  # Roll, pitch and yaw in the world.


@dataclass(frozen=True)
class Sensor:
    """Standard deviations from which one uncalibrated consumer MEMS IMU is drawn."""

    gyro_noise: float = 2e-4  # rad/s/√Hz
    gyro_bias: float = 0.01  # rad/s
    gyro_drift: float = 3e-5  # rad/s/√s
    gyro_scale: float = 0.003  # scale and cross-axis error
    accel_noise: float = 2e-3  # m/s²/√Hz
    accel_bias: float = 0.07  # m/s²
    latency: float = 0.003  # s
    aliasing: float = 0.0  # rad/s in each sample, per m/s² of vibration


PERFECT = Sensor(0, 0, 0, 0, 0, 0, 0)
CONSUMER = Sensor()


class _Randomness:
    """Smooth random signals on the grid that a path is drawn on."""

    def __init__(self, duration: float, rng: np.random.Generator, *, pauses: bool) -> None:
        self.rng = rng
        self.t = np.arange(-_MARGIN, duration + _MARGIN, 1 / _PATH_RATE)
        moving = (np.abs(self.t) % 75 > 8) if pauses else np.ones(len(self.t))
        self.moving: Array = gaussian_filter1d(moving.astype(float), 1.2 * _PATH_RATE)

    def smooth(self, deviation: float, seconds: float) -> Array:
        """Draw a stationary signal that changes over about `seconds`."""
        width = seconds * _PATH_RATE
        pad = int(4 * width)
        noise = self.rng.normal(size=len(self.t) + 2 * pad)
        gain = deviation * np.sqrt(2 * np.sqrt(np.pi) * width)
        signal: Array = gain * gaussian_filter1d(noise, width)[pad : pad + len(self.t)]
        return signal

    def wave(self, deviation: float, hertz: float) -> Array:
        """Draw a narrow-band oscillation."""
        phase = 2 * np.pi * hertz * self.t
        cosine, sine = (self.smooth(deviation, 1.5 / hertz) for _ in range(2))
        signal: Array = cosine * np.cos(phase) + sine * np.sin(phase)
        return signal

    def gated(self, *signals: Array) -> Array:
        """Stack signals as columns that are zero during pauses."""
        return np.column_stack(signals) * self.moving[:, None]

    def held(self, deviation: float, seconds: float) -> Array:
        """Draw a signal that keeps its value during pauses, such as the slope of the ground."""
        return np.interp(self.integral(self.moving), self.t, self.smooth(deviation, seconds))

    @staticmethod
    def integral(rate: Array) -> Array:
        return np.cumsum(rate, axis=0) / _PATH_RATE


# Roll, pitch and yaw; velocity in the world frame; vibration in m/s².
_Path = tuple[Array, Array, float]


def _attitude(euler: Array) -> Rotation:
    return Rotation.from_euler("xyz", euler)


def _drive(r: _Randomness, speed: Array, turn: Array, slope: float) -> tuple[Array, Array]:
    yaw = r.integral(turn * r.moving)
    euler = np.column_stack([r.held(slope / 2, 4), r.held(slope, 4), yaw])
    return euler, _attitude(euler).apply(r.gated(speed, 0 * speed, 0 * speed))


def _wheeled(r: _Randomness) -> _Path:
    speed = 0.6 + 0.6 * np.tanh(r.smooth(2, 1.5))
    euler, velocity = _drive(r, speed, 0.8 * np.tanh(r.smooth(1, 1)) ** 3, 0.03)
    euler[:, :2] += r.gated(r.smooth(0.003, 0.06), r.smooth(0.004, 0.06))
    return euler, velocity, 0.4


def _car(r: _Randomness) -> _Path:
    limit = gaussian_filter1d((r.moving > 0.99).astype(float), 3 * _PATH_RATE)
    speed = (11 + 7 * np.tanh(r.smooth(1, 5))) * limit
    turn = 4 * np.tanh(r.smooth(0.8, 1.5)) ** 3 * speed / (25 + speed**2)
    euler, velocity = _drive(r, speed, turn, 0.03)
    euler[:, :2] += r.gated(r.wave(0.003, 1.3), r.wave(0.003, 1.1))
    return euler, velocity, 0.4


def _legged(r: _Randomness) -> _Path:
    euler, velocity = _drive(r, 0.7 + r.smooth(0.3, 2), r.smooth(0.35, 1.2), 0.06)
    stride = r.integral(3 + r.smooth(0.2, 2))
    fall = 0.5 - stride % 1  # A sawtooth: falling, then stopped at once by a footfall.
    sway = np.sin(np.pi * stride)
    velocity += _attitude(euler).apply(r.gated(-0.12 * fall, 0.1 * sway, 0.6 * fall))
    euler[:, :2] += r.gated(0.04 * sway + r.smooth(0.01, 0.1), 0.012 * fall + r.smooth(0.02, 0.1))
    return euler, velocity, 1.0


def _boat(r: _Randomness) -> _Path:
    euler, velocity = _drive(r, 2.5 + r.smooth(1, 10), r.smooth(0.06, 4), 0.0)
    swell = r.rng.uniform(0.11, 0.2)
    euler[:, :2] += np.column_stack([r.wave(0.12, 0.25), r.wave(0.05, 1.3 * swell)])
    velocity += np.column_stack([r.wave(size, swell) for size in (0.4, 0.3, 0.5)])
    return euler, velocity, 0.15


def _handheld(r: _Randomness) -> _Path:
    euler = np.column_stack([r.held(0.5, 0.6), r.held(0.4, 0.6), r.held(1.2, 1.2)])
    euler += r.gated(*(r.smooth(0.02, 0.08) for _ in range(3)))
    sway = r.gated(*(r.wave(0.35, 0.5) + r.smooth(0.2, 1) for _ in range(3)))
    return euler, sway, 0.1


def _multirotor(r: _Randomness) -> _Path:
    velocity = r.gated(r.smooth(1.5, 1), r.smooth(1.5, 1), r.smooth(0.4, 1))
    wind = r.gated(r.smooth(1, 8), r.smooth(1, 8), 0 * r.t)
    drag = r.rng.uniform(0.15, 0.5) * (velocity - wind)
    thrust = np.gradient(velocity, 1 / _PATH_RATE, axis=0) + G * _UP + drag
    yaw = r.held(1, 3)
    x, y, z = _attitude(np.outer(yaw, _UP)).apply(thrust, inverse=True).T
    euler = np.column_stack([-np.arctan2(y, np.hypot(x, z)), np.arctan2(x, z), yaw])
    euler += r.gated(*(r.smooth(0.004, 0.08) for _ in range(3)))
    return euler, velocity, 1.0


def _still(r: _Randomness) -> _Path:
    euler = np.tile(r.rng.normal(0, 0.2, 3), (len(r.t), 1))
    return euler, np.zeros_like(euler), 0.0


PLATFORMS: dict[str, Callable[[_Randomness], _Path]] = {
    "wheeled": _wheeled,
    "car": _car,
    "legged": _legged,
    "boat": _boat,
    "handheld": _handheld,
    "multirotor": _multirotor,
    "still": _still,
}


def simulate(
    platform: str,
    duration: float = 60.0,
    rate: float = 200.0,
    seed: int = 0,
    *,
    sensor: Sensor = CONSUMER,
    pauses: bool = True,
) -> Simulation:
    """Move one of PLATFORMS at random. With `pauses` it starts at rest and stops every 75 s."""
    rng = np.random.default_rng([seed, list(PLATFORMS).index(platform)])
    random = _Randomness(duration, rng, pauses=pauses)
    euler, world_velocity, vibration = PLATFORMS[platform](random)
    angles, velocity = CubicSpline(random.t, euler), CubicSpline(random.t, world_velocity)
    scale = np.eye(3) + rng.normal(0, sensor.gyro_scale, (3, 3))
    gyro_bias = rng.normal(0, sensor.gyro_bias, 3)
    accel_bias = rng.normal(0, sensor.accel_bias, 3)
    latency = rng.normal(0, sensor.latency)

    h = 1 / rate
    t = np.arange(round(duration * rate), dtype=np.float64) / rate
    end = t - latency
    gyro = (_attitude(angles(end - h)).inv() * _attitude(angles(end))).as_rotvec() / h
    force = (velocity(end) - velocity(end - h)) / h + G * _UP
    accel = _attitude(angles(end - h / 2)).apply(force, inverse=True)

    def white(deviation: float) -> Array:
        return rng.normal(0, deviation, (len(t), 3))

    def shake(deviation: float) -> Array:
        """Vibration is the derivative of a small bounded signal, so it averages out."""
        bounded = white(deviation * 0.0035) * np.interp(t, random.t, random.moving)[:, None]
        return np.diff(bounded, axis=0, prepend=bounded[:1]) / max(h, 0.005)

    bias = gyro_bias + np.cumsum(white(sensor.gyro_drift * h**0.5), axis=0)
    gyro = gyro @ scale.T + bias + white(sensor.gyro_noise / h**0.5)
    accel += accel_bias + white(sensor.accel_noise / h**0.5)
    if sensor != PERFECT:
        gyro += shake(0.03 * vibration)
        accel += shake(vibration)
        gyro += white(sensor.aliasing * vibration) * np.interp(t, random.t, random.moving)[:, None]
    to_body = _attitude(angles(t)).inv()
    return Simulation(
        t, gyro, accel, to_body.apply(_UP), to_body.apply(velocity(t)), bias, angles(t)
    )
