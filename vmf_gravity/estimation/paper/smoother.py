"""The von Mises-Fisher projection smoother of section 4.

In θ its equation is stiff at the rate γ² β_S, which has no bound. In the spread u = 1 − A(β_S) and
the angle φ from the filter's mode, going back in time with the gyro's rotation taken out, it is

    du/ds = γ² A (1 − 2 β_F cos φ / β_S),    d log tan(φ/2)/ds = −γ² β_F (1 − A/β_S) / A.

Only γ² β_F is left as a rate, and it integrates to the logarithm of the filter's growth in spread.
Runge-Kutta steps that each take a fixed ratio of that growth are stable at any concentration.
"""

from __future__ import annotations

import math

from vmf_gravity.compiler import Kernel, fetch, jitable, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.paper.filter import Transition
from vmf_gravity.estimation.rows import Row, Rows, turned

_STEP = 0.1  # The most that γ² (1 + β_F) Δs may reach in one step.
_FORGOTTEN = 40.0  # γ² Δt after which nothing is left of a distribution.


@jitable
def _slopes(u: float, log_tan: float, beta_filter: float) -> tuple[float, float]:
    length = max(1.0 - u, 1e-12)
    across = vmf.variance_across(vmf.concentration_from(length, u))
    cosine = -math.tanh(log_tan)
    return length - 2.0 * beta_filter * cosine * across, -beta_filter * (1.0 - across) / length


@jitable
def step_back(
    beta: float, angle: float, beta_filter: float, variance: float
) -> tuple[float, float]:
    """Carry β_S and φ back over `variance` = γ² Δt, to where the filter had `beta_filter`."""
    if variance > _FORGOTTEN:
        return beta_filter, 0.0
    u, log_tan = vmf.spread(beta), math.log(max(math.tan(0.5 * angle), 1e-150))
    left = variance
    while left > 0.0:
        late = vmf.diffuse(beta_filter, left)
        h = min(left, _STEP / (1.0 + late))
        middle, early = vmf.diffuse(beta_filter, left - 0.5 * h), vmf.diffuse(beta_filter, left - h)
        a = _slopes(u, log_tan, late)
        b = _slopes(u + 0.5 * h * a[0], log_tan + 0.5 * h * a[1], middle)
        c = _slopes(u + 0.5 * h * b[0], log_tan + 0.5 * h * b[1], middle)
        d = _slopes(u + h * c[0], log_tan + h * c[1], early)
        u = min(1.0, u + h * (a[0] + 2.0 * (b[0] + c[0]) + d[0]) / 6.0)
        log_tan += h * (a[1] + 2.0 * (b[1] + c[1]) + d[1]) / 6.0
        left -= h
    if variance > 0.0:
        beta = vmf.concentration_from(1.0 - u, u)
    return beta, 2.0 * math.atan(math.exp(log_tan))


@Kernel
def smooth(transitions: Rows, rows: Rows) -> None:
    """Replace the filter's rows by the smoother's, from the last to the first."""
    mu, beta, later = geo.UP, 0.0, Transition(math.inf, geo.IDENTITY)
    for k in range(len(rows) - 1, -1, -1):
        row = fetch(rows, k, Row)
        x, y, z = geo.rotate(geo.inverse(later.turn), mu)  # μ_S, where μ_F is the z axis.
        level = math.hypot(x, y)
        beta, phi = step_back(beta, math.atan2(level, z), row.concentration, later.variance)
        x, y = (x / level, y / level) if level > 0.0 else (1.0, 0.0)
        mu = (x * math.sin(phi), y * math.sin(phi), math.cos(phi))
        store(rows, k, turned(row, geo.levelling(mu), beta, row.gyro_bias))
        later = fetch(transitions, k, Transition)
