"""Both forms of each covariance product, against the textbook's dense formula."""

import numpy as np
import pytest

from vmf_gravity import compiler
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.belief import Step
from vmf_gravity.estimation.model.layout import MOVED, OBSERVATIONS, SIZE

pytestmark = [
    pytest.mark.versions,
    pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "plain"]),
    pytest.mark.parametrize("seed", range(4)),
]


@compiler.Kernel
def _propagate(P, L, F, work):
    algebra.propagate(P, F, work)
    algebra.propagate_back(L, F, work)


@compiler.Kernel
def _observe(P, pull, L, step, work):
    algebra.condition(P, step, 0, SIZE)
    algebra.undo(pull, L, step, work)


def covariance(rng):
    root = rng.normal(size=(SIZE, SIZE))
    return (root @ root.T + (root @ root.T).T) / SIZE


def sparse(rng, count):
    return rng.normal(size=(count, SIZE)) * (rng.random((count, SIZE)) < rng.choice([0.1, 1]))


def test_a_transition_and_its_adjoint(seed, compiled):
    rng = np.random.default_rng(seed)
    P, L, F, A = covariance(rng), covariance(rng), sparse(rng, MOVED), np.eye(SIZE)
    A[:MOVED] += F
    forwards, backwards = A @ P @ A.T, A.T @ L @ A
    _propagate.bind(compiled and compiler.active(), P, L, F, np.empty((SIZE, SIZE)))()
    for found, expected in ((P, forwards), (L, backwards)):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
        np.testing.assert_array_equal(found, found.T)


def test_observations_and_their_adjoint(seed, compiled):
    rng, compiled = np.random.default_rng(seed), compiled and compiler.active()
    count, step = (1, 3, 8, OBSERVATIONS)[seed], compiler.new(Step, compiled=compiled)
    P, L, pull = covariance(rng), covariance(rng), rng.normal(size=SIZE)
    H, r, z = sparse(rng, count), rng.uniform(0.01, 2, count), rng.normal(size=count)
    step.count, step.H[:count], step.r[:count], step.z[:count] = count, H, r, z
    weight = H.T @ np.linalg.inv(H @ P @ H.T + np.diag(r))
    A = np.eye(SIZE) - P @ weight @ H
    expected = P @ weight @ z, A @ P, weight @ z + A.T @ pull, weight @ H + A.T @ L @ A
    _observe.bind(compiled, P, pull, L, step, np.empty((SIZE, SIZE)))()
    for found, right in zip((step.z[:count] @ step.W[:count], P, pull, L), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=0, atol=1e-10)
