"""Sound sensors in motions that look like faults. No repair is right on any of them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.datasets import circling
from test.motions import move, ramp, swaying
from test.support import G, cone_degrees, degrees_apart, rms
from training import streams
from vmf_gravity import run_filter, run_smoother

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])


def judged(run, method, **options):
    """The RMS error after the first tenth, and the share inside the cone."""
    result, late = method(run.t, run.gyro, run.accel, **options), slice(len(run.t) // 10, None)
    error = degrees_apart(result.up, run.up)
    return rms(error[late]), np.mean((error < cone_degrees(result.concentration))[late])


@BOTH
@pytest.mark.parametrize(("radius", "speed"), [(1.5, 2), (0.8, 1), (5, 5)])
def test_a_multirotor_flies_circles(radius, speed, method):
    error, inside = judged(circling(radius, speed), method)
    assert error < 1.5
    assert inside > 0.8


@BOTH
@pytest.mark.parametrize("aided", [False, True])
@pytest.mark.parametrize(("push", "seconds"), [(1, 8), (2, 6), (3, 4), (4, 6), (6, 3)])
def test_a_vehicle_pulls_away(push, seconds, aided, method):
    run = move(40, lambda t: (0, 0, 0), lambda t: push * np.clip(t - 5, 0, seconds))
    run = run.but(gyro=run.gyro + [0.003, -0.002, 0.004])
    error, inside = judged(run, method, velocity=run.velocity if aided else None)
    assert error < (0.2 if aided else 1.5)
    assert inside > 0.8


@BOTH
@pytest.mark.parametrize("fault", ["read too fast", "low-passed"])
def test_the_cone_covers_a_late_gyro(fault, method):
    run, held = swaying(60), np.arange(6000) // 4 * 4
    if fault == "read too fast":
        run = run.but(gyro=run.gyro[held], accel=run.accel[held])
    else:
        run = run.but(gyro=lfilter([1 / 3], [1, -2 / 3], run.gyro, axis=0))
    error, inside = judged(run, method)
    assert error < 1.5
    assert inside > 0.8


@pytest.mark.parametrize("seed", range(12))
def test_a_quiet_gyro_is_turned_by_hand_and_put_down(seed):
    """Its noise is below its resolution, so at rest it repeats itself."""
    rng, rate = np.random.default_rng(seed), (50, 100, 400)[seed % 3]
    turns = rng.normal(0, 1, (3, 6))

    def angles(t):
        return turns @ [ramp(np.minimum(t, at + 1.8), at) for at in 6 * np.arange(6) + seed % 2 * 3]

    run, step = move(40, angles, rate=rate, seed=seed), (0.005, 0.01)[seed % 4 // 2]
    shaking = np.linalg.norm(run.gyro, axis=1, keepdims=True) > 0.02
    gyro = run.gyro + shaking * rng.normal(0, 0.03, run.gyro.shape) + rng.normal(0, 0.04, 3)
    assert judged(run.but(gyro=np.round(gyro / step) * step), run_filter)[0] < 2


def test_a_quiet_gyro_settles_on_a_steady_rate():
    t = np.arange(2000) / 100
    rate = np.interp(t, [0, 8, 8.1, 8.11, 10, 10.1], [0, 0, 0.096, 0.1, 0.1, 0])
    noise = np.random.default_rng(0).normal(0, 0.001, (2000, 3)) * (t < 8)[:, None]
    angle = np.cumsum(rate) / 100
    gyro = np.round((np.outer(rate, [1, 0, 0]) + noise) / 0.003) * 0.003
    assert not run_filter(t, gyro, G * np.c_[0 * angle, np.sin(angle), np.cos(angle)]).repairs


def test_nothing_is_blamed_on_random_robots():
    """`python -m benchmarks.alarms` tries 1,000."""
    for seed in range(60):
        s, _ = streams.simulate(np.random.default_rng([7, seed]), 60)
        assert not run_filter(s.t, s.gyro, s.accel, velocity=s.velocity).repairs


@pytest.mark.parametrize(
    "seed",
    [
        [2026, 897],
        [31337, 70],
        [31337, 861],
        [3, 0],
        [3, 354],
        [3, 554],
        [3, 752],
        [2026, 222],
        [2026, 1048],
        [2026, 50],
    ],
    ids=[
        "late odometry",
        *["a start in a hard swing"] * 2,
        *["a flat peak of rate"] * 4,
        "a start in a fast turn",
        "no noise at rest",
        "a bench with odometry",
    ],
)
def test_nothing_is_blamed_on_robots_that_look_faulty(seed):
    s, _ = streams.simulate(np.random.default_rng(seed))
    assert not run_filter(s.t, s.gyro, s.accel, velocity=s.velocity).repairs


@BOTH
@pytest.mark.parametrize("phase", np.arange(8) / 8)
def test_a_start_while_shaken_up_and_down(phase, method):
    t = np.arange(2000) / 100
    force = G + 16 * np.sin(2 * np.pi * (1.2 * t + phase))
    noise = np.random.default_rng(0).normal(size=(2, 2000, 3))
    result = method(t, 0.002 * noise[0], np.outer(force, [0, 0, 1]) + 0.05 * noise[1])
    assert degrees_apart(result.up[500:], [0, 0, 1]).max() < 1
