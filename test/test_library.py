"""The library as a pandas user or a program with its own state would call it."""

import copy
import datetime
import pickle

import numpy as np
import pytest

from test.motions import swaying
from test.support import at_rest, degrees_apart, needs_numba, python, quietly
from vmf_gravity import Config, GravityFilter, compiler, run_filter, run_smoother

RUN = swaying(8, yaw=1.0)
SAMPLES = list(zip(RUN.t, RUN.gyro, RUN.accel, [None] * len(RUN.t), RUN.mag(), strict=True))
DATES = np.datetime64("2024-03-09T08:00") + np.rint(RUN.t * 1e3).astype("timedelta64[ms]")


def feed(online, samples):
    return np.array([online.update(*sample).orientation for sample in samples])


@pytest.mark.versions
@pytest.mark.parametrize("config", [Config(), Config.paper(0.03, 0.5)], ids=["default", "paper"])
@pytest.mark.parametrize("way", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_filter_goes_on_by_itself(config, way):
    expected, online = feed(GravityFilter(config), SAMPLES), GravityFilter(config)
    feed(online, SAMPLES[:333])
    twin = way(online)
    with compiler.plain_python():
        plain = way(online)
    for each in (twin, plain, online):
        np.testing.assert_allclose(feed(each, SAMPLES[333:]), expected[333:], atol=1e-7)


@pytest.mark.parametrize(("odometry_from", "mag_from"), [(100, 300), (300, 100), (200, 200)])
def test_aids_may_start_late_and_pause(odometry_from, mag_from):
    def orientations(no_odometry):
        samples = [
            (t, gyro, accel, [0.1, 0, 0] if k >= odometry_from and k % 5 == 0 else no_odometry)
            + (mag if k >= mag_from else None,)
            for k, (t, gyro, accel, _, mag) in enumerate(SAMPLES)
        ]
        online = GravityFilter()
        return np.vstack([feed(online, samples[:401]), feed(copy.copy(online), samples[401:])])

    late = orientations(None)
    np.testing.assert_array_equal(late, orientations([np.nan] * 3))
    assert not np.allclose(late, orientations([0.1, 0, 0]), atol=1e-6)


@pytest.mark.parametrize(
    "spell",
    [
        lambda pd: DATES,
        lambda pd: DATES.astype("datetime64[ns]"),
        lambda pd: DATES - DATES[0],
        lambda pd: DATES.astype(datetime.datetime).tolist(),
        lambda pd: pd.DatetimeIndex(DATES),
        lambda pd: pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert(datetime.timezone.max),
        lambda pd: pd.to_timedelta(RUN.t, "s"),
    ],
)
def test_dates_and_durations_are_converted(spell):
    t, expected = spell(pytest.importorskip("pandas")), run_filter(RUN.t, RUN.gyro, RUN.accel).up
    np.testing.assert_allclose(run_filter(t, RUN.gyro, RUN.accel).up, expected, atol=1e-4)
    online = GravityFilter()
    ups = [online.update(*sample).up for sample in zip(t, RUN.gyro, RUN.accel, strict=True)]
    np.testing.assert_allclose(ups, expected, atol=1e-4)


@pytest.mark.parametrize("factor", [1e3, 1e6, 1e9, 100, 250, 1 / 86400])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_steps_that_cannot_be_seconds_are_refused(factor):
    for method in (run_filter, run_smoother):
        with pytest.raises(ValueError, match="in seconds"):
            method(factor * RUN.t, RUN.gyro, RUN.accel)
    with pytest.raises(ValueError, match="in seconds"):
        feed(GravityFilter(), [(factor * t, *rest) for t, *rest in SAMPLES[500:]])


def test_a_slow_logger_is_not():
    assert degrees_apart(run_filter(*at_rest(100, rate=1)).up[-1], [0, 0, 1]) < 1


def test_missing_values_are_nan():
    pd, gyro = pytest.importorskip("pandas"), RUN.gyro.copy()
    gyro[100] = np.nan
    expected = quietly(RUN.t, gyro, RUN.accel)
    frame = pd.DataFrame(gyro).astype("Float64")
    for form in (frame, frame.to_numpy().tolist(), np.ma.array(RUN.gyro, mask=np.isnan(gyro))):
        np.testing.assert_array_equal(quietly(RUN.t, form, RUN.accel).up, expected.up)


@pytest.mark.parametrize("method", [run_filter, run_smoother])
def test_a_steady_acceleration_of_the_wrong_size_is_given(method):
    t, gyro, accel = at_rest(10)
    with pytest.warns(UserWarning, match=r"steady 0\.55 m/s\^2.*scale"):
        method(t, gyro, accel * 0.55 / 9.81)


BROKEN_BACK_END = """
import numpy as np
from vmf_gravity.compiler import backend
def fail(*_):
    raise TypeError("no such intrinsic")
backend.compile_kernel = fail
from test.motions import swaying
from vmf_gravity import GravityFilter, run_filter, run_smoother
run = swaying(8, yaw=1.0)
online = GravityFilter() if {online} else None
for method in (run_smoother, run_filter):
    last = method(run.t, run.gyro, run.accel, mag=run.mag())
    print(*last.orientation[400])
for sample in zip(run.t[:401], run.gyro, run.accel, [None] * 401, run.mag()) if online else ():
    last = online.update(*sample)
print(*last.orientation.reshape(-1, 4)[-1 if online else 400])
"""


@needs_numba
@pytest.mark.parametrize("online", [False, True])
def test_a_first_call_says_that_it_compiles_and_survives_a_failure(tmp_path, online):
    done = python(BROKEN_BACK_END.format(online=online), NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("compiling the estimator") == done.stderr.count("plain Python") == 1
    expected = [
        method(RUN.t, RUN.gyro, RUN.accel, mag=RUN.mag()).orientation[400]
        for method in (run_smoother, run_filter, run_filter)
    ]
    np.testing.assert_allclose(np.loadtxt(done.stdout.splitlines()), expected, atol=1e-6)
