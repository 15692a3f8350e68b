"""One correction and the backward pass, against a textbook Kalman filter and finite differences."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.support import G, at_rest, degrees_apart
from vmf_gravity import Config, compiler
from vmf_gravity.estimation import engine
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model import motion, network, observations, smoother, strapdown
from vmf_gravity.estimation.model.belief import Belief, Step
from vmf_gravity.estimation.model.block import Block, reopen
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening.stream import Sample
from vmf_gravity.simulation import simulate


def textbook(pushes, h, config):
    """Level and still, the model is linear. On one axis its states are tilt, velocity, excursion,
    both biases and the lasting velocity. Returns each block's prediction, estimate and smoothing.
    """
    n = np.exp(2 * at.USUAL)
    F = np.eye(6)
    F[0, 3], F[1, :5] = h, [-G * h, 1, 0, -G * h * h / 2, -h]
    H = np.array([[0, 1, 0, 0, 0, -1], *np.eye(6)[[2, 5, 3]]])
    F[2] = h * H[0] @ F + np.eye(6)[2] * 4 / (4 + h)
    walks = np.array([0, n[at.GUST], 0, n[at.BIAS_WALK], n[at.OFFSET_WALK], n[at.WANDER]])
    Q = h * np.diag(
        walks + [n[at.TILT_NOISE] + config.gyro_noise**2, 0, 0, 0, 0, n[at.THROTTLE] / 3]
    )
    R = np.diag(n[[at.SWAY, at.ROAM, at.CRUISE, at.TILTING]] / h)
    priors = walks * at.PRIOR_TIME[[0, 0, 0, at.GYRO_BIAS, at.ACCEL_BIAS, at.LASTING]]
    x, P = np.zeros(6), np.diag(priors + [0.075**2, 1e3, 0, 0, 0, 0])
    predicted, filtered = [], []
    for push in pushes:
        x, P = F @ x + push * h * np.array([0, 1, h, 0, 0, 0]), F @ (P + Q) @ F.T
        predicted.append((x, P))
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x - K @ H @ x, P - K @ H @ P
        filtered.append((x, P))
    smoothed = [filtered[-1]]
    for (x, P), (xp, Pp) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        C = np.linalg.solve(Pp, F @ P).T
        smoothed.insert(0, (x + C @ (smoothed[0][0] - xp), P + C @ (smoothed[0][1] - Pp) @ C.T))
    return predicted, filtered, smoothed


def test_the_vmf_stage_and_the_rest_equal_one_kalman_filter_and_rts_smoother(monkeypatch):
    """A network with no weights leaves the usual noise."""
    monkeypatch.setattr(engine, "_hindsight", lambda **_: network.Network())
    monkeypatch.setattr(observations, "_RECALL", np.inf)
    h, count, config = 0.2, 150, Config(latency=0)
    t, gyro, accel = np.arange(count) * h, np.zeros((count, 3)), np.tile([0, 0, G], (count, 1))
    accel[2:, 0] = 1e-4 * np.random.default_rng(0).normal(1, 1, count - 2)
    predicted, filtered, smoothed = textbook(accel[1:, 0], h, config)
    for method, expected in ((engine.Engine.filter, filtered), (engine.Engine.smooth, smoothed)):
        plain = engine.Engine(config, Model(weights=network.Network()), compiled=False)
        rows = method(plain, Samples(t, gyro, accel))[1:]
        settled = 9 if expected is filtered else None  # From then on, corrections are blended.
        up = rows["up"][:, 0]
        np.testing.assert_allclose(up[:settled], [x[0] for x, _ in expected[:settled]], atol=2e-9)
        if settled:
            np.testing.assert_allclose(up[11:], [x[0] for x, _ in predicted[11:]], atol=2e-8)
        margin = 1 if settled else smoother.MARGIN
        variance = 1 / rows["concentration"] / margin - np.exp(2 * at.USUAL[at.CONE_EXTRA])
        np.testing.assert_allclose(variance, [P[0, 0] for _, P in expected], rtol=1e-4)


def test_a_large_innovation_turns_theta_as_the_conjugate_update_does():
    """With nothing else unknown, the new mode is that of the posterior on the sphere."""
    beta, c, p, r, sway = 20.0, -3.0, 0.05, 0.2, np.array([-2.0, 1.0])
    belief, step = Belief(beta=beta, c=c, p=p), Step(sway=(*sway, 0.0))
    step.r[0], pull = r, -sway / (p + c * c / beta + r)
    step.change[:4] = *(c / beta * pull), *((p + c * c / beta) * pull)
    x = Rotation.random(400_000, random_state=0).as_matrix()[:, 2]
    misfit = np.c_[-sway + 0 * x[:, :2], 0 * x[:, 2]] - c * (x - [0, 0, 1])
    log_density = beta * x[:, 2] - 0.5 * np.sum(misfit**2, 1) / (p + r)
    mean = np.exp(log_density - log_density.max()) @ x
    up = observations._update_vmf(belief, step, 0.2)
    np.testing.assert_allclose(up, mean / np.linalg.norm(mean), atol=3e-3)


@pytest.mark.parametrize("seed", range(8))
def test_no_choice_of_noise_makes_the_filter_run_away(seed):
    """The worst is a gyro that counts for nothing, beside a velocity that is known exactly."""
    rng, weights = np.random.default_rng(seed), network.Network()
    weights.skip[0] = rng.normal(0, 1, network.UNITS)
    weights.skip[0, [at.TILT_NOISE, at.SWAY, at.HEAVE]] = rng.uniform(6, 15), -7, -6
    weights.skip[0, [at.WANDER, at.THROTTLE, at.LIFT]] = rng.uniform(-2, 1, 3)
    weights.skip[0, at.ROAM], weights.skip[0, at.CRUISE] = rng.uniform(-6, -2, 2)
    run = simulate("wheeled", 60, 20, seed)
    plain = engine.Engine(Config(), Model(weights=weights), compiled=False)
    rows = plain.filter(Samples(run.t, run.gyro, run.accel))
    assert degrees_apart(rows["up"], run.up).max() < 30
    assert "recovered" not in plain.repairs


def test_the_reset_needs_no_help_from_the_network():
    t, gyro, accel = at_rest(12, rate=20, noise=0)
    accel[160:] *= -1
    plain = engine.Engine(Config(), Model(weights=network.Network()), compiled=False)
    up = plain.filter(Samples(t, gyro, accel))["up"]
    assert plain.repairs["recovered"] == 1
    assert degrees_apart(up[200:], [0, 0, -1]).max() < 0.1


def moving_block(rng):
    body, block = strapdown.Strapdown(q=tuple(Rotation.random(random_state=1).as_quat())), Block()
    reopen(block, body.q)
    rate, push = rng.normal(0, 1, 3), rng.normal(0, 0.3, 3)
    for _ in range(40):
        force = geo.rotate(geo.inverse(body.q), tuple(push + [0, 0, G]))
        gyro = tuple(rate + rng.normal(0, 0.1, 3))
        strapdown.integrate(body, block, Sample(step=0.005, gyro=gyro, accel=force))
    strapdown.close(body, block, G)
    return block


@pytest.mark.parametrize("seed", range(3))
def test_the_transition_is_the_derivative_of_the_move(seed):
    rng = np.random.default_rng(seed)
    block, belief = moving_block(rng), Belief()
    belief.q, belief.mean[at.VELOCITY : at.EXCURSION] = block.start, rng.normal(0, 3, 3)

    def moved(state, size):
        other, step = compiler.clone(belief), Step()
        other.mean[state] += size
        motion.move(other, step, block)
        return np.array(step.R), other.mean[at.VELOCITY : at.EXCURSION], step.F

    R, velocity, F = moved(0, 0.0)
    for state in range(at.GYRO_BIAS, at.LASTING):
        other, other_velocity, _ = moved(state, 1e-6)
        change = np.r_[(R @ other[2])[:2], R @ other.T @ other_velocity - velocity] / 1e-6
        np.testing.assert_allclose(F[: at.EXCURSION, state], change, atol=0.05 * abs(change).max())


def test_the_weights_say_where_they_came_from():
    with np.load(network.WEIGHTS) as file:
        origin = json.loads(str(file["origin"]))
    assert origin["datasets"] == ["broad", "nanobench", "nexus5", "phantom"]
    assert f"--seed {origin['seed']} " in origin["command"]
