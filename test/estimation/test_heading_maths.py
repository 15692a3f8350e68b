"""The heading's algebra, against dense and numerical answers."""

import copy

import numpy as np
import pytest

from test.motions import swaying
from vmf_gravity import Config
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.heading import (
    hypothesis,
    measurement,
    prediction,
    smoother,
    state_smoother,
    states,
)
from vmf_gravity.estimation.rows import Samples


@pytest.mark.parametrize("seed", range(5))
def test_north_is_the_angle_of_the_gaussian(seed):
    rng, hyp = np.random.default_rng(seed), hypothesis.Hypothesis()
    root, hyp.mean[:2], hyp.frame_yaw = rng.normal(0, 0.01, (2, 2)), rng.uniform(0.2, 0.6, 2), 1.0
    hyp.P[:2, :2] = root @ root.T
    x, y = rng.multivariate_normal(hyp.mean[:2], hyp.P[:2, :2], 100_000).T
    angles, (mu, kappa) = hyp.frame_yaw + np.arctan2(x, y), hypothesis.north(hyp)
    assert mu == pytest.approx(angles.mean(), abs=0.1 * angles.std())
    assert 1 / kappa == pytest.approx(angles.var(), rel=0.03)


def transition(step):
    F = np.eye(states.SIZE)
    for n in range(step.shears):
        F[step.targets[n]] += step.factors[n] * F[step.sources[n]]
    return F


@pytest.mark.parametrize("chunk", [7, state_smoother.CHUNK], ids=["in chunks", "at once"])
def test_filter_and_smoother_equal_dense_kalman_and_rts(chunk, monkeypatch):
    monkeypatch.setattr(state_smoother, "CHUNK", chunk)
    run, engine = swaying(15, yaw=1.0, rate=25, start=1), Engine(Config(), compiled=False)
    samples = Samples(run.t, run.gyro, run.accel, mag=run.mag() + 1e-5)
    intervals = engine.mag_intervals(samples, engine.tilt(samples, smooth=False))
    epochs, replays = (
        [state_smoother.Epoch() for _ in intervals],
        [state_smoother.Replay() for _ in intervals],
    )
    state, checkpoints = engine.heading, [hypothesis.Hypothesis() for _ in intervals]
    smoother.smooth_intervals.bind(False, state, intervals, epochs, checkpoints, replays)()
    best = state.bank.slots[state.bank.best]

    hyp, step, history = hypothesis.Hypothesis(), hypothesis.Step(), []
    prediction.initialise(hyp, intervals[0], state.bank.best > 0, state.tuning)
    hyp.mean[states.HARD_IRON : states.MOTORS] = best.mean[states.HARD_IRON : states.MOTORS]
    for interval, epoch in zip(intervals, epochs, strict=True):
        hyp.event, hyp.event_variance = epoch.events[epoch.slot], epoch.event_variances[epoch.slot]
        prior = copy.deepcopy(hyp)
        prediction.predict(prior, hypothesis.Step(), interval, state.tuning)
        measurement.update(hyp, step, interval, state.tuning)
        hyp.markov_variance, made = epoch.markov_variance, np.isfinite(step.r)
        H, P = step.H[made], prior.P
        S = H @ P @ H.T + np.diag(step.r[made])
        np.testing.assert_allclose(hyp.P, P - P @ H.T @ np.linalg.solve(S, H @ P), atol=1e-9)
        history.append((prior, copy.deepcopy(hyp), transition(step)))

    mean = hyp.mean
    for n in range(len(intervals) - 2, -1, -1):
        (prior, _, F), after = history[n + 1], history[n][1]
        size = np.diag(prior.P) ** 0.5 + 1e-12
        inverse = np.linalg.pinv(prior.P / np.outer(size, size), 1e-12)
        mean = after.mean + after.P @ F.T @ (inverse @ ((mean - prior.mean) / size) / size)
        assert epochs[n].drift == pytest.approx(mean[states.DRIFT], abs=1e-7)
        assert epochs[n].psi == pytest.approx(after.frame_yaw + np.arctan2(*mean[:2]), abs=1e-5)
