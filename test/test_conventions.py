"""The published orientation: its covariance by Monte Carlo, and its world frames."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import bags
from test.motions import move
from vmf_gravity import Config
from vmf_gravity.compiler import store, table
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Row, Samples
from vmf_gravity.messages import conventions
from vmf_gravity.settings.groups import OutputOptions
from vmf_gravity.simulation import Sensor, simulate


def imu_bodies(rows, **options):
    imu = np.zeros((len(rows), 37))
    conventions.fill_imu(
        rows, conventions.conversion(OutputOptions(**options), Engine(Config())), imu
    )
    return Rotation.from_quat(imu[:, :4]), imu[:, 4:13].reshape(-1, 3, 3)


def row(attitude, beta, yaw_variance):
    rows, up = table(Row, 1), attitude.inv().apply([0, 0, 1])
    store(rows, 0, Row(up, beta, attitude.as_quat(), yaw_variance=yaw_variance))
    return rows


@pytest.mark.parametrize("world", ["enu", "ned"])
@pytest.mark.parametrize("euler", [(0, 0, 0), (40, 25, 100), (-170, -60, -45), (90, 75, 10)])
def test_euler_covariance_matches_sampling(euler, world):
    rng, count, beta, drift = np.random.default_rng(0), 100_000, 2e4, 1e-4
    attitude = Rotation.from_euler("xyz", euler, degrees=True)
    published, covariance = imu_bodies(
        row(attitude, beta, drift), world_frame=world, yaw_offset=0.3
    )
    tilt, around = np.arccos(1 + np.log(rng.random(count)) / beta), rng.uniform(0, 2 * np.pi, count)
    errors = Rotation.from_rotvec(
        np.c_[tilt * np.cos(around), tilt * np.sin(around), rng.normal(0, drift**0.5, count)]
    )
    deviations = (errors * published[0]).as_euler("xyz") - published[0].as_euler("xyz")
    sampled = np.cov(((deviations + np.pi) % (2 * np.pi) - np.pi).T)
    scale = np.sqrt(np.outer(np.diag(sampled), np.diag(sampled)))
    np.testing.assert_allclose(covariance[0] / scale, sampled / scale, atol=0.02)


@pytest.mark.parametrize("pitch", [-90, 89.999, 90, 0])
@pytest.mark.parametrize("beta", [0, 1e4, 1e12])
@pytest.mark.parametrize("drift", [0, 1e9])
def test_covariance_is_finite_and_positive_at_the_poles(pitch, beta, drift):
    covariance = imu_bodies(row(Rotation.from_euler("y", pitch, degrees=True), beta, drift))[1][0]
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert covariance.max() < 1e3


def test_published_variances_cover_the_errors_of_many_robots():
    """Unobserved yaw drifts with the bias, so the gyros have the bias that the settings state."""
    scores, sensor = [], Sensor(gyro_bias=Config().gyro_bias)
    for seed in range(30):
        run = simulate("wheeled", 70, 50, seed, sensor=sensor, pauses=seed % 2 == 0)
        attitude, covariance = imu_bodies(
            Engine(Config()).filter(Samples(run.t, run.gyro, run.accel))
        )
        error = attitude.as_euler("xyz") - run.euler + [0, 0, run.euler[0, 2]]
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        assert variance[-1, 2] > variance[1, 2] > 0
        scores.append((((error + np.pi) % (2 * np.pi) - np.pi) / np.sqrt(variance))[500::100])
    scores = np.abs(np.vstack(scores))
    assert (np.mean(scores < 1.96, axis=0) > 0.9).all()
    assert (np.median(scores, axis=0) > 0.674 / 2.5).all()


@pytest.mark.parametrize(
    ("world", "declination", "yaw"), [("enu", 0.175, 80), ("nwu", 0.175, -10), ("ned", -0.175, 10)]
)
def test_the_worked_example_of_declination(smooth, tmp_path, world, declination, yaw):
    """The IMU's x axis points to magnetic north, which lies 10 degrees east of true north."""
    run = move(5, lambda _: (0, 0, np.pi / 2))
    bag = bags.write(tmp_path / "bag", bags.with_field(run, run.mag()))
    result = smooth.table(bag, "--use-mag", "--world-frame", world, "--declination", declination)
    assert np.degrees(result.table[-1, 7]) == pytest.approx(yaw, abs=0.5)
