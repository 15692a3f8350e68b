"""What a random sensor and a random odometer report on a random robot, with the truth."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from training import robots
from training.dice import HZ, Dice, between, integral, rate, soften
from vmf_gravity.simulation.platforms import UP, G
from vmf_gravity.simulation.sensors import Sensor, Unit

_RATES = {10: 0.06, 20: 0.04, 25: 0.02, 50: 0.13, 100: 0.37, 200: 0.27, 400: 0.08, 1000: 0.03}


@dataclass
class Stream:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    up: np.ndarray  # The truth. It, and the next two, are NaN where they are not known.
    bias: np.ndarray
    rest: np.ndarray  # 1 or 0.
    velocity: np.ndarray | None = None  # Odometry's, as the library takes it.
    yaw_rate: np.ndarray | None = None
    bad_gyro: np.ndarray | float = 0.0  # Like `rest`.
    bad_odometry: np.ndarray | float = 0.0
    kind: str = ""
    position: np.ndarray | None = None  # m, in the world.
    mag: np.ndarray | None = None  # T
    quat: np.ndarray | None = None  # The true attitude, with y to north, where there is a field.
    settings: dict = field(default_factory=dict)  # Of Config, from a user who knows the sensor.

    @property
    def step(self):
        """The mean one, in s."""
        return (self.t[-1] - self.t[0]) / (len(self.t) - 1)

    def keep(self, rows):
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, np.ascontiguousarray(value[rows]))


def resampled(x, t, at):
    return np.column_stack([np.interp(at, t, column) for column in x.T])


def low_passed(x, seconds, h):
    kept = seconds / (seconds + h)
    return lfilter([1 - kept], [1, -kept], x - x[0], axis=0) + x[0]


def random_unit(rng, worst=1.0):
    """From tactical grade to the cheapest, and now and then with one error that is far worse."""
    grade = rng.random() * worst

    def level(best, cheapest, rare=None):
        if rare and rng.random() < 0.06:
            return between(rng, 0.5 * cheapest, rare)
        return best * (cheapest / best) ** np.clip(grade + 0.25 * rng.normal(), 0, 1.1)

    sensor = Sensor(
        gyro_noise=level(2e-5, 6e-4),
        gyro_bias=level(2e-4, 0.05, 0.22) * (1 if rng.random() < 0.85 else 0.05),
        gyro_drift=level(2e-6, 2e-4),
        gyro_scale=level(2e-4, 0.012, 0.04),
        accel_noise=level(3e-4, 6e-3),
        accel_bias=level(0.005, 0.12, 0.7),
        latency=0.0,
        aliasing=between(rng, 0.001, 0.06) * rng.random(),
    )
    unit = Unit(sensor, rng)
    if rng.random() < 0.3:  # One axis says little of the others.
        worst_axis = np.eye(3)[rng.choice(3, p=[0.2, 0.2, 0.6])]
        unit.gyro_bias *= np.maximum(worst_axis, between(rng, 0.003, 0.5))
    return unit


def read(rng, stream, unit, vibration):
    """Replace the stream's readings by what this unit makes of them."""
    h = stream.step
    gain = 1 + 0.5 * unit.sensor.gyro_scale * rng.normal(size=3)
    gain = gain * (1 + (rng.random() < 0.08) * rng.normal(0, 0.025))
    stream.gyro, stream.accel, bias = unit.read(stream.gyro, gain * stream.accel, h, vibration)
    stream.bias = stream.bias + bias
    if rng.random() < 0.15:  # It warms up.
        warming = 1 - np.exp((stream.t[0] - stream.t[:, None]) / between(rng, 30, 600))
        drift = warming * 30 * unit.sensor.gyro_drift * rng.normal(size=3)
        stream.gyro, stream.bias = stream.gyro + drift, stream.bias + drift


def _shake(rng, stream, vibration, h):
    """What the package's vibration lacks: aliasing, tones, resonances and rectification."""
    size, shape = vibration[:, None] * between(rng, 0.4, 1.3, 3), stream.gyro.shape
    more = between(rng, 0.03, 0.8) * rng.normal(size=shape)
    if rng.random() < 0.4:
        hz = between(rng, 4, 300) * (1 + 0.03 * np.sin(between(rng, 0.1, 3) * stream.t))
        tone = np.sin(2 * np.pi * h * np.cumsum(hz)[:, None] + rng.uniform(0, 7, 3))
        more += between(rng, 0.3, 3) * tone
        stream.gyro += size * between(rng, 0.003, 0.05) * tone[:, ::-1]
    if rng.random() < 0.3:
        more += between(rng, 0.003, 0.05) * rng.normal(size=3)
    stream.accel += size * more


def _digitise(rng, stream, h):
    """The chip's own filter and resolution. Returns the s by which the filter delays it."""
    delay = between(rng, 0.001, 0.008) * (h < 0.015 and rng.random() < 0.5)
    if delay:
        stream.gyro, stream.accel = (low_passed(x, delay, h) for x in (stream.gyro, stream.accel))
    if rng.random() < 0.25:
        for x, step in ((stream.gyro, between(rng, 1e-4, 5e-3)), (stream.accel, 0.005)):
            x[:] = np.round(x / step) * step
    return delay


