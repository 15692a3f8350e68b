"""exp and log as plain arithmetic. A loop over these becomes vector code; one over libm's cannot.

Each is within 1e-13 of the true value in its range: exp by that share, and log by that amount.
"""

from __future__ import annotations

import math

import numpy as np

from vmf_gravity.compiler.kernels import inlined

_LOG_2, _ROOT_2 = math.log(2.0), math.sqrt(2.0)
_BITS_OF_1, _BITS_OF_64 = 1023 << 52, (1023 + 6) << 52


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
def log(x: float) -> float:
    """For x from 1 to 2³²."""
    bits = np.float64(x).view(np.int64)
    n = np.int64((((bits >> 52) - 1023) << 46) | _BITS_OF_64).view(np.float64)  # 64 + the exponent
    x = float(np.int64((bits & (2**52 - 1)) | _BITS_OF_1).view(np.float64))
    z = (x - _ROOT_2) / (x + _ROOT_2)
    y = z * z
    tail = 1 / 9 + y * (1 / 11 + y * (1 / 13 + y * (1 / 15 + y / 17)))
    tail = 2.0 * z * (1.0 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * tail))))
    return float(n - 63.5) * _LOG_2 + tail
