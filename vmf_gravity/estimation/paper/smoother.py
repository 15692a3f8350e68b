"""The von Mises-Fisher projection smoother of section 4."""

import math

from vmf_gravity.compiler import Kernel, fetch, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.paper.filter import Transition
from vmf_gravity.estimation.projection import SPHERE, step_back
from vmf_gravity.estimation.rows import Row, Rows, turned


@Kernel
def smooth(transitions: Rows, rows: Rows) -> None:
    """Replace the filter's rows by the smoother's, from the last to the first."""
    mu, beta, later = geo.UP, 0.0, Transition(math.inf, geo.IDENTITY)
    for k in range(len(rows) - 1, -1, -1):
        row = fetch(rows, k, Row)
        x, y, z = geo.rotate(geo.inverse(later.turn), mu)  # μ_S, where μ_F is the z axis.
        level = math.hypot(x, y)
        beta, phi = step_back(SPHERE, beta, math.atan2(level, z), row.concentration, later.variance)
        x, y = (x / level, y / level) if level > 0.0 else (1.0, 0.0)
        mu = (x * math.sin(phi), y * math.sin(phi), math.cos(phi))
        store(rows, k, turned(row, geo.levelling(mu), beta, row.gyro_bias))
        later = fetch(transitions, k, Transition)
