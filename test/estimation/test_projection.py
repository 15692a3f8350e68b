"""The paper's two corollaries by quadrature, for any exponential family, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import i0e, i1e

from vmf_gravity.estimation import projection, vmf, von_mises


@dataclass
class Family:
    """At each node of a quadrature: the statistic s, the generator's G[s], and J Q Jᵀ."""

    weights: np.ndarray
    s: np.ndarray
    generated: np.ndarray
    diffusion: np.ndarray

    def slope(self, theta, theta_filter=None):
        """Corollary 1, or with `theta_filter` Corollary 2."""
        p = self.weights * np.exp(self.s @ theta - np.max(self.s @ theta))
        p /= p.sum()
        centred = self.s - p @ self.s
        pull = p @ self.generated
        if theta_filter is not None:
            pull += np.einsum("n,nij,j->i", p, self.diffusion, theta - theta_filter)
        return np.linalg.solve(centred.T @ (p[:, None] * centred), pull)

    def predict_and_smooth(self, start, end, variance):
        """The filter's θ after γ² Δt = `variance`, and the smoother's carried back from `end`."""
        options = {"rtol": 1e-9, "atol": 1e-11}
        forward = solve_ivp(
            lambda _, x: self.slope(x), (0, variance), start, dense_output=True, **options
        )
        back = solve_ivp(lambda t, x: self.slope(x, forward.sol(t)), (variance, 0), end, **options)
        return forward.y[:, -1], back.y[:, -1]


def brownian(points, weights):
    """On the unit sphere of any dimension, with γ = 1 and s(x) = x."""
    size = points.shape[1]
    return Family(
        weights,
        points,
        -(size - 1) / 2 * points,
        np.eye(size) - points[:, :, None] * points[:, None],
    )


AROUND = np.linspace(0, 2 * np.pi, 160, endpoint=False)
CIRCLE = brownian(np.column_stack([np.cos(AROUND), np.sin(AROUND)]), np.ones(160))
Z, WEIGHTS = (np.repeat(x, 80) for x in np.polynomial.legendre.leggauss(60))
SPHERE = brownian(
    np.column_stack([np.tile(CIRCLE.s[::2], (60, 1)) * np.sqrt(1 - Z[:, None] ** 2), Z]), WEIGHTS
)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("family", "diffuse", "n"),
    [(SPHERE, vmf.diffuse, projection.SPHERE), (CIRCLE, von_mises.diffuse, projection.CIRCLE)],
    ids=["sphere", "circle"],
)
def test_closed_forms_follow_the_corollaries(family, diffuse, n, seed):
    rng, size = np.random.default_rng(seed), family.s.shape[1]
    filtered, smoothed = 10 ** rng.uniform(-1, 1.7, 2)
    angle, variance = rng.uniform(0, 2), 10 ** rng.uniform(-2.5, -0.5)
    start, end = (
        filtered * np.eye(size)[0],
        smoothed * np.array([np.cos(angle), np.sin(angle), 0])[:size],
    )
    predicted, back = family.predict_and_smooth(start, end, variance)
    assert diffuse(filtered, variance) == pytest.approx(predicted[0], rel=1e-6)
    expected = np.linalg.norm(back), np.arctan2(back[1], back[0])
    found = projection.step_back(n, smoothed, angle, filtered, variance)
    assert found == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("kappa", [0, *np.logspace(-6, 9, 31), 24.9, 25.1, 26])
def test_the_mean_length_and_its_inverse(kappa):
    length = i1e(kappa) / i0e(kappa)
    assert 1 - von_mises.circular_variance(kappa) == pytest.approx(length, abs=1e-8)
    assert von_mises.diffuse(kappa, 0.0) == pytest.approx(kappa, rel=1e-6)


def test_the_update_is_bayes_rule():
    density = np.exp(3 * np.cos(AROUND - 0.4) + 5 * np.cos(AROUND - 2.9))
    mu, kappa = von_mises.update(0.4, 3.0, 2.9, 5.0)
    np.testing.assert_allclose(np.exp(kappa * np.cos(AROUND - mu)), density)
