"""The heading under the magnetometer faults of real robots, and yaw without a magnetometer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import alarms
from test.motions import ramp, swaying, turning, weaving
from test.support import assert_sound, quietly, rms
from training import fields
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = pytest.mark.parametrize("method", [run_filter, run_smoother])
RUN = weaving()


def evaluate(run, mag, method, since=None):
    """The repairs and, in the second half, the RMS error in degrees and its share inside 3 σ."""
    result = quietly(run.t, run.gyro, run.accel, method, mag=mag)
    assert_sound(result)
    late = run.t >= (run.t[-1] / 2 if since is None else since)
    error = run.yaw_error(result.orientation)[late]
    sigma = np.degrees(result.yaw_variance[late] ** 0.5)
    return set(result.repairs), rms(error), np.mean(np.abs(error) < 3 * sigma)


@BOTH
@pytest.mark.parametrize("run", [RUN, swaying(120, yaw=1.0)], ids=["level", "swaying"])
def test_a_frozen_magnetometer_is_reported_and_the_gyro_followed(run, method):
    mag = run.mag(every=1)
    mag[3000:] = mag[3000]
    repairs, error, inside = evaluate(run, mag, method)
    assert (repairs, inside) == ({"mag_frozen"}, 1)
    assert error < 3


@BOTH
def test_a_magnetometer_that_never_worked_gives_no_north(method):
    repairs, _, inside = evaluate(RUN, np.tile([2e-5, 1e-5, -4e-5], (len(RUN.t), 1)), method)
    assert (repairs, inside) == ({"mag_frozen"}, 1)


@BOTH
def test_a_slow_magnetometer_with_repeated_readings_is_no_fault(method):
    repairs, error, _ = evaluate(RUN, RUN.mag(every=1)[np.arange(len(RUN.t)) // 50 * 50], method)
    assert not repairs
    assert error < 1


@BOTH
@pytest.mark.parametrize(
    ("run", "wiring"),
    [
        (RUN, np.diag([1, -1, -1])),
        (RUN, [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
        (swaying(120), [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        (swaying(120), np.diag([-1, -1, 1])),
    ],
    ids=["negated", "an MPU-9250", "cyclic", "half a turn"],
)
def test_wrong_axes_are_reported_and_the_variance_holds(run, wiring, method):
    repairs, _, inside = evaluate(run, run.mag() @ wiring, method)
    assert "mag_axes" in repairs
    assert inside == 1


@BOTH
@pytest.mark.parametrize("iron", [[9e-6, -6e-6, 4e-6], [-3e-6, 2e-6, 0], [4e-5, 3e-5, -2e-5]])
def test_hard_iron_is_learnt_within_two_turns(iron, method):
    run = turning(lambda t: 0.3 * ramp(t, 5), 70)
    _, error, inside = evaluate(run, run.mag() + iron, method, since=48)
    assert error < 1
    assert inside == 1


@pytest.mark.parametrize("method", [Engine.filter, Engine.smooth])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_hard_iron_is_reported_in_the_axes_and_unit_of_mag_bias(unit, method):
    run, iron = swaying(60), unit * np.array([1.2e-5, -2e-5, 0.8e-5])
    turn = Rotation.from_euler("xz", [1.0, 2.0])
    engine = Engine(Config(mag_bias_x=unit * 5e-6, mag_matrix=2 * turn.as_matrix()))
    assert engine.hard_iron is None
    mag = np.ascontiguousarray(unit * turn.inv().apply(run.mag()) / 2 + iron)
    method(engine, Samples(run.t, run.gyro, run.accel, mag=mag))
    np.testing.assert_allclose(engine.hard_iron, iron, atol=unit * 5e-7)


@BOTH
@pytest.mark.parametrize(("start", "end"), [(8, 120), (30, 80)])
@pytest.mark.parametrize("field", [[7e-6, 5e-6, 2e-6], [-2e-6, 1.5e-5, -1e-5]])
def test_the_motors_add_a_field(field, start, end, method):
    running = ramp(RUN.t, start, 1) - ramp(RUN.t, end, 1)
    _, error, inside = evaluate(RUN, RUN.mag() + np.outer(running, field), method)
    assert error < 5
    assert inside > 0.95


@BOTH
@pytest.mark.parametrize("leaves", [10, 25])
def test_a_start_on_a_steel_pad(leaves, method):
    mag = RUN.mag(np.outer(1 - ramp(RUN.t, leaves), [1.4e-5, -4e-6, 0]))
    assert evaluate(RUN, mag, method)[2] == 1


@BOTH
@pytest.mark.parametrize(("change", "seconds"), [(0.017, 1), (-0.006, 1), (0.02, 150)])
def test_the_field_corrects_a_bias_that_steps_or_warms(change, seconds, method):
    run = weaving(200)
    run = run.but(gyro=run.gyro + np.outer(ramp(run.t, 50, seconds), [0, 0, change]))
    _, error, inside = evaluate(run, run.mag(), method)
    assert error < 3
    assert inside > 0.95


@BOTH
@pytest.mark.parametrize("rate", [0.03, -0.01, 0.08])
def test_a_ship_turns_steadily_from_the_first_sample(rate, method):
    run = turning(lambda t: rate + 0 * t, 400)
    repairs, error, inside = evaluate(run, run.mag(), method)
    assert error < 3
    assert (repairs, inside) == (set(), 1)


@pytest.mark.parametrize("compass", [True, False])
@pytest.mark.parametrize("rate", [0.2, -0.06])
def test_a_later_rest_settles_a_start_in_a_spin(rate, compass):
    run = turning(lambda t: rate * (1 - ramp(t, 20)) + 0.2 * ramp(t, 60) * np.sin(0.3 * t))
    _, error, inside = evaluate(run, run.mag() if compass else None, run_smoother, since=0)
    assert error < (1 if compass else 10)
    assert inside > 0.95


@BOTH
def test_a_moment_of_steady_turning_is_not_taken_for_a_good_gyros_bias(method):
    run = turning(lambda t: 0.045 + ramp(t, 1.2) * 0.15 * np.sin(0.3 * t), bias=0.0005)
    _, error, inside = evaluate(run, None, method)
    assert error < 20
    assert inside == 1
    assert abs(method(run.t, run.gyro, run.accel).gyro_bias[-1, 2]) < 0.005


@BOTH
def test_a_moment_of_rest_shows_a_cheap_gyros_bias(method):
    run = turning(
        lambda t: ramp(t, 1.5, 0.3) * (0.15 + 0.3 * np.sin(0.25 * t)), bias=[0.05, -0.03, 0.05]
    )
    assert evaluate(run, None, method)[1] < 5


@pytest.mark.parametrize("seed", range(8))
def test_a_clean_field_raises_no_repair(seed):
    assert not alarms.field_repairs(fields.unseen(seed, clean=True))
