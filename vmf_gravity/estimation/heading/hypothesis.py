"""One hypothesis: a Kalman filter's mean and covariance, given the events that it assumes."""

import math
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import states
from vmf_gravity.estimation.heading.states import EARTH, LOCAL, MEASUREMENTS, SIZE
from vmf_gravity.estimation.linalg import Gain

_MAX_SHEARS = 32
_MAX_RESIZE, _MAX_TURN = 0.15, 0.25  # Changes of an undisturbed field, in units of the Earth's.
_NO_GAIN = Gain(*np.zeros((2, MEASUREMENTS, SIZE)), *np.zeros((2, MEASUREMENTS)))


@dataclass(slots=True)
class Hypothesis:
    mean: Array = matrix(SIZE)
    P: Array = matrix(SIZE, SIZE)
    frame_yaw: float = 0.0  # Angle from the gyro's world frame to the state frame (rad).
    markov_variance: float = 0.0  # Adaptive stationary variance of the Gauss–Markov disturbance.
    markov_average: float = 0.0  # Long-run average of `markov_variance`.
    has_local: bool = False  # A local disturbance is present.
    has_motors: bool = False  # The motors' field is present.
    earth_time: float = 0.0  # Weighted time for which the Earth's field was seen undisturbed (s).
    local_time: float = 0.0  # Weighted time for which the local disturbance has been steady (s).
    former_time: float = 0.0  # `earth_time` of the field that the last NEW_EARTH replaced (s).
    north_shift: float = 0.0  # Angle by which the last NEW_EARTH moved north (rad).
    new_field: bool = False  # The latest event was a NEW_EARTH, from a field that was disturbed.
    attitude_variance: float = 0.0  # Recent peak variance of tilt and yaw errors (rad²).
    bias_step_variance: float = 0.0  # Decaying variance of the last bias step ((rad/s)²).

    alive: bool = False
    log_weight: float = 0.0  # Log probability, up to a constant.
    innovation2: float = 0.0  # Square of the latest innovation of the field.
    nis: float = 0.0  # Normalised innovation squared of the latest field.
    parent: int = 0  # The slot that this hypothesis had before the latest interval.
    event: int = 0  # The event that it assumes in the latest interval.
    event_variance: float = 0.0  # Variance of that event's step.


@dataclass(slots=True)
class Step:
    """The matrices of one prediction and update. The smoother stores them for its backward pass."""

    shears: int = 0  # The transition is this many shears, each x[target] += factor · x[source].
    targets: Array = matrix(_MAX_SHEARS, dtype=int)
    sources: Array = matrix(_MAX_SHEARS, dtype=int)
    factors: Array = matrix(_MAX_SHEARS)
    H: Array = matrix(MEASUREMENTS, SIZE)
    r: Array = matrix(MEASUREMENTS)  # The variances. They are infinite in rows that are not in use.
    z: Array = matrix(MEASUREMENTS)  # The innovations.
    gain: Gain = field(default_factory=lambda: _NO_GAIN)


def shear(hyp: Hypothesis, step: Step, target: int, source: int, factor: float) -> None:
    """Apply a shear to the covariance, and record it. The caller must update the mean."""
    n = step.shears
    step.targets[n], step.sources[n], step.factors[n], step.shears = target, source, factor, n + 1
    hyp.P = linalg.shear(hyp.P, target, source, factor)


def decay(hyp: Hypothesis, step: Step, first: int, count: int, factor: float) -> None:
    """Multiply `count` states by a factor, in both the mean and the covariance."""
    for i in range(first, first + count):
        shear(hyp, step, i, i, factor - 1.0)
        hyp.mean[i] *= factor


def add_variance(hyp: Hypothesis, first: int, count: int, variance: float) -> None:
    for i in range(first, first + count):
        hyp.P[i, i] += variance


def steady_field(hyp: Hypothesis) -> Vector:
    return geo.plus(geo.vector(hyp.mean, EARTH), geo.vector(hyp.mean, LOCAL))


def hard_iron(hyp: Hypothesis) -> Vector:
    return geo.plus(geo.vector(hyp.mean, states.HARD_IRON), geo.vector(hyp.mean, states.MOTORS))


def horizontal_power(hyp: Hypothesis) -> float:
    """The square of the Earth's horizontal field. It is small near a magnetic pole."""
    return float(hyp.mean[EARTH] ** 2 + hyp.mean[EARTH + 1] ** 2) + 1e-12


def is_disturbed(hyp: Hypothesis) -> bool:
    """Whether the field is off by more than an attitude error, which keeps its size, explains."""
    earth = geo.vector(hyp.mean, EARTH)
    added = geo.plus(geo.vector(hyp.mean, LOCAL), geo.vector(hyp.mean, states.MARKOV))
    size, turn = geo.norm(earth), 4.0 * math.sqrt(hyp.attitude_variance)
    shrunk = min(hyp.attitude_variance, 0.5)  # The mean of differently rotated fields is shorter.
    resized = abs(geo.norm(geo.plus(earth, added)) - size) > _MAX_RESIZE + shrunk * size
    return resized or geo.norm(added) > (_MAX_TURN + turn) * size


def north(hyp: Hypothesis) -> tuple[float, float]:
    """The μ and κ of ψ. On a circle about the origin, a Gaussian is a von Mises density."""
    x, y, _ = geo.vector(hyp.mean, EARTH)
    xx, xy, yy = float(hyp.P[0, 0]), float(hyp.P[0, 1]), float(hyp.P[1, 1])
    across = y * y * xx - 2.0 * x * y * xy + x * x * yy
    return hyp.frame_yaw + math.atan2(x, y), (x * x + y * y) ** 2 / (abs(across) + 1e-30)
