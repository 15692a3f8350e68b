"""The default model's behaviour, through the library."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.support import G, assert_sound, at_rest, cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, GravityFilter, run_filter, run_smoother
from vmf_gravity.estimation.strapdown import smoother
from vmf_gravity.simulation import PERFECT, Sensor, simulate

BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])


def test_later_samples_change_no_earlier_output():
    run = simulate("legged", 30, 100)
    t, gyro, accel, velocity = run.t.copy(), run.gyro.copy(), run.accel.copy(), run.velocity.copy()
    t[700], t[1500:] = 1e6, t[1500:] + 3
    whole = quietly(t, gyro, accel, velocity=velocity)
    for cut in (1, 2, 21, 700, 701, 702, 1500, 1501, 2345):
        part = quietly(t[:cut], gyro[:cut], accel[:cut], velocity=velocity[:cut])
        for name in ("orientation", "concentration", "gyro_bias"):
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[:cut])


@pytest.mark.parametrize("config", [None, Config.paper(0.05, 1.0)])
@pytest.mark.versions
def test_one_at_a_time_equals_the_batch(config):
    run = simulate("wheeled", 15, 50)
    batch, live = (
        run_filter(run.t, run.gyro, run.accel, velocity=run.velocity, config=config),
        GravityFilter(config),
    )
    results = [
        live.update(*sample)
        for sample in zip(run.t, run.gyro, run.accel, run.velocity, strict=True)
    ]
    for name in ("up", "concentration", "orientation", "gyro_bias", "covariance"):
        np.testing.assert_allclose(
            [getattr(r, name) for r in results], getattr(batch, name), rtol=1e-9, atol=1e-18
        )
    assert isinstance(results[0].concentration, float)


@pytest.mark.versions
def test_plain_python_agrees_with_compiled_code(tmp_path):
    script = """
import sys, warnings, numpy as np
if sys.argv[2] == "plain":
    sys.modules["numba"] = None
from vmf_gravity import Config
from vmf_gravity import run_filter
from vmf_gravity import run_smoother
from vmf_gravity.estimation.strapdown import smoother
from vmf_gravity.simulation import simulate
warnings.simplefilter("ignore", UserWarning)
run = simulate("legged", 20, 50)
run.t[600:] += 2
run.gyro[300], run.accel[400], run.velocity[700:] = np.nan, 1e300, np.nan
results = [method(run.t, run.gyro, run.accel, velocity=run.velocity, config=config)
           for method in (run_filter, run_smoother) for config in (None, Config.paper(0.05, 1))]
