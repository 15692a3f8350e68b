"""Score yaw without a compass against VQF's and the bare gyro's, file by file."""

import argparse
import dataclasses
import warnings
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from benchmarks import datasets, heading, peers
from vmf_gravity import run_smoother

_SETTLED = 0.5  # s: yaw counts from here, since a first sample may be far from level.
_JUMPING_TRUTH = "hipnuc"
_FIELDS = {"angular_velocity": "xyz", "linear_acceleration": "xyz", "orientation": "xyzw"}


def _bag_rows(path):
    with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as bag:
        first = [c for c in bag.connections if c.msgtype == "sensor_msgs/msg/Imu"][:1]
        for connection, _, data in bag.messages(first):
            m = bag.deserialize(data, connection.msgtype)
            values = [getattr(getattr(m, f), axis) for f, axes in _FIELDS.items() for axis in axes]
            yield [m.header.stamp.sec + 1e-9 * m.header.stamp.nanosec, *values]


def from_device(path):
    """A bag, or a table from `rostopic echo -p`. The device's own orientation is the truth."""
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", names=True)
        columns = [table[f"field{name}{axis}"] for name, axes in _FIELDS.items() for axis in axes]
        rows = np.column_stack([1e-9 * table["fieldheaderstamp"], *columns])
    else:
        rows = np.array(list(_bag_rows(path)))
    up = Rotation.from_quat(rows[:, 7:]).inv().apply([0, 0, 1])
    return datasets.Recording(rows[:, 0], rows[:, 1:4], rows[:, 4:7], up, quat=rows[:, 7:])


def drift(orientation, r):
    truth = np.where((r.t < r.t[0] + _SETTLED)[:, None], np.nan, r.quat)
    return datasets.yaw_error(orientation, truth, relative=True)


def integrated(r):
    """The bare gyro, from the first true attitude."""
    first = np.argmax(np.isfinite(r.quat).all(axis=1))
    turns, reach = Rotation.from_rotvec(r.gyro * np.diff(r.t, prepend=r.t[0])[:, None]), 1
    while reach < len(turns):
        turns[reach:], reach = turns[:-reach] * turns[reach:], 2 * reach
    return (Rotation.from_quat(r.quat[first]) * turns[first].inv() * turns).as_quat()


def scores(r):
    """By method: the RMS drift of the bare gyro, of VQF and of ours, and our share inside 3 σ."""
    found, bare = [], heading.rms(drift(integrated(r), r))
    in_bursts = r.step < 0.5 * np.diff(r.t).mean()
    even = dataclasses.replace(r, t=np.linspace(r.t[0], r.t[-1], len(r.t))) if in_bursts else r
    for method in heading.METHODS:
        result, offline = method(r.t, r.gyro, r.accel), method is run_smoother
        vqf = [peers.vqf_orientation(even, offline=offline, **s) for s in peers.VQF_SETTINGS]
        error, theirs = drift(result.orientation, r), [heading.rms(drift(q, r)) for q in vqf]
        cover = heading.inside(error, result.yaw_variance, 3.0)
        found.append([bare, *theirs, heading.rms(error), cover])
    return found


def allowed(table):
    """1.2 times the best peer's drift, or 3° more."""
    best = table[..., :3].min(axis=-1)
    return np.maximum(1.2 * best, best + 3.0)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drift", description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--devices", nargs="*", type=Path, default=[], help=from_device.__doc__)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    data = datasets.read_folder(*args.folders) if args.folders else {}
    data = {k: v for k, v in data.items() if v[0].quat is not None and k != _JUMPING_TRUTH}
    print(
        "| RMS drift in degrees | Bare gyro | Best VQF | Ours | Inside, % | Files beyond the aim |"
    )
    print("|---|---|---|---|---|---|")
    for name, recordings in (data | {p.name: [from_device(p)] for p in args.devices}).items():
        table = np.array([scores(r) for r in recordings])
        mean, missed = table.mean(axis=0), np.sum(table[..., 3] > allowed(table), axis=0)
        cells = [f"{a:.1f} / {b:.1f}" for a, b in (mean[:, 1:3].min(axis=1), mean[:, 3])]
        cells += [f"{a:.0f} / {b:.0f}" for a, b in (100 * mean[:, 4], missed)]
        print(f"| {name} | {mean[0, 0]:.1f} |", " | ".join(cells), f"of {len(table)} |", flush=True)


if __name__ == "__main__":
    main()
