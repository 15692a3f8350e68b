"""One correction of one hypothesis: a conjugate vMF stage, and a stage for the biases.

Given the biases, up is vMF and velocity is Gaussian around a multiple of up, so an observation of
velocity is a conjugate update. The second stage is a Kalman filter on the first one's innovations.
It tracks the biases and the error that they leave in the first stage. The two covariances add.
"""

from __future__ import annotations

import math

from vmf_gravity.compiler.kernels import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import rowops, vmf
from vmf_gravity.estimation.state import (
    ACCEL_BIAS,
    CONTINUED,
    CRUISE,
    DRAG,
    DRIVING,
    GYRO_BIAS,
    MOVED,
    NEW_ALL,
    READINGS,
    TILT,
    USED,
    VELOCITY,
    Record,
)

_ANY_VELOCITY = 1e4  # (m/s)²
_LEAST_BETA = 0.5  # The coupling to velocity is Gaussian, and needs a finite tilt variance.
_TILT_SHOWS = 2.0  # s
_STRAY = 0.5  # Cosine of the angle from the consensus at which a hypothesis starts over.


@jitable
def _forget(hyp: Record, step: Record, first: int, end: int, deviation: float) -> None:
    for i in range(first, end):
        for j in range(USED):
            hyp.P[i, j] = hyp.P[j, i] = 0.0
        hyp.P[i, i] = deviation * deviation
        hyp.x[i] = step.kept[i] = 0.0


@jitable
def _forget_velocity(hyp: Record, step: Record) -> None:
    _forget(hyp, step, VELOCITY, GYRO_BIAS, 0.0)
    hyp.c, hyp.p, hyp.blind = 0.0, _ANY_VELOCITY, 1


