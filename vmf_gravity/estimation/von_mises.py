"""The von Mises distribution on the circle, exp(κ cos(ψ − μ)), sound from κ = 0 upwards.

A(κ) = I₁(κ)/I₀(κ) is the length of the mean. As in `vmf`, the code carries the spread 1 − A(κ).
"""

from __future__ import annotations

import math

from vmf_gravity.compiler import jitable

UNIFORM = math.pi**2 / 3  # The variance of an angle of which nothing is known.
_LARGE = 25.0  # Above this the series in 1/κ is good to 1e-8.
_STEP = 0.1  # The most that γ² (1 + κ_F) Δs may reach in one step of the smoother.
_FORGOTTEN = 80.0  # γ² Δt after which nothing is left of a distribution.


@jitable
def wrapped(angle: float) -> float:
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@jitable
def _series(x: float) -> float:
    """2 κ (1 − A), for x = 1/κ."""
    return 1 + x * (1 / 4 + x * (1 / 4 + x * (25 / 64 + x * (13 / 16 + x * 1073 / 512))))


@jitable
def variance_across(kappa: float) -> float:
    """A(κ)/κ, the mean of sin²(ψ − μ), by Gauss's continued fraction."""
    if kappa > _LARGE:
        return (1.0 - 0.5 * _series(1.0 / kappa) / kappa) / kappa
    ratio = 0.0
    for n in range(int(0.8 * kappa) + 10, 0, -1):
        ratio = 1.0 / (2.0 * n + kappa * kappa * ratio)
    return ratio


@jitable
def spread(kappa: float) -> float:
    """1 − A(κ)."""
    if kappa > _LARGE:
        return 0.5 * _series(1.0 / kappa) / kappa
    return 1.0 - kappa * variance_across(kappa)


@jitable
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


@jitable
def diffuse(kappa: float, variance: float) -> float:
    """Predict exactly: Brownian motion of `variance` = γ² Δt multiplies A by exp(−γ² Δt / 2)."""
    length = kappa * variance_across(kappa)
    lost = -math.expm1(-0.5 * variance)
    kept = 1.0 - lost if variance < 1.0 else math.exp(-0.5 * variance)
    return concentration_from(length * kept, spread(kappa) + length * lost)


@jitable
def update(mu: float, kappa: float, reading: float, weight: float) -> tuple[float, float]:
    """The conjugate update: κ e^(iμ) gains weight · e^(i reading). μ moves the short way."""
    x, y = kappa + weight * math.cos(reading - mu), weight * math.sin(reading - mu)
    return mu + math.atan2(y, x), math.sqrt(x * x + y * y)


@jitable
def variance(kappa: float) -> float:
    """In rad²: that of the wrapped normal with the same A, up to the uniform one's."""
    return min(-2.0 * math.log1p(-min(spread(kappa), 0.9)), UNIFORM)


@jitable
def _slopes(u: float, log_tan: float, kappa_filter: float) -> tuple[float, float]:
    length = max(1.0 - u, 1e-12)
    across = length / max(concentration_from(length, u), 2.0 * length)
    pull = -kappa_filter * math.tanh(log_tan) * across
    return 0.5 * length - pull, -kappa_filter * (1.0 - across) / length


@jitable
def step_back(kappa: float, phi: float, kappa_filter: float, noise: float) -> tuple[float, float]:
    """The projection smoother: carry κ_S, and φ = μ_S − μ_F, back over `noise` = γ² Δt.

    In the spread u, and going back in time, the paper's Corollary 2 reads

        du/ds = γ² A (½ − κ_F cos φ / κ_S),    d log tan(φ/2)/ds = −γ² κ_F (1 − A/κ_S) / A.
    """
    if noise > _FORGOTTEN:
        return kappa_filter, 0.0
    u, log_tan, left = spread(kappa), math.log(max(math.tan(0.5 * abs(phi)), 1e-150)), noise
    late = diffuse(kappa_filter, left)
    while left > 0.0:
        h = min(left, _STEP / (1.0 + late))
        middle, early = diffuse(kappa_filter, left - 0.5 * h), diffuse(kappa_filter, left - h)
        a = _slopes(u, log_tan, late)
        b = _slopes(u + 0.5 * h * a[0], log_tan + 0.5 * h * a[1], middle)
        c = _slopes(u + 0.5 * h * b[0], log_tan + 0.5 * h * b[1], middle)
        d = _slopes(u + h * c[0], log_tan + h * c[1], early)
        u = min(1.0, u + h * (a[0] + 2.0 * (b[0] + c[0]) + d[0]) / 6.0)
        log_tan += h * (a[1] + 2.0 * (b[1] + c[1]) + d[1]) / 6.0
        left, late = left - h, early
    return concentration_from(1.0 - u, u), math.copysign(2.0 * math.atan(math.exp(log_tan)), phi)
