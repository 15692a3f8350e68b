"""Small inputs and measures that many tests share."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from vmf_gravity import compiler, run_filter

G = 9.81
COMMAND = [sys.executable, "-m", "vmf_gravity"]
REPOSITORY = Path(__file__).parents[1]
DATA = REPOSITORY.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real recordings are not here")
needs_numba = pytest.mark.skipif(not compiler.available(), reason="numba is not installed")


def degrees_apart(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def cone_degrees(concentration):
    """The 95 % cone from the vMF's distribution function, apart from the code under test."""
    beta = np.maximum(concentration, 1e-6)
    return np.degrees(np.arccos(np.clip(1 + np.log(0.05 + 0.95 * np.exp(-2 * beta)) / beta, -1, 1)))


def at_rest(seconds, up=(0, 0, 1), rate=100, noise=1.0, seed=0):
    rng, count = np.random.default_rng(seed), round(seconds * rate)
    gyro = noise * rng.normal(0, 0.002, (count, 3))
    accel = G * np.divide(up, np.linalg.norm(up)) + noise * rng.normal(0, 0.02, (count, 3))
    return np.arange(count) / rate, gyro, accel


def quietly(t, gyro, accel, method=run_filter, **options):
    """Run without the warnings about repairs, which the result counts anyway."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return method(t, gyro, accel, **options)


def assert_sound(result):
    for values in (
        result.up,
        result.concentration,
        result.covariance,
        result.orientation,
        result.gyro_bias,
    ):
        assert np.isfinite(values).all()
    np.testing.assert_allclose(np.linalg.norm(result.up, axis=-1), 1, atol=1e-9)
    assert (result.concentration >= 0).all()


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=180,
        env=os.environ | environment,
    )
