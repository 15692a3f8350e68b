"""Seeded properties of sensors: a sound one is believed, and a broken one gets a wide variance."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test import motions
from test.motions import ramp
from test.support import G, at_rest, cone_degrees, degrees_apart, rms
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])


def level_robot(seed):
    """It rests, and then holds random rates. Returns its samples and its gyro's yaw, less bias."""
    rng = np.random.default_rng(seed)
    hz, top = rng.choice([20, 50, 100, 400]), rng.choice([0.5, 1.5, 6])
    t, rate, start = np.arange(30 * hz) / hz, 0.0, 6.0
    steering, wanted = rng.choice([1e-6, 0.05, 0.2, 1]), 0.0
    while start < 28:
        before, wanted = wanted, rng.choice([0, 1, -1]) * rng.uniform(0.2, top)
        rate = rate + (wanted - before) * np.clip((t - start) / steering, 0, 1)
        start += steering + rng.uniform(0.3, 5)
    noise, step = (rng.choice([0, 1], p=[0.25, 0.75]) * 10 ** rng.uniform(-5, -1.9) for _ in "12")
    speed = rng.choice([0, 0.5]) * ramp(t, 5)
    gyro = np.outer(rate, [0, 0, 1]) + rng.choice([0, 0.003]) * rng.normal(size=3)
    accel = np.c_[np.gradient(speed, t), speed * rate, G + 0 * t]
    mount = Rotation.random(random_state=seed) if seed % 3 == 0 else Rotation.identity()
    gyro, accel = (
        mount.apply(x + size * noise * rng.normal(size=x.shape))
        for x, size in ((gyro, 1), (accel, 10))
    )
    if step:
        gyro, accel = np.round(gyro / step) * step, np.round(accel / step) * step
    about_up = gyro @ mount.apply([0, 0, 1])
    return t, gyro, accel, np.cumsum(about_up - about_up[t < 5].mean()) / hz


