"""One correction of one hypothesis: a conjugate vMF stage, and a stage for the biases.

Given the biases, up is x ~ vMF(β μ) and velocity is v | x ~ N(m + c x, p I), so an observation of
velocity is a conjugate update. The second stage is a Kalman filter on the first one's innovations.
It tracks the biases and the error that they leave in the first stage. The two covariances add.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.algebra import (
    ACCEL_BIAS,
    DRAG,
    GYRO_BIAS,
    LASTING,
    MOVED,
    SIZE,
    TILT,
    USED,
    VELOCITY,
)
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.tuning import Kind, Tuning

OBSERVATIONS = 5  # Scalar ones in a correction, at most: two of velocity, three of gyro bias.
_ANY_VELOCITY = 1e4  # (m/s)²
_LEAST_BETA = 0.5  # The coupling to velocity is Gaussian, and needs a finite tilt variance.
_TILT_SHOWS = 2.0  # s
_STRAY = 0.5  # Cosine of the angle from the consensus at which a hypothesis starts over.
_WEIGHTLESS = 0.2  # g: a smaller force gives no sign of up.


@dataclass(slots=True)
class Hypothesis:
    kind: Kind = field(default_factory=Kind)
    mu: Vector = geo.UP  # μ, in the level frame.
    beta: float = 0.0  # β
    c: float = 0.0  # m/s
    p: float = 0.0  # (m/s)²
    mean: Array = matrix(SIZE)  # Of the bias stage. m is its velocity; its tilt is unused.
    P: Array = matrix(SIZE, SIZE)  # The covariance of the bias stage.
    velocity_known: bool = False  # It has been observed since it was last forgotten.
    aided: bool = False  # The last block had odometry.
    slow_innovation: Vector = geo.ZERO  # m/s: what may be tilt, and so is no sway.
    sway: float = 0.0  # (m/s)²: the mean power of the rest,
    sway_age: float = 0.0  # over this many s.
    refused: float = 0.0  # s for which rest has contradicted the gyro bias.
    evidence: float = 0.0  # The recent log likelihood.


@dataclass(slots=True)
class Verdict:
    """What one hypothesis gives to the mixture."""

    weight: float = 0.0  # A logarithm, up to a constant.
    share: float = 0.0  # The same, of a total of 1.
    mu: Vector = geo.UP
    variance: float = 0.0  # rad² of tilt, on each axis.
    bias: Vector = geo.ZERO  # rad/s


@dataclass(slots=True)
class Step:
    """What a correction did: work space for the filter, and a tape for the smoother."""

    verdict: Verdict = field(default_factory=Verdict)
    score: float = 0.0  # Its log likelihood.
    forgotten: int = 0  # Bit i is set if entry i began afresh.
    count: int = 0  # Observations made.
    F: Array = matrix(MOVED, SIZE)  # The transition is the identity plus this.
    H: Array = matrix(OBSERVATIONS, SIZE)
    K: Array = matrix(OBSERVATIONS, SIZE)
    innovation: Array = matrix(OBSERVATIONS)
    S: Array = matrix(OBSERVATIONS)
    change: Array = matrix(SIZE)  # Of the mean, not yet applied.
    P: Array = matrix(ACCEL_BIAS, SIZE)  # The first rows of both stages' covariance, afterwards.


@jitable
def _forget(hyp: Hypothesis, step: Step, first: int, end: int, deviation: float) -> None:
    algebra.forget(hyp.P, first, end, deviation * deviation)
    for i in range(first, end):
        hyp.mean[i] = 0.0
        step.forgotten |= 1 << i


@jitable
def _forget_velocity(hyp: Hypothesis, step: Step) -> None:
    _forget(hyp, step, VELOCITY, VELOCITY + 2, 0.0)
    hyp.c, hyp.p, hyp.velocity_known = 0.0, _ANY_VELOCITY, False


@jitable
def _forget_lasting(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """With odometry, the lasting velocity is what odometry misses: its slip."""
    unaided = math.hypot(hyp.kind.speed, 0.3 * geo.norm(block.last_odometry))
    _forget(hyp, step, LASTING, LASTING + 3, tuning.odom_noise if block.aided else unaided)
    geo.put(hyp.mean, geo.ZERO if block.aided else block.last_odometry, LASTING)
    hyp.aided = block.aided


@jitable
def _begin(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Forget what a start, a gap or a change of aiding has made void."""
    step.count, step.score, step.forgotten = 0, 0.0, 0
    strayed = block.fresh == CONTINUED and not hyp.mu[2] > _STRAY
    if block.fresh == NEW_ALL or strayed:
        _forget(hyp, step, GYRO_BIAS, ACCEL_BIAS, hyp.kind.sensor * tuning.gyro_bias)
        _forget(hyp, step, ACCEL_BIAS, LASTING, hyp.kind.sensor * tuning.accel_bias)
        _forget(hyp, step, DRAG, USED, hyp.kind.drag)
        geo.put(hyp.mean, block.bias, GYRO_BIAS)
        hyp.evidence = hyp.evidence if strayed else 0.0
    if block.fresh != CONTINUED or strayed:
        theta = geo.scaled(geo.UP, tuning.first_tilt**-2) if strayed else block.seed
        hyp.mu, hyp.beta = geo.direction(theta), max(geo.norm(theta), _LEAST_BETA)
        _forget(hyp, step, TILT, VELOCITY, 0.0)
        _forget_velocity(hyp, step)
        _forget_lasting(hyp, step, block, tuning)
        push = tuning.first_push * (block.load - tuning.g * block.sensed) / block.elapsed
        swing = tuning.first_arm**2 * block.turning / block.elapsed
        hyp.sway, hyp.sway_age = tuning.first_sway**2 + push * push + swing, 1.0
    elif hyp.aided != block.aided:
        _forget_lasting(hyp, step, block, tuning)
    if block.sensed < 0.99 * block.elapsed:
        _forget_velocity(hyp, step)


