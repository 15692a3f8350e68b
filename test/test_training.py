"""The fit: it runs the package's own model, its gradient is true, and it resumes."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

from test.support import REPOSITORY, degrees_apart, quietly
from training import examples, fit, loss, robots, streams
from vmf_gravity import run_smoother
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.model import network


def walk(seed):
    s, _ = streams.simulate(np.random.default_rng(seed), 30, robots.walker)
    s.velocity, s.yaw_rate, s.settings = None, None, {}
    return s


def test_the_fit_sees_what_the_library_gives():
    """Its blocks are summed with the bias left in, which shows at second order for a large one."""
    s, fitter = walk(1), loss.Fitter()
    example = examples.example(s)
    fitter.set_weights(dict(np.load(network.WEIGHTS)))
    fitter(example)
    ends = np.searchsorted(s.t - s.t[0], np.cumsum(fitter.entries["block"]["elapsed"]) - 1e-6)
    result = run_smoother(s.t, s.gyro, s.accel)
    assert degrees_apart(fitter.knots["up"], result.up[ends]).max() < 0.005
    np.testing.assert_allclose(fitter.knots["spread"], 1 / result.concentration[ends], rtol=0.1)


@pytest.mark.parametrize(("gap", "overturned"), [(0.1, False), (3, False), (0, True)])
def test_the_fit_goes_on_after_a_break_as_the_library_does(gap, overturned):
    """The library alone keeps the short block before a gap, so they agree only closely."""
    s, fitter = walk(1), loss.Fitter()
    s.keep((s.t <= 15) | (s.t > 15 + gap))
    for readings in (s.gyro, s.accel) if overturned else ():
        readings[s.t > 15] *= [1, -1, -1]
    s.up = quietly(s.t, s.gyro, s.accel, run_smoother).up
    example = examples.example(s)
    fitter.set_weights(dict(np.load(network.WEIGHTS)))
    fitter(example)
    assert np.quantile(degrees_apart(fitter.knots["up"], example.up), 0.97) < 0.1
    assert fitter.entries["block"]["fresh"][1:].any() == (overturned or gap > 1)


@pytest.mark.parametrize(("name", "part"), [("live", "live"), ("hindsight", "smoothed")])
def test_the_gradient_agrees_with_finite_differences(name, part, monkeypatch):
    """It leaves out how the points of linearisation move, so it agrees only closely."""
    for weight in ("_CONE", "_BIAS", "_YAW", "_YAW_CONE", "_ODDS", "_HINT"):
        monkeypatch.setattr(loss, weight, 0)
    rng, fitter, example = np.random.default_rng(0), loss.Fitter(), examples.example(walk(1))
    weights = fit.first_weights(rng)
    weights[f"{name}_skip"] += rng.normal(0, 0.01, (network.UNITS, network.UNITS))
    weights[f"{name}_last"][: network.UNITS] += rng.normal(0, 0.01, weights[f"{name}_skip"].shape)

    def run(key=f"{name}_skip", change=0):
        fitter.set_weights(weights | {key: weights[key] + change})
        values, gradients = fitter(example)
        return values[loss.PARTS.index(part)], gradients[name]

    for layer, gradient in run()[1].items():
        step, key = 1e-3 * gradient / np.linalg.norm(gradient), f"{name}_{layer}"
        measured = (run(key, step)[0] - run(key, -step)[0]) / 2
        assert measured == pytest.approx(np.vdot(gradient, step), rel=0.15), layer


def test_a_fit_without_recordings_says_so_and_resumes_to_the_same_weights(tmp_path):
    script = """
import sys
from training import fit
fit._REPORT, advance = 2, fit._advance
def stopping(state, *others):
    if state["step"] == int(sys.argv[1]):
        sys.exit(3)
    return advance(state, *others)
fit._advance = stopping
fit.main(["--robots", "6", "--steps", "5", "--work", sys.argv[2], "--output", sys.argv[2] + ".npz"])
"""

    def run(stop, name):
        command = [sys.executable, "-c", script, str(stop), tmp_path / name]
        return subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=600)

    assert "fitting on simulation alone" in run(-1, "whole").stdout
    assert run(3, "parts").returncode == 3
    assert not (tmp_path / "parts.npz").exists()
    assert "From step 2 of 5" in run(-1, "parts").stdout
    whole, parts = (np.load(tmp_path / f"{name}.npz") for name in ("whole", "parts"))
    assert json.loads(str(whole["origin"]))["datasets"] == []
    assert whole["live_last"].any()
    for name in whole:
        np.testing.assert_array_equal(whole[name], parts[name])


def test_the_headings_fit_resumes_and_prints_every_constant(tmp_path):
    pytest.importorskip("cma")

    def run(generations):
        options = ["--robots", "5", "--generations", str(generations), "--work", tmp_path]
        command = [sys.executable, "-m", "training.compass", *options]
        done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=600)
        return dict(line.split(": float = ") for line in done.stdout.splitlines())

    first = run(1)
    assert list(first) == [field.name for field in dataclasses.fields(HeadingTuning)]
    assert run(1) == first != run(2)
