"""ψ ~ von Mises(μ, κ), and the rate r at which it drifts: r | ψ ~ N(m + c (ψ − μ), p).

r is what the tilt's filter has missed of the gyro's bias about the vertical.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning

_SUSPECTED_BIAS = 0.01  # rad/s
_LEAST_KAPPA = 0.01  # The coupling to r is Gaussian, and needs a finite variance.


class Belief(NamedTuple):
    mu: float = 0.0  # rad
    kappa: float = 0.0
    m: float = 0.0  # rad/s
    c: float = 0.0  # 1/s
    p: float = 0.0  # (rad/s)²
    claimed: float = 0.0  # (rad/s)²: the variance of r's prior, which the tilt's filter gives.


@jitable
def moments(b: Belief) -> tuple[float, float, float]:
    """The variance of ψ, its covariance with r, and the variance of r."""
    variance = 1.0 / max(b.kappa, _LEAST_KAPPA)
    return variance, b.c * variance, b.p + b.c * b.c * variance


@jitable
def noise(stretch: Stretch, tuning: HeadingTuning) -> float:
    """γ² Δt"""
    return (
        tuning.noise**2 * stretch.elapsed + tuning.turn_noise**2 * stretch.turning + stretch.faults
    )


@jitable
def predict(b: Belief, stretch: Stretch, tuning: HeadingTuning) -> Belief:
    claimed = stretch.bias_variance + 1e-12
    if stretch.restarted:
        return Belief(0.0, 0.0, 0.0, 0.0, claimed, claimed)
    h, rho = stretch.elapsed, stretch.persistence
    _, shared, own = moments(b)
    added = max(2.0 * h * shared + h * h * own, 0.0) + noise(stretch, tuning)
    kappa = von_mises.diffuse(b.kappa, added)
    # What the field has taught of the bias is not to be counted again when tilt teaches it too.
    m = rho * b.m + (1.0 - min(own / b.claimed, 1.0)) * stretch.bias_change
    wander = tuning.wander**2 * h + tuning.turn_wander**2 * stretch.turning
    shared, own = rho * (shared + h * own), rho * rho * own + (1.0 - rho * rho) * claimed + wander
    c = shared * kappa if b.kappa > _LEAST_KAPPA else 0.0
    return Belief(b.mu + h * b.m, kappa, m, c, max(own - c * shared, 1e-3 * own), b.claimed)


@jitable
def update(b: Belief, reading: float, weight: float) -> Belief:
    mu, kappa = von_mises.update(b.mu, b.kappa, reading, weight)
    return Belief(mu, kappa, b.m + b.c * (mu - b.mu), b.c, b.p, b.claimed)


@jitable
def follow_tilt(b: Belief, stretch: Stretch) -> Belief:
    """What the tilt's filter has newly learnt of the bias is an observation that r is 0."""
    claimed = stretch.bias_variance + 1e-12
    if claimed >= b.claimed:
        return b
    variance, shared, own = moments(b)
    S = own + 1.0 / (1.0 / claimed - 1.0 / b.claimed + 1e-30)
    mu, m, kept = b.mu - shared / S * b.m, b.m * (1.0 - own / S), 1.0 - own / S
    kappa = b.kappa * variance / (variance - shared * shared / S)
    c = kept * shared * kappa
    return Belief(mu, kappa, m, c, max(kept * (own - c * shared), 1e-3 * kept * own), claimed)


@jitable
def without_north(b: Belief) -> Belief:
    """If north has moved for good, the gyro may be to blame."""
    return Belief(b.mu, 0.0, b.m, 0.0, max(moments(b)[2], _SUSPECTED_BIAS**2), b.claimed)


@jitable
def step_back(b: Belief, ahead: Belief, later: Belief, stretch: Stretch) -> Belief:
    """A Rauch-Tung-Striebel step from `later`, where `b` predicted `ahead` over the stretch."""
    h, rho = stretch.elapsed, stretch.persistence
    a, s, o = moments(b)
    aa, sa, oa = moments(ahead)
    al, sl, ol = moments(later)
    # Rows of the gain: Cov(now, ahead) times the inverse of Cov(ahead).
    d = aa * oa - sa * sa
    linked = 1.0 * (ahead.kappa > _LEAST_KAPPA)
    x, y, u, v = linked * (a + h * s), rho * s, linked * (s + h * o), rho * o
    g0, g1, k0, k1 = (
        (x * oa - y * sa) / d,
        (y * aa - x * sa) / d,
        (u * oa - v * sa) / d,
        (v * aa - u * sa) / d,
    )
    e0, e1 = von_mises.wrapped(later.mu - ahead.mu), later.m - ahead.m
    da, ds, do = al - aa, sl - sa, ol - oa
    a = max(a + g0 * g0 * da + 2.0 * g0 * g1 * ds + g1 * g1 * do, 1e-6 * a)
    s += g0 * k0 * da + (g0 * k1 + g1 * k0) * ds + g1 * k1 * do
    o = max(o + k0 * k0 * da + 2.0 * k0 * k1 * ds + k1 * k1 * do, 1e-6 * o)
    s = math.copysign(min(abs(s), math.sqrt(a * o)), s)
    mu, m = b.mu + g0 * e0 + g1 * e1, b.m + k0 * e0 + k1 * e1
    return Belief(mu, 1.0 / a, m, s / a, o - s * s / a, b.claimed)
