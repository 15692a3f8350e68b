"""Where the networks were never fitted: the output stays finite and as good, and the cone holds."""

import numpy as np
import pytest

from test.motions import move, ramp, swaying
from test.support import G, assert_sound, at_rest, cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, compiler, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.simulation import CONSUMER, PERFECT, simulate

BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])
MOON = 1.62


def holds_up(result, truth, limit):
    assert_sound(result)
    assert not result.repairs
    error = degrees_apart(result.up, truth)
    assert np.mean(error < cone_degrees(result.concentration)) > 0.85
    fifths = [rms(part) for part in np.array_split(error, 5)]
    assert max(fifths[1:]) < limit
    assert fifths[-1] < 1.25 * max(fifths[:2]) + 0.1


@pytest.mark.parametrize(
    ("platform", "pauses", "limit"),
    [("still", True, 1), ("wheeled", True, 0.8), ("handheld", False, 1.5)],
)
@pytest.mark.hours
def test_ten_hours_at_10_hz(platform, pauses, limit):
    run = simulate(platform, 36_000, 10, seed=1, pauses=pauses)
    for method in (run_filter, run_smoother):
        holds_up(quietly(run.t, run.gyro, run.accel, method), run.up, limit)


@pytest.mark.skipif(not compiler.available(), reason="72 million samples need compiled code")
@pytest.mark.parametrize("size", [0, 0.4], ids=["rest", "motion"])
@pytest.mark.hours
def test_ten_hours_at_2_khz(size):
    """One minute, over and over."""
    pace = 2 * np.pi / 60 * np.array([13, 9, 2])
    run = move(60, lambda t: [size * np.sin(w * t) for w in pace], arm=(0.2, 0, 0.1), rate=2000)
    engine, gyro, errors, inside = Engine(Config()), run.gyro + [0.01, -0.02, 0.005], [], []
    truth = run.up[::100]
    for minute in range(600):
        rows = engine.filter(Samples(run.t + 60 * minute, gyro, run.accel))[::100]
        error = degrees_apart(rows["up"], truth)
        errors.append(rms(error))
        inside.append(np.mean(error < cone_degrees(rows["concentration"])))
    assert not engine.repairs
    assert max(errors[1:]) < min(max(errors[:10]) + 0.1, 0.5)
    assert min(inside) > 0.85


@BOTH
@pytest.mark.parametrize("pauses", [True, False], ids=["from rest", "in motion"])
@pytest.mark.parametrize(("rate", "sensor"), [(10, CONSUMER), (2000, CONSUMER), (100, PERFECT)])
def test_slow_quick_and_noise_free_sensors(rate, sensor, pauses, method):
    run = simulate("wheeled", 150, rate, seed=5, sensor=sensor, pauses=pauses)
    holds_up(quietly(run.t, run.gyro, run.accel, method), run.up, 1.2)


@BOTH
@pytest.mark.parametrize("start", [-10, 5], ids=["from the start", "after rest"])
@pytest.mark.parametrize("arm", [0, 0.003])
def test_a_spin_of_30_rad_s(arm, start, method):
    def yaw(t):
        late = np.clip(t - start, 0, 4)
        return 30 * (late**2 / 8 + np.maximum(t - start - 4, 0))

    run = move(200, lambda t: (0.3, 0, yaw(t)), arm=(arm, 0, 0), rate=400)
    holds_up(quietly(run.t, run.gyro, run.accel, method), run.up, 2)


@BOTH
@pytest.mark.parametrize("start", [-10, 5], ids=["in motion", "from rest"])
def test_the_moon(start, method):
    run = move(
        300,
        lambda t: (0.1 * ramp(t, start) * np.sin(0.3 * t), 0, ramp(t, start) * np.sin(0.1 * t)),
        lambda t: ramp(t, start, 5) * (0.5 + 0.2 * np.sin(0.4 * t)),
    )
    accel = run.accel + (MOON - G) * run.up
    result = quietly(run.t, run.gyro + 0.002, accel, method, config=Config(g=MOON))
    holds_up(result, run.up, 2.5 if start < 0 else 0.5)


@pytest.mark.parametrize("degrees", [3, 5, 12, 20, 35, 50, 75, 90, 130, 179, 180])
@pytest.mark.parametrize("rate", [20, 200])
def test_back_within_2_degrees_after_5_s_of_rest_from_any_error(degrees, rate):
    up = [0, np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]
    before, after = at_rest(20, rate=rate), at_rest(10, up, rate, seed=1)
    gyro, accel = (np.vstack([before[i], after[i]]) for i in (1, 2))
    result = quietly(np.arange(30 * rate) / rate, gyro + [0.01, 0.003, -0.02], accel)
    error, cone = degrees_apart(result.up, up), cone_degrees(result.concentration)
    assert error[25 * rate :].max() < 2
    assert np.mean((error < cone)[21 * rate :]) > 0.9


@pytest.mark.parametrize(
    ("setting", "value", "rows"),
    [
        ("accel_bias", 1.0, slice(100, 400)),
        ("latency", 0.05, slice(800, None)),
    ],
)
def test_settings_widen_the_cone(setting, value, rows):
    run = swaying(20)
    usual, raised = (
        cone_degrees(run_filter(run.t, run.gyro, run.accel, config=config).concentration[rows])
        for config in (None, Config(**{setting: value}))
    )
    assert raised.mean() > 1.5 * usual.mean()


@pytest.mark.parametrize(
    ("setting", "values"), [("gyro_bias", (0, 0.2)), ("gyro_scale_error", (0, 10))]
)
def test_a_wider_prior_learns_its_error_sooner(setting, values):
    run = swaying(15, start=-5)
    gyro = run.gyro + 0.08 if setting == "gyro_bias" else run.gyro * [1.05, 0.95, 1.05]
    narrow, wide = (
        rms(
            degrees_apart(quietly(run.t, gyro, run.accel, config=Config(**{setting: v})).up, run.up)
        )
        for v in values
    )
    assert wide < narrow


def test_raising_odom_noise_trusts_odometry_less():
    run = simulate("car", 60, 50, seed=1)
    wobbly = run.velocity + np.outer(0.2 * np.sin(0.5 * run.t), [1, 0, 0])

    def moved(noise):
        true, other = (
            quietly(run.t, run.gyro, run.accel, velocity=v, config=Config(odom_noise=noise)).up
            for v in (run.velocity, wobbly)
        )
        return rms(degrees_apart(true, other))

    assert moved(10) < 0.7 * moved(0.05)


def test_raising_gyro_noise_follows_the_accelerometer_sooner():
    run = swaying(20)
    accel = run.accel + run.truth.inv().apply(np.outer(ramp(run.t, 12), [0.5, 0, 0]))
    usual, raised = (
        quietly(run.t, run.gyro, accel, config=Config(gyro_noise=noise)) for noise in (3e-4, 0.1)
    )
    assert rms(degrees_apart(raised.up, accel)[1300:]) < rms(degrees_apart(usual.up, accel)[1300:])
    assert np.median(raised.concentration) < np.median(usual.concentration)
