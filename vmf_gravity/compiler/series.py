"""exp and log as plain arithmetic. A loop over these becomes vector code; one over libm's cannot.

Each is within 1e-13 of the true value in its range: exp by that share, and log by that amount.
"""

from __future__ import annotations

import math

from vmf_gravity.compiler.kernels import inlined

_LOG_2, _ROOT_2 = math.log(2.0), math.sqrt(2.0)


@inlined
def exp(x: float) -> float:
    """For |x| up to 40."""
    y = x / 128.0
    tail = 1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y * (1 / 39916800 + y / 479001600)))
    tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * tail)))
    value = 1.0 + y * (1.0 + y * (0.5 + y * (1 / 6 + y * tail)))
    for _ in range(7):
        value *= value
    return value


@inlined
def _halved(x: float, halvings: float, count: float, factor: float) -> tuple[float, float]:
    large = x >= factor
    return x * (1.0 / factor if large else 1.0), halvings + (count if large else 0.0)


@inlined
def log(x: float) -> float:
    """For x from 1 to 2³²."""
    x, n = _halved(x, 0.5, 16.0, 65536.0)
    x, n = _halved(x, n, 8.0, 256.0)
    x, n = _halved(x, n, 4.0, 16.0)
    x, n = _halved(x, n, 2.0, 4.0)
    x, n = _halved(x, n, 1.0, 2.0)
    z = (x - _ROOT_2) / (x + _ROOT_2)
    y = z * z
    tail = 1 / 9 + y * (1 / 11 + y * (1 / 13 + y * (1 / 15 + y / 17)))
    return n * _LOG_2 + 2.0 * z * (1.0 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * tail))))
