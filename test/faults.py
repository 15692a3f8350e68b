"""Faults of IMU streams, each with its right result. The library, command and node all run them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from test import motions
from test.support import G, at_rest, cone_degrees, degrees_apart, rms
from vmf_gravity.simulation import Sensor, simulate

START = 1_700_000_000.0
FINE = Sensor(gyro_bias=0.003, gyro_scale=0.001, accel_bias=0.01, latency=0)


@dataclass
class Case:
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    up: np.ndarray
    repairs: set = field(default_factory=set)  # These must be reported.
    allowed: set = field(default_factory=set)  # These may be reported too.
    settings: dict = field(default_factory=dict)
    good: np.ndarray | None = None  # Rows that must be within `limit` degrees; by default from 4 s.
    limit: float = 1.0
    also: Callable | None = None

    def check(self, up, concentration, repairs):
        assert np.isfinite(up).all()
        assert np.isfinite(concentration).all()
        assert set(repairs) - self.allowed == self.repairs
        error = degrees_apart(up, self.up)
        assert error[slice(400, None) if self.good is None else self.good].max() < self.limit
        if self.also:
            self.also(error, cone_degrees(concentration))


def tumbling(seconds=20, rate=100):
    """Quick rotation, so that any lost time shows, without translation."""
    run = simulate("handheld", seconds, rate, seed=1, sensor=FINE)
    noise = np.random.default_rng(0).normal(0, 0.02, run.accel.shape)
    between = np.vstack([run.up[:1], run.up[1:] + run.up[:-1]])
    return Case(
        START + run.t,
        run.gyro,
        G * between / np.linalg.norm(between, axis=1)[:, None] + noise,
        run.up,
    )


def resting(*ups, seconds=6, **options):
    parts = [at_rest(seconds, up, **options) for up in ups]
    gyro, accel = (np.vstack([part[i] for part in parts]) for i in (1, 2))
    up = np.repeat(np.array(ups, float), len(parts[0][0]), axis=0)
    return Case(START + np.arange(len(up)) / 100, gyro, accel, up)


def rows(case, *excepted, first=400):
    return np.setdiff1d(np.arange(first, len(case.t)), np.r_[excepted] if excepted else [])


def bursts_share_a_stamp():
    case = tumbling()
    return dataclasses.replace(case, t=np.repeat(case.t[4::5], 5), repairs={"repeated_stamp"})


def stamp_a_little_old():
    case = tumbling()
    case.t[1200::97] -= 0.014
    return dataclasses.replace(case, repairs={"repeated_stamp"})


def wild_stamps():
    case, wild = tumbling(), [1100, 1200, 1300, 1400, 1500]
    case.t[wild] += [1e8, -1e8, 0.2, -0.3, -case.t[1500]]
    return dataclasses.replace(case, repairs={"wild_stamp"}, good=rows(case, wild))


def looped():
    first = tumbling(14)
    case = Case(
        *(np.concatenate([a, a]) for a in (first.t, first.gyro, first.accel, first.up)), {"restart"}
    )

    def same_twice(error, cone):
        np.testing.assert_allclose(error[1400:], error[:1400], atol=1e-3)
        np.testing.assert_allclose(cone[1400:], cone[:1400], rtol=1e-3)

    return dataclasses.replace(case, good=rows(case, slice(1400, 1800)), also=same_twice)


def _gap(seconds):
    case = resting((0, 0, 1), (1, 0, 1))
    case.gyro[599] = [2.0, 0, 0]  # The last rate before the gap must not be integrated across it.
    case.t[600:] += seconds

    def honest(error, cone):
        assert (error[600:] < cone[600:]).all()

    return dataclasses.replace(
        case, repairs={"gap"}, good=np.r_[400:590, 601:1200], limit=1.5, also=honest
    )


def gap_of_seconds():
    return _gap(4)


def clock_set_forward_by_years():
    return _gap(3e8)


def dropped_samples():
    case = tumbling()
    kept = rows(case, 1100, 1101, slice(1300, 1307), first=0)
    return _only(case, kept, repairs={"gap"}, limit=1.5)


def jitter():
    case = tumbling()
    return dataclasses.replace(
        case, t=case.t + np.random.default_rng(0).uniform(-0.002, 0.002, len(case.t))
    )


def not_finite():
    case = tumbling()
    case.gyro[[0, 1100, 1200, 1300], [0, 0, 1, 2]] = np.nan, np.nan, np.inf, 1e300
    case.accel[[0, 1150, 1200, 1350], [1, 0, 1, 2]] = np.nan, np.nan, -np.inf, 1e300
    return dataclasses.replace(case, repairs={"bad_gyro", "bad_accel"})


def free_fall():
    case = resting((0, 1, 1), seconds=12)
    case.accel[:100] = case.accel[800:900] = 0
    return dataclasses.replace(case, repairs={"free_fall"})


def noise_free():
    return dataclasses.replace(resting((1, -2, 3), noise=0), good=slice(None), limit=1e-3)


def in_g():
    case = tumbling()
    return dataclasses.replace(case, accel=case.accel / 9.80665, repairs={"accel_in_g"})


def units_given():
    case = tumbling()
    units = {"gyro_unit": "deg/s", "accel_unit": "g"}
    return dataclasses.replace(
        case, gyro=np.degrees(case.gyro), accel=case.accel / 9.80665, settings=units
    )


def upside_down():
    return dataclasses.replace(resting((0, 0, -1)), good=slice(None))


def pitching_through_the_poles():
    t, gyro, accel = at_rest(12)
    up, between = (
        Rotation.from_rotvec(np.outer(t - lag, [0, -1, 0])).apply([0, -0.001, 1])
        for lag in (0, 0.005)
    )
    return Case(
        START + t,
        gyro + np.array([0, 1, 0]),
        accel + G * (between - [0, 0, 1]),
        up,
        good=slice(None),
    )


def _thrown(up):
    def honest(error, cone):
        assert np.mean(error[650:] < cone[650:]) > 0.95

    case = resting((0, 0, 1), up)
    return dataclasses.replace(
        case, allowed={"recovered", "no_gravity"}, good=slice(1100, None), limit=2, also=honest
    )


def lost_at_the_antipode():
    return _thrown((0, 0, -1))


def lost_by_60_degrees():
    return _thrown((0.866, 0, 0.5))


def lost_by_8_degrees():
    return _thrown((0, 0.14, 0.99))


def gyro_clips():
    t, gyro, accel = at_rest(12)
    rate = np.where((t > 5) & (t < 5.5), 9 * np.sin((t - 5) * 2 * np.pi), 0)
    up = Rotation.from_rotvec(np.outer(np.cumsum(rate) / 100, [-1, 0, 0])).apply([0, 0, 1])
    gyro[:, 0] = np.minimum(gyro[:, 0] + rate, 4.36)

    def honest(error, cone):
        assert np.mean(error[500:1000] < cone[500:1000]) > 0.95

    accel += G * (up - [0, 0, 1])
    return Case(
        START + t,
        gyro,
        accel,
        up,
        {"gyro_clipped"},
        {"recovered"},
        good=slice(1050, None),
        limit=2,
        also=honest,
    )


def large_bias_and_vibration():
    case = resting((0, 0.3, 1), seconds=25)
    shake = np.sin(2 * np.pi * np.outer(case.t - START, [31.7, 23.3, 41.1]))
    case.gyro += np.radians([5, -5, 5]) + 0.1 * shake
    case.accel += 6 * shake

    def small_at_the_end(error, _):
        assert rms(error[-500:]) < 0.4

    return dataclasses.replace(case, good=slice(1200, None), also=small_at_the_end)


def _swaying(**options):
    run = motions.swaying(30, **options)
    return Case(START + run.t, run.gyro + np.array([0.003, -0.002, 0.004]), run.accel, run.up)


def _mostly_inside(error, cone):
    assert np.mean(error < cone) > 0.85


def _miswired(change):
    case = _swaying()
    gyro = np.ascontiguousarray(change(case.gyro))
    return dataclasses.replace(
        case,
        gyro=gyro,
        repairs={"gyro_mismatch"},
        allowed={"recovered"},
        limit=90,
        also=_mostly_inside,
    )


def gyro_negated():
    return _miswired(lambda gyro: gyro * [-1, 1, -1])


def gyro_swapped():
    return _miswired(lambda gyro: gyro[:, [1, 0, 2]])


def gyro_doubled():
    return _miswired(lambda gyro: 2 * gyro)


def flipped_bits():
    case = _swaying()
    case.gyro[[1200, 2100], [1, 0]] += [17.9, -4.5]
    case.accel[1700, 0] += 78.0
    return dataclasses.replace(case, repairs={"gyro_spike", "accel_spike"}, limit=0.3)


def a_real_knock():
    """It turns the sensor by 5 degrees within one sample, and shakes both sensors."""
    case = resting((0, 0, 1), (0, np.sin(0.09), np.cos(0.09)))
    case.gyro[600, 0] += 9.0
    case.accel[600:602] += [[30, -20, 40], [-30, 20, -40]]
    return case


def gyro_freezes():
    case = _swaying()
    case.gyro[1500:1650] = case.gyro[1500]
    return dataclasses.replace(
        case, repairs={"gyro_frozen"}, good=slice(2100, None), limit=3, also=_mostly_inside
    )


def coarse_gyro():
    """Its resolution is far above its noise, so it repeats itself without being frozen."""
    run = motions.move(20, lambda t: (0.02 * np.sin(t), 0, 0.3 * np.sin(0.4 * t)))
    return Case(START + run.t, run.gyro.round(2), run.accel, run.up)


def clipping_that_jitters():
    case = gyro_clips()
    clipped = case.gyro[:, 0] == 4.36
    case.gyro[clipped, 0] += np.random.default_rng(0).normal(0, 0.01, clipped.sum())
    return case


def first_sample_points_down():
    case = resting((0, 0, 1), seconds=10)
    case.accel[:, 2] -= 15 * np.cos(2 * np.pi * 31.3 * (case.t - START))
    return dataclasses.replace(case, good=slice(50, None), limit=2)


def bias_of_20_degrees():
    case = _swaying()
    return dataclasses.replace(
        case,
        gyro=case.gyro + np.radians([12, -11, 12]),
        allowed={"recovered"},
        good=slice(600, None),
    )


def stamped_on_arrival():
    case, k = _swaying(rate=200), np.arange(6000)
    t = START + (k // 8 + 1) * 0.04 + k % 8 * 2e-5
    return dataclasses.replace(
        case, t=t, repairs={"repeated_stamp"}, good=slice(1000, None), limit=0.5
    )


def _only(case, kept, **changes):
    return Case(case.t[kept], case.gyro[kept], case.accel[kept], case.up[kept], **changes)


def gaps_close_together():
    case = _swaying()
    kept = rows(case, slice(1500, 1515), slice(1517, 1532), slice(1533, 1560), first=0)
    return _only(case, kept, repairs={"gap"})


def the_rate_rises():
    case, k = _swaying(rate=250), np.arange(7500)
    return _only(case, (k < 4000) & ((k > 2000) | (k % 5 == 0)))


def every_message_twice():
    kept = np.repeat(np.arange(1500), 2)
    return _only(_swaying(), kept, repairs={"repeated_stamp"}, limit=0.3)


def a_steady_corner():
    run = motions.turning(lambda t: np.interp(t, [6, 6.2, 8, 8.2], [0, 0.8, 0.8, 0]), 12)
    return Case(START + run.t, run.gyro, run.accel, run.up, limit=0.3)


def the_clock_spends_2_s_in_1980():
    case = _swaying()
    case.t[1500:1700] -= 1.4e9
    return dataclasses.replace(case, repairs={"clock_step"}, limit=0.3)


def the_sensor_hangs():
    case = _swaying()
    case.gyro[1200:1800], case.accel[1200:1800] = case.gyro[1200], case.accel[1200]

    def honest(error, cone):
        assert np.mean(error[1200:] < cone[1200:]) > 0.95

    repairs = {"gyro_frozen", "accel_frozen"}
    return dataclasses.replace(case, repairs=repairs, good=slice(2200, None), also=honest)


def a_spin_creeps_up_to_the_limit():
    run = motions.turning(lambda t: 6 * (motions.ramp(t, 5, 3) - motions.ramp(t, 10, 3)), 15)
    return Case(START + run.t, run.gyro.clip(-4.36, 4.36), run.accel, run.up, {"gyro_clipped"})


CASES = [
    gaps_close_together,
    the_rate_rises,
    every_message_twice,
    a_steady_corner,
    the_clock_spends_2_s_in_1980,
    the_sensor_hangs,
    a_spin_creeps_up_to_the_limit,
    gyro_negated,
    gyro_swapped,
    gyro_doubled,
    flipped_bits,
    a_real_knock,
    gyro_freezes,
    coarse_gyro,
    clipping_that_jitters,
    first_sample_points_down,
    bias_of_20_degrees,
    stamped_on_arrival,
    bursts_share_a_stamp,
    stamp_a_little_old,
    wild_stamps,
    looped,
    gap_of_seconds,
    clock_set_forward_by_years,
    dropped_samples,
    jitter,
    not_finite,
    free_fall,
    noise_free,
    in_g,
    units_given,
    upside_down,
    pitching_through_the_poles,
    lost_at_the_antipode,
    lost_by_60_degrees,
    lost_by_8_degrees,
    gyro_clips,
    large_bias_and_vibration,
]
