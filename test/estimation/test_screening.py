"""Faulty streams through the library."""

import numpy as np
import pytest

from test import faults
from test.support import assert_sound, at_rest, cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.simulation import simulate

BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])


@BOTH
@pytest.mark.parametrize("make", faults.CASES)
@pytest.mark.versions
def test_fault(make, method):
    case = make()
    result = quietly(case.t, case.gyro, case.accel, method, config=Config(**case.settings))
    assert_sound(result)
    case.check(result.up, result.concentration, result.repairs)


@BOTH
def test_rates_from_10_hz_to_2_khz_give_the_same_answer(method):
    errors = []
    for rate in (10, 25, 200, 2000):
        run = simulate("wheeled", 60, rate, seed=3)
        errors.append(rms(degrees_apart(method(run.t, run.gyro, run.accel).up, run.up)))
    assert np.ptp(errors) < 0.15


def test_a_gap_widens_the_cone_at_once():
    case = faults.gap_of_seconds()
    cone = cone_degrees(quietly(case.t, case.gyro, case.accel).concentration)
    assert cone[600] > 10 * cone[598] > 5 * cone[-1]


@BOTH
def test_no_confidence_without_gravity(method):
    t, gyro, accel = at_rest(10)
    for reading in (0 * accel, accel - [0, 0, 9.81], 30 * accel):
        result = quietly(t, gyro, reading, method)
        assert_sound(result)
        assert result.concentration.max() < 1
        assert result.repairs.keys() & {"free_fall", "no_gravity", "too_much_gravity"}


def test_no_confidence_when_a_moving_device_removed_gravity():
    run = simulate("handheld", 30, 100, pauses=False)
    result = quietly(run.t, run.gyro, run.accel - 9.81 * run.up)
    assert "no_gravity" in result.repairs
    assert np.mean(cone_degrees(result.concentration) < 20) < 0.02


def test_free_fall_adds_no_confidence():
    t, gyro, accel = at_rest(20)
    accel[300:] = 0
    concentration = quietly(t, gyro, accel).concentration
    assert concentration[-1] < concentration[350] <= 1.3 * concentration[299]


@pytest.mark.parametrize("platform", ["handheld", "wheeled", "legged"])
def test_degrees_per_second_draw_a_warning(platform):
    run = simulate(platform, 40, 100, pauses=False)
    with pytest.warns(UserWarning) as caught:
        run_filter(run.t, np.degrees(run.gyro), run.accel)
    assert any("gyro_unit" in str(warning.message) for warning in caught)


@BOTH
def test_gyro_and_accelerometer_at_separate_rates(method):
    case = faults.tumbling(20, 400)
    case.gyro[1::2] = np.nan
    case.accel[np.arange(len(case.t)) % 6 != 1] = np.nan
    result = quietly(case.t, case.gyro, case.accel, method)
    assert degrees_apart(result.up, case.up)[1600:].max() < 1


@BOTH
def test_constant_dt_ignores_the_stamps(method):
    case = faults.tumbling()
    result = method(0 * case.t, case.gyro, case.accel, config=Config(constant_dt=0.01))
    case.check(result.up, result.concentration, result.repairs)


@BOTH
def test_stateless_follows_each_reading(method):
    run = simulate("handheld", 3, 100, pauses=False)
    result = method(run.t, run.gyro, run.accel, config=Config(stateless=True))
    assert degrees_apart(result.up, run.accel).max() < 1e-6