@BOTH
def test_a_sound_level_robots_yaw_is_its_gyros_integral(method, seeds=range(100)):
    for seed in seeds:
        t, gyro, accel, yaw = level_robot(seed)
        result = method(t, gyro, accel)
        assert not result.repairs, seed
        attitude = Rotation.from_quat(result.orientation)
        _, _, z, w = (attitude * attitude[len(t) // 6].inv()).as_quat().T
        error = np.angle(np.exp(1j * (2 * np.arctan2(z, w) - yaw)))
        turned = np.abs(yaw).max()
        assert np.degrees(rms(error)) < 2 + 0.01 * np.degrees(turned), seed


def shares_inside(result, truth, rows):
    """Of tilt inside the 95 % cone, and of yaw within three standard deviations."""
    run = motions.Run(None, None, None, truth, None)
    tilt = degrees_apart(result.up, run.up) < cone_degrees(result.concentration)
    yaw = run.yaw_error(result.orientation)
    yaw = np.abs((yaw - yaw[rows.start - 1] + 180) % 360 - 180)
    return tilt[rows].mean(), np.mean(yaw[rows] < 3 * np.degrees(result.yaw_variance[rows] ** 0.5))


HANGS = {
    "all zeros": (lambda gyro, accel: (0, 0), {"gyro_frozen", "free_fall"}),
    "all repeated": (lambda gyro, accel: (gyro[0], accel[0]), {"gyro_frozen", "accel_frozen"}),
    "acceleration repeated": (lambda gyro, accel: (gyro, accel[0]), {"accel_frozen"}),
}


@BOTH
@pytest.mark.parametrize("hang", HANGS)
def test_a_sensor_that_hangs_is_named_and_the_variances_hold(hang, method, seeds=range(12)):
    (change, repairs), shares = HANGS[hang], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        hz, platform = (
            rng.choice([50, 100, 200]),
            ["handheld", "wheeled", "legged", "car"][seed % 4],
        )
        run = simulate(platform, 60, hz, seed)
        first = round(hz * rng.uniform(20, 30))
        rows = slice(first, first + round(hz * rng.uniform(1, 15)))
        gyro, accel = run.gyro.copy(), run.accel.copy()
        gyro[rows], accel[rows] = change(gyro[rows], accel[rows])
        engine, samples = Engine(Config()), Samples(run.t, gyro, accel)
        rest = (engine.filter if method is run_filter else engine.smooth)(samples)["rest"]
        assert engine.repairs.keys() - {"recovered"} == repairs, seed
        assert not rest[rows][hz // 2 :].any(), seed
        result, truth = method(run.t, gyro, accel), Rotation.from_euler("xyz", run.euler)
        shares.append([shares_inside(result, truth, k) for k in (rows, slice(rows.start, None))])
    assert np.min(shares, axis=0)[0].min() > 0.7
    assert (np.mean(shares, axis=0) > 0.9).all()


@BOTH
@pytest.mark.parametrize("wraps", [False, True], ids=["sticks", "wraps"])
def test_a_spin_past_the_gyros_limit_is_named_and_yaws_variance_holds(
    wraps, method, seeds=range(20)
):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        limit, rise = np.radians(rng.choice([125, 250, 286, 500])), rng.uniform(0.3, 6)
        top, end = limit * rng.uniform(1.05, 1.6) * rng.choice([-1, 1]), rng.uniform(13, 18)
        run = motions.turning(
            lambda t, top=top, rise=rise, end=end: top * (ramp(t, 6, rise) - ramp(t, end, rise)), 30
        )
        gyro = (run.gyro + limit) % (2 * limit) - limit if wraps else run.gyro.clip(-limit, limit)
        result = method(run.t, gyro, run.accel)
        assert result.repairs.keys() - {"gyro_spike"} == {"gyro_clipped"}, seed
        assert min(shares_inside(result, run.truth, slice(600, None))) > 0.9, seed


@BOTH
@pytest.mark.parametrize("spoil", [lambda x: x.round(2), lambda x: x + at_rest(30)[1]])
def test_a_spin_that_stays_at_a_usual_range_widens_yaws_variance(spoil, method):
    """Rounded, or with noise after the clipping, it reads as a sound spin would."""
    run = motions.turning(lambda t: 6 * (ramp(t, 6, 2) - ramp(t, 12, 2)), 30)
    result = method(run.t, spoil(run.gyro.clip(*np.radians([-250, 250]))), run.accel)
    assert min(shares_inside(result, run.truth, slice(600, None))) > 0.9


def driving():
    return motions.move(40, lambda t: (0, 0, 0), lambda t: 2 * np.clip(t - 5, 0, 6))


@BOTH
def test_an_empty_twist_is_reported_and_is_as_good_as_none(method):
    run = driving()
    empty, none = (method(run.t, run.gyro, run.accel, velocity=v) for v in (0 * run.velocity, None))
    assert empty.repairs.keys() == {"odometry_empty"}
    np.testing.assert_array_equal(empty.up, none.up)


@pytest.mark.parametrize("variance", [-1, 100, 9999, np.nan])
def test_odometry_that_says_it_is_lost_does_no_harm(variance):
    run, engine = driving(), Engine(Config())
    lost = motions.between(run.t, 8, 25)
    stated = np.where(lost[:, 0], variance, 1e-4)
    samples = Samples(run.t, run.gyro, run.accel, velocity=run.velocity * ~lost)
    rows = engine.filter(samples._replace(velocity_variance=stated))
    assert engine.repairs.keys() == {"odometry_unknown"}
    assert rms(degrees_apart(rows["up"], run.up)) < 0.2


def test_a_stated_variance_weighs_odometry():
    run = driving()
    wobbly = run.velocity + np.outer(0.3 * np.sin(run.t), [1, 0, 0])

    def error(variance):
        samples = Samples(run.t, run.gyro, run.accel, velocity=wobbly)
        stated = samples._replace(velocity_variance=variance + 0 * run.t)
        return rms(degrees_apart(Engine(Config()).filter(stated)["up"], run.up))

    assert error(2.0) < error(0.0)