@jitable
def _forget_cruise(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    """With odometry, the lasting velocity is what odometry misses: its slip."""
    last = geo.vector(block.last_odometry)
    unaided = math.hypot(hyp.speed, 0.3 * geo.norm(last))
    _forget(hyp, step, CRUISE, DRAG, settings.odom_noise if block.aided else unaided)
    geo.put(hyp.x, geo.ZERO if block.aided else last, CRUISE)
    hyp.aided = block.aided


@jitable
def _begin(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    """Forget what a start, a gap or a change of aiding has made void."""
    for i in range(USED):
        step.kept[i] = 1.0
    for n in range(READINGS):
        rowops.assign(step.H[n], step.kept, 0.0)
        rowops.assign(step.K[n], step.kept, 0.0)
    step.count, step.score = 0, 0.0
    strayed = block.fresh == CONTINUED and not hyp.mu[2] > _STRAY
    if block.fresh == NEW_ALL or strayed:
        _forget(hyp, step, GYRO_BIAS, ACCEL_BIAS, hyp.sensor * settings.gyro_bias)
        _forget(hyp, step, ACCEL_BIAS, CRUISE, hyp.sensor * settings.accel_bias)
        _forget(hyp, step, DRAG, USED, hyp.drag)
        geo.put(hyp.x, geo.vector(block.bias), GYRO_BIAS)
        hyp.evidence = hyp.evidence if strayed else 0.0
    if block.fresh != CONTINUED or strayed:
        seed = geo.scaled(geo.UP, settings.first_tilt**-2) if strayed else geo.vector(block.seed)
        hyp.beta = max(geo.norm(seed), _LEAST_BETA)
        geo.put(hyp.mu, geo.direction(seed))
        _forget(hyp, step, TILT, VELOCITY, 0.0)
        _forget_velocity(hyp, step)
        _forget_cruise(hyp, step, block, settings)
        push = settings.first_push * (block.load - settings.g * block.covered) / block.elapsed
        swing = settings.first_arm**2 * block.turning / block.elapsed
        hyp.sway, hyp.age = settings.first_sway**2 + push * push + swing, 1.0
    elif hyp.aided != block.aided:
        _forget_cruise(hyp, step, block, settings)
    if block.covered < 0.99 * block.elapsed:
        _forget_velocity(hyp, step)


@inlined
def _predict_vmf_stage(hyp: Record, block: Record, settings: Record) -> None:
    noise = max((hyp.sensor * settings.gyro_noise) ** 2, block.noise)
    variance = noise * block.elapsed + hyp.turn_noise**2 * block.turning + block.unknown
    variance += hyp.aliasing**2 * block.roughness
    beta = max(vmf.diffuse(hyp.beta, variance), min(hyp.beta, _LEAST_BETA))
    rho = beta / hyp.beta
    hyp.p += hyp.c * hyp.c * (1.0 - rho) / hyp.beta
    hyp.c = hyp.c * rho - settings.g * block.elapsed
    hyp.beta = beta


@jitable
def _predict_means(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    """Move up and velocity over the block, and write the Jacobian of that move to `step.F`."""
    x, swept, fall = hyp.x, block.swept, settings.g * block.elapsed
    drift = geo.times(swept, geo.minus(geo.vector(x, GYRO_BIAS), geo.vector(block.bias)))
    mu = geo.vector(hyp.mu)
    lean = geo.cross(drift, mu)
    geo.put(hyp.mu, geo.direction(geo.plus(mu, lean)))
    gain = geo.minus(geo.vector(block.force), geo.times(swept, geo.vector(x, ACCEL_BIAS)))
    gain = geo.plus(gain, geo.plus(mu, lean, 0.5), -fall)
    vx, vy = x[VELOCITY], x[VELOCITY + 1]
    x[VELOCITY] += gain[0] - drift[2] * vy
    x[VELOCITY + 1] += gain[1] + drift[2] * vx

    step.F[VELOCITY, TILT] = step.F[VELOCITY + 1, TILT + 1] = -fall
    for j in range(3):
        step.F[TILT, GYRO_BIAS + j] = swept[1, j]
        step.F[TILT + 1, GYRO_BIAS + j] = -swept[0, j]
        step.F[VELOCITY, GYRO_BIAS + j] = -0.5 * fall * swept[1, j] - swept[2, j] * vy
        step.F[VELOCITY + 1, GYRO_BIAS + j] = 0.5 * fall * swept[0, j] + swept[2, j] * vx
        step.F[VELOCITY, ACCEL_BIAS + j] = -swept[0, j]
        step.F[VELOCITY + 1, ACCEL_BIAS + j] = -swept[1, j]


@jitable
def _predict_bias_stage(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    """P becomes (I + F) P (I + F)ᵀ + Q."""
    P, F, work, h = hyp.P, step.F, step.rows, block.elapsed
    for i in range(MOVED):
        rowops.assign(work[i], P[i], 1.0)
        for k in range(DRIVING):
            if F[i, k] != 0.0:
                rowops.add(work[i], P[k], F[i, k])
    for i in range(MOVED):
        rowops.assign(P[i], work[i], 1.0)
        for j in range(i + 1):
            P[i, j] = P[j, i] = work[i, j] + rowops.inner(work[i], F[j])
        for j in range(MOVED, USED):
            P[j, i] = work[i, j]

    moving = 0.0 if block.rest_variance else h
    if hyp.throttle > 0.0:  # A vehicle changes its speed, and hardly its direction of travel.
        u = geo.plus(geo.vector(hyp.x, CRUISE), geo.vector(block.last_odometry), 1.0 * block.aided)
        unseen = P[CRUISE, CRUISE] + P[CRUISE + 1, CRUISE + 1] + P[CRUISE + 2, CRUISE + 2]
        speed2 = geo.square(u) + settings.unseen_speed * unseen
        rate = hyp.throttle**2 * moving / (1.0 + speed2 / settings.top_speed**2)
        for i in range(3):
            for j in range(i + 1):  # Rounding's asymmetry would otherwise grow with the rest.
                moment = u[i] * u[j] + settings.unseen_speed * P[CRUISE + i, CRUISE + j]
                P[CRUISE + i, CRUISE + j] += rate * moment
                P[CRUISE + j, CRUISE + i] = P[CRUISE + i, CRUISE + j]
    for i in range(3):
        P[GYRO_BIAS + i, GYRO_BIAS + i] += (hyp.sensor * settings.gyro_drift) ** 2 * h
        P[ACCEL_BIAS + i, ACCEL_BIAS + i] += (hyp.sensor * settings.accel_drift) ** 2 * h
        P[CRUISE + i, CRUISE + i] += hyp.wander**2 * moving


@inlined
def _condition(hyp: Record, step: Record, innovation: float, noise: float) -> None:
    """Kalman update on the next row of `step.H`. `step.K` holds the vMF stage's P Hᵀ on entry."""
    n = step.count
    P, H, K = hyp.P, step.H[n], step.K[n]
    for j in range(USED):
        if H[j] != 0.0:
            rowops.add(K, P[j], H[j])
    variance = noise + rowops.inner(H, K)
    innovation -= rowops.inner(H, step.change)
    rowops.assign(K, K, 1.0 / variance)
    rowops.add(step.change, K, innovation)
    for i in range(USED):
        rowops.add(P[i], K, -variance * K[i])
    step.innovation[n], step.S[n], step.count = innovation, variance, n + 1


@inlined
def _expected_velocity(hyp: Record, block: Record) -> tuple[float, float]:
    """The innovation: what the robot's velocity should be, less what was integrated."""
    body = geo.plus(geo.vector(hyp.x, CRUISE), geo.vector(block.sideways), -hyp.x[DRAG])
    z = geo.plus(geo.times(block.end, body), geo.vector(block.odometry))
    return z[0] - hyp.x[VELOCITY], z[1] - hyp.x[VELOCITY + 1]


@inlined
def _learn_sway(hyp: Record, nu: tuple[float, float], block: Record, settings: Record) -> float:
    """Return r, from the quick part of the innovations. A tilt error is slow, and adds little."""
    h = block.elapsed
    if hyp.blind:
        geo.put(hyp.slow, nu)
    power = 0.0
    for axis in range(2):
        quick = nu[axis] - hyp.slow[axis]
        power += quick * quick
        hyp.slow[axis] += quick * h / (settings.sway_time + h)
    hyp.age = min(hyp.age + h, max(settings.sway_memory, h))
    hyp.sway += (power - hyp.sway) * h / hyp.age
    if block.aided:
        return float((settings.odom_noise**2 + settings.sway_gain_aided * hyp.sway) / h)
    return float((settings.sway_floor**2 + settings.sway_gain * hyp.sway) / h)


@jitable
def _observe_velocity(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    nu = _expected_velocity(hyp, block)
    r = _learn_sway(hyp, nu, block, settings)
    # The vMF stage's covariance of velocity with tilt and with itself, and of its innovation.
    shared = hyp.c / hyp.beta
    own = hyp.p + hyp.c * shared
    noise = own + r
    sideways = geo.times(block.end, geo.vector(block.sideways))
    for axis in range(2):
        H, K, tilt, velocity = step.H[axis], step.K[axis], TILT + axis, VELOCITY + axis
        H[velocity], H[DRAG] = 1.0, sideways[axis]
        geo.put(H, geo.scaled(geo.vector(block.end[axis]), -1.0), CRUISE)
        K[tilt], K[velocity] = shared, own
        _condition(hyp, step, nu[axis], r)
        # P has now lost what both stages learnt. The vMF stage's share comes off β, c and p.
        hyp.P[tilt, tilt] += shared * shared / noise
        hyp.P[velocity, velocity] += own * own / noise
        hyp.P[tilt, velocity] += shared * own / noise
        hyp.P[velocity, tilt] += shared * own / noise
    if not hyp.blind:
        misfit = step.innovation[0] ** 2 / step.S[0] + step.innovation[1] ** 2 / step.S[1]
        step.score = -0.5 * (misfit + math.log(step.S[0] * step.S[1] / (r * r)))
        step.score -= 2.0 * settings.sway_cost * math.log(r)

    # The conjugate update θ += c (z − m) / (p + r), on what the bias stage left of the innovation.
    # Its shift of the mode is in `change` already, to first order; take the exact one instead.
    left = (step.innovation[0] * noise / step.S[0], step.innovation[1] * noise / step.S[1], 0.0)
    mu, gain = geo.vector(hyp.mu), hyp.c / (hyp.p + r)
    theta = geo.plus(geo.scaled(mu, hyp.beta), geo.plus(left, mu, hyp.c), gain)
    for axis in range(2):
        step.change[TILT + axis] -= left[axis] * shared / noise
    hyp.beta = geo.norm(theta)
    geo.put(hyp.mu, geo.direction(theta))
    keep = r / (hyp.p + r)
    hyp.c, hyp.p, hyp.blind = hyp.c * keep, hyp.p * keep, 0

    _apply(hyp, step)
    after = _expected_velocity(hyp, block)
    for axis in range(2):  # A correction is no motion.
        hyp.slow[axis] += after[axis] - nu[axis]


@jitable
def _observe_bias(hyp: Record, step: Record, block: Record) -> None:
    """At rest the gyro reads its bias, unless a steady turn passes for rest."""
    P, rate, bias = hyp.P, geo.vector(block.rate), geo.vector(hyp.x, GYRO_BIAS)
    miss = geo.minus(rate, bias)
    allowed = 3.0 * block.rest_variance
    for i in range(GYRO_BIAS, ACCEL_BIAS):
        allowed += P[i, i]
    hyp.refused = hyp.refused + block.elapsed if geo.square(miss) > 9.0 * allowed else 0.0
    if hyp.refused:
        # A turn about the vertical looks like rest for ever. Any other shows in the force in time.
        turning = geo.dot(miss, geo.vector(block.end[2])) ** 2 > 0.9 * geo.square(miss)
        if geo.square(rate) > geo.square(bias) and (turning or hyp.refused < _TILT_SHOWS):
            return
        for i in range(GYRO_BIAS, ACCEL_BIAS):  # The bias has changed, or was a turn.
            P[i, i] += geo.square(miss)
    for axis in range(3):
        step.H[step.count, GYRO_BIAS + axis] = 1.0
        _condition(hyp, step, miss[axis], block.rest_variance)
    _apply(hyp, step)


@inlined
def _apply(hyp: Record, step: Record) -> None:
    change = step.change
    tilt = (change[TILT], change[TILT + 1], 0.0)
    geo.put(hyp.mu, geo.direction(geo.plus(geo.vector(hyp.mu), tilt)))
    rowops.add(hyp.x, change, 1.0)
    rowops.assign(change, step.kept, 0.0)


@jitable
def correct(hyp: Record, step: Record, block: Record, settings: Record) -> None:
    """Carry the hypothesis over one block, and leave in `step` what the smoother needs."""
    _begin(hyp, step, block, settings)
    _predict_vmf_stage(hyp, block, settings)
    _predict_means(hyp, step, block, settings)
    _predict_bias_stage(hyp, step, block, settings)
    falling = block.load < 0.2 * settings.g * block.elapsed  # No weight, so no sign of up.
    if not falling and (block.readings or not block.aided):
        _observe_velocity(hyp, step, block, settings)
    if block.rest_variance > 0.0:
        _observe_bias(hyp, step, block)
    fade = max(0.0, 1.0 - block.elapsed / settings.evidence_memory)
    step.evidence = hyp.evidence = fade * hyp.evidence + settings.evidence_gain * step.score
    step.variance = 1.0 / hyp.beta + 0.5 * (hyp.P[TILT, TILT] + hyp.P[TILT + 1, TILT + 1])
    geo.put(step.mu, geo.vector(hyp.mu))
    geo.put(step.bias, geo.vector(hyp.x, GYRO_BIAS))
