"""Examples to fit on: streams, summed into intervals by the package's own screening and sums."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from training import faults, streams
from training.dice import between
from training.jax_backend import columns
from vmf_gravity import Config, compiler
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import stream as screening
from vmf_gravity.estimation.screening.sample import PROVISIONAL, STEP, lost_variance
from vmf_gravity.estimation.strapdown import preintegration
from vmf_gravity.estimation.strapdown.state import Entry
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, NEW_MOTION, Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids

# Their licences allow commercial use. Each has this share of the recorded examples.
FITTED = {"broad": 0.36, "nanobench": 0.19, "nexus5": 0.3, "phantom": 0.15}
# The weight of tilt where a sensor is wrong throughout. More would make sound robots worse.
_FAULTY = {"miswired": 0.03, "bad_odometry": 0.25}
SETTINGS = ("gyro_noise", "gyro_bias", "accel_bias", "gyro_scale_error", "odom_noise", "latency")


class Example(NamedTuple):
    """Each number of `intervals` and `aids`, and each row of the truth, is of one interval."""

    intervals: Interval
    aids: Aids
    settings: Settings
    up: np.ndarray  # The truth at the end of the interval. It is NaN where it is not known.
    bias: np.ndarray
    labels: np.ndarray  # At rest, bad gyro and bad odometry, each 1 or 0.
    weight: float  # That of the error of tilt in the loss.


@compiler.Kernel
def _preintegrate(screen, body, entry, settings, raw, entries):
    """Unlike the filter, this leaves the gyro's bias in, so the sums need no weights."""
    count, interval, aids = 0, entry.interval, entry.aids
    for k in range(len(raw.t)):
        for index in range(screening.screen_row(screen, raw, k)):
            sample = screen.clean[index]
            unseen = lost_variance(body.rate, min(sample.lost, 1e3))
            if sample.kind != PROVISIONAL:
                preintegration.add(body, interval, aids, sample, settings)
            if sample.kind != STEP:
                continue
            if sample.lost > 0.0 or sample.restart:
                start = NEW_ALL if sample.restart or count == 0 else NEW_MOTION
                preintegration.reopen(body, interval, aids, start)
                interval.gap_variance = unseen
            elif preintegration.is_full(interval, sample.step) or k == len(raw.t) - 1:
                preintegration.close(body, interval, aids, settings.g)
                entry.end_row = sample.row
                compiler.keep(entries, count, entry)
                count += 1
                body.q = geo.normalised(body.q)
                preintegration.reopen(body, interval, aids, CONTINUED)
    return count


def example(s):
    none = Samples(s.t, s.gyro, s.accel)
    raw = Samples(
        *(np.ascontiguousarray(x, float) for x in (s.t, s.gyro, s.accel)),
        velocity=none.velocity if s.velocity is None else np.ascontiguousarray(s.velocity),
        yaw_rate=none.yaw_rate if s.yaw_rate is None else np.ascontiguousarray(s.yaw_rate),
    )
    settings = Settings(**{name: getattr(Config, name) for name in SETTINGS} | s.settings)
    entries = compiler.allocate(Entry, int((s.t[-1] - s.t[0]) / 0.1) + 10, compiled=True)
    parts = (screening.Screen, preintegration.Strapdown, Entry)
    screen, body, entry = (compiler.new(part, compiled=True) for part in parts)
    screen.units.detect_g = False
    entries = entries[: _preintegrate(screen, body, entry, settings, raw, entries)]
    ends = entries["end_row"]
    labels = np.column_stack(np.broadcast_arrays(s.rest, s.bad_gyro, s.bad_odometry))[ends]
    sums = columns(entries["interval"], Interval()), columns(entries["aids"], Aids())
    return Example(*sums, settings, s.up[ends], s.bias[ends], labels, _FAULTY.get(s.kind, 1.0))


def simulated(seed):
    rng = np.random.default_rng(seed)
    s, pose = streams.simulate(rng, 600 if rng.random() < 0.03 else rng.uniform(30, 130))
    if rng.random() < (0.05 if s.velocity is None else 0.14):
        faults.large_bias(rng, s)
    roll = rng.random()
    if s.velocity is not None and rng.random() < 0.28:
        faults.spoil_odometry(rng, s, pose)
    elif roll < (0.12 if s.kind in {"bench", "rotor"} else 0.07):
        faults.miswire(rng, s)
    elif roll < 0.26:
        faults.passing(rng, s)
    elif s.kind == "bench" and roll < 0.48:  # There these show most clearly.
        more = [faults.unseen_turn, faults.bias_step, faults.lagging, faults.clipping]
        faults.passing(rng, s, rng.choice(more, p=[0.5, 0.2, 0.12, 0.18]))
    return example(s)


@functools.cache
def recordings(*folders):
    """The files of the fitted datasets that these folders hold, by dataset."""
    found = {}
    for path in sorted(path for folder in folders for path in Path(folder).glob("*.npz")):
        name = path.name.split("_")[0]
        if name in FITTED:
            with np.load(path) as file:
                arrays = [file[key].astype(float) for key in ("t", "gyro", "accel", "up")]
            if arrays[0][-1] - arrays[0][0] > 15:
                found.setdefault(name, []).append(arrays)
    return found


def recorded(folders, seed):
    """A stretch of a real recording: perhaps backwards, slower, from a worse sensor, or faulty."""
    rng, found = np.random.default_rng(seed), recordings(*folders)
    shares = np.array([FITTED[name] for name in found])
    name = str(rng.choice(list(found), p=shares / shares.sum()))
    t, gyro, accel, up = found[name][rng.integers(len(found[name]))]
    if rng.random() < 0.3:
        t, gyro, accel, up = -t[::-1], -np.roll(gyro, -1, 0)[::-1], accel[::-1], up[::-1]
    s = streams.Stream(t, gyro, accel, up, np.nan * up, np.nan * t, kind=name)
    length = t[-1] - t[0]
    begin = t[0] + (rng.random() < 0.55) * rng.uniform(0, max(length - 70, 0.4 * length))
    s.keep((t >= begin) & (t < begin + rng.uniform(70, 150)))
    if rng.random() < 0.3:
        k = int(between(rng, 2, 0.04 * len(t) / length))
        means = [x[: len(x) // k * k].reshape(-1, k, 3).mean(1) for x in (s.gyro, s.accel)]
        s.keep(slice(k - 1, None, k))
        s.gyro, s.accel = means
    if rng.random() < 0.6:
        streams.read(rng, s, streams.random_unit(rng, 0.9), 0 * s.t)
    roll = rng.random()
    if roll < 0.14:
        faults.miswire(rng, s)
    elif roll < 0.22:
        faults.passing(rng, s)
    elif roll < 0.32:
        faults.large_bias(rng, s)
    return example(s)
