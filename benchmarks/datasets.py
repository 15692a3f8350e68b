"""Recordings with true attitude, real and simulated, and the scores of an estimate on them."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from vmf_gravity.estimation import vmf
from vmf_gravity.simulation import CONSUMER, Sensor, simulate

CHEAP = Sensor(gyro_noise=8e-4, gyro_bias=0.04, gyro_drift=3e-4, gyro_scale=0.015, accel_bias=0.15)
ALIASED = Sensor(aliasing=0.06)
MOVING = ("wheeled", "car", "legged", "boat", "handheld", "multirotor")


@dataclass
class Recording:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    up: np.ndarray
    velocity: np.ndarray | None = None
    mag: np.ndarray | None = None
    quat: np.ndarray | None = None  # The true attitude.

    def __post_init__(self):
        for name, value in vars(self).items():
            if value is not None:
                setattr(self, name, np.ascontiguousarray(value, dtype=float))

    @property
    def step(self):
        return float(np.median(np.diff(self.t)))


def _read_broad(path):
    """BROAD scores only its movement phases, and stores quaternions as w, x, y, z."""
    data = loadmat(path, squeeze_me=True)
    quaternion = data["opt_quat"]
    scored = data["movement"].astype(bool) & np.isfinite(quaternion).all(axis=1)
    up = np.full((len(scored), 3), np.nan)
    up[scored] = Rotation.from_quat(quaternion[scored][:, [1, 2, 3, 0]]).inv().apply([0, 0, 1])
    t = np.arange(len(up)) / float(data["sampling_rate"])
    return Recording(t, data["imu_gyr"], data["imu_acc"], up)


def _add(datasets, name, recording):
    datasets[name].append(dataclasses.replace(recording, velocity=None))
    if recording.velocity is not None:
        datasets[f"{name}+odom"].append(recording)


def read_folder(*folders):
    """Group DATASET_NAME.npz files by dataset. Every .mat file is taken as one of BROAD's."""
    datasets = defaultdict(list)
    for path in sorted(path for folder in folders for path in Path(folder).glob("*.npz")):
        with np.load(path) as data:
            arrays = [data[key] for key in ("t", "gyro", "accel", "up")]
            _add(
                datasets,
                path.stem.split("_")[0],
                Recording(*arrays, *map(data.get, ("velocity", "mag", "quat"))),
            )
    for path in sorted(path for folder in folders for path in Path(folder).glob("*.mat")):
        _add(datasets, "broad", _read_broad(path))
    if not datasets:
        raise SystemExit(f"{folders} hold no .npz or .mat files; docs/accuracy.md gives the format")
    return dict(sorted(datasets.items()))


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def _scale(recording, rng):
    """2 % on each axis, of either sign, and up to 2 % between them."""
    error = rng.uniform(-0.02, 0.02, (3, 3))
    np.fill_diagonal(error, rng.choice([-0.02, 0.02], 3))
    return {"gyro": recording.gyro @ (np.eye(3) + error).T}


def _moving_start(recording, _):
    first = len(recording.t) // 3
    return {name: value[first:] for name, value in vars(recording).items() if value is not None}


SPOILS = {
    "scale": _scale,
    "bias": lambda r, rng: {"gyro": r.gyro + np.radians(15) * direction(rng)},
    "offset": lambda r, rng: {"accel": r.accel + 0.8 * direction(rng)},
    "moving": _moving_start,
}


MISWIRINGS = {
    "y and z negated": lambda gyro: gyro * [1, -1, -1],
    "x and y swapped": lambda gyro: gyro[:, [1, 0, 2]],
    "doubled": lambda gyro: 2 * gyro,
    "halved": lambda gyro: gyro / 2,
}


def spoilt(datasets, how, seed=0):
    """The same recordings, as a cheap sensor would have made them. Each gets errors of its own."""
    rng = np.random.default_rng(seed)
    return {
        name: [dataclasses.replace(r, **SPOILS[how](r, rng)) for r in recordings]
        for name, recordings in datasets.items()
        if "+" not in name
    }


