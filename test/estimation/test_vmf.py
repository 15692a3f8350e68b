"""The distribution's formulas, against quadrature and high-precision arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf

BETAS = [1e-9, 1e-4, 0.049, 0.051, 0.7, 5, 19.9, 20.1, 39, 41, 800, 1e6, 1e12]


def exact(beta):
    """A and A' with 80 digits."""
    with localcontext() as context:
        context.prec = 80
        b = Decimal(beta)
        e = (-2 * min(b, Decimal(1000))).exp()
        length = (1 + e) / (1 - e) - 1 / b
        return float(length), float(1 - length), float(1 / b**2 - 4 * e / (1 - e) ** 2)


@pytest.mark.parametrize("beta", BETAS)
def test_moments_keep_their_digits(beta):
    length, spread, slope = exact(beta)
    assert vmf.variance_across(beta) == pytest.approx(length / beta, rel=1e-11, abs=0)
    assert vmf.spherical_variance(beta) == pytest.approx(spread, rel=1e-11, abs=0)
    assert vmf.variance_along(beta) == pytest.approx(slope, rel=1e-11, abs=0)
    assert vmf.concentration_from(length, spread) == pytest.approx(beta, rel=1e-10, abs=0)


def test_uniform_stays_uniform():
    assert vmf.diffuse(0.0, 0.3) == 0
    assert vmf.variance_across(0.0) == vmf.variance_along(0.0) == 1 / 3


def test_two_diffusions_equal_one():
    rng = np.random.default_rng(0)
    for beta, a, b in 10 ** rng.uniform([-6, -14, -14], [12, 1, 1], (500, 3)):
        both = vmf.diffuse(vmf.diffuse(beta, a), b)
        assert both == pytest.approx(vmf.diffuse(beta, a + b), rel=1e-9, abs=0)
        assert 0 <= both <= beta * (1 + 1e-12)


@pytest.mark.parametrize("beta", [0.0, 0.3, 4.0, 300.0])
def test_cone_holds_its_probability(beta):
    def mass(end):
        return quad(lambda a: np.exp(beta * (np.cos(a) - 1)) * np.sin(a), 0, end)[0]

    assert mass(vmf.cone(np.float64(beta))) / mass(np.pi) == pytest.approx(0.95, abs=1e-6)


def test_geometry_agrees_with_scipy():
    rng = np.random.default_rng(1)
    for size in np.geomspace(1e-9, 3, 100):
        a, b = size * rng.normal(size=3), rng.normal(size=3)
        q, rotation = geo.from_rotation_vector(tuple(a)), Rotation.from_rotvec(a)
        np.testing.assert_allclose(geo.rotate(q, tuple(b)), rotation.apply(b), atol=1e-13)
        np.testing.assert_allclose(geo.to_euler(q), rotation.as_euler("xyz"), atol=1e-10)
        for vector in (tuple(b), (size, 0.0, -1.0), (0.0, 0.0, -size)):
            np.testing.assert_allclose(
                geo.direction(geo.rotate(geo.levelling(vector), vector)), geo.UP, atol=1e-12
            )