def _odometry(d, path, velocity, gyro):
    """On the grid: what an odometer that is sound, if imperfect, makes of the IMU's velocity."""
    rng = d.rng
    if d.chance(0.12):
        return velocity, gyro[:, 2]
    if path.wheels and d.chance(0.8):
        lever = np.cross(gyro, path.arm) * d.chance(0.4)  # Where the mount is known.
        velocity = (velocity - np.cross(gyro, path.arm)) * robots.X + lever
    top = np.abs(velocity).max()
    slips = soften(d.sparse(d.between(0.3, 3), 0.04, 1), 0.1) * d.between(0.05, 0.7) * d.chance(0.4)
    scale = (
        1 + rng.normal(0, d.between(0.003, 0.06)) + d.between(0.001, 0.03) * d.smooth_noise(0.5, 1)
    )
    moving = np.tanh(np.linalg.norm(velocity, axis=1, keepdims=True) * 20)
    noise = d.between(0.002, 0.05) * rng.normal(size=(d.n, 3)) * (moving if d.chance(0.6) else 1)
    velocity = Rotation.from_rotvec(rng.normal(0, d.between(0.001, 0.03), 3)).apply(velocity)
    velocity = velocity * scale + top * slips * moving * robots.X + noise
    turn = gyro[:, 2] * (1 + rng.normal(0, 0.1) + slips[:, 0] + 0.05 * d.smooth_noise(0.5, 1)[:, 0])
    turn += moving[:, 0] * d.between(0.001, 0.01) * (rng.normal() + 3 * rng.normal(size=d.n))
    late = resampled(np.c_[velocity, turn], d.t, d.t - d.between(0.003, 0.15))
    return late[:, :3], late[:, 3]


def _add_odometry(d, stream, path, velocity, gyro):
    velocity, turn = _odometry(d, path, velocity, gyro)
    h, rows = stream.t[1] - stream.t[0], np.arange(len(stream.t))
    heard = rows % max(round(d.between(0.01, 0.6) * d.rng.random() / h), 1) == 0
    if d.chance(0.3):
        heard &= np.interp(stream.t, d.t, d.sparse(d.between(2, 20), 0.2, 1)[:, 0]) == 0
    stream.velocity = np.where(heard[:, None], resampled(velocity, d.t, stream.t), np.nan)
    if d.chance(0.5):
        stream.yaw_rate = np.interp(stream.t, d.t, turn)


def simulate(rng, seconds=90.0, kind=None):
    """A random robot, whose sensors are all sound. Also returns its true attitude, on the grid."""
    d = Dice(rng, seconds)
    kind = kind or rng.choice(list(robots.KINDS), p=list(robots.KINDS.values()))
    path = kind(d)
    R = path.pose.as_matrix()
    velocity = path.velocity + rate(R @ path.arm)
    step = robots.chain(path.pose[:-1].inv(), path.pose[1:]).as_quat()
    step *= np.sign(step[:, 3:])
    sine = np.linalg.norm(step[:, :3], axis=1, keepdims=True) + 1e-30
    gyro = 2 * HZ * step[:, :3] * np.arctan2(sine, step[:, 3:]) / sine
    force = np.diff(velocity, axis=0) * HZ + G * UP
    accel = np.einsum("nji,nj->ni", 0.5 * (R[1:] + R[:-1]), force)

    hz = rng.choice(list(_RATES), p=list(_RATES.values()))
    hz = min(hz, 100) if seconds > 200 else hz
    h = 1 / hz
    t = np.arange(0.2, d.t[-1] - 0.1, h)
    lags = between(rng, 0.0005, 0.02, 2) * (rng.random(2) < 0.2)
    readings, averaged = [], hz < HZ and (kind is robots.carried or d.chance(0.8))
    for x, lag in zip((gyro, accel), lags, strict=True):
        if averaged:
            ends = resampled(integral(x), d.t[1:], np.r_[t[0] - h, t] - lag)
            readings.append(np.diff(ends, axis=0) / h)
        else:
            readings.append(resampled(x, d.t[1:] - 0.5 / HZ, t - 0.5 * h - lag))
    gyro = np.r_[gyro[:1], gyro]
    still = (np.linalg.norm(gyro, axis=1) < 1e-3) & (np.linalg.norm(velocity, axis=1) < 3e-3)
    rest = np.interp(t, d.t, soften(1.0 * still, 0.5))
    rest = np.where(rest > 0.999, 1.0, np.where(np.interp(t, d.t, still) < 1, 0.0, np.nan))
    stream = Stream(t, *readings, R[:, 2], np.zeros((len(t), 3)), rest, kind=kind.__name__)

    delay = 0.0
    if not d.chance(0.15 if kind is robots.bench else 0.04):
        unit, vibration = random_unit(rng), np.interp(t, d.t, path.vibration)
        vibration *= (hz / HZ) ** 0.5 if averaged else 1
        if kind is robots.bench and d.chance(0.45):  # As simulators' sensors are.
            unit.gyro_bias *= d.chance(0.7)
            unit.sensor = replace(unit.sensor, gyro_scale=0, gyro_drift=0)
            unit.scale, unit.accel_bias = np.eye(3), np.zeros(3)
        read(rng, stream, unit, vibration)
        _shake(rng, stream, vibration, h)
        delay = _digitise(rng, stream, h)
        if d.chance(0.1):
            known = unit.sensor
            stream.settings = {
                "gyro_bias": np.clip(known.gyro_bias, 0.003, 0.5),
                "accel_bias": max(known.accel_bias, 0.02),
                "gyro_scale_error": max(known.gyro_scale / 0.004, 0.2),
            }
    stream.up = resampled(R[:, 2], d.t, t - delay * rng.random() + rng.normal(0, 0.0015))
    stream.up /= np.linalg.norm(stream.up, axis=1, keepdims=True)
    stream.position = resampled(integral(velocity), d.t, t)
    if d.chance(0.5 if path.wheels and path.velocity.any() else 0.08):
        _add_odometry(d, stream, path, np.einsum("nji,nj->ni", R, velocity), gyro)
    return stream, path.pose
