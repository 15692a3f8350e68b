"""The von Mises-Fisher filter of section 4: dX = −Ω × X dt − γ² X dt + γ X × dW, Y ~ N(g X, α² I).

θ is kept in the frame that the gyro integrates, where the term −Ω × θ of the prediction vanishes.
That frame is turned after each update so that θ lies along its z axis.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf, von_mises
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row
from vmf_gravity.estimation.screening.sample import PROVISIONAL, STEP, Sample, lost_variance


@dataclass(slots=True)
class Paper:
    g: float = 9.82  # m/s²
    gamma: float = 0.0  # rad/√s
    alpha: float = 1.0  # m/s²

    theta: Vector = geo.ZERO  # θ_F
    q: Quaternion = geo.IDENTITY  # The IMU in θ's frame.
    omega: Vector = geo.ZERO  # Ω, rad/s
    waiting: Vector = geo.ZERO  # Σ y of the readings that came between the gyro's.
    oriented: bool = False  # A first reading has set yaw to 0.
    yaw_variance: float = 0.0  # rad²


class Transition(NamedTuple):
    """What the smoother needs of the way to a row from the one before."""

    variance: float = 0.0  # γ² Δt; infinite at a restart.
    turn: Quaternion = geo.IDENTITY  # Of θ's frame, after the update.


def restart(state: Paper) -> None:
    """θ = 0 is the uniform distribution."""
    state.theta, state.q, state.waiting = geo.ZERO, geo.IDENTITY, geo.ZERO
    state.oriented, state.yaw_variance = False, 0.0


def _diffused(theta: Vector, variance: float) -> Vector:
    """dβ/dt = −γ² κ′(β) / κ″(β), solved exactly: κ′(β) shrinks by exp(−γ² Δt)."""
    return geo.scaled(geo.direction(theta), vmf.diffuse(geo.norm(theta), variance))


def _updated(state: Paper, theta: Vector, y: Vector) -> Vector:
    """The conjugate update, θ ← θ + g y / α²."""
    return geo.plus(theta, y, state.g / state.alpha**2) if geo.present(y) else theta


def _turned(state: Paper, dt: float) -> Quaternion:
    return geo.multiply(state.q, geo.from_rotation_vector(geo.scaled(state.omega, dt)))


def predict(state: Paper, sample: Sample) -> float:
    """Return γ² Δt, together with what faults add to it."""
    lost = 0.0 if sample.restart else sample.lost
    variance = state.gamma**2 * max(sample.step, lost) + lost_variance(state.omega, lost)
    if geo.present(sample.gyro):
        state.omega = sample.gyro
    else:
        state.omega, variance = geo.ZERO, variance + sample.fault_variance
    state.q = _turned(state, sample.step)
    state.theta = _diffused(state.theta, variance)
    state.yaw_variance = min(state.yaw_variance + variance, von_mises.UNIFORM)
    return math.inf if sample.restart else variance


def update(state: Paper, sample: Sample) -> Quaternion:
    """Return the turn that brings the frame's z axis back to θ."""
    theta = _updated(state, state.theta, state.waiting)
    theta = _updated(state, theta, geo.rotate(state.q, sample.accel))
    turn = geo.levelling(theta)
    if not state.oriented and geo.square(theta) > 0.0:
        back = geo.inverse(state.q)
        turn = geo.multiply(geo.with_yaw_zero(geo.direction(geo.rotate(back, theta))), back)
        state.oriented = True
    state.q = geo.normalised(geo.multiply(turn, state.q))
    state.theta, state.waiting = geo.scaled(geo.UP, geo.norm(theta)), geo.ZERO
    return turn


def write(state: Paper, sample: Sample) -> Row:
    """A sample that is no STEP gets the last rate carried on."""
    q, theta = state.q, state.theta
    if sample.kind != STEP:
        q = _turned(state, sample.step)
    if sample.kind == PROVISIONAL:
        theta = _diffused(theta, lost_variance(state.omega, sample.lost))
        theta = _updated(state, theta, geo.rotate(q, sample.accel))
        q = geo.multiply(geo.levelling(theta), q)
    return Row(geo.up_in_body(q), geo.norm(theta), q, geo.ZERO, state.yaw_variance, 0.0)


def set_aside(state: Paper, sample: Sample) -> None:
    """Keep a reading that came between the gyro's for the next update."""
    if geo.present(sample.accel):
        y = geo.rotate(_turned(state, sample.step), sample.accel)
        state.waiting = geo.plus(state.waiting, y)
