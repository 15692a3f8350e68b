"""Seeded properties of time: true stamps are trusted, bursts are spread, and clocks may step."""

import time

import numpy as np
import pytest

from benchmarks import losses
from test import motions
from test.support import cone_degrees, degrees_apart, quietly, rms
from vmf_gravity import Config, GravityFilter, compiler, run_filter, run_smoother
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples, Screened
from vmf_gravity.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])
EPOCH = 1.7e9


def robot(rng, seconds=30):
    rate, seed = rng.choice([50, 100, 200, 500]), rng.integers(1000)
    platform = rng.choice(["swaying", "swaying", "wheeled", "car", "handheld", "boat"])
    if platform == "swaying":
        return motions.swaying(seconds, start=rng.choice([-5, 4]), rate=rate, seed=seed)
    return simulate(platform, seconds, rate, seed)


def gaps_close_together(t, rng):
    kept, at = np.ones(len(t), bool), rng.choice([1, len(t) // 2])
    for _ in range(rng.integers(2, 7)):
        lost = round(rng.uniform(0.05, 0.3) / t[1])
        kept[at : at + lost], at = False, at + lost + rng.integers(1, 6)
    return kept


def a_shallow_queue(t, rng):
    """So few samples get through that their stamps look like bursts."""
    cycle = round(rng.uniform(0.15, 0.3) / t[1])
    return np.arange(len(t)) % cycle < max(round(rng.uniform(0.1, 0.25) * cycle), 2)


def the_rate_falls(t, rng):
    every = round(rng.uniform(0.04, 0.1) / t[1])
    return (t < rng.uniform(3, 20)) | (np.arange(len(t)) % every == 0)


def the_rate_rises(t, rng):
    """It starts at 50 Hz, where taking a reading as the mean over its step is 10 ms early."""
    return (t > rng.uniform(3, 15)) | (np.arange(len(t)) % round(0.02 / t[1]) == 0)


def the_rate_rises_on_a_lossy_link(t, rng):
    return the_rate_rises(t, rng) & losses.in_bursts(t, rng)


PATTERNS = [
    *losses.LOSSES.values(),
    gaps_close_together,
    a_shallow_queue,
    the_rate_falls,
    the_rate_rises,
    the_rate_rises_on_a_lossy_link,
]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_true_stamps_are_as_good_as_the_same_samples_interpolated(pattern, seeds=range(10)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        run = robot(rng)
        kept = np.flatnonzero(pattern(run.t, rng))
        for method in (run_filter, run_smoother):
            ours, interpolated, _ = losses.scores(run, kept, method)
            assert ours <= losses.bound(interpolated), seed


@BOTH
@pytest.mark.parametrize("pattern", PATTERNS[:4])
def test_gyro_and_accelerometer_lose_messages_independently(pattern, method):
    run, rng = motions.swaying(20, rate=200), np.random.default_rng(0)
    gyro, accel = (np.where(pattern(run.t, rng)[:, None], x, np.nan) for x in (run.gyro, run.accel))
    kept = np.isfinite(gyro[:, 0]) | np.isfinite(accel[:, 0])
    result = method(run.t[kept], gyro[kept], accel[kept])
    error = degrees_apart(result.up, run.up[kept])
    assert np.mean(error < cone_degrees(result.concentration)) > 0.85
    assert np.median(error) < 1


@pytest.mark.parametrize("pattern", PATTERNS[:4])
def test_a_gap_is_the_only_repair(pattern, seeds=range(10)):
    run = motions.swaying(20)
    for seed in seeds:
        kept = pattern(run.t, np.random.default_rng(seed))
        assert run_filter(run.t[kept], run.gyro[kept], run.accel[kept]).repairs.keys() <= {"gap"}


@BOTH
def test_duplicates_add_nothing_however_late_they_come(method, seeds=range(10)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        run = robot(rng, 15)
        kept = np.flatnonzero(losses.in_bursts(run.t, rng) | (seed % 2 == 0))
        copied = kept[rng.random(len(kept)) < rng.choice([0.1, 1])]
        order = np.argsort(np.r_[kept, copied + rng.choice([0.5, 1.5, 20.5])], kind="stable")
        rows = np.r_[kept, copied][order]
        once, twice = (method(run.t[k], run.gyro[k], run.accel[k]) for k in (kept, rows))
        assert twice.repairs["repeated_stamp"] >= len(copied)
        assert degrees_apart(twice.up[order < len(kept)], once.up).max() < 0.2, seed
        assert rms(degrees_apart(twice.up[order < len(kept)], once.up)) < 0.02, seed


def arrivals(t, rng):
    """When a driver that wakes every 15 to 200 ms, or stalls now and then, would stamp them."""
    cycle = max(np.exp(rng.uniform(np.log(0.015), np.log(0.2))), 1.6 * t[1])
    wakes = np.cumsum(cycle * (1 + rng.choice([0, 0.3]) * rng.uniform(-1, 1, len(t))))
    arrived = wakes[np.searchsorted(wakes, t)]
    if rng.random() < 0.25:
        arrived = np.where(t % rng.uniform(1, 6) < 2 * cycle, arrived, t)
    spacing = np.arange(len(t)) * t[1] * rng.choice([0, 0.003, 0.1])
    return np.maximum.accumulate(arrived - spacing) + spacing, cycle


@BOTH
def test_stamping_on_arrival_loses_no_rotation(method, seeds=range(20)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        run = motions.swaying(30, rate=rng.choice([50, 100, 400]), seed=seed)
        result = method(EPOCH + arrivals(run.t, rng)[0], run.gyro, run.accel)
        assert rms(degrees_apart(result.up, run.up)) < 0.7, seed


def test_integrated_time_stays_within_one_burst_of_the_stamps(seeds=range(40)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        run = robot(rng, 20)
        t, cycle = arrivals(run.t, rng) if seed % 4 else (run.t, 0.0)
        pattern = PATTERNS[seed // 4 % len(PATTERNS)]
        kept = pattern(run.t, rng)
        samples, engine = Samples(t[kept], run.gyro[kept], run.accel[kept]), Engine(Config())
        rows = compiler.table(Screened, len(samples.t))
        steps.run_screen(engine.screen, samples, rows, 0, len(rows))
        lag = (samples.t - samples.t[0] - np.cumsum(rows["step"]))[:-1]
        longest = np.diff(samples.t).max()
        assert np.abs(lag).max() <= longest + cycle + 2 * run.t[1], seed
        assert cycle or pattern is a_shallow_queue or np.median(np.abs(lag)) < 1e-9


def rocking_and_turning():
    return motions.move(
        40,
        lambda t: (
            0.2 * motions.ramp(t, 4) * np.sin(t),
            0,
            2 * motions.ramp(t, 5, 8) * np.sin(t / 3),
        ),
    )


STEPS = {
    "back by 0.1 s": lambda t: EPOCH + t - 0.1 * (t > 20),
    "back by seconds": lambda t: EPOCH + t - 2.5 * (t > 20),
    "back by an hour": lambda t: EPOCH + t - 3600 * (t > 20),
    "2 s in 1980": lambda t: t + np.where((t > 20) & (t < 22), 3.2e8, EPOCH),
    "2 s in 1970": lambda t: (EPOCH + t) * ((t < 20) | (t > 22)),
    "16 bits of ms": lambda t: (t + 45) % 65.536,
    "32 bits of us": lambda t: (t + 4270) % 4294.967296,
}


@BOTH
@pytest.mark.parametrize("step", STEPS)
def test_the_attitude_carries_on_when_the_clock_steps(step, method):
    run = rocking_and_turning()
    result, reference = (method(t, run.gyro, run.accel) for t in (STEPS[step](run.t), run.t))
    assert result.repairs.keys() - {"missing_stamp"} == {"clock_step"}
    assert degrees_apart(result.up, reference.up).max() < 0.2
    assert (
        np.abs(run.yaw_error(result.orientation) - run.yaw_error(reference.orientation)).max() < 0.3
    )
    assert result.yaw_variance[-1] < 1.5 * reference.yaw_variance[-1]


@pytest.mark.parametrize("forward", [5, 3e8])
def test_reliable_arrival_times_settle_a_step_forward(forward):
    run, engine = rocking_and_turning(), Engine(Config())
    rows = engine.filter(Samples(run.t + forward * (run.t > 20), run.gyro, run.accel, run.t))
    assert engine.repairs == {"clock_step": 1}
    assert np.abs(run.yaw_error(rows["orientation"])).max() < 1


@BOTH
@pytest.mark.parametrize(
    ("first", "second", "tilt"),
    [(EPOCH, EPOCH, 0), (EPOCH, EPOCH - 1, 0), (100, 0, 0), (EPOCH, EPOCH + 5, 0.5), (7, 3, 0.5)],
    ids=["a loop", "a loop joined late", "a reset simulator", "another run", "a reboot"],
)
def test_another_run_restarts(first, second, tilt, method):
    one = motions.turning(lambda t: motions.between(t, 5, 8)[:, 0] * 0.5, 12)
    other = motions.move(12, lambda t: (tilt, 0, 0))
    t, gyro, accel = (
        np.r_[first + one.t, second + other.t],
        np.r_[one.gyro, other.gyro],
        np.r_[one.accel, other.accel],
    )
    result = method(t, gyro, accel)
    assert result.repairs == {"restart": 1}
    assert np.abs(other.yaw_error(result.orientation[1200:]))[1:].max() < 0.5
    assert degrees_apart(result.up[1200:], other.up).max() < 0.5


def test_a_slow_log_may_be_fed_faster_than_it_was_taken():
    run, live = motions.move(400, lambda t: (0, 0, 0.01 * t), rate=1), GravityFilter()
    for sample in zip(run.t, run.gyro, run.accel, strict=True):
        time.sleep(0.001)
        result = live.update(*sample)
    assert not result.repairs
    np.testing.assert_allclose(result.up, run_filter(run.t, run.gyro, run.accel).up[-1], atol=1e-9)


def test_time_jump_threshold_makes_any_larger_step_back_a_restart():
    run = rocking_and_turning()
    for threshold, repair in ((2.0, "restart"), (3.0, "clock_step")):
        config = Config(time_jump_threshold=threshold)
        result = run_filter(STEPS["back by seconds"](run.t), run.gyro, run.accel, config=config)
        assert result.repairs == {repair: 1}


@BOTH
@pytest.mark.parametrize("config", [None, Config.paper(0.05, 1.0)], ids=["default", "paper"])
def test_the_variance_of_yaw_stops_at_that_of_any_angle(config, method):
    run = rocking_and_turning()
    result = quietly(run.t + 3e8 * (run.t > 20), run.gyro, run.accel, method, config=config)
    assert result.yaw_variance.max() == pytest.approx(np.pi**2 / 3)
    assert cone_degrees(result.concentration[-1]) < 20
