"""What an IMU reports on a platform. Sample k is the mean over the interval that ends at t[k]."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from vmf_gravity._types import Array
from vmf_gravity.simulation.platforms import PLATFORMS, UP, G, RandomSignals, attitude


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
    gyro_scale: float = 0.003  # Relative error of scale, and of cross-axis sensitivity.
    accel_noise: float = 2e-3  # m/s²/√Hz
    accel_bias: float = 0.07  # m/s²
    latency: float = 0.003  # s
    aliasing: float = 0.0  # Gyro noise from aliased vibration, in rad/s per m/s².


PERFECT = Sensor(0, 0, 0, 0, 0, 0, 0)
CONSUMER = Sensor()


class Unit:
    """One individual IMU, whose errors are drawn at random from a Sensor's standard deviations."""

    def __init__(self, sensor: Sensor, rng: np.random.Generator) -> None:
        self.sensor, self._rng = sensor, rng
        self.scale = np.eye(3) + rng.normal(0, sensor.gyro_scale, (3, 3))
        self.gyro_bias = rng.normal(0, sensor.gyro_bias, 3)
        self.accel_bias = rng.normal(0, sensor.accel_bias, 3)
        self.latency = rng.normal(0, sensor.latency)

    def read(self, gyro: Array, accel: Array, h: float, vibration: Array) -> tuple[Array, ...]:
        """Return gyro, accel and gyro bias, for true samples `h` s apart and vibration in m/s²."""
        sensor, shaking = self.sensor, vibration[:, None]

        def white(deviation: float) -> Array:
            return self._rng.normal(0, deviation, gyro.shape)

        def shake(share: float) -> Array:
            """Vibration is the derivative of a small bounded signal, so it averages out."""
            bounded = white(share * 0.0035) * shaking
            return np.diff(bounded, axis=0, prepend=bounded[:1]) / max(h, 0.005)

        bias = self.gyro_bias + np.cumsum(white(sensor.gyro_drift * h**0.5), axis=0)
        gyro = gyro @ self.scale.T + bias + white(sensor.gyro_noise / h**0.5)
        accel = accel + self.accel_bias + white(sensor.accel_noise / h**0.5)
        if sensor != PERFECT and vibration.any():
            gyro += shake(0.03)
            accel += shake(1.0)
            gyro += white(sensor.aliasing) * shaking
        return gyro, accel, bias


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
    random = RandomSignals(duration, rng, pauses=pauses)
    euler, world_velocity, vibration = PLATFORMS[platform](random)
    angles, velocity = CubicSpline(random.t, euler), CubicSpline(random.t, world_velocity)
    unit = Unit(sensor, rng)

    h = 1 / rate
    t = np.arange(round(duration * rate), dtype=np.float64) / rate
    end = t - unit.latency
    gyro = (attitude(angles(end - h)).inv() * attitude(angles(end))).as_rotvec() / h
    force = (velocity(end) - velocity(end - h)) / h + G * UP
    accel = attitude(angles(end - h / 2)).apply(force, inverse=True)
    shaking = vibration * np.interp(t, random.t, random.moving)
    gyro, accel, bias = unit.read(gyro, accel, h, shaking)
    to_body = attitude(angles(t)).inv()
    return Simulation(
        t, gyro, accel, to_body.apply(UP), to_body.apply(velocity(t)), bias, angles(t)
    )
