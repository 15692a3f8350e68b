"""With wrong odometry or misleading motion, the stated uncertainty still covers the error."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import alarms, datasets
from test.motions import move, ramp, swaying
from test.support import cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.simulation import simulate

BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])


def inside(result, run):
    return np.mean(degrees_apart(result.up, run.up) < cone_degrees(result.concentration))


def share_within_three_sigma(result, run):
    sigma = np.degrees(result.yaw_variance**0.5)
    return np.mean(np.abs(run.yaw_error(result.orientation)) <= 3 * sigma + 0.01)


def test_the_repair_names_the_axes():
    run = swaying()
    with pytest.warns(UserWarning, match=r"calibrate.*look like the gyro's \+x, -y, -z"):
        run_filter(run.t, run.gyro * [1, -1, -1], run.accel)


@BOTH
def test_a_fault_that_no_wiring_explains_widens_the_cone(method):
    run = swaying(80)
    skewed = Rotation.from_rotvec([0.5, 0.6, 0.7]).apply(run.gyro)
    assert inside(quietly(run.t, skewed, run.accel, method), run) > 0.8


def winding():
    return move(
        80,
        lambda t: (0, 0, ramp(t, 10) * (0.12 * t + 1.2 * np.sin(0.21 * t))),
        lambda t: ramp(t, 6) * (1.2 + 0.4 * np.sin(0.35 * t)),
    )


@BOTH
@pytest.mark.parametrize("fault", ["world", -1.0, 3.6])
def test_wrong_odometry_is_about_as_good_as_none_and_is_named(fault, method):
    run = winding()
    velocity = run.truth.apply(run.velocity) if fault == "world" else fault * run.velocity
    without, result = (
        quietly(run.t, run.gyro, run.accel, method, velocity=v) for v in (None, velocity)
    )
    assert (
        rms(degrees_apart(result.up, run.up)) < 1.5 * rms(degrees_apart(without.up, run.up)) + 0.3
    )
    assert inside(result, run) > 0.8
    assert set(result.repairs) == {"odometry_mismatch" if fault == "world" else "odometry_scale"}


def test_a_start_at_speed_is_covered_and_the_yaw_rate_settles_it():
    run = move(50, lambda t: (0, 0, 0.04 * np.sin(0.4 * t)), lambda t: 25 + np.sin(0.3 * t))
    gyro = run.gyro + np.array([0, 0, -0.08])
    for method in (run_filter, run_smoother):
        assert inside(quietly(run.t, gyro, run.accel, method, velocity=run.velocity), run) > 0.8
    samples = Samples(run.t, gyro, run.accel, velocity=run.velocity, yaw_rate=run.gyro[:, 2].copy())
    assert degrees_apart(Engine(Config()).filter(samples)["up"], run.up)[1500:].max() < 2


@BOTH
@pytest.mark.parametrize("length", [8, 25])
def test_a_load_on_a_rope_causes_no_reset(length, method):
    pace = np.sqrt(9.81 / length)
    run = move(
        120,
        lambda t: (0.1 * ramp(t, 10, 15) * np.sin(pace * t), 0, 0),
        arm=(0, 0, -length),
        rate=50,
    )
    result = method(run.t, run.gyro, run.accel)
    assert rms(degrees_apart(result.up, run.up)) < 1.7


def test_corrections_are_blended_in_and_covered():
    run = simulate("handheld", 60, 200, seed=2, pauses=False)
    result = run_filter(run.t, run.gyro, run.accel)
    pose = Rotation.from_quat(result.orientation)
    step = (pose[:-1].inv() * pose[1:]).as_rotvec() - (run.gyro - result.gyro_bias)[1:] / 200
    assert np.degrees(np.linalg.norm(step, axis=1))[1000:].max() < 0.1
    assert inside(result, run) > 0.9


@BOTH
@pytest.mark.parametrize(
    "yaw",
    [
        lambda t: (
            -0.03 * np.minimum(t, 1.5)
            + np.maximum(t - 1.5, 0) * 0.05
            + 0.03 * np.sin(6 * t) * (t > 1.5)
        ),
        lambda t: np.radians(0.4) * np.clip(t - 15, 0, 50),
        lambda t: 2 * np.cos(0.25 * t) - 2,
    ],
    ids=["a short drift at the start", "a slow turn after rest", "turns whose peaks look steady"],
)
def test_yaw_lies_within_three_sigma(yaw, method):
    run = move(90, lambda t: (0, 0, yaw(t)))
    assert share_within_three_sigma(quietly(run.t, run.gyro, run.accel, method), run) > 0.95


def test_the_smoother_uses_a_bias_that_was_learnt_late_for_yaw():
    run = move(60, lambda t: (0, 0, np.sin(t) * (1 - ramp(t, 35))))
    gyro = run.gyro + np.array([0, 0, 0.01])
    smoothed = run_smoother(run.t, gyro, run.accel)
    assert np.abs(run.yaw_error(smoothed.orientation)).max() < 2
    live = run_filter(run.t, gyro, run.accel)
    assert share_within_three_sigma(live, run) > 0.95


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_sound_sensor_is_blamed_on_platforms_that_were_not_used_for_training():
    for platform, recordings in datasets.simulated(range(8)).items():
        for seed, recording in enumerate(recordings):
            assert not alarms.blamed(recording), (platform, seed)
