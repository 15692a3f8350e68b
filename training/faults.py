"""Faults to put into a stream. Screening sees some of them, and no rule names the others."""

import numpy as np
from scipy.spatial.transform import Rotation

from training.dice import HZ, Dice, between
from training.streams import low_passed, resampled


def _span(rng, s, shortest, longest):
    begin = s.t[0] + rng.uniform(0.03, 0.85) * (s.t[-1] - s.t[0])
    return (s.t >= begin) & (s.t < begin + between(rng, shortest, longest))


def _axis(rng):
    axis = rng.normal(size=3)
    return axis / np.linalg.norm(axis)


def aliasing(rng, s):
    """It errs whenever it turns, as on a tiny drone."""
    d = Dice(rng, s.t[-1] - s.t[0] + 1)
    rate = np.linalg.norm(s.gyro - np.median(s.gyro, 0), axis=1, keepdims=True)
    noise = resampled(d.smooth_noise(between(rng, 2, 30)), d.t, s.t - s.t[0])
    s.gyro = s.gyro + between(rng, 0.05, 1) * low_passed(rate, 0.2, s.step) * noise


def large_bias(rng, s):
    """For a while it looks like a miswired gyro, or like a steady turn."""
    up = np.nan_to_num(s.up[0]) * rng.choice([-3, 0, 0, 3])
    bias = between(rng, 0.04, 0.4) * (up + _axis(rng)) / np.hypot(1, np.linalg.norm(up))
    s.gyro, s.bias = s.gyro + bias, s.bias + bias


def bias_step(rng, s):
    """About the vertical, such a step is a steady turn to any filter. So it is mostly level."""
    after, step = _span(rng, s, 1e5, 1e6), between(rng, 0.002, 0.05) * _axis(rng)
    up = np.nan_to_num(s.up[after.argmax()])
    step = after[:, None] * (step - 0.9 * up * (up @ step))
    s.gyro, s.bias = s.gyro + step, s.bias + step


def false_turn(rng, s):
    rows = _span(rng, s, 0.11, 0.5)
    s.gyro[rows] += between(rng, 0.05, 3) * _axis(rng) / max(rows.sum() * s.step, 0.1)


def unseen_turn(rng, s):
    """A knock or a crash that the gyro misses altogether."""
    after = _span(rng, s, 1e5, 1e6)
    angle = between(rng, 0.04, 1.2) if rng.random() < 0.75 else rng.uniform(1, np.pi)
    axis = np.cross(_axis(rng), np.nan_to_num(s.up[after.argmax()], nan=1.0))
    turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)).as_matrix()
    bias = np.nan_to_num(s.bias[after])
    s.gyro[after] = (s.gyro[after] - bias) @ turn + bias
    s.accel[after], s.up[after] = s.accel[after] @ turn, s.up[after] @ turn


def freezing(rng, s):
    for _ in range(int(between(rng, 1, 6))):
        rows = _span(rng, s, 0.2, 3)
        level = s.gyro[rows.argmax()] if rng.random() < 0.6 else rng.normal(0, 0.2, 3)
        s.gyro[rows] = level + (rng.random() < 0.4) * rng.normal(0, 0.003, (rows.sum(), 3))


def clipping(rng, s):
    peak = np.abs(s.gyro).max()
    if peak > 3:
        limit = max(peak * rng.uniform(0.3, 0.95), 2.1)
        s.gyro = s.gyro.clip(-limit, limit)
    elif rng.random() < 0.4:
        limit = max(np.abs(s.accel).max() * rng.uniform(0.4, 0.9), 19.6)
        s.accel = s.accel.clip(-limit, limit)
    else:  # Quick rolls to and fro, beyond its range.
        size, axis, rate = rng.uniform(2.2, 9), np.eye(3)[rng.integers(3)], np.zeros(len(s.t))
        for _ in range(int(between(rng, 1, 30))):
            rows = _span(rng, s, 0.25, 1)
            peak = size * rng.uniform(0.9, 2.2) * rng.choice([-1, 1])
            rate[rows] += peak * np.sin(np.linspace(0, np.pi, rows.sum())) ** rng.uniform(1, 2)
        turn = Rotation.from_rotvec(-np.outer(np.cumsum(rate) * s.step, axis))
        half = Rotation.from_rotvec(np.outer(0.5 * rate * s.step, axis))
        bias = np.nan_to_num(s.bias)
        s.gyro = (turn.apply(s.gyro - bias) + bias + np.outer(rate, axis)).clip(-size, size)
        s.accel, s.up = half.apply(turn.apply(s.accel)), turn.apply(s.up)


