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


def read_folder(folder):
    """Group DATASET_NAME.npz files by dataset. Every .mat file is taken as one of BROAD's."""
    datasets = defaultdict(list)
    for path in sorted(Path(folder).glob("*.npz")):
        with np.load(path) as data:
            arrays = [data[key] for key in ("t", "gyro", "accel", "up")]
            _add(datasets, path.stem.split("_")[0], Recording(*arrays, data.get("velocity")))
    for path in sorted(Path(folder).glob("*.mat")):
        _add(datasets, "broad", _read_broad(path))
    if not datasets:
        raise SystemExit(f"{folder} holds no .npz or .mat files; docs/accuracy.md gives the format")
    return dict(datasets)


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
