"""Both forms of each function of `linalg`, at several sizes, against the textbook's formula."""

from dataclasses import dataclass

import numpy as np
import pytest

from test.support import needs_numba
from vmf_gravity import compiler
from vmf_gravity.compiler import matrix
from vmf_gravity.estimation import linalg


@dataclass(slots=True)
class Small:
    P: np.ndarray = matrix(5, 5)
    L: np.ndarray = matrix(5, 5)
    F: np.ndarray = matrix(2, 5)
    H: np.ndarray = matrix(3, 5)
    x: np.ndarray = matrix(5)
    y: np.ndarray = matrix(5)
    z: np.ndarray = matrix(3)
    r: np.ndarray = matrix(3)


@dataclass(slots=True)
class Large:
    P: np.ndarray = matrix(37, 37)
    L: np.ndarray = matrix(37, 37)
    F: np.ndarray = matrix(9, 37)
    H: np.ndarray = matrix(17, 37)
    x: np.ndarray = matrix(37)
    y: np.ndarray = matrix(37)
    z: np.ndarray = matrix(17)
    r: np.ndarray = matrix(17)


pytestmark = [
    pytest.mark.versions,
    pytest.mark.parametrize("compiled", [pytest.param(True, marks=needs_numba), False]),
    pytest.mark.parametrize("size", [Small, Large]),
    pytest.mark.parametrize("seed", range(4)),
]


@compiler.Kernel
def _apply(s, which):
    if which == 0:
        s.P = linalg.propagate(s.P, s.F)
        s.x, s.L = linalg.propagate_back(s.x, s.L, s.F)
    elif which == 1:
        s.P, gain = linalg.condition(s.P, s.H, s.z, s.r)
        s.y = linalg.product(gain.innovation, gain.W)
        s.x, s.L, s.z = linalg.condition_back(s.x, s.L, gain)
    else:
        s.P = linalg.shear(linalg.add_noise(s.P, s.x, s.H, 2.0 * s.H), 1, 3, 0.7)
        s.x, s.L = linalg.diagonal(s.L), linalg.forget(s.L, s.y)


def problem(size, seed):
    rng, s = np.random.default_rng(seed), size()
    for name in ("P", "L"):
        root = rng.normal(size=s.P.shape)
        setattr(s, name, (root @ root.T + (root @ root.T).T) / len(root))
    for array in (s.F, s.H, s.x, s.z):
        array[:] = rng.normal(size=array.shape) * (rng.random(array.shape) < (0.2, 1)[seed % 2])
    s.y[:], s.r[:] = rng.random(len(s.y)) < 0.5, rng.uniform(0.01, 2, len(s.r))
    s.r[[[], [0], [-1], [1, -2, -1]][seed]] = np.inf
    return s


def applied(s, which, compiled):
    s = compiler.pack(s) if compiled else compiler.clone(s)
    _apply.bind(compiled, s, which)()
    return s


def assert_close(*pairs):
    for found, right in pairs:
        np.testing.assert_allclose(found, right, rtol=0, atol=1e-10)


def test_a_transition_and_its_adjoint(size, seed, compiled):
    s = problem(size, seed)
    A, done = np.eye(len(s.P)), applied(s, 0, compiled)
    A[: len(s.F)] += s.F
    assert_close((done.P, A @ s.P @ A.T), (done.x, A.T @ s.x), (done.L, A.T @ s.L @ A))
    for found in (done.P, done.L):
        np.testing.assert_array_equal(found, found.T)


def test_an_update_and_its_adjoint(size, seed, compiled):
    s = problem(size, seed)
    made, done = np.isfinite(s.r), applied(s, 1, compiled)
    H, z = s.H[made], s.z[made]
    inverse = np.linalg.inv(H @ s.P @ H.T + np.diag(s.r[made]))
    K = s.P @ H.T @ inverse
    A = np.eye(len(s.P)) - K @ H
    assert_close(
        (done.y, K @ z),
        (done.P, A @ s.P),
        (done.x, H.T @ inverse @ z + A.T @ s.x),
        (done.L, H.T @ inverse @ H + A.T @ s.L @ A),
        (done.z[made], inverse @ z - K.T @ s.x),
        (done.z[~made], 0),
    )


def test_noise_a_shear_the_diagonal_and_forgetting(size, seed, compiled):
    s = problem(size, seed)
    A, done = np.eye(len(s.P)), applied(s, 2, compiled)
    A[1, 3] = 0.7
    assert_close(
        (done.P, A @ (s.P + np.diag(s.x) + 2 * s.H.T @ s.H) @ A.T),
        (done.x, np.diag(s.L)),
        (done.L, np.diag(s.y) @ s.L @ np.diag(s.y)),
    )
