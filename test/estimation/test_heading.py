"""The heading from a magnetometer, through the library."""

import numpy as np
import pytest

from test.motions import EARTH, between, move, swaying
from test.support import assert_sound, quietly
from vmf_gravity import Config, GravityFilter, run_filter, run_smoother

BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])
RUN, MAGNET = swaying(100, yaw=2.5), np.array([3e-5, 0.5e-5, 1e-5])


def heading_errors(run, mag, method=run_filter, **options):
    result = quietly(run.t, run.gyro, run.accel, method, mag=mag, **options)
    assert_sound(result)
    return result, np.abs(run.yaw_error(result.orientation)), np.degrees(result.yaw_variance**0.5)


@BOTH
@pytest.mark.parametrize(("unit", "every"), [(1, 1), (1e6, 3), (1e11, 50)])
@pytest.mark.versions
def test_north_at_any_rate_in_any_unit_and_tilt_is_untouched(unit, every, method):
    result, error, sigma = heading_errors(RUN, unit * RUN.mag(every=every), method)
    assert error[100:].max() < 2
    assert sigma[1500:].max() < 5
    assert not result.repairs
    np.testing.assert_allclose(result.up, method(RUN.t, RUN.gyro, RUN.accel).up, atol=1e-9)


@BOTH
def test_the_papers_model_takes_a_field_too(method):
    assert heading_errors(RUN, RUN.mag(), method, config=Config.paper(0.01, 1))[1][500:].max() < 3


@BOTH
def test_the_field_reveals_the_bias_and_the_gyro_carries_on_when_it_stops(method):
    run = move(100, lambda t: (0, 0, np.sin(0.5 * t)))
    mag = np.where(between(run.t, 0, 70), run.mag(), np.nan)
    result, error, sigma = heading_errors(
        run.but(gyro=run.gyro + np.array([0, 0, 0.04])), mag, method
    )
    assert result.gyro_bias[-1, 2] == pytest.approx(0.04, abs=0.002)
    assert error[3000:].max() < 3
    assert sigma[-1] > sigma[6900]


def test_until_north_is_seen_the_variance_is_that_of_any_angle():
    mag = np.where(between(RUN.t, 20, 100), RUN.mag(), np.nan)
    result, error, _ = heading_errors(RUN, mag)
    assert result.yaw_variance[:2000] == pytest.approx(np.pi**2 / 3)
    assert error[2050:].max() < 2
    assert heading_errors(RUN, mag, run_smoother)[1].max() < 2


@BOTH
@pytest.mark.parametrize(
    "disturbance", [MAGNET, [1.7e-5, -1e-5, 0]], ids=["a magnet", "only turned"]
)
def test_a_disturbance_is_reported_and_the_gyro_followed(disturbance, method):
    result, error, _ = heading_errors(RUN, RUN.mag(between(RUN.t, 40, 55) * disturbance), method)
    assert set(result.repairs) == {"field_disturbed"}
    assert error[100:].max() < 2


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_disturbed_start_is_overcome(unit):
    mag = unit * RUN.mag(between(RUN.t, 0, 10) * MAGNET)
    result, error, _ = heading_errors(RUN, mag)
    assert "field_disturbed" in result.repairs
    assert error[3500:].max() < 3
    assert heading_errors(RUN, mag, run_smoother)[1].max() < 3


def test_a_field_that_cannot_be_the_earths_is_not_trusted_at_once():
    assert heading_errors(RUN, RUN.mag(between(RUN.t, 0, 10) * 5 * MAGNET))[2][:1000].min() > 90


@BOTH
def test_a_lasting_new_field_is_accepted(method):
    result, error, _ = heading_errors(RUN, RUN.mag(between(RUN.t, 30, 100) * MAGNET), method)
    assert result.repairs.keys() & {"new_field", "field_disturbed"}
    assert error[-1000:] == pytest.approx(np.degrees(np.arctan2(*(EARTH + MAGNET)[:2])), abs=3)


@BOTH
@pytest.mark.versions
def test_hard_iron_is_subtracted(method):
    config = Config(mag_bias_x=3e-5, mag_bias_y=0.5e-5, mag_bias_z=1e-5)
    assert heading_errors(RUN, RUN.mag() + MAGNET, method, config=config)[1][100:].max() < 2


@BOTH
def test_north_is_found_again_after_a_gap_and_after_a_loop(method):
    kept = np.r_[:4000, 4400:7000, 1000:4000]
    run = RUN.but(t=RUN.t[kept], gyro=RUN.gyro[kept], accel=RUN.accel[kept], truth=RUN.truth[kept])
    _, error, sigma = heading_errors(run, RUN.mag()[kept], method)
    assert error[np.r_[5000:6600, 7600:9600]].max() < 3
    assert np.mean(error < 2 * sigma) > 0.95


@BOTH
@pytest.mark.versions
def test_garbage_gives_valid_output(method):
    run = swaying(8, rate=50)
    for seed in range(30):
        rng, arrays = (
            np.random.default_rng(seed),
            [x.copy() for x in (run.t, run.gyro, run.accel, run.mag())],
        )
        for _ in range(rng.integers(1, 20)):
            part = arrays[min(rng.integers(7), 3)][rng.integers(20, 400) :][
                : rng.choice([1, 5, 200])
            ]
            part[:] = rng.choice([np.nan, np.inf, 1e300, 0.0, 1e-300, 1e80, 3.0])
        result = quietly(*arrays[:3], method, mag=arrays[3])
        assert_sound(result)
        assert (result.yaw_variance > 0).all()


def test_one_at_a_time_equals_the_batch():
    run, live = swaying(8, yaw=1.0), GravityFilter()
    samples = zip(run.t, run.gyro, run.accel, run.mag(), strict=True)
    results = [
        live.update(t, g, a, mag=m if np.isfinite(m).all() else None) for t, g, a, m in samples
    ]
    batch = heading_errors(run, run.mag())[0]
    np.testing.assert_allclose([r.orientation for r in results], batch.orientation, atol=1e-9)
    np.testing.assert_allclose([r.yaw_variance for r in results], batch.yaw_variance, rtol=1e-9)
