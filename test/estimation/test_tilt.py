"""The filter and the smoother of tilt, against a textbook Kalman filter and quadrature."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.support import G, at_rest, degrees_apart
from vmf_gravity import Config
from vmf_gravity.compiler import named, sparse
from vmf_gravity.estimation import engine
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.strapdown.state import Model
from vmf_gravity.estimation.tilt import features, network, smoother, update
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.noise import LOG_USUAL, Noise
from vmf_gravity.estimation.tilt.states import INDEX, PRIOR_TIME
from vmf_gravity.simulation import simulate

USUAL = named(Noise, np.exp(2 * LOG_USUAL))
# Networks with no weights leave the usual noise.
BLANK = {name: network.Weights(*(0 * x for x in network.load(name))) for name in network.INPUTS}


def textbook(accelerations, h, config):
    """Level and still, the model is linear. Return each step's prediction, estimate and smoothing.

    On one axis the states are tilt, velocity, the position residual, both biases and the
    body-frame velocity.
    """
    n = USUAL
    F = np.eye(6)
    F[0, 3], F[1, :5] = h, [-G * h, 1, 0, -G * h * h / 2, -h]
    H = np.array([[0, 1, 0, 0, 0, -1], *np.eye(6)[[2, 5, 3]]])
    F[2] = h * H[0] @ F + np.eye(6)[2] * 4 / (4 + h)
    walks = [
        0,
        n.level_velocity_walk,
        0,
        n.level_bias_walk,
        n.accel_bias_walk,
        n.body_velocity_walk,
    ]
    more = [n.gyro_noise + config.gyro_noise**2, 0, 0, 0, 0, n.along_track_walk / 3]
    Q = h * np.diag(np.add(walks, more))
    R = np.diag([n.level_velocity_residual, n.position_residual, n.body_velocity, n.level_rate]) / h
    priors = walks * PRIOR_TIME[[0, 0, 0, INDEX.gyro_bias, INDEX.accel_bias, INDEX.body_velocity]]
    x, P = np.zeros(6), np.diag(priors + [0.075**2, 1e3, 0, 0, 0, 0])
    predicted, filtered = [], []
    for a in accelerations:
        x, P = F @ x + a * h * np.array([0, 1, h, 0, 0, 0]), F @ (P + Q) @ F.T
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
    monkeypatch.setattr(network, "load", BLANK.get)
    monkeypatch.setattr(update, "_DECAY_TIME", np.inf)
    h, count, config = 0.2, 150, Config(latency=0)
    t, gyro, accel = np.arange(count) * h, np.zeros((count, 3)), np.tile([0, 0, G], (count, 1))
    accel[2:, 0] = 1e-4 * np.random.default_rng(0).normal(1, 1, count - 2)
    predicted, filtered, smoothed = textbook(accel[1:, 0], h, config)
    for method, expected in ((engine.Engine.filter, filtered), (engine.Engine.smooth, smoothed)):
        plain = engine.Engine(config, compiled=False)
        rows = method(plain, Samples(t, gyro, accel))[1:]
        settled = 9 if expected is filtered else None  # From then on, corrections are blended.
        up = rows["up"][:, 0]
        np.testing.assert_allclose(up[:settled], [x[0] for x, _ in expected[:settled]], atol=2e-9)
        if settled:
            np.testing.assert_allclose(up[11:], [x[0] for x, _ in predicted[11:]], atol=2e-8)
        margin = 1 if settled else smoother.MARGIN
        variance = 1 / rows["concentration"] / margin - USUAL.cone_floor
        np.testing.assert_allclose(variance, [P[0, 0] for _, P in expected], rtol=1e-4)


def test_a_large_innovation_turns_theta_as_the_conjugate_update_does():
    """With nothing else unknown, the new mode is that of the posterior on the sphere."""
    beta, c, p, r, residual = 20.0, -3.0, 0.05, 0.2, np.array([-2.0, 1.0])
    kalman_tilt = c / beta * -residual / (p + c * c / beta + r)
    x = Rotation.random(400_000, random_state=0).as_matrix()[:, 2]
    misfit = np.c_[-residual + 0 * x[:, :2], 0 * x[:, 2]] - c * (x - [0, 0, 1])
    log_density = beta * x[:, 2] - 0.5 * np.sum(misfit**2, 1) / (p + r)
    mean = np.exp(log_density - log_density.max()) @ x
    theta = update.conjugate_theta(Belief(beta=beta, c=c, p=p), kalman_tilt, r, 0.0)
    np.testing.assert_allclose(
        theta / np.linalg.norm(theta), mean / np.linalg.norm(mean), atol=3e-3
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_choice_of_noise_makes_the_filter_run_away(seed):
    """The worst is a gyro that counts for nothing, beside a velocity that is known exactly."""
    rng = np.random.default_rng(seed)
    outputs = dict(zip(Noise._fields, rng.normal(0, 1, len(Noise._fields)), strict=True))
    outputs["gyro_noise"] = rng.uniform(6, 15)
    outputs |= {"level_velocity_residual": -7, "vertical_velocity_residual": -6}
    for name in ("body_velocity_walk", "along_track_walk", "vertical_velocity_walk"):
        outputs[name] = rng.uniform(-2, 1)
    outputs["position_residual"], outputs["body_velocity"] = rng.uniform(-6, -2, 2)
    weights = BLANK["forward"]._replace(output_bias=sparse(Noise, **outputs))
    run = simulate("wheeled", 60, 20, seed)
    plain = engine.Engine(Config(), Model(weights=weights), compiled=False)
    rows = plain.filter(Samples(run.t, run.gyro, run.accel))
    assert degrees_apart(rows["up"], run.up).max() < 30
    assert "recovered" not in plain.repairs


def test_the_reset_needs_no_help_from_the_network():
    t, gyro, accel = at_rest(12, rate=20, noise=0)
    accel[160:] *= -1
    plain = engine.Engine(Config(), Model(weights=BLANK["forward"]), compiled=False)
    up = plain.filter(Samples(t, gyro, accel))["up"]
    assert plain.repairs["recovered"] == 1
    assert degrees_apart(up[200:], [0, 0, -1]).max() < 0.1


def test_a_weights_file_loads_by_name_and_what_it_lacks_has_no_weight(tmp_path):
    """So the fit still runs after a feature or an output is added, and in any order."""
    with np.load(network.WEIGHTS) as file:
        stored = dict(file)
    rng, expected = np.random.default_rng(0), network.load("forward")
    inputs = rng.permutation(len(stored["forward_inputs"]))
    outputs = rng.permutation(len(stored["outputs"]))
    lost_input = features.NAMES.index(stored["forward_inputs"][inputs[0]])
    lost_output = Noise._fields.index(stored["outputs"][outputs[0]])
    for key in stored:
        if key.startswith("forward") and key.endswith("inputs"):
            stored[key] = stored[key][inputs[1:]]
        if key.startswith(("forward_output", "outputs")):
            stored[key] = stored[key][..., outputs[1:]]
    np.savez(tmp_path / "old.npz", **stored)
    found = network.load("forward", tmp_path / "old.npz")
    for name, right in zip(found._fields, map(np.copy, expected), strict=True):
        if name.endswith("inputs"):
            right[lost_input] = 0
        if name.startswith("output"):
            right[..., lost_output] = 0
        np.testing.assert_array_equal(getattr(found, name), right)


def test_the_weights_say_where_they_came_from():
    with np.load(network.WEIGHTS) as file:
        origin = json.loads(str(file["origin"]))
    assert origin["datasets"] == ["broad", "nanobench", "nexus5", "phantom"]
    assert f"--seed {origin['seed']} " in origin["command"]