@inlined
def _predict_vmf_stage(hyp: Hypothesis, block: Block, tuning: Tuning) -> None:
    """A(β) shrinks by exp(−γ² Δt), and gravity pulls on velocity: c ← ρ c − g Δt."""
    kind = hyp.kind
    variance = (
        max((kind.sensor * tuning.gyro_noise) ** 2, block.noise) * block.elapsed
        + kind.turn_noise**2 * block.turning
        + kind.aliasing**2 * block.roughness
        + block.fault_variance
    )
    beta = max(vmf.diffuse(hyp.beta, variance), min(hyp.beta, _LEAST_BETA))
    rho = beta / hyp.beta
    hyp.p += hyp.c * hyp.c * (1.0 - rho) / hyp.beta
    hyp.c = rho * hyp.c - tuning.g * block.elapsed
    hyp.beta = beta


@jitable
def _predict_means(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Move μ and m over the block, and write the Jacobian of that move to `step.F`."""
    mean, R, fall, mu = hyp.mean, block.rotation_integral, tuning.g * block.elapsed, hyp.mu
    drift = geo.times(R, geo.minus(geo.vector(mean, GYRO_BIAS), block.bias))
    lean = geo.cross(drift, mu)
    hyp.mu = geo.direction(geo.plus(mu, lean))
    gain = geo.minus(block.force, geo.times(R, geo.vector(mean, ACCEL_BIAS)))
    gain = geo.plus(gain, geo.plus(mu, lean, 0.5), -fall)
    mx, my, _ = geo.vector(mean, VELOCITY)
    geo.put(mean, (mx + gain[0] - drift[2] * my, my + gain[1] + drift[2] * mx), VELOCITY)

    F = step.F
    F[VELOCITY, TILT] = F[VELOCITY + 1, TILT + 1] = -fall
    geo.put(F[TILT], R[1], GYRO_BIAS)
    geo.put(F[TILT + 1], geo.scaled(R[0], -1.0), GYRO_BIAS)
    geo.put(F[VELOCITY], geo.plus(geo.scaled(R[1], -0.5 * fall), R[2], -my), GYRO_BIAS)
    geo.put(F[VELOCITY + 1], geo.plus(geo.scaled(R[0], 0.5 * fall), R[2], mx), GYRO_BIAS)
    geo.put(F[VELOCITY], geo.scaled(R[0], -1.0), ACCEL_BIAS)
    geo.put(F[VELOCITY + 1], geo.scaled(R[1], -1.0), ACCEL_BIAS)


@jitable
def _predict_bias_stage(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """P ← (I + F) P (I + F)ᵀ + Q"""
    P, kind, h = hyp.P, hyp.kind, block.elapsed
    algebra.propagate(P, step.F, step.P)
    moving = 0.0 if block.rest_variance > 0.0 else h
    if kind.throttle > 0.0:  # A vehicle changes its speed, and hardly its direction of travel.
        u = geo.plus(geo.vector(hyp.mean, LASTING), block.last_odometry, 1.0 * block.aided)
        unseen = P[LASTING, LASTING] + P[LASTING + 1, LASTING + 1] + P[LASTING + 2, LASTING + 2]
        speed2 = geo.square(u) + tuning.unseen_speed * unseen
        rate = kind.throttle**2 * moving / (1.0 + speed2 / tuning.top_speed**2)
        for i in range(3):
            for j in range(i + 1):  # Rounding's asymmetry would otherwise grow with the rest.
                moment = u[i] * u[j] + tuning.unseen_speed * P[LASTING + i, LASTING + j]
                P[LASTING + i, LASTING + j] += rate * moment
                P[LASTING + j, LASTING + i] = P[LASTING + i, LASTING + j]
    for i in range(3):
        P[GYRO_BIAS + i, GYRO_BIAS + i] += (kind.sensor * tuning.gyro_drift) ** 2 * h
        P[ACCEL_BIAS + i, ACCEL_BIAS + i] += (kind.sensor * tuning.accel_drift) ** 2 * h
        P[LASTING + i, LASTING + i] += kind.wander**2 * moving


@inlined
def _next_observation(step: Step) -> tuple[Array, Array]:
    """Blank rows for H, and for the vMF stage's share of P Hᵀ."""
    H, K = step.H[step.count], step.K[step.count]
    algebra.clear(H)
    algebra.clear(K)
    return H, K


@jitable
def _kalman_update(hyp: Hypothesis, step: Step, nu: float, r: float) -> tuple[float, float]:
    """Make the observation of `_next_observation`. Return its innovation, and S."""
    n = step.count
    H, K = step.H[n], step.K[n]
    algebra.add_product(K, hyp.P, H)
    S = r + rows.inner(H, K)
    nu -= rows.inner(H, step.change)
    rows.assign(K, K, 1.0 / S)
    rows.add(step.change, K, nu)
    algebra.add_outer(hyp.P, K, K, -S)
    step.innovation[n], step.S[n], step.count = nu, S, n + 1
    return nu, S


@inlined
def _apply(hyp: Hypothesis, step: Step) -> None:
    x, y, _ = geo.vector(step.change, TILT)
    hyp.mu = geo.direction(geo.plus(hyp.mu, (x, y, 0.0)))
    rows.add(hyp.mean, step.change, 1.0)
    algebra.clear(step.change)


@inlined
def _innovation(hyp: Hypothesis, block: Block) -> Vector:
    """z − m: what the robot's velocity should be, less what was integrated."""
    body = geo.plus(geo.vector(hyp.mean, LASTING), block.sideways, -float(hyp.mean[DRAG]))
    z, m = geo.plus(geo.times(block.rotation, body), block.odometry), geo.vector(hyp.mean, VELOCITY)
    return z[0] - m[0], z[1] - m[1], 0.0


@inlined
def _learn_sway(hyp: Hypothesis, nu: Vector, block: Block, tuning: Tuning) -> float:
    """Return r, from the quick part of the innovations. A tilt error is slow, and adds little."""
    h, slow = block.elapsed, hyp.slow_innovation if hyp.velocity_known else nu
    hyp.slow_innovation = geo.towards(slow, nu, h / (tuning.sway_time + h))
    hyp.sway_age = min(hyp.sway_age + h, max(tuning.sway_memory, h))
    hyp.sway += (geo.square(geo.minus(nu, slow)) - hyp.sway) * h / hyp.sway_age
    if block.aided:
        return (tuning.odom_noise**2 + tuning.sway_gain_aided * hyp.sway) / h
    return (tuning.sway_floor**2 + tuning.sway_gain * hyp.sway) / h


@inlined
def _update_bias_stage(
    hyp: Hypothesis, step: Step, block: Block, axis: int, nu: float, r: float
) -> tuple[float, float, float]:
    """Observe one axis of velocity. Return the vMF stage's share of the innovation, it, and S."""
    shared = hyp.c / hyp.beta  # The vMF stage's covariance of velocity with tilt,
    own = hyp.p + hyp.c * shared  # and with itself.
    H, K = _next_observation(step)
    P, tilt, velocity = hyp.P, TILT + axis, VELOCITY + axis
    H[velocity], H[DRAG] = 1.0, geo.dot(block.rotation[axis], block.sideways)
    geo.put(H, geo.scaled(block.rotation[axis], -1.0), LASTING)
    K[tilt], K[velocity] = shared, own
    nu, S = _kalman_update(hyp, step, nu, r)
    # That was the update of both stages together. Take out again what `_update_vmf_stage` does.
    P[tilt, tilt] += shared * shared / (own + r)
    P[velocity, velocity] += own * own / (own + r)
    P[tilt, velocity] += shared * own / (own + r)
    P[velocity, tilt] += shared * own / (own + r)
    step.change[tilt] -= shared * nu / S
    return nu * (own + r) / S, nu, S


@inlined
def _update_vmf_stage(hyp: Hypothesis, nu: Vector, r: float) -> None:
    """θ ← θ + c (z − m) / (p + r). The m that is stored is the mean at x = μ, and so holds c μ."""
    theta = geo.scaled(hyp.mu, hyp.beta)
    theta = geo.plus(theta, geo.plus(nu, hyp.mu, hyp.c), hyp.c / (hyp.p + r))
    hyp.mu, hyp.beta = geo.direction(theta), geo.norm(theta)
    kept = r / (hyp.p + r)
    hyp.c, hyp.p = kept * hyp.c, kept * hyp.p


@jitable
def _observe_velocity(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    nu = _innovation(hyp, block)
    r = _learn_sway(hyp, nu, block, tuning)
    left_x, nu_x, S_x = _update_bias_stage(hyp, step, block, 0, nu[0], r)
    left_y, nu_y, S_y = _update_bias_stage(hyp, step, block, 1, nu[1], r)
    _update_vmf_stage(hyp, (left_x, left_y, 0.0), r)
    _apply(hyp, step)
    if hyp.velocity_known:
        misfit = nu_x * nu_x / S_x + nu_y * nu_y / S_y
        step.score = -0.5 * (misfit + math.log(S_x * S_y / (r * r)))
        step.score -= 2.0 * tuning.sway_cost * math.log(r)
    hyp.velocity_known = True
    moved = geo.minus(_innovation(hyp, block), nu)  # A correction is no motion.
    hyp.slow_innovation = geo.plus(hyp.slow_innovation, moved)


@jitable
def _observe_bias(hyp: Hypothesis, step: Step, block: Block) -> None:
    """At rest the gyro reads its bias, unless a steady turn passes for rest."""
    P, bias = hyp.P, geo.vector(hyp.mean, GYRO_BIAS)
    miss = geo.minus(block.rate, bias)
    allowed = 3.0 * block.rest_variance
    for i in range(GYRO_BIAS, ACCEL_BIAS):
        allowed += P[i, i]
    hyp.refused = hyp.refused + block.elapsed if geo.square(miss) > 9.0 * allowed else 0.0
    if hyp.refused > 0.0:
        # A turn about the vertical looks like rest for ever. Any other shows in the force in time.
        turning = geo.dot(miss, block.rotation[2]) ** 2 > 0.9 * geo.square(miss)
        if geo.square(block.rate) > geo.square(bias) and (turning or hyp.refused < _TILT_SHOWS):
            return
        for i in range(GYRO_BIAS, ACCEL_BIAS):  # The bias has changed, or was a turn.
            P[i, i] += geo.square(miss)
    for axis in range(3):
        H, _ = _next_observation(step)
        H[GYRO_BIAS + axis] = 1.0
        _kalman_update(hyp, step, miss[axis], block.rest_variance)
    _apply(hyp, step)


@jitable
def correct(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Carry the hypothesis over one block, and leave in `step` what the smoother needs."""
    _begin(hyp, step, block, tuning)
    _predict_vmf_stage(hyp, block, tuning)
    _predict_means(hyp, step, block, tuning)
    _predict_bias_stage(hyp, step, block, tuning)
    weighs = block.load >= _WEIGHTLESS * tuning.g * block.elapsed
    if weighs and (block.odometry_count > 0 or not block.aided):
        _observe_velocity(hyp, step, block, tuning)
    if block.rest_variance > 0.0:
        _observe_bias(hyp, step, block)
    fade = max(0.0, 1.0 - block.elapsed / tuning.evidence_memory)
    hyp.evidence = fade * hyp.evidence + tuning.evidence_gain * step.score

    verdict, P = step.verdict, hyp.P
    verdict.weight = hyp.evidence + math.log(hyp.kind.prior)
    verdict.mu, verdict.bias = hyp.mu, geo.vector(hyp.mean, GYRO_BIAS)
    verdict.variance = 1.0 / hyp.beta + 0.5 * float(P[TILT, TILT] + P[TILT + 1, TILT + 1])
