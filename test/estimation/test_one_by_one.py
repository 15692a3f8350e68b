"""A whole recording gives what its rows give one by one, whatever is wrong with them."""

import numpy as np
import pytest

from test import faults
from vmf_gravity import Config, compiler
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Row, Samples
from vmf_gravity.simulation import simulate
from vmf_gravity.simulation.platforms import PLATFORMS

BOTH_FORMS = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "plain"])


def assert_as_one_by_one(samples, config, compiled):
    whole, single = Engine(config, compiled=compiled), Engine(config, compiled=compiled)
    rows, expected = whole.filter(samples), compiler.table(Row, len(samples.t))
    for k in range(len(rows)):
        single.stepper(samples, expected, k, k + 1)()
    assert whole.repairs == single.repairs
    for name in ("up", "orientation", "gyro_bias", "rest"):
        np.testing.assert_allclose(rows[name], expected[name], rtol=0, atol=1e-7, err_msg=name)
    for name in ("concentration", "yaw_variance"):
        np.testing.assert_allclose(rows[name], expected[name], rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("make", faults.CASES, ids=lambda make: make.__name__)
def test_with_each_known_fault(make):
    case = make()
    samples = Samples(*map(np.ascontiguousarray, (case.t, case.gyro, case.accel)))
    assert_as_one_by_one(samples, Config(**case.settings), compiler.active())


def at_random(seed):
    rng = np.random.default_rng(seed)
    rate = rng.choice([50, 100, 200, 1500])
    run = simulate(rng.choice(list(PLATFORMS)), min(12, 4000 / rate), rate, seed, pauses=seed % 2)
    count = len(run.t)
    t = run.t + rng.choice([0, 0.1]) * rng.normal(size=count) / rate
    gyro, accel, settings = run.gyro.copy(), run.accel / rng.choice([1, 1, 9.81]), {}
    mag = 40 * np.cross(run.up, [1, 0, 0]) - 20 * run.up + rng.normal(0, 0.3, (count, 3))
    mag[np.arange(count) % rng.integers(1, 4) > 0] = np.nan
    for k in rng.integers(100, count - 100, 8):
        readings, end = (gyro, accel, mag)[rng.integers(3)], k + rng.integers(1, 60)
        kind = rng.integers(6)
        if kind == 0:
            readings[k : k + 2] = rng.choice([np.nan, np.inf, 1e300, 0])
        elif kind == 1:
            readings[k, rng.integers(3)] += rng.choice([1, 10, 50])
        elif kind == 2:
            readings[k:end] = readings[k]
        elif kind == 3:
            t[k:] += rng.choice([-5, -0.02, 0.03, 0.4, 30])
        elif kind == 4:
            t[k] = rng.choice([t[k - 1], 0, np.nan, t[k] + 100])
        else:
            gyro[k:end] = np.clip(gyro[k:end], -0.1, 0.1)
    if rng.random() < 0.5:
        for name in ("gyro", "accel"):
            settings[f"{name}_matrix"] = tuple((np.eye(3) + rng.normal(0, 0.01, (3, 3))).ravel())
            settings[f"{name}_offset"] = tuple(rng.normal(0, 0.01, 3))
    samples = Samples(t, gyro, np.ascontiguousarray(accel))
    if rng.random() < 0.5:
        samples = samples._replace(arrival=run.t + rng.uniform(0, 0.5 / rate, count))
    return samples._replace(mag=mag) if rng.random() < 0.7 else samples, Config(**settings)


@BOTH_FORMS
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.versions
def test_with_random_faults(seed, compiled):
    assert_as_one_by_one(*at_random(seed), compiled and compiler.active())
