"""The von Mises distribution on the circle, exp(κ cos(ψ − μ)), sound from κ = 0 upwards.

A(κ) = I₁(κ)/I₀(κ) is the length of the mean. The code carries the circular variance 1 − A(κ).
"""

import math

UNIFORM = math.pi**2 / 3  # The variance of an angle of which nothing is known.
_LARGE = 25.0  # Above this the series in 1/κ is good to 1e-8.


def wrapped(angle: float) -> float:
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


def _series(x: float) -> float:
    """2 κ (1 − A), for x = 1/κ."""
    return 1 + x * (1 / 4 + x * (1 / 4 + x * (25 / 64 + x * (13 / 16 + x * 1073 / 512))))


def variance_across(kappa: float) -> float:
    """A(κ)/κ, the mean of sin²(ψ − μ), by Gauss's continued fraction."""
    if kappa > _LARGE:
        return (1.0 - 0.5 * _series(1.0 / kappa) / kappa) / kappa
    ratio = 0.0
    for n in range(int(0.8 * kappa) + 10, 0, -1):
        ratio = 1.0 / (2.0 * n + kappa * kappa * ratio)
    return ratio


def circular_variance(kappa: float) -> float:
    """1 − A(κ)."""
    if kappa > _LARGE:
        return 0.5 * _series(1.0 / kappa) / kappa
    return 1.0 - kappa * variance_across(kappa)


def concentration_from(length: float, gap: float) -> float:
    """Invert A, given both A and 1 − A so that neither end loses digits."""
    if gap < 0.5 / _LARGE:
        x = 2.0 * gap
        return 1.0 / x + 1 / 4 + x * (3 / 16 + x * (15 / 64 + x * (105 / 256 + x * 483 / 512)))
    if length <= 0.0:
        return 0.0
    kappa = length * (2.0 - length * length) / (1.0 - length * length)
    for _ in range(3):
        across = variance_across(kappa)
        kappa -= (kappa * across - length) / (1.0 - across - (kappa * across) ** 2)
    return kappa


def diffuse(kappa: float, variance: float) -> float:
    """Predict exactly: Brownian motion of `variance` = γ² Δt multiplies A by exp(−γ² Δt / 2)."""
    length = kappa * variance_across(kappa)
    lost = -math.expm1(-0.5 * variance)
    kept = 1.0 - lost if variance < 1.0 else math.exp(-0.5 * variance)
    return concentration_from(length * kept, circular_variance(kappa) + length * lost)


def update(mu: float, kappa: float, reading: float, weight: float) -> tuple[float, float]:
    """The conjugate update: κ e^(iμ) gains weight · e^(i reading). μ moves the short way."""
    x, y = kappa + weight * math.cos(reading - mu), weight * math.sin(reading - mu)
    return mu + math.atan2(y, x), math.sqrt(x * x + y * y)


def variance(kappa: float) -> float:
    """In rad²: that of the wrapped normal with the same A, up to the uniform one's."""
    return min(-2.0 * math.log1p(-min(circular_variance(kappa), 0.9)), UNIFORM)
