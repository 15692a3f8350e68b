"""Plain Python, numba and JAX run one source of the tilt model. Autodiff checks its Jacobians."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from test.support import needs_numba
from vmf_gravity import Config, compiler
from vmf_gravity.compiler import named, vector
from vmf_gravity.estimation import geometry
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Row, Samples
from vmf_gravity.estimation.strapdown import smoother
from vmf_gravity.estimation.strapdown.state import Entry
from vmf_gravity.estimation.tilt import dynamics, measurements, network, step
from vmf_gravity.estimation.tilt.inputs import NEW_ALL, NEW_MOTION
from vmf_gravity.estimation.tilt.noise import Noise, from_outputs
from vmf_gravity.estimation.tilt.states import SIZE, G, State, each_state

jax = pytest.importorskip("jax")  # It is a tool for developers, which apt lacks.

from training import passes, robots, streams  # noqa: E402
from training.jax_backend import jit, translate  # noqa: E402

jnp, geo = jax.numpy, translate(geometry)


def recording():
    """A walker with odometry, which loses the odometry, the accelerometer and then all data."""
    seeds = (streams.simulate(np.random.default_rng(n), 30, robots.walker) for n in range(50))
    s = next(s for s, _ in seeds if s.velocity is not None and len(s.t) < 7000)
    s.t -= s.t[0]
    s.yaw_rate = s.gyro[:, 2] - s.bias[:, 2]
    s.velocity[(s.t > 5) & (s.t < 8)] = s.yaw_rate[s.t > 25] = np.nan
    s.accel[(s.t > 10) & (s.t < 11)] = np.nan
    s.keep((s.t < 15) | (s.t > 18))
    return Samples(s.t, s.gyro, s.accel, velocity=s.velocity, yaw_rate=s.yaw_rate)


def kept_entries(compiled):
    """The entries as the filter leaves them and as the smoother does, and the settings."""
    samples, engine = recording(), Engine(Config(), compiled=compiled)
    rows = compiler.table(Row, len(samples.t))
    entries = compiler.room(Entry, 300, compiled=compiled)
    engine.model.smoothing = True
    engine.stepper(samples, rows, 0, len(rows), entries)()
    entries = entries[: engine.model.kept]
    filtered = list(map(compiler.unpack, entries))
    smoother.smooth([entries], engine.model.settings, rows, compiled=compiled)
    return filtered, list(map(compiler.unpack, entries)), compiler.unpack(engine.model.settings)


def stacked(trees):
    return jax.tree.map(lambda *x: np.array(x), *trees)


def results(filtered, smoothed, _):
    pairs = zip(filtered, smoothed, strict=True)
    return stacked([(a.summary, b.summary, b.smoothed) for a, b in pairs])


def assert_agree(found, right):
    """This covers the features, the outputs of both networks, the biases, up and its variance."""
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(right), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def plain():
    return kept_entries(compiled=False)


def test_the_recording_takes_the_rare_paths(plain):
    intervals, aids = stacked([(entry.interval, entry.aids) for entry in plain[0]])
    assert {NEW_ALL, NEW_MOTION} <= set(intervals.start)
    for count in (intervals.accel_time, aids.odometry.count, aids.odometry.yaw_rate_count):
        assert count.min() == 0 < count.max()


@needs_numba
def test_numba_agrees_with_plain_python(plain):
    assert_agree(results(*kept_entries(compiled=True)), results(*plain))


def test_jax_agrees_with_plain_python(plain):
    filtered, _, settings = plain

    @jit
    def run(intervals, aids):
        intervals, _, _, summaries = passes.run_filter(
            network.load("forward"), settings, intervals, aids
        )
        given = settings, intervals, aids, summaries
        return summaries, *passes.run_smoother(network.load("backward"), *given)

    assert_agree(
        run(*stacked([(entry.interval, entry.aids) for entry in filtered])), results(*plain)
    )


def test_a_step_changes_none_of_its_arguments(plain):
    state, (filtered, _, settings) = step.Filter(), plain
    for entry in filtered[:3]:
        given = state, entry.interval, entry.aids, network.load("forward"), settings
        before = copy.deepcopy(given)
        state, _ = step.step(*given)
        jax.tree.map(np.testing.assert_array_equal, given, before)


@pytest.fixture(params=[10, 20, 100])
def midway(plain, request):
    """A belief in the middle of the recording, the next entry with odometry, and the settings."""
    state, (filtered, _, settings) = step.Filter(), plain
    n = next(n for n in range(request.param, len(filtered)) if filtered[n].aids.odometry.count)
    for entry in filtered[:n]:
        state, _ = step.step(state, entry.interval, entry.aids, network.load("forward"), settings)
    return state.belief, filtered[n], settings


def perturbed(mean, error):
    """The true mean, and the turn to the true level frame, if the states have this error."""
    mean = translate(named)(State, vector(mean) + error)
    turn = geo.levelling((*mean.tilt, 1.0))
    return mean._replace(tilt=(0.0, 0.0), velocity=geo.rotate(turn, mean.velocity)), turn


def test_the_transition_is_the_derivative_of_the_prediction(midway):
    """It is taken at sensors without errors, no acceleration, no lever arm and no residual."""
    (belief, entry, _), zero = midway, geometry.ZERO
    up = geometry.up_in_body(
        geometry.multiply(belief.attitude, geometry.inverse(entry.interval.first_attitude))
    )
    gravity = geometry.scaled(up, G * entry.interval.accel_time)
    interval = replace(entry.interval, delta_velocity=gravity, gyro_matrix=geometry.ZERO_MATRIX)
    kept = {name: getattr(belief.mean, name) for name in ("gyro_bias", "body_velocity", "drag")}
    belief = belief._replace(mean=State(**kept))
    nominal = dynamics.predict(belief, interval, zero)
    explained = geometry.scaled(measurements.velocity.residual(nominal.mean, nominal), -1.0)
    belief = belief._replace(mean=State(velocity=explained, **kept))
    nominal = dynamics.predict(belief, interval, zero)

    def predicted(error):
        mean, turn = perturbed(belief.mean, error)
        true = belief._replace(mean=mean, attitude=geo.multiply(turn, belief.attitude))
        true = translate(dynamics.predict)(true, interval, zero)
        back = geo.multiply(nominal.attitude, geo.inverse(true.attitude))
        tilt, velocity = geo.rotate(back, geometry.UP)[:2], geo.rotate(back, true.mean.velocity)
        return translate(vector)(true.mean._replace(tilt=tilt, velocity=velocity))

    right, F = jax.jacfwd(predicted)(np.zeros(SIZE)) - np.eye(SIZE), np.zeros((SIZE, SIZE))
    rows = dynamics.transition(nominal, interval)
    F[: len(rows)] = rows
    np.testing.assert_allclose(F, right, atol=1e-9)


def test_each_jacobian_is_the_derivative_of_its_innovation(midway):
    belief, entry, settings = midway
    nominal = dynamics.predict(belief, entry.interval, geometry.ZERO)
    last = measurements.odometry.latest(
        belief.last_odometry, nominal, entry.interval, entry.aids.odometry
    )
    given = from_outputs(np.zeros(len(Noise._fields))), last, entry.interval, entry.aids, settings

    def innovation(error):
        mean, turn = perturbed(nominal.mean, error)
        true = nominal._replace(
            mean=mean,
            rate=geo.minus(entry.interval.rate, mean.gyro_bias),
            rotation=geo.product(geo.to_matrix(turn), nominal.rotation),
            frame=geo.product(geo.to_matrix(turn), nominal.frame),
        )
        return jnp.array(translate(measurements.measure)(true, *given).innovation)

    right = -np.array(jax.jacfwd(innovation)(np.zeros(SIZE)))
    H = np.array(measurements.measure(nominal, *given).jacobian)
    # Tilt turns what is left of a measurement that does not hold exactly. H leaves that out.
    exact = np.tile(each_state(1.0, tilt=0) > 0, (len(H), 1))
    # Odometry's velocity also leaves out the accelerometer's bias, and fades its scale at a crawl.
    velocity = [-3, -2]
    exact[velocity] &= each_state(1.0, accel_bias=0, odometry_scale=0) > 0
    np.testing.assert_allclose(H[exact], right[exact], atol=1e-12)
    close = np.ix_(velocity, each_state(0.0, tilt=1, odometry_scale=1) > 0)
    np.testing.assert_allclose(H[close], right[close], atol=0.15 * np.abs(right[close]).max())
