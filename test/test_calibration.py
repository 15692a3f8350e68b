"""`vmf-gravity calibrate`, and the files that it writes."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from benchmarks.datasets import circling
from test import bags
from test.motions import EARTH, move, ramp, swaying, tumbled, turning
from test.support import cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, run_filter
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.offline.calibration import solve
from vmf_gravity.offline.calibration.fit import Fit
from vmf_gravity.simulation import simulate


class Errors:
    """The true corrections of a cheap sensor."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.gyro = np.eye(3) + rng.normal(0, 0.01 + 0.02 * np.eye(3))
        self.scale, self.offset = 1 + rng.normal(0, 0.02, 3), rng.normal(0, 0.45, 3)
        self.bias, self.hard = rng.normal(0, 0.05, 3), rng.normal(0, 3e-5, 3)
        self.soft = np.eye(3) + rng.normal(0, 0.05, (3, 3))

    def distort(self, run):
        return run.but(
            gyro=run.gyro @ np.linalg.inv(self.gyro).T + self.bias,
            accel=(run.accel + self.offset) / self.scale,
        )

    def field(self, run):
        return run.mag() @ np.linalg.inv(self.soft).T + self.hard


@pytest.fixture
def calibrate(tmp_path, capsys):
    return bags.Command(tmp_path, capsys, "calibrate")


def error_with(config, run):
    return rms(degrees_apart(quietly(run.t, run.gyro, run.accel, config=config).up, run.up)[300:])


def test_the_uncertainties_cover_the_true_values():
    scores = []
    for seed in range(6):
        errors, run = Errors(seed), tumbled(seed=seed)
        bad = errors.distort(run)
        result = solve.calibrate(
            Samples(bad.t, bad.gyro, bad.accel, mag=errors.field(run)), Config()
        )
        truths = {
            "bias": errors.bias,
            "gyro": (errors.gyro - np.eye(3)).ravel(),
            "offset": errors.offset,
            "accel": np.r_[errors.scale - 1, 0, 0, 0],
            "hard": errors.hard / result.magnetic.size,
            "soft": (3 * errors.soft / np.trace(errors.soft) - np.eye(3)).ravel(),
        }
        for name, truth in truths.items():
            found = result.estimates[name]
            assert found.determined.all(), name
            scores.extend(np.abs(found.value - truth) / found.sigma)
        assert result.rest.gyro_noise == pytest.approx(2e-4, rel=0.25)
    assert np.mean(np.array(scores) < 2) > 0.95


def test_from_a_bag_to_a_file_that_the_command_and_config_take(calibrate, smooth, tmp_path):
    errors, run, file = Errors(7), tumbled(), tmp_path / "imu.yaml"
    bag = bags.write(tmp_path / "bag", bags.with_field(errors.distort(run), errors.field(run)))
    done = calibrate(bag, "-o", file, "--report", tmp_path / "page.png")
    assert done.code == 0, done.err
    assert "+-" in done.out
    assert "NOT determined" not in done.out
    assert (tmp_path / "page.png").stat().st_size > 20_000
    config = Config.from_file(file)
    assert config == Config(**yaml.safe_load(file.read_text())["/**"]["ros__parameters"])

    other = swaying(yaw=1.0)
    bad = errors.distort(other)
    assert error_with(config, bad) < min(0.2, 0.25 * error_with(None, bad))
    result = run_filter(bad.t, bad.gyro, bad.accel, mag=errors.field(other), config=config)
    assert np.abs(other.yaw_error(result.orientation))[300:].max() < 2
    before = quietly(bad.t, bad.gyro, bad.accel).concentration
    assert np.median(cone_degrees(result.concentration)) < np.median(cone_degrees(before))
    assert rms(degrees_apart(smooth.table(bag, "--params-file", file).up, run.up)) < 0.2

    text = file.read_text()
    assert "--overwrite" in calibrate(bag, "-o", file).err
    assert file.read_text() == text


@pytest.mark.parametrize(
    ("gyro", "accel", "said"),
    [
        (np.diag([1, -1, -1]), 1, "+x, -y, -z"),
        (np.degrees(np.eye(3)[[1, 0, 2]]), 1 / 9.80665, "in deg/s"),
        (np.eye(3) * 1.3, 1, "factor of 0.7"),
        (np.eye(3) / 2, 1000 / 9.80665, "factor of 2"),
        (np.degrees(np.eye(3)) * 16.4, 16384 / 9.81, "factor of"),
    ],
    ids=[
        "negated",
        "swapped, in deg/s and g",
        "a third too large",
        "wrong range, in mg",
        "raw counts",
    ],
)
def test_gross_errors_are_named_and_corrected(calibrate, tmp_path, gyro, accel, said):
    run, other = (
        r.but(gyro=r.gyro @ gyro.T, accel=r.accel * accel) for r in (tumbled(), swaying())
    )
    done = calibrate(bags.write(tmp_path / "bag", bags.recorded(run)), "-o", tmp_path / "imu.yaml")
    assert said in done.out
    assert error_with(Config.from_file(tmp_path / "imu.yaml"), other) < 0.3


