"""Smooth random trajectories of robots. A seed gives the same one at every sample rate."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from vmf_gravity._types import Array

G = 9.81
_PATH_RATE = 100.0  # Hz of the grid on which a path is drawn.
_MARGIN = 1.0  # s by which the grid extends past each end.
UP = np.array([0.0, 0.0, 1.0])


class RandomSignals:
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
        kernel = np.exp(-0.5 * (np.arange(-pad, pad + 1) / width) ** 2)
        size = fft.next_fast_len(len(noise), real=True)
        spectrum = fft.rfft(noise, size) * fft.rfft(gain * kernel / kernel.sum(), size)
        signal: Array = fft.irfft(spectrum, size)[2 * pad : len(noise)]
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


# A path is its roll, pitch and yaw, its velocity in the world frame, and its vibration in m/s².
_Path = tuple[Array, Array, float]


def attitude(euler: Array) -> Rotation:
    return Rotation.from_euler("xyz", euler)


def _drive(r: RandomSignals, speed: Array, turn: Array, slope: float) -> tuple[Array, Array]:
    yaw = r.integral(turn * r.moving)
    euler = np.column_stack([r.held(slope / 2, 4), r.held(slope, 4), yaw])
    return euler, attitude(euler).apply(r.gated(speed, 0 * speed, 0 * speed))


def _wheeled(r: RandomSignals) -> _Path:
    speed = 0.6 + 0.6 * np.tanh(r.smooth(2, 1.5))
    euler, velocity = _drive(r, speed, 0.8 * np.tanh(r.smooth(1, 1)) ** 3, 0.03)
    euler[:, :2] += r.gated(r.smooth(0.003, 0.06), r.smooth(0.004, 0.06))
    return euler, velocity, 0.4


def _car(r: RandomSignals) -> _Path:
    limit = gaussian_filter1d((r.moving > 0.99).astype(float), 3 * _PATH_RATE)
    speed = (11 + 7 * np.tanh(r.smooth(1, 5))) * limit
    turn = 4 * np.tanh(r.smooth(0.8, 1.5)) ** 3 * speed / (25 + speed**2)
    euler, velocity = _drive(r, speed, turn, 0.03)
    euler[:, :2] += r.gated(r.wave(0.003, 1.3), r.wave(0.003, 1.1))
    return euler, velocity, 0.4


def _legged(r: RandomSignals) -> _Path:
    euler, velocity = _drive(r, 0.7 + r.smooth(0.3, 2), r.smooth(0.35, 1.2), 0.06)
    stride = r.integral(3 + r.smooth(0.2, 2))
    fall = 0.5 - stride % 1  # A sawtooth: falling, then stopped at once by a footfall.
    side = np.sin(np.pi * stride)  # The body rocks from one side to the other with each step.
    velocity += attitude(euler).apply(r.gated(-0.12 * fall, 0.1 * side, 0.6 * fall))
    euler[:, :2] += r.gated(0.04 * side + r.smooth(0.01, 0.1), 0.012 * fall + r.smooth(0.02, 0.1))
    return euler, velocity, 1.0


def _boat(r: RandomSignals) -> _Path:
    euler, velocity = _drive(r, 2.5 + r.smooth(1, 10), r.smooth(0.06, 4), 0.0)
    swell = r.rng.uniform(0.11, 0.2)
    euler[:, :2] += np.column_stack([r.wave(0.12, 0.25), r.wave(0.05, 1.3 * swell)])
    velocity += np.column_stack([r.wave(size, swell) for size in (0.4, 0.3, 0.5)])
    return euler, velocity, 0.15


def _handheld(r: RandomSignals) -> _Path:
    euler = np.column_stack([r.held(0.5, 0.6), r.held(0.4, 0.6), r.held(1.2, 1.2)])
    euler += r.gated(*(r.smooth(0.02, 0.08) for _ in range(3)))
    velocity = r.gated(*(r.wave(0.35, 0.5) + r.smooth(0.2, 1) for _ in range(3)))
    return euler, velocity, 0.1


def _multirotor(r: RandomSignals) -> _Path:
    velocity = r.gated(r.smooth(1.5, 1), r.smooth(1.5, 1), r.smooth(0.4, 1))
    wind = r.gated(r.smooth(1, 8), r.smooth(1, 8), 0 * r.t)
    drag = r.rng.uniform(0.15, 0.5) * (velocity - wind)
    thrust = np.gradient(velocity, 1 / _PATH_RATE, axis=0) + G * UP + drag
    yaw = r.held(1, 3)
    x, y, z = attitude(np.outer(yaw, UP)).apply(thrust, inverse=True).T
    euler = np.column_stack([-np.arctan2(y, np.hypot(x, z)), np.arctan2(x, z), yaw])
    euler += r.gated(*(r.smooth(0.004, 0.08) for _ in range(3)))
    return euler, velocity, 1.0


def _still(r: RandomSignals) -> _Path:
    euler = np.tile(r.rng.normal(0, 0.2, 3), (len(r.t), 1))
    return euler, np.zeros_like(euler), 0.0


PLATFORMS: dict[str, Callable[[RandomSignals], _Path]] = {
    "wheeled": _wheeled,
    "car": _car,
    "legged": _legged,
    "boat": _boat,
    "handheld": _handheld,
    "multirotor": _multirotor,
    "still": _still,
}
