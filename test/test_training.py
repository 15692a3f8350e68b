"""The fit: it runs the package's own model, it learns, and it resumes."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

from test.support import REPOSITORY, degrees_apart, quietly
from vmf_gravity import run_smoother
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.tilt import network

jax = pytest.importorskip("jax")  # It is a tool for developers, which apt lacks.

from training import examples, fit, loss, passes, robots, streams  # noqa: E402
from training.jax_backend import jit  # noqa: E402

SHIPPED = {name: network.load(name) for name in network.INPUTS}


def walk(seed):
    s, _ = streams.simulate(np.random.default_rng(seed), 30, robots.walker)
    s.velocity, s.yaw_rate, s.settings = None, None, {}
    return s


@jit
def _smooth(example):
    settings, aids = example.settings, example.aids
    intervals, _, _, summaries = passes.run_filter(
        SHIPPED["forward"], settings, example.intervals, aids
    )
    return intervals, passes.run_smoother(
        SHIPPED["backward"], settings, intervals, aids, summaries
    )[1]


def smoothed(example):
    results = _smooth(loss.padded(example))
    return jax.tree.map(lambda x: np.asarray(x)[: len(example.up)], results)


def test_the_fit_sees_what_the_library_gives():
    """Its intervals are summed with the bias left in, which shows at second order."""
    s = walk(1)
    intervals, found = smoothed(examples.example(s))
    ends = np.searchsorted(s.t - s.t[0], np.cumsum(intervals.elapsed) - 1e-6)
    result = run_smoother(s.t, s.gyro, s.accel)
    assert degrees_apart(np.transpose(found.up), result.up[ends]).max() < 0.005
    np.testing.assert_allclose(found.variance, 1 / result.concentration[ends], rtol=0.1)


@pytest.mark.parametrize(("gap", "inverted"), [(0.1, False), (3, False), (0, True)])
def test_the_fit_goes_on_after_a_break_as_the_library_does(gap, inverted):
    """The library alone keeps the short interval before a gap, so they agree only closely."""
    s = walk(1)
    s.keep((s.t <= 15) | (s.t > 15 + gap))
    for readings in (s.gyro, s.accel) if inverted else ():
        readings[s.t > 15] *= [1, -1, -1]
    s.up = quietly(s.t, s.gyro, s.accel, run_smoother).up
    example = examples.example(s)
    intervals, found = smoothed(example)
    assert np.quantile(degrees_apart(np.transpose(found.up), example.up), 0.97) < 0.1
    assert intervals.start[1:].any() == (inverted or gap > 1)


def test_a_fit_learns_and_resumes_to_the_same_weights(tmp_path, monkeypatch, capsys):
    """Without recordings, it says so."""
    advance, losses = fit._advance, []

    def run(name, stop=-1):
        def stopping(state, *others):
            if state["step"] == stop:
                raise KeyboardInterrupt
            losses.append(advance(state, *others))
            return losses[-1]

        monkeypatch.setattr(fit, "_advance", stopping)
        options = "--robots 1 --batch 1 --steps 5 --rate 0.02"
        fit.main([*options.split(), f"--work={tmp_path / name}", f"--output={tmp_path / name}.npz"])
        return capsys.readouterr().out

    monkeypatch.setattr(fit, "_REPORT", 2)
    # A real fit forks its workers before JAX starts its threads. Here those are running already.
    monkeypatch.setattr(fit, "draw", lambda make, seed, stream, _: [make([seed, stream, 0])])
    assert "fitting on simulation alone" in run("whole")
    assert losses[-1]["filter"] < losses[0]["filter"]
    assert losses[-1]["smoother"] < losses[0]["smoother"]
    with pytest.raises(KeyboardInterrupt):
        run("parts", stop=3)
    assert not (tmp_path / "parts.npz").exists()
    assert "From step 2 of 5" in run("parts")
    whole, parts = (np.load(tmp_path / f"{name}.npz") for name in ("whole", "parts"))
    assert json.loads(str(whole["origin"]))["datasets"] == []
    assert network.load("forward", tmp_path / "whole.npz").output_from_inputs.any()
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
