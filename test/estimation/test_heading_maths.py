"""The heading's algebra, against dense and numerical answers."""

import copy

import numpy as np
import pytest

from test.motions import swaying
from vmf_gravity import Config
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.heading import belief, events, hindsight, layout, observation, smoother
from vmf_gravity.estimation.rows import Samples

USED = slice(layout.USED)


@pytest.mark.parametrize("seed", range(5))
def test_north_is_the_angle_of_the_gaussian(seed):
    rng, b = np.random.default_rng(seed), belief.Belief()
    root, b.mean[:2], b.frame = rng.normal(0, 0.01, (2, 2)), rng.uniform(0.2, 0.6, 2), 1.0
    b.P[:2, :2] = root @ root.T
    x, y = rng.multivariate_normal(b.mean[:2], b.P[:2, :2], 100_000).T
    angles, (mu, kappa) = b.frame + np.arctan2(x, y), belief.north(b)
    assert mu == pytest.approx(angles.mean(), abs=0.1 * angles.std())
    assert 1 / kappa == pytest.approx(angles.var(), rel=0.03)


def transition(step):
    F = np.eye(layout.USED)
    for n in range(step.sheared):
        F[step.targets[n]] += step.factors[n] * F[step.sources[n]]
    return F


@pytest.mark.parametrize("part", [7, hindsight.PART], ids=["in parts", "at once"])
def test_filter_and_smoother_are_kalmans_and_rauchs(part, monkeypatch):
    monkeypatch.setattr(hindsight, "PART", part)
    run, engine = swaying(15, yaw=1.0, rate=25, start=1), Engine(Config(), compiled=False)
    samples = Samples(run.t, run.gyro, run.accel, mag=run.mag() + 1e-5)
    parts = engine.stretches(samples, engine.tilt(samples, smooth=False))
    marks, tape = [hindsight.Mark() for _ in parts], [hindsight.Replay() for _ in parts]
    state, starts = engine.heading, [belief.Belief() for _ in parts]
    smoother.smooth_stretches.bind(False, state, parts, marks, starts, tape)()
    leader = state.accounts.beliefs[state.accounts.leader]

    b, step, history = belief.Belief(), belief.Step(), []
    events.begin(b, parts[0], state.accounts.leader > 0, state.tuning)
    b.mean[layout.IRON : layout.MOTORS] = leader.mean[layout.IRON : layout.MOTORS]
    for stretch, mark in zip(parts, marks, strict=True):
        b.event, b.size = mark.events[mark.slot], mark.sizes[mark.slot]
        prior = copy.deepcopy(b)
        events.predict(prior, belief.Step(), stretch, state.tuning)
        observation.update(b, step, stretch, state.tuning)
        b.ripple, H, P = mark.ripple, step.H[: step.count, USED], prior.P[USED, USED]
        S = H @ P @ H.T + np.diag(step.r[: step.count])
        np.testing.assert_allclose(
            b.P[USED, USED], P - P @ H.T @ np.linalg.solve(S, H @ P), atol=1e-9
        )
        history.append((prior, copy.deepcopy(b), transition(step)))

    mean = b.mean[USED]
    for n in range(len(parts) - 2, -1, -1):
        (prior, _, F), after = history[n + 1], history[n][1]
        size = np.diag(prior.P)[USED] ** 0.5 + 1e-12
        inverse = np.linalg.pinv(prior.P[USED, USED] / np.outer(size, size), 1e-12)
        mean = after.mean[USED] + after.P[USED, USED] @ F.T @ (
            inverse @ ((mean - prior.mean[USED]) / size) / size
        )
        assert marks[n].rate == pytest.approx(mean[layout.DRIFT], abs=1e-7)
        assert marks[n].psi == pytest.approx(after.frame + np.arctan2(*mean[:2]), abs=1e-5)