def cheapened(recordings, seed=0):
    """3 % of scale, 1 % between the gyro's axes, 0.8 m/s² and 5 deg/s: the same on all of them."""
    rng = np.random.default_rng(seed)
    gyro = rng.choice([-0.01, 0.01], (3, 3)) * (1 + 2 * np.eye(3)) + np.eye(3)
    accel = 1 + rng.choice([-0.03, 0.03], 3)
    bias, offset = np.radians(5) * direction(rng), 0.8 * direction(rng)
    return [
        dataclasses.replace(r, gyro=r.gyro @ gyro.T + bias, accel=r.accel * accel + offset)
        for r in recordings
    ]


def ironed(recordings, seed=0):
    """Hard iron as large as the Earth's field, and 10 % of soft iron."""
    rng = np.random.default_rng(seed)
    soft = rng.uniform(-0.1, 0.1, (3, 3))
    soft = np.eye(3) + (soft + soft.T) / 2 * (1 - np.eye(3)) + np.diag([0.1, -0.1, 0.05])
    hard = np.nanmedian(np.linalg.norm(recordings[0].mag, axis=1)) * direction(rng)
    return [dataclasses.replace(r, mag=r.mag @ soft + hard) for r in recordings]


def simulated(seeds, duration=120.0, rates=(100, 200, 50)):
    """Of eight seeds, one has a cheap sensor and one an aliasing one. A third start in motion."""
    datasets = defaultdict(list)
    for platform in MOVING:
        for seed in seeds:
            sensor = {3: CHEAP, 6: ALIASED}.get(seed % 8, CONSUMER)
            rate = rates[seed // 3 % len(rates)]
            run = simulate(platform, duration, rate, seed, sensor=sensor, pauses=seed % 3 != 1)
            odometry = None
            if platform == "wheeled":
                rng = np.random.default_rng(seed)
                odometry = run.velocity * rng.normal(1, 0.02) + rng.normal(0, 0.02, run.up.shape)
            _add(datasets, platform, Recording(run.t, run.gyro, run.accel, run.up, odometry))
    return dict(datasets)


def circling(radius, speed, drag=0.3, rate=200):
    """A multirotor that hovers, then flies circles without turning its nose."""
    t = np.arange(60 * rate) / rate
    phase = np.cumsum(speed / radius * np.sin(np.clip((t - 4) / 4, 0, 1) * np.pi / 2) ** 2) / rate
    velocity = np.gradient(radius * np.c_[np.cos(phase), np.sin(phase), 0 * t], t, axis=0)
    force = np.gradient(velocity, t, axis=0) + np.array([0, 0, 9.81])
    x, y, z = (force + drag * velocity).T
    pose = Rotation.from_euler("XY", np.c_[np.arctan2(-y, z), np.arctan2(x, np.hypot(y, z))])
    gyro = (pose[:-1].inv() * pose[1:]).as_rotvec() * rate
    noise = np.random.default_rng(0).normal(size=(2, len(t), 3))
    gyro, accel = np.r_[gyro[:1], gyro] + 0.01 * noise[0], pose.inv().apply(force) + 0.2 * noise[1]
    return Recording(t, gyro, accel, pose.inv().apply([0, 0, 1.0]))


def angles(up, truth):
    """The angle between unit vectors, in rad; NaN where there is no truth."""
    chord = np.sqrt(np.einsum("ij,ij->i", up - truth, up - truth))
    return 2 * np.arcsin(np.minimum(chord / 2, 1))


def rms_degrees(up, truth):
    return float(np.degrees(np.sqrt(np.nanmean(angles(up, truth) ** 2))))


def calibration(up, concentration, truth):
    """The share of samples inside the 95 % cone, and the predicted over the real median error."""
    error = angles(up, truth)
    scored = np.isfinite(error)
    error, beta = error[scored], concentration[scored]
    return np.mean(error <= vmf.cone(beta)), np.median(vmf.cone(beta, 0.5)) / np.median(error)


def yaw_error(orientation, truth, *, relative):
    """In rad, about the vertical; NaN where there is no truth. Relative yaw starts out right."""
    scored = np.isfinite(truth).all(axis=1)
    _, _, z, w = (
        (Rotation.from_quat(orientation[scored]) * Rotation.from_quat(truth[scored]).inv())
        .as_quat()
        .T
    )
    angle, error = 2 * np.arctan2(z, w), np.full(len(truth), np.nan)
    error[scored] = (
        np.unwrap(angle) - angle[0] if relative else (angle + np.pi) % (2 * np.pi) - np.pi
    )
    return error