def read_too_fast(rng, s):
    every = max(round(between(rng, 0.015, 0.1) / s.step), 2) if s.step < 0.03 else 1
    rows = np.arange(len(s.t)) // every * every
    s.gyro, s.accel = s.gyro[rows], s.accel[rows] if rng.random() < 0.8 else s.accel


def lagging(rng, s):
    """One sensor is filtered more than the other."""
    name = rng.choice(["gyro", "accel"], p=[0.65, 0.35])
    setattr(s, name, low_passed(getattr(s, name), between(rng, 0.008, 0.07), s.step))


def gaps(rng, s):
    lost = rng.random(len(s.t)) < between(rng, 0.001, 0.1) * (rng.random() < 0.4)
    for _ in range(rng.integers(1, 5)):
        lost |= _span(rng, s, 0.05, 4)
    s.keep(~lost)


def missing_half(rng, s):
    x, longest = (s.gyro, 2) if rng.random() < 0.4 else (s.accel, 25)
    x[_span(rng, s, 0.05, longest)] = np.nan
    x[rng.random(len(x)) < between(rng, 1e-4, 0.02)] = np.nan


def jittery_stamps(rng, s):
    s.t = s.t + rng.uniform(-1, 1, len(s.t)) * s.step * rng.uniform(0.05, 0.35)


PASSING = {
    aliasing: 0.12,
    bias_step: 0.09,
    false_turn: 0.1,
    unseen_turn: 0.1,
    freezing: 0.09,
    clipping: 0.14,
    read_too_fast: 0.08,
    lagging: 0.09,
    gaps: 0.09,
    missing_half: 0.06,
    jittery_stamps: 0.04,
}


def passing(rng, s, fault=None):
    fault = fault or rng.choice(list(PASSING), p=list(PASSING.values()))
    fault(rng, s)
    s.kind = fault.__name__
    if fault in (false_turn, unseen_turn, clipping, freezing):
        s.rest = np.where(s.rest == 0, 0.0, np.nan)


def miswire(rng, s):
    """Its axes are swapped or negated, or it has the wrong unit or range."""
    true, roll = s.gyro - np.nan_to_num(s.bias), rng.random()
    if roll < 0.35:
        factor = 180 / np.pi if roll < 0.11 else between(rng, 1.4, 4) ** rng.choice([-1, 1])
        wiring = factor * np.eye(3)
    else:
        order = rng.permutation(3) if roll < 0.55 else [1, 0, 2] if roll < 0.7 else [0, 1, 2]
        wiring = np.eye(3)[order] * rng.choice([-1, 1], 3)
        if roll > 0.96:
            wiring = Rotation.from_rotvec(rng.uniform(0.4, 2) * _axis(rng)).as_matrix()
    if np.array_equal(wiring, np.eye(3)):
        wiring = np.diag([1, -1, -1])
    s.gyro, s.kind = s.gyro @ wiring, "miswired"
    error = low_passed(true @ wiring - true, 0.5, s.step)
    shown = np.linalg.norm(np.cross(error, np.nan_to_num(s.up)), axis=1)
    s.bad_gyro = np.where(np.cumsum(shown) * s.step > 0.5, 1.0, np.nan)
    s.rest, s.bias = np.nan * s.rest, np.nan * s.bias


def spoil_odometry(rng, s, pose):
    """A wrong scale or sign, which can be learnt; or a wrong frame or no motion, which cannot."""
    true, roll, s.kind = s.velocity, rng.random(), "bad_odometry"
    if roll < 0.42:
        factor = -1 if roll < 0.15 else between(rng, 1.4, 4.5) ** rng.choice([-1, 1, 1])
        s.velocity = factor * true
        if s.yaw_rate is not None:
            s.yaw_rate = s.yaw_rate * rng.choice([1, factor])
    elif roll < 0.8:
        turned = pose[(s.t * HZ).astype(int)].apply(true)
        s.velocity = Rotation.from_rotvec([0, 0, rng.normal() * (roll < 0.55)]).apply(turned)
    elif roll < 0.92:
        s.velocity = Rotation.from_rotvec([0, 0, rng.choice([-1, 1]) * np.pi / 2]).apply(true)
    else:
        s.velocity = 0 * true
    # It shows once its error has changed, in the world frame.
    heard = np.flatnonzero(np.isfinite(true[:, 0]))
    if len(heard):
        error = pose[(s.t[heard] * HZ).astype(int)].apply((s.velocity - true)[heard])
        shown = np.maximum.accumulate(np.linalg.norm(error - error[0], axis=1)) > 0.5
        s.bad_odometry = np.where(np.interp(s.t, s.t[heard], shown) == 1, 1.0, np.nan)