np.save(sys.argv[1], [np.c_[r.orientation, r.gyro_bias, np.log(r.concentration)] for r in results])
"""
    for mode in ("plain", "compiled"):
        subprocess.run(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", script, tmp_path / mode, mode],
            check=True,
            timeout=600,
        )
    np.testing.assert_allclose(
        np.load(tmp_path / "plain.npy"), np.load(tmp_path / "compiled.npy"), atol=1e-7
    )


@pytest.mark.versions
def test_smoother_does_not_depend_on_how_the_work_is_cut(monkeypatch):
    run = simulate("handheld", 30, 100)
    whole = run_smoother(run.t, run.gyro, run.accel)
    for size in (5, 37):
        monkeypatch.setattr(smoother, "CHUNK", size)
        cut = run_smoother(run.t, run.gyro, run.accel)
        np.testing.assert_array_equal(cut.up, whole.up)
        np.testing.assert_array_equal(cut.concentration, whole.concentration)


@BOTH
def test_any_mounting_gives_the_same_estimate(method):
    run = simulate("multirotor", 30, 100, seed=4)
    plain = method(run.t, run.gyro, run.accel)
    for mount in Rotation.random(5, random_state=0):
        turned = method(run.t, mount.apply(run.gyro), mount.apply(run.accel))
        assert degrees_apart(turned.up, mount.apply(plain.up.copy())).max() < 1e-3
        assert (
            degrees_apart(
                Rotation.from_quat(turned.orientation).apply(turned.up.copy()), [0, 0, 1]
            ).max()
            < 1e-6
        )


@pytest.mark.parametrize(
    ("platform", "limit"), [("wheeled", 1.1), ("legged", 1.3), ("boat", 2.2), ("car", 3.5)]
)
def test_accuracy_on_simulated_robots(platform, limit):
    runs = [simulate(platform, 100, 100, seed) for seed in range(4)]
    live, smoothed = (
        np.mean([rms(degrees_apart(quietly(r.t, r.gyro, r.accel, method).up, r.up)) for r in runs])
        for method in (run_filter, run_smoother)
    )
    assert smoothed < live < limit


@BOTH
def test_odometry_helps_though_slow_and_with_dropout_and_slip(method):
    errors = []
    for seed in range(3):
        run = simulate("car", 120, 100, seed)
        velocity = np.full_like(run.velocity, np.nan)
        velocity[::7] = run.velocity[::7]
        velocity[4000:5000] = np.nan
        velocity[6000:6100, 0] += 2
        errors.append(
            [
                rms(
                    degrees_apart(
                        quietly(run.t, run.gyro, run.accel, method, velocity=v).up, run.up
                    )
                )
                for v in (None, velocity)
            ]
        )
    unaided, aided = np.mean(errors, axis=0)
    assert aided < min(1.1, 0.75 * unaided)


@pytest.mark.parametrize("start", [0, 10])
@pytest.mark.parametrize("rate", np.radians([0.1, 0.25, 0.5, 2]))
def test_a_slow_true_tilt_is_not_taken_for_bias(rate, start):
    t, gyro, accel = at_rest(40)
    angle = rate * np.maximum(t - start, 0)
    up = np.column_stack([0 * t, np.sin(angle), np.cos(angle)])
    gyro[t > start, 0] += rate
    result = run_filter(t, gyro, accel + G * (up - [0, 0, 1]))
    assert degrees_apart(result.up, up)[300:].max() < 0.3
    assert abs(result.gyro_bias[-1, 0]) < 0.1 * rate


def test_a_turn_at_the_start_does_not_stay_in_the_bias():
    t, gyro, accel = at_rest(20)
    gyro[:1000, 2] += 0.05
    assert abs(run_filter(t, gyro, accel).gyro_bias[-1, 2]) < 1e-3


def test_a_steady_turn_after_rest_is_integrated():
    t, gyro, accel = at_rest(30)
    gyro[500:, 2] += 0.05
    yaw = Rotation.from_quat(run_filter(t, gyro, accel).orientation).as_euler("xyz")[:, 2]
    assert yaw[0] == pytest.approx(0, abs=1e-12)
    assert yaw[-1] == pytest.approx(25 * 0.05, abs=0.02)


@BOTH
def test_noise_free_motion_is_followed(method):
    run = simulate("handheld", 60, 200, sensor=PERFECT)
    result = method(run.t, run.gyro, run.accel)
    assert rms(degrees_apart(result.up, run.up)) < 0.4


def test_bias_of_five_degrees_a_second_is_learnt_in_motion():
    run = simulate("handheld", 60, 100, sensor=Sensor(gyro_bias=0), pauses=False)
    bias = np.radians([5, -5, 5])
    result = quietly(run.t, run.gyro + bias, run.accel)
    np.testing.assert_allclose(result.gyro_bias[-1], bias, atol=np.radians(0.5))
    assert rms(degrees_apart(result.up, run.up)[3000:]) < 1.2


@BOTH
@pytest.mark.versions
def test_random_garbage_gives_sound_output(method):
    odd = [np.nan, np.inf, -np.inf, 1e300, 0.0, 99.0, -4000.0, 1e-300]
    for seed in range(40):
        rng = np.random.default_rng(seed)
        run = simulate("handheld", 8, 50, seed, pauses=False)
        arrays = [run.t, run.gyro, run.accel, run.velocity]
        for _ in range(rng.integers(1, 25)):
            first = rng.integers(len(run.t))
            part = arrays[rng.integers(4)][first : first + rng.choice([1, 1, 2, 5, 40])]
            part[:] = (
                rng.choice(odd)
                if rng.random() < 0.6
                else part + rng.normal() * 10 ** rng.uniform(-2, 2)
            )
        config = Config.paper(0.1, 1.0) if seed % 4 == 0 else None
        assert_sound(quietly(*arrays[:3], method, velocity=run.velocity, config=config))


@BOTH
@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.versions
def test_tiny_inputs(method, count):
    t, gyro, accel = (array[:count] for array in at_rest(1, up=(1, 2, 3), noise=0))
    result = method(t, gyro, accel)
    assert result.covariance.shape == (count, 3, 3)
    assert (degrees_apart(result.up, [1, 2, 3]) < 1e-3).all()
    assert (cone_degrees(result.concentration) > 5).all()


@pytest.mark.versions
def test_bad_arguments_name_the_cause():
    t, gyro, accel = at_rest(1)
    with pytest.raises(ValueError, match=r"gyro has shape \(3, 100\).*\(100, 3\)"):
        run_filter(t, gyro.T, accel)
    for stamps in (0 * t, t * 1e9):
        with pytest.raises(ValueError, match="constant_dt"):
            run_smoother(stamps, gyro, accel)
    with pytest.raises(ValueError, match="alpha is 0"):
        Config.paper(gamma=0.1, alpha=0)
    with pytest.raises(ValueError, match="one of rad/s, deg/s"):
        Config(gyro_unit="dps")
    with pytest.warns(UserWarning, match="accel_unit") as caught:
        run_filter(t, gyro, accel / G)
    assert len(caught) == 1


@BOTH
@pytest.mark.hours
def test_hours_of_driving_stay_sound_and_accurate(method):
    run = simulate("wheeled", 20_000, 10, seed=1)
    result = quietly(run.t, run.gyro, run.accel, method)
    assert_sound(result)
    error = degrees_apart(result.up, run.up)
    assert rms(error) < 0.8
    assert np.mean(error < cone_degrees(result.concentration)) > 0.9


@BOTH
def test_smooth_acceleration_and_braking_are_not_taken_for_tilt(method):
    t, gyro, accel = at_rest(60)
    accel[1000:1800, 0] += 1.5
    accel[4000:4800, 0] -= 1.5
    assert degrees_apart(method(t, gyro, accel).up, [0, 0, 1]).max() < 1


def test_a_step_in_the_bias_is_learnt_at_rest():
    t, gyro, accel = at_rest(30)
    gyro[2000:, 0] += 0.02
    result = quietly(t, gyro, accel)
    assert result.gyro_bias[-1, 0] == pytest.approx(0.02, abs=1e-3)
    assert degrees_apart(result.up, [0, 0, 1])[2600:].max() < 0.5


@BOTH
def test_the_gyro_carries_on_while_the_accelerometer_is_dead(method):
    t, gyro, accel = at_rest(50)
    accel[2000:4000] = np.nan
    assert degrees_apart(quietly(t, gyro, accel, method).up, [0, 0, 1]).max() < 1
