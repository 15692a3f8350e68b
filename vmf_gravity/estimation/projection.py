"""One step of the paper's projection smoother, on the sphere (`vmf`) or the circle (`von_mises`).

In θ its equation is stiff at the rate γ² β_S, which has no bound. In u = 1 − A(β_S) and
the angle φ from the filter's mode, going back in time with the gyro's rotation taken out, it is

    du/ds = n γ² A (½ − β_F cos φ / β_S),    d log tan(φ/2)/ds = −γ² β_F (1 − A/β_S) / A,

where n is 2 on the sphere and 1 on the circle. Only γ² β_F is left as a rate, and it integrates to
the logarithm of the filter's growth in u. Runge-Kutta steps that each take a fixed ratio of
that growth are stable at any concentration.
"""

import math

from vmf_gravity.estimation import vmf, von_mises

CIRCLE, SPHERE = 1.0, 2.0  # n
_STEP = 0.1  # The most that γ² (1 + β_F) Δs may reach in one step.
_FORGOTTEN = 80.0  # n γ² Δt after which nothing is left of a distribution.


def _diffuse(n: float, beta: float, variance: float) -> float:
    return vmf.diffuse(beta, variance) if n == SPHERE else von_mises.diffuse(beta, variance)


def _concentration(n: float, length: float, u: float) -> float:
    if n == SPHERE:
        return vmf.concentration_from(length, u)
    return von_mises.concentration_from(length, u)


def _slopes(n: float, u: float, log_tan: float, beta_filter: float) -> tuple[float, float]:
    length = max(1.0 - u, 1e-12)
    across = length / max(_concentration(n, length, u), (n + 1.0) * length)
    pull = -beta_filter * math.tanh(log_tan) * across
    return n * (0.5 * length - pull), -beta_filter * (1.0 - across) / length


def step_back(
    n: float, beta: float, phi: float, beta_filter: float, variance: float
) -> tuple[float, float]:
    """Carry β_S and φ back over `variance` = γ² Δt, to where the filter had `beta_filter`."""
    if n * variance > _FORGOTTEN:
        return beta_filter, 0.0
    u = vmf.spherical_variance(beta) if n == SPHERE else von_mises.circular_variance(beta)
    log_tan, left = math.log(max(math.tan(0.5 * abs(phi)), 1e-150)), variance
    late = _diffuse(n, beta_filter, left)
    while left > 0.0:
        h = min(left, _STEP / (1.0 + late))
        middle, early = _diffuse(n, beta_filter, left - 0.5 * h), _diffuse(n, beta_filter, left - h)
        a = _slopes(n, u, log_tan, late)
        b = _slopes(n, u + 0.5 * h * a[0], log_tan + 0.5 * h * a[1], middle)
        c = _slopes(n, u + 0.5 * h * b[0], log_tan + 0.5 * h * b[1], middle)
        d = _slopes(n, u + h * c[0], log_tan + h * c[1], early)
        u = min(1.0, u + h * (a[0] + 2.0 * (b[0] + c[0]) + d[0]) / 6.0)
        log_tan += h * (a[1] + 2.0 * (b[1] + c[1]) + d[1]) / 6.0
        left, late = left - h, early
    if variance > 0.0:
        beta = _concentration(n, 1.0 - u, u)
    return beta, math.copysign(2.0 * math.atan(math.exp(log_tan)), phi)
