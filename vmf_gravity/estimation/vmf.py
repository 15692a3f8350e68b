"""The von Mises-Fisher distribution on the sphere, sound from concentration 0 upwards.

A(β) = coth β − 1/β is the length of the mean. Near 1 it has no digits left to tell large
concentrations apart, so the code carries the spherical variance 1 − A(β), which tends to 1/β.
"""

import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.geometry import Vector

_SMALL = 0.05  # Below this the closed forms cancel, and series take over.
_LARGE = 20.0  # Above this coth β is 1 in double precision.


def variance_across(beta: float) -> float:
    """A(β)/β: the variance of x along each axis at right angles to the mode."""
    if beta > _LARGE:
        return (1.0 - 1.0 / beta) / beta
    if beta < _SMALL:
        b2 = beta * beta
        return 1 / 3 - b2 * (1 / 45 - b2 * (2 / 945 - b2 / 4725))
    return (1.0 / math.tanh(beta) - 1.0 / beta) / beta


def variance_along(beta: float) -> float:
    """A'(β): the variance of x along the mode."""
    if beta > 2 * _LARGE:
        return 1.0 / beta / beta
    if beta < _SMALL:
        b2 = beta * beta
        return 1 / 3 - b2 * (1 / 15 - b2 * (2 / 189 - b2 / 675))
    return 1.0 / (beta * beta) - 1.0 / math.sinh(beta) ** 2


def spherical_variance(beta: float) -> float:
    """1 − A(β)."""
    return 1.0 / beta if beta > _LARGE else 1.0 - beta * variance_across(beta)


def concentration_from(length: float, gap: float) -> float:
    """Invert A, given both A and 1 − A so that neither end loses digits."""
    if gap < 1.0 / _LARGE:
        return 1.0 / gap
    if length <= 0.0:
        return 0.0
    beta = length * (3.0 - length * length) / (1.0 - length * length)
    for _ in range(4):
        beta -= (beta * variance_across(beta) - length) / variance_along(beta)
    return beta


def diffuse(beta: float, variance: float) -> float:
    """Predict exactly: Brownian motion of `variance` = γ² Δt multiplies A by exp(−γ² Δt)."""
    length = beta * variance_across(beta)
    lost = -math.expm1(-variance)
    kept = 1.0 - lost if variance < 0.5 else math.exp(-variance)
    return concentration_from(length * kept, spherical_variance(beta) + length * lost)


def fill_covariance(up: Vector, beta: float, scale: float, out: Array, stride: int) -> None:
    """Write scale × Cov(x) into the top left of a flat row-major matrix of `stride` columns."""
    across, along = scale * variance_across(beta), scale * variance_along(beta)
    for i in range(3):
        for j in range(3):
            product = up[i] * up[j]
            out[i * stride + j] = along * product + across * ((i == j) - product)


def cone(beta: Array, probability: float = 0.95) -> Array:
    """The half-angle around the mode that holds x with this probability."""
    beta = np.maximum(beta, 1e-9)
    versine = -np.log1p(probability * np.expm1(-2.0 * beta)) / beta
    angle: Array = 2.0 * np.arcsin(np.sqrt(np.minimum(1.0, versine / 2.0)))
    return angle
