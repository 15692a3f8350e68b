"""The paper's filter and smoother, against its equations solved in other ways."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from test.support import assert_sound, cone_degrees, degrees_apart
from vmf_gravity import Config, run_filter, run_smoother

G = 9.82


def moments(beta):
    if beta > 30:
        return 1 - 1 / beta, 1 / beta**2
    return 1 / np.tanh(beta) - 1 / beta, 1 / beta**2 - 1 / np.sinh(beta) ** 2


def prediction_ode(_, theta, omega, gamma):
    beta = np.linalg.norm(theta)
    length, slope = moments(beta)
    return -np.cross(omega, theta) - gamma**2 * length / (beta * slope) * theta


def smoother_ode(t, theta, omega, gamma, filtered):
    beta = np.linalg.norm(theta)
    length, slope = moments(beta)
    along = np.outer(theta, theta) / beta**2
    gain = beta / length * (np.eye(3) - along) + (1 - length**2) / slope * along - np.eye(3)
    return prediction_ode(t, theta, omega, gamma) + gamma**2 * gain @ (theta - filtered(t))


def paper_run(gamma, alpha, count, seed, steps=(0.004, 0.02)):
    rng = np.random.default_rng(seed)
    t, gyro = np.cumsum(rng.uniform(*steps, count)), rng.normal(0, 1, (count, 3))
    up = np.empty((count, 3))
    x = Rotation.random(random_state=seed).apply([0, 0, 1])
    for k, h in enumerate(np.diff(t, prepend=t[0])):
        up[k] = x = Rotation.from_rotvec(-gyro[k] * h + rng.normal(0, gamma * h**0.5, 3)).apply(x)
    return t, gyro, G * up + rng.normal(0, alpha, (count, 3)), up


@pytest.mark.parametrize(
    ("gamma", "alpha"), [(2.0, 30.0), (1.0, 4.0), (0.1, 0.1), (0.1, 0.0316), (0.03, 0.003)]
)
def test_filter_and_smoother_solve_the_papers_odes(gamma, alpha):
    t, gyro, accel, _ = paper_run(gamma, alpha, 6, seed=3)
    options = {"method": "Radau", "rtol": 1e-9, "atol": 1e-9}
    filtered, between = [G * accel[0] / alpha**2], [None]
    for k in range(1, len(t)):
        solved = solve_ivp(
            prediction_ode,
            t[k - 1 : k + 1],
            filtered[-1],
            args=(gyro[k], gamma),
            dense_output=True,
            **options,
        )
        between.append(solved.sol)
        filtered.append(solved.y[:, -1] + G * accel[k] / alpha**2)
    smoothed = [filtered[-1]]
    for k in range(len(t) - 1, 0, -1):
        solved = solve_ivp(
            smoother_ode,
            (t[k], t[k - 1]),
            smoothed[0],
            args=(gyro[k], gamma, between[k]),
            **options,
        )
        smoothed.insert(0, solved.y[:, -1])
    for method, theta, tolerance in ((run_filter, filtered, 1e-6), (run_smoother, smoothed, 1e-4)):
        result, beta = (
            method(t, gyro, accel, config=Config.paper(gamma, alpha)),
            np.linalg.norm(theta, axis=1),
        )
        np.testing.assert_allclose(result.concentration, beta, rtol=tolerance)
        assert (np.radians(degrees_apart(result.up, theta)) < 1e-3 / np.sqrt(beta)).all()


def sphere_grid(count):
    z, weights = np.polynomial.legendre.leggauss(count)
    z, around = np.meshgrid(z, np.arange(2 * count) * np.pi / count)
    points = np.stack(
        [np.sqrt(1 - z**2) * np.cos(around), np.sqrt(1 - z**2) * np.sin(around), z], -1
    )
    return points.reshape(-1, 3), np.tile(weights, 2 * count)


@pytest.mark.parametrize("alpha", [40.0, 8.0, 2.0])
def test_update_and_covariance_match_quadrature(alpha):
    points, weights = sphere_grid(60)
    accel = np.array([[3.0, -2.0, 8.0], [7.0, 5.0, -1.0]])
    for y in accel:
        weights = weights * np.exp(-np.sum((y - G * points) ** 2, axis=1) / (2 * alpha**2))
    mean = np.average(points, axis=0, weights=weights)
    result = run_filter([0, 0.01], np.zeros((2, 3)), accel, config=Config.paper(0.0, alpha))
    assert degrees_apart(result.up[-1], mean) < 1e-8
    np.testing.assert_allclose(
        result.covariance[-1], np.cov(points.T, aweights=weights, bias=True), atol=1e-10
    )


def test_low_concentration_matches_an_exact_grid_filter_and_smoother():
    gamma, alpha, h = 1.5, 15.0, 0.05
    t, gyro, accel, _ = paper_run(gamma, alpha, 15, seed=5, steps=(h, h))
    points, weights = sphere_grid(14)
    order = np.arange(14)
    heat = (2 * order + 1) * np.exp(
        -order * (order + 1) * gamma**2 * h / 2
    )  # Brownian motion on S².
    likelihood = np.exp(G * accel @ points.T / alpha**2) * weights
    moves = [
        np.polynomial.legendre.legval(points @ Rotation.from_rotvec(-w * h).apply(points).T, heat)
        for w in gyro
    ]
    forward, backward = [likelihood[0]], [np.ones(len(points))]
    for k in range(1, len(t)):
        forward.append(likelihood[k] * (moves[k] @ forward[-1]))
        backward.insert(0, moves[-k].T @ (likelihood[-k] * backward[0]))
    for method, density in (
        (run_filter, np.array(forward)),
        (run_smoother, np.multiply(forward, backward)),
    ):
        result = method(t, gyro, accel, config=Config.paper(gamma, alpha))
        lengths = np.array([moments(beta)[0] for beta in result.concentration])
        assert result.concentration.max() < 8
        np.testing.assert_allclose(
            result.up * lengths[:, None],
            density @ points / density.sum(1, keepdims=True),
            atol=0.05,
        )


@pytest.mark.parametrize("method", [run_filter, run_smoother])
def test_cone_is_true_and_error_is_the_steady_state_one(method):
    t, gyro, accel, up = paper_run(0.1, 0.1, 8000, seed=7, steps=(0.01, 0.01))
    result = method(t, gyro, accel, config=Config.paper(0.1, 0.1))
    error = degrees_apart(result.up, up)
    assert 0.93 < np.mean(error < cone_degrees(result.concentration)) < 0.97
    assert error.mean() == pytest.approx(0.572 if method is run_filter else 0.486, rel=0.03)


@pytest.mark.parametrize("method", [run_filter, run_smoother])
@pytest.mark.parametrize(
    ("gamma", "alpha"), [(0, 1e-5), (1e-6, 1e-5), (0.1, 1e-5), (100, 1e-5), (0.1, 1e7), (50, 1e3)]
)
@pytest.mark.versions
def test_sound_from_no_concentration_to_1e12(method, gamma, alpha):
    t, gyro, accel, up = paper_run(gamma, alpha, 40, seed=1)
    result = method(t, gyro, accel, config=Config.paper(gamma, alpha))
    assert_sound(result)
    if alpha < 1:
        assert result.concentration.min() > 9e11
        assert degrees_apart(result.up, up).max() < 1e-3
