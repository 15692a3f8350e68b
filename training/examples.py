"""Examples to fit on: streams, summed into blocks by the package's own screening and sums."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from training import faults, streams
from training.dice import between
from vmf_gravity import Config, compiler
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import strapdown
from vmf_gravity.estimation.model.block import NEW_ALL, NEW_MOTION, Block, reopen
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import stream as screening
from vmf_gravity.estimation.screening.sample import BETWEEN, STEP, lost_variance

# Their licences allow commercial use. Each has this share of the recorded examples.
FITTED = {"broad": 0.36, "nanobench": 0.19, "nexus5": 0.3, "phantom": 0.15}
SETTINGS = ("gyro_noise", "gyro_bias", "accel_bias", "gyro_scale_error", "odom_noise", "latency")


@dataclass
class Example:
    blocks: np.ndarray
    up: np.ndarray  # The truth at the end of each block,
    bias: np.ndarray
    labels: np.ndarray  # and there: at rest, bad gyro, bad odometry.
    kind: str
    settings: dict


@compiler.Kernel
def _sum_blocks(screen, body, block, raw, blocks, ends):
    count = 0
    for k in range(len(raw.t)):
        for index in range(screening.screen_row(screen, raw, k)):
            sample = screen.clean[index]
            if sample.kind == BETWEEN:
                strapdown.between_steps(body, block, sample)
            if sample.kind != STEP:
                continue
            unseen = lost_variance(body.rate, min(sample.lost, 1e3))
            strapdown.integrate(body, block, sample)
            block.fault_variance += unseen
            if sample.lost > 0.0 or sample.restart:
                fresh = NEW_ALL if sample.restart or count == 0 else NEW_MOTION
                reopen(block, body.q)
                block.fresh, block.gap_variance = fresh, unseen
            elif strapdown.is_full(block, sample.step) or k == len(raw.t) - 1:
                strapdown.close(body, block, 9.81)
                compiler.keep(blocks, count, block)
                ends[count] = sample.row
                count += 1
                body.q = geo.normalised(body.q)
                reopen(block, body.q)
    return count


def example(s):
    none = Samples(s.t, s.gyro, s.accel)
    raw = Samples(
        *(np.ascontiguousarray(x, float) for x in (s.t, s.gyro, s.accel)),
        velocity=none.velocity if s.velocity is None else np.ascontiguousarray(s.velocity),
        yaw_rate=none.yaw_rate if s.yaw_rate is None else np.ascontiguousarray(s.yaw_rate),
    )
    most = int((s.t[-1] - s.t[0]) / 0.1) + 10
    blocks, ends = compiler.allocate(Block, most, compiled=True), np.zeros(most, int)
    parts = (screening.Screen, strapdown.Strapdown, Block)
    screen, body, block = (compiler.new(part, compiled=True) for part in parts)
    screen.units.detect_g = False
    count = _sum_blocks(screen, body, block, raw, blocks, ends)
    ends = ends[:count]
    labels = np.column_stack(np.broadcast_arrays(s.rest, s.bad_gyro, s.bad_odometry))[ends]
    settings = {name: getattr(Config, name) for name in SETTINGS} | s.settings
    truth = (x.astype(np.float32) for x in (s.up[ends], s.bias[ends], labels))
    # As bytes, since the blocks' own type cannot be pickled.
    return Example(blocks[:count].view(np.uint8).copy(), *truth, s.kind, settings)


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
