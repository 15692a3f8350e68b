"""Simulate a magnetometer on a random robot, with iron, motors and disturbances around it."""

import numpy as np
from scipy.spatial.transform import Rotation

from training import robots, streams
from training.dice import Dice, between, integral, soften
from vmf_gravity.simulation.platforms import UP


def _attitudes(pose, north, t):
    quat = robots.chain(north, pose).as_quat()
    quat[1:] *= np.cumprod(np.sign(np.sum(quat[1:] * quat[:-1], axis=1)))[:, None]
    return Rotation.from_quat(streams.resampled(quat, np.arange(len(quat)) / robots.HZ, t))


def _vector(rng, low, high):
    return between(rng, low, high) * rng.normal(size=3) / 3**0.5


def _episodes(d, t, share):
    """A random on-off signal that is 1 for about this share of the time."""
    on = d.held(d.between(5, 50), lambda n: 1.0 * (d.rng.random(n) < share))
    return np.interp(t, d.t, soften(on, d.between(0.05, 1.5)))[:, None]


def _world_disturbance(d, s):
    """A weak field that varies with position, and sometimes steel or a magnet that comes near."""
    rng, position = d.rng, s.position
    waves = rng.normal(size=(3, 12)) / (d.between(0.5, 10) * between(rng, 0.5, 2, 12))
    spatial = np.sin(position @ waves + rng.uniform(0, 7, 12)) @ rng.normal(size=(12, 3)) / 6**0.5
    field = d.between(0.002, 0.06) * spatial
    reach = np.linalg.norm(np.ptp(position, axis=0))
    for _ in range(rng.integers(1, 5) * (d.chance(0.45) and reach > 1)):
        centre = position[rng.integers(len(position)) * d.chance(0.85)]
        distance = np.linalg.norm(position - centre, axis=1) / (reach * d.between(0.02, 0.2))
        field += _vector(rng, 0.1, 1) / (1 + distance[:, None] ** d.between(3, 12))
    if d.chance(0.2):
        field += _vector(rng, 0.1, 1) * _episodes(d, s.t, 0.25)
    return field


def _body_disturbance(d, s):
    """Hard iron, which may have been calibrated away, and the field of the motors' current."""
    rng = d.rng
    field = _vector(rng, 0.003, 0.03) if d.chance(0.45) else _vector(rng, 0.05, 1.5)
    if d.chance(0.35):
        moving = 1.0 * (np.interp(d.t, s.t, s.rest) == 0)
        running = np.interp(s.t, d.t, soften(moving, 0.3))[:, None]
        running = running if d.chance(0.6) else _episodes(d, s.t, 0.5)
        load = 1 + d.between(0.01, 0.3) * streams.resampled(d.smooth_noise(0.3, 1), d.t, s.t)
        field = field + _vector(rng, 0.04, 0.6) * running * load
    return field


def magnet_field(rng, t):
    """Strong, frequent disturbances from a random time on, in units of the Earth's field."""
    d = Dice(rng, t[-1] + 1)
    size = d.between(0.3, 3) * _episodes(d, t, 0.7) * (t > rng.uniform(4, 30))[:, None]
    log_size, direction = (
        streams.resampled(d.smooth_noise(d.between(0.3, 2), n), d.t, t) for n in (1, 3)
    )
    return size * np.exp(log_size - 1) * direction


def drift(rng, s, least=0.001):
    """The gyro's bias steps, or drifts as it warms."""
    since = (s.t - s.t[0] - rng.uniform(0, 0.6) * (s.t[-1] - s.t[0])).clip(0)[:, None]
    axis = np.nan_to_num(s.up[0]) * rng.choice([-1, 1]) + 0.3 * rng.normal(size=3)
    change = between(rng, least, 0.03) * axis * -np.expm1(-since / between(rng, 0.3, 200))
    s.gyro, s.bias = s.gyro + change, s.bias + change


def add_field(rng, s, pose, *, clean=False):
    """Give a stream its `mag` and `quat`. A clean field is the Earth's, with noise and lag."""
    d, dip = Dice(rng, len(pose) / robots.HZ), rng.uniform(0.1, 1.25) * rng.choice([1, 1, -1])
    north, size = Rotation.from_rotvec([rng.uniform(0, 7) * UP]), rng.uniform(2.8e-5, 6.2e-5)
    s.quat = _attitudes(pose, north, s.t).as_quat()
    late = _attitudes(pose, north, s.t - d.between(0.001, 0.04)).inv()
    field = np.array([0, np.cos(dip), -np.sin(dip)])
    noise = d.between(0.002, 0.02) * rng.normal(size=s.gyro.shape)
    step = (s.t[-1] - s.t[0]) / len(s.t)
    every, rows = max(round(d.between(0.008, 0.15) / step), 1), np.arange(len(s.t))
    repeats = d.chance(0.3)
    if clean:
        mag = late.apply(field)
    else:
        soft = np.eye(3) + d.between(0.002, 0.04) * rng.normal(size=(3, 3))
        mag = late.apply(field + _world_disturbance(d, s)) @ soft + _body_disturbance(d, s)
    s.mag = size * (mag + noise)[rows // every * every]
    s.mag[(rows % every > 0) & (not repeats)] = np.nan


def level_path(d):
    """Level and smooth, as a ship or an indoor robot is. It may turn steadily from the start."""
    on = soften(1.0 * (d.t > d.between(2, 20)), 0.5) if d.chance(0.6) else np.ones(d.n)
    steady = d.between(0.005, 0.25) * d.rng.choice([-1, 1])
    steady *= soften(1.0 * (d.t < d.between(20, 600)), 1)
    weave = d.between(0.05, 0.5) * d.sines(0.02, 0.1)[:, 0] * d.chance(0.5)
    pose = Rotation.from_rotvec(integral(on * (steady + weave))[:, None] * UP)
    velocity = pose.apply(d.between(0.05, 2) * on[:, None] * robots.X)
    return robots.Path(pose, velocity, np.zeros(3), on * d.between(0.001, 0.1), wheels=True)


def simulate(seed, seconds=120.0, kind=None, *, clean=False, drifting=0.3):
    """A random robot with a magnetometer. With the same seed, only the field depends on `clean`."""
    rng = np.random.default_rng(seed)
    s, pose = streams.simulate(rng, seconds, kind)
    s.velocity = s.yaw_rate = None
    if rng.random() < drifting:
        drift(rng, s)
    add_field(rng, s, pose, clean=clean)
    return s


def with_one_fault(seed, seconds, kind=None):
    """A clean field with one fault: a drifting gyro, hard iron, motors, or steel at the start."""
    s = simulate(seed, seconds, kind, clean=True, drifting=0)
    rng = np.random.default_rng([*seed, 2])
    fault = rng.integers(6)
    added = np.nanmedian(np.linalg.norm(s.mag, axis=1)) * _vector(rng, 0.1, 0.6)
    later = np.clip((s.t - s.t[0] - rng.uniform(4, 40)) / between(rng, 0.1, 3), 0, 1)[:, None]
    if fault < 3:
        drift(rng, s, least=0.005)
    elif fault < 5:
        s.mag += added * (later if fault == 4 else 1)
    else:
        s.mag += Rotation.from_quat(s.quat).inv().apply(added * (1 - later))
    return s


def unseen(seed, *, clean=False):
    """A held-out robot. Every fourth is level. Readings repeat, since other filters need that."""
    s = simulate([2026, seed], 120, level_path if seed % 4 == 3 else None, clean=clean)
    s.mag = s.mag[np.maximum.accumulate(np.arange(len(s.t)) * np.isfinite(s.mag[:, 0]))]
    return s