@pytest.mark.parametrize(("radius", "speed"), [(3, 3), (4.5, 4.5), (1, 4)])
def test_a_drone_that_circles_proves_no_wiring_and_no_unit(calibrate, tmp_path, radius, speed):
    bag = bags.write(tmp_path / "bag", bags.recorded(circling(radius, speed, rate=100)))
    assert calibrate(bag, "-o", tmp_path / "imu.yaml").code == 0
    config = Config.from_file(tmp_path / "imu.yaml")
    for matrix in (config.gyro_matrix, config.accel_matrix):
        np.testing.assert_allclose(matrix, np.eye(3).ravel(), atol=0.01)


def test_a_magnetometer_with_other_axes():
    run = tumbled()
    mag = run.mag() @ Rotation.from_euler("xz", [180, 90], degrees=True).as_matrix()
    config = Config(
        **solve.calibrate(Samples(run.t, run.gyro, run.accel, mag=mag), Config()).settings()
    )
    result = run_filter(run.t, run.gyro, run.accel, mag=mag, config=config)
    assert np.abs(run.yaw_error(result.orientation))[300:].max() < 2


@pytest.mark.parametrize("dip", [30, 60, 70])
@pytest.mark.parametrize("mount", [(0, 0), (0.5, -0.4)], ids=["level", "askew"])
def test_level_circles_give_the_level_part_of_hard_iron(mount, dip):
    run, iron = turning(lambda t: 0.4 * ramp(t, 6), 60), np.array([9e-6, -1.6e-5, 4e-6])
    mag = run.mag(5e-5 * np.array([0, np.cos(np.radians(dip)), -np.sin(np.radians(dip))]) - EARTH)
    turn = Rotation.from_euler("xy", mount)
    gyro, accel, mag = map(turn.apply, (run.gyro, run.accel, mag + iron))
    found = solve.calibrate(Samples(run.t, gyro, accel, mag=mag), Config()).settings()
    level = turn.inv().apply([found[f"mag_bias_{axis}"] for axis in "xyz"])[:2]
    np.testing.assert_allclose(level, iron[:2], atol=5e-7)


def test_holding_values_at_zero_is_fitting_without_them():
    rng, held = np.random.default_rng(0), np.array([False, True, False, True, False])
    A, y = rng.normal(size=(9, 5)), rng.normal(size=9)
    fit = Fit(np.linalg.pinv(A) @ y, np.linalg.inv(A.T @ A)).given_zero(held)
    np.testing.assert_allclose(fit.value[~held], np.linalg.pinv(A[:, ~held]) @ y)
    np.testing.assert_allclose(
        fit.sigma[~held] ** 2, np.diag(np.linalg.inv(A[:, ~held].T @ A[:, ~held]))
    )


@pytest.mark.parametrize("rests", [True, False])
@pytest.mark.parametrize("rate", [0.06, 0.8])
def test_a_long_steady_turn_is_not_taken_for_bias(rate, rests):
    def yaw_rate(t):
        weave = 0.01 * np.sin(3 * t) * (not rests)
        return rate * (ramp(t, 6) - ramp(t, 50)) + ramp(t, 50) * 0.2 * np.sin(t) + weave * (t < 8)

    run = turning(yaw_rate, 60)
    found = solve.calibrate(Samples(run.t, run.gyro, run.accel), Config()).settings()
    assert np.abs(found["gyro_offset"]).max() < 0.005


@pytest.mark.parametrize("platform", ["car", "multirotor", "wheeled"])
def test_undetermined_values_are_reported_and_left_at_their_defaults(calibrate, tmp_path, platform):
    run = simulate(platform, 90, 50, seed=2)
    done = calibrate(bags.write(tmp_path / "bag", bags.recorded(run)), "-o", tmp_path / "imu.yaml")
    assert "turn it upside down" in done.out
    assert "rotate about y" in done.out
    config = Config.from_file(tmp_path / "imu.yaml")
    assert (config.accel_offset[2], config.accel_matrix[8], config.gyro_matrix[4]) == (0, 1, 1)
    assert error_with(config, run) < 1.05 * error_with(None, run)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (swaying(8), "too short"),
        (move(30, lambda _: (0, 0, 0)), "too still"),
        (swaying().but(accel=swaying().accel - 9.81 * swaying().up), "no gravity"),
    ],
    ids=["short", "still", "gravity removed"],
)
def test_refusals(calibrate, tmp_path, run, cause):
    assert cause in calibrate.refusal(bags.write(tmp_path / "bag", bags.recorded(run)))


def test_a_singular_matrix_is_refused():
    with pytest.raises(ValueError, match="singular"):
        Config(gyro_matrix=np.ones((3, 3)))


def test_stamps_that_stand_still_give_way_to_log_time(calibrate, tmp_path):
    run = Errors(1).distort(tumbled())
    messages = [
        (*m[:3], bags.imu(5, g, a))
        for m, g, a in zip(bags.recorded(run), run.gyro, run.accel, strict=True)
    ]
    assert (
        "log time" in calibrate(bags.write(tmp_path / "a", messages), "-o", tmp_path / "a.yaml").out
    )
    calibrate(bags.write(tmp_path / "b", bags.recorded(run)), "-o", tmp_path / "b.yaml")
    stuck, good = (Config.from_file(tmp_path / name) for name in ("a.yaml", "b.yaml"))
    assert stuck.gyro_matrix == pytest.approx(good.gyro_matrix, abs=1e-4)
