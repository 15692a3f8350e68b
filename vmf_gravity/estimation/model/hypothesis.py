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
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model.algebra import (
    ACCEL_BIAS,
    DRAG,
    GYRO_BIAS,
    GYRO_SCALE,
    LASTING,
    MOVED,
    ODOMETRY_SCALE,
    SIZE,
    TILT,
    VELOCITY,
)
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.tuning import Kind, Tuning

OBSERVATIONS = 10  # Scalar ones in a correction: 2 of velocity, and 3 and a blank twice over.
GROUPS = 5  # Of three sensor errors each, from GYRO_BIAS on: two biases, and the rows of M.
_ANY_VELOCITY = 1e4  # (m/s)²
_LEAST_BETA = 0.5  # The coupling to velocity is Gaussian, and needs a finite tilt variance.
_COASTING = 0.3  # Share of odometry's last speed by which the true one may soon differ.
_CONTRADICTION = 4.0  # Standard deviations.
_BIAS_SHIFT = 3.0  # s of steadiness that it takes to overturn a bias that earlier rest has shown,
_ONSET = 0.7  # and s of them that must contradict it.
_WHEEL_YAW = (0.01, 0.3)  # rad/s by which odometry's yaw rate is off for good, and share of it.
_WORST_GYRO_BIAS = 0.25  # rad/s on each axis, as a standard deviation.
_RELAXATION = 0.7  # Share of what is known along any axis that one block may take back.
_WORTH_RELAXING = 1.3  # The least factor by which a prior's variance is raised.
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
    upset: float = 0.0  # rad²: the recent variance from faults.
    rested: float = 0.0  # s of rest from which it has learnt the gyro's bias.
    contradicted: float = 0.0  # s for which rest has shown another since.
    first_bias: Vector = geo.ZERO  # rad/s: the mean of the gyro bias's prior. The others' is 0.
    priors: Array = matrix(GROUPS)  # The variance of each group's prior.
    score: float = 0.0  # The log likelihood of the latest observation,
    evidence: float = 0.0  # and of the recent ones.
    running: bool = False  # One that needs odometry starts when that is first heard.
    adopted: bool = False  # It has just taken over another's estimate.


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
    running: bool = False  # It was made at all.
    score: float = 0.0  # Its log likelihood, tempered.
    forgotten: int = 0  # Bit i is set if entry i began afresh.
    adopted: bool = False  # So did its evidence.
    count: int = 0  # Observations made.
    F: Array = matrix(MOVED, SIZE)  # The transition is the identity plus this.
    H: Array = matrix(OBSERVATIONS, SIZE)
    K: Array = matrix(OBSERVATIONS, SIZE)
    innovation: Array = matrix(OBSERVATIONS)
    S: Array = matrix(OBSERVATIONS)
    change: Array = matrix(SIZE)  # Of the mean, not yet applied.
    P: Array = matrix(ACCEL_BIAS, SIZE)  # The first rows of both stages' covariance, afterwards.


@inlined
def bias_covariance(hyp: Hypothesis) -> Matrix:
    P, at = hyp.P, GYRO_BIAS
    return geo.vector(P[at], at), geo.vector(P[at + 1], at), geo.vector(P[at + 2], at)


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
    uses = hyp.kind.odometry > 0.0
    hyp.aided, last = uses and block.aided, block.last_odometry if uses else geo.ZERO
    unaided = math.hypot(hyp.kind.speed, _COASTING * geo.norm(last))
    _forget(hyp, step, LASTING, LASTING + 3, tuning.odom_noise if hyp.aided else unaided)
    geo.put(hyp.mean, geo.scaled(last, (1.0 + hyp.mean[ODOMETRY_SCALE]) * (not hyp.aided)), LASTING)


@jitable
def _forget_sensors(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    _forget(hyp, step, GYRO_BIAS, ACCEL_BIAS, hyp.kind.sensor * tuning.gyro_bias)
    _forget(hyp, step, ACCEL_BIAS, GYRO_SCALE, hyp.kind.sensor * tuning.accel_bias)
    _forget(hyp, step, GYRO_SCALE, LASTING, hyp.kind.scale * tuning.gyro_scale_error)
    geo.put(hyp.mean, block.bias, GYRO_BIAS)
    hyp.evidence = hyp.score = hyp.rested = 0.0
    hyp.first_bias = block.bias
    for group in range(GROUPS):
        hyp.priors[group] = hyp.P[GYRO_BIAS + 3 * group, GYRO_BIAS + 3 * group]


@jitable
def adopt(hyp: Hypothesis, best: Hypothesis, tuning: Tuning) -> None:
    """Take over tilt and the sensors' errors."""
    algebra.copy(hyp.P, best.P)
    rows.assign(hyp.mean, best.mean, 1.0)
    hyp.mu, hyp.beta, hyp.sway, hyp.sway_age = best.mu, best.beta, best.sway, best.sway_age
    hyp.rested, hyp.upset, hyp.score = best.rested, best.upset, best.score
    hyp.first_bias = best.first_bias
    for group in range(GROUPS):
        hyp.priors[group] = best.priors[group]
    hyp.evidence = best.evidence + math.log(best.kind.prior / hyp.kind.prior)
    hyp.evidence -= tuning.handicap if hyp.running else 0.0
    hyp.adopted = hyp.running = True


@jitable
def _begin(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Forget what a start, a gap or a change of aiding has made void."""
    step.count, step.forgotten, step.adopted = 0, -1 if hyp.adopted else 0, hyp.adopted
    if block.fresh == NEW_ALL:
        _forget_sensors(hyp, step, block, tuning)
    if block.fresh == NEW_ALL or hyp.adopted:
        _forget(hyp, step, DRAG, DRAG + 1, hyp.kind.drag)
        _forget(hyp, step, ODOMETRY_SCALE, ODOMETRY_SCALE + 1, hyp.kind.odometry)
    if block.fresh != CONTINUED:
        _forget(hyp, step, TILT, VELOCITY, 0.0)
        excess = abs(geo.norm(block.force) - tuning.g * block.sensed) / block.elapsed
        hyp.sway = tuning.first_sway**2 + (tuning.first_push * excess) ** 2
        hyp.sway_age, hyp.upset = tuning.first_age, 0.0
        beta = geo.norm(block.seed)
        beta /= (
            1.0 + beta * 2.0 * excess / tuning.g
        )  # A level push adds θ² / 2 to the force's size.
        hyp.mu, hyp.beta = geo.direction(block.seed), max(beta, _LEAST_BETA)
    afresh = block.fresh != CONTINUED or hyp.adopted
    if afresh or hyp.aided != (block.aided and hyp.kind.odometry > 0.0):
        _forget_lasting(hyp, step, block, tuning)
    if afresh or block.sensed < 0.99 * block.elapsed:
        _forget_velocity(hyp, step)
    hyp.adopted = False


@inlined
def _predict_vmf_stage(hyp: Hypothesis, block: Block, tuning: Tuning) -> None:
    """A(β) shrinks by exp(−γ² Δt), and gravity pulls on velocity: c ← ρ c − g Δt."""
    kind = hyp.kind
    variance = (
        max((kind.sensor * tuning.gyro_noise) ** 2, block.noise) * block.elapsed
        + kind.turn_noise**2 * block.turning
        + block.fault_variance
    )
    beta = max(vmf.diffuse(hyp.beta, variance), min(hyp.beta, _LEAST_BETA))
    rho = beta / hyp.beta
    hyp.p += hyp.c * hyp.c * (1.0 - rho) / hyp.beta
    hyp.c = rho * hyp.c - tuning.g * block.elapsed
    hyp.beta = beta


@inlined
def _put_sensor_errors(row: Array, gyro: Vector, accel: Vector, rate: Vector) -> None:
    """Fill a row of F from its response to each sensor. The gyro's error is b + M ω."""
    (a, b, c), (x, y, z) = gyro, rate
    scale = (a * x, a * y, a * z, b * x, b * y, b * z, c * x, c * y, c * z)
    geo.put(row, gyro + accel + scale, GYRO_BIAS)


@jitable
def _predict_means(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Move μ and m over the block, and write the Jacobian of that move to `step.F`."""
    mean, R, fall, mu = hyp.mean, block.rotation_integral, tuning.g * block.elapsed, hyp.mu
    rate, scale = geo.minus(block.rate, block.bias), geo.matrix_at(mean, GYRO_SCALE)
    error = geo.times(geo.plus_matrix(scale, block.scale, -1.0), rate)
    drift = geo.times(R, geo.plus(error, geo.minus(geo.vector(mean, GYRO_BIAS), block.bias)))
    lean = geo.cross(drift, mu)
    hyp.mu = geo.direction(geo.plus(mu, lean))
    gain = geo.minus(block.force, geo.times(R, geo.vector(mean, ACCEL_BIAS)))
    gain = geo.plus(gain, geo.plus(mu, lean, 0.5), -fall)
    mx, my, _ = geo.vector(mean, VELOCITY)
    geo.put(mean, (mx + gain[0] - drift[2] * my, my + gain[1] + drift[2] * mx), VELOCITY)

    F = step.F
    F[VELOCITY, TILT] = F[VELOCITY + 1, TILT + 1] = -fall
    _put_sensor_errors(F[TILT], R[1], geo.ZERO, rate)
    _put_sensor_errors(F[TILT + 1], geo.scaled(R[0], -1.0), geo.ZERO, rate)
    to_x = geo.plus(geo.scaled(R[1], -0.5 * fall), R[2], -my)
    _put_sensor_errors(F[VELOCITY], to_x, geo.scaled(R[0], -1.0), rate)
    to_y = geo.plus(geo.scaled(R[0], 0.5 * fall), R[2], mx)
    _put_sensor_errors(F[VELOCITY + 1], to_y, geo.scaled(R[1], -1.0), rate)


@jitable
def _predict_bias_stage(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """P ← (I + F) P (I + F)ᵀ + Q"""
    P, kind, h = hyp.P, hyp.kind, block.elapsed
    algebra.propagate(P, step.F)
    moving = 0.0 if block.steady > 0.0 else h
    if kind.throttle > 0.0:  # A vehicle changes its speed, and hardly its direction of travel.
        u = geo.plus(geo.vector(hyp.mean, LASTING), block.last_odometry, 1.0 * hyp.aided)
        for i in range(3):
            for j in range(3):
                P[LASTING + i, LASTING + j] += kind.throttle**2 * moving * (u[i] * u[j])
    for i in range(3):
        P[GYRO_BIAS + i, GYRO_BIAS + i] += (kind.sensor * tuning.gyro_drift) ** 2 * h
        P[ACCEL_BIAS + i, ACCEL_BIAS + i] += (kind.sensor * tuning.accel_drift) ** 2 * h
        P[LASTING + i, LASTING + i] += kind.wander**2 * moving


@inlined
def _next_observation(step: Step) -> tuple[Array, Array]:
    """Blank rows for H and K."""
    H, K = step.H[step.count], step.K[step.count]
    algebra.clear(H)
    algebra.clear(K)
    return H, K


@inlined
def _gain(step: Step, nu: float, r: float) -> tuple[float, float]:
    """Finish the observation whose K holds P Hᵀ. Return its innovation, and S.

    Observations come in pairs, and P is updated once for both.
    """
    n = step.count
    H, K = step.H[n], step.K[n]
    if n % 2 == 1:
        rows.add(K, step.K[n - 1], -float(step.S[n - 1]) * rows.inner(step.K[n - 1], H))
    S, nu = r + rows.inner(H, K), nu - rows.inner(H, step.change)
    rows.assign(K, K, 1.0 / S)
    rows.add(step.change, K, nu)
    step.innovation[n], step.S[n], step.count = nu, S, n + 1
    return nu, S


@inlined
def _shrink(hyp: Hypothesis, step: Step) -> None:
    """P ← P − K S Kᵀ for the last pair, which a blank may fill."""
    if step.count % 2 == 1:
        _next_observation(step)
        _gain(step, 0.0, 1.0)
    n = step.count - 2
    algebra.add_squares(hyp.P, step.K[n], -float(step.S[n]), step.K[n + 1], -float(step.S[n + 1]))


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
    z, m = geo.ZERO, geo.vector(hyp.mean, VELOCITY)
    if hyp.aided:
        z, body = (
            block.odometry,
            geo.plus(body, block.last_odometry, float(hyp.mean[ODOMETRY_SCALE])),
        )
    z = geo.plus(z, geo.times(block.rotation, body))
    return z[0] - m[0], z[1] - m[1], 0.0


@inlined
def _learn_sway(hyp: Hypothesis, nu: Vector, block: Block, tuning: Tuning) -> float:
    """Return r, from the quick part of the innovations. A tilt error is slow, and adds little."""
    h, slow = block.elapsed, hyp.slow_innovation if hyp.velocity_known else nu
    hyp.slow_innovation = geo.towards(slow, nu, h / (tuning.sway_time + h))
    hyp.sway_age = min(hyp.sway_age + h, max(tuning.sway_memory, h))
    # After a fault of the gyro, innovations are large for another reason.
    hyp.upset = hyp.upset * tuning.upset_time / (tuning.upset_time + h) + block.fault_variance
    trust = hyp.sway / (hyp.sway + tuning.upset_gain * hyp.upset * tuning.g**2 + 1e-30)
    hyp.sway += (geo.square(geo.minus(nu, slow)) - hyp.sway) * trust * h / hyp.sway_age
    if hyp.aided:
        return (tuning.odom_noise**2 + tuning.sway_gain_aided * hyp.sway) / h
    return (tuning.sway_floor**2 + tuning.sway_gain * hyp.sway) / h


@inlined
def _prepare(hyp: Hypothesis, step: Step, block: Block, axis: int) -> None:
    """Write H for one axis of velocity, and the P Hᵀ of both stages."""
    H, K, R = step.H[axis], step.K[axis], block.rotation[axis]
    algebra.clear(H)
    H[VELOCITY + axis] = 1.0
    odometry = geo.dot(R, block.last_odometry) if hyp.aided else 0.0
    geo.put(H, (-R[0], -R[1], -R[2], geo.dot(R, block.sideways), -odometry), LASTING)
    rows.assign(K, hyp.P[VELOCITY + axis], 1.0)
    algebra.add_product(K, hyp.P, H, LASTING, SIZE)
    K[TILT + axis] += hyp.c / hyp.beta
    K[VELOCITY + axis] += hyp.p + hyp.c * hyp.c / hyp.beta


@inlined
def _leave_to_vmf_stage(hyp: Hypothesis, step: Step, axis: int, r: float) -> float:
    """Take the vMF stage's share out of the update of both. Return its part of the innovation."""
    shared = hyp.c / hyp.beta  # Its covariance of velocity with tilt,
    own = hyp.p + hyp.c * shared  # and with itself.
    P, tilt, velocity, weight = hyp.P, TILT + axis, VELOCITY + axis, 1.0 / (own + r)
    P[tilt, tilt] += shared * shared * weight
    P[velocity, velocity] += own * own * weight
    P[tilt, velocity] += shared * own * weight
    P[velocity, tilt] += shared * own * weight
    pull = float(step.innovation[axis] / step.S[axis])
    step.change[tilt] -= shared * pull
    return (own + r) * pull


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
    _prepare(hyp, step, block, 0)
    _prepare(hyp, step, block, 1)
    nu_x, S_x = _gain(step, nu[0], r)
    nu_y, S_y = _gain(step, nu[1], r)
    _shrink(hyp, step)
    left = _leave_to_vmf_stage(hyp, step, 0, r), _leave_to_vmf_stage(hyp, step, 1, r), 0.0
    _update_vmf_stage(hyp, left, r)
    _apply(hyp, step)
    if hyp.velocity_known:
        misfit = nu_x * nu_x / S_x + nu_y * nu_y / S_y
        cost = math.log(S_x * S_y) + (4.0 * tuning.sway_cost - 2.0) * math.log(r)
        hyp.score = tuning.odometry_credit * hyp.aided - 0.5 * (misfit + cost)
    hyp.velocity_known = True
    moved = geo.minus(_innovation(hyp, block), nu)  # A correction is no motion.
    hyp.slow_innovation = geo.plus(hyp.slow_innovation, moved)


@jitable
def _observe_bias_about(hyp: Hypothesis, step: Step, axis: Vector, nu: float, r: float) -> None:
    H, K = _next_observation(step)
    geo.put(H, axis, GYRO_BIAS)
    algebra.add_product(K, hyp.P, H, GYRO_BIAS, ACCEL_BIAS)
    _gain(step, nu, r)
    if step.count % 2 == 0:
        _shrink(hyp, step)


@jitable
def _finish_observing(hyp: Hypothesis, step: Step) -> None:
    if step.count % 2 == 1:
        _shrink(hyp, step)
    _apply(hyp, step)


@inlined
def _bias_variance(hyp: Hypothesis, axis: Vector) -> float:
    return geo.dot(axis, geo.times(bias_covariance(hyp), axis))


@jitable
def _observe_rest(hyp: Hypothesis, step: Step, block: Block) -> None:
    """At rest the gyro reads its bias, unless steady motion passes for rest."""
    miss = geo.minus(block.rate, geo.vector(hyp.mean, GYRO_BIAS))
    nearer_zero = 4.0 * geo.square(block.rate) < geo.square(geo.vector(hyp.mean, GYRO_BIAS))
    # The onset of a motion contradicts the bias too, but not for long.
    lasting = min(hyp.contradicted, block.steady - 1.0) >= _ONSET
    contradicted = False
    for index in range(3):
        axis, vertical = block.rotation[index], index == 2
        nu, r = geo.dot(axis, miss), block.rest_variance + block.creep_variance * (not vertical)
        if nu * nu > _CONTRADICTION**2 * (_bias_variance(hyp, axis) + r):
            # A turn about the vertical looks like rest for ever. Any other soon shows in the force.
            contradicted = True
            if vertical:
                believed = (lasting and nearer_zero) or (block.unmoved and hyp.rested == 0.0)
            else:
                believed = hyp.rested == 0.0 or (
                    lasting and (nearer_zero or block.steady >= _BIAS_SHIFT)
                )
            if not believed:
                continue
            hyp.priors[0] = math.inf
            algebra.clear(step.P[0])  # The bias is beyond its prior, or has changed.
            geo.put(step.P[0], axis, GYRO_BIAS)
            algebra.add_squares(hyp.P, step.P[0], nu * nu, step.P[0], 0.0)
        _observe_bias_about(hyp, step, axis, nu, r + block.turn_variance * vertical)
    _finish_observing(hyp, step)
    hyp.rested += block.elapsed
    hyp.contradicted = (hyp.contradicted + block.elapsed) * contradicted


@jitable
def _observe_yaw_rate(hyp: Hypothesis, step: Step, block: Block) -> None:
    """Wheels slip in turns and differ in size, so they settle only a bias that is large."""
    axis, variance = block.yaw_axis, _bias_variance(hyp, block.yaw_axis)
    turn = geo.dot(axis, geo.minus(block.rate, geo.vector(hyp.mean, GYRO_BIAS)))
    r = _WHEEL_YAW[0] ** 2 + (_WHEEL_YAW[1] * block.yaw_rate) ** 2 / block.elapsed
    if variance > _WHEEL_YAW[0] ** 2 and (turn - block.yaw_rate) ** 2 < 25.0 * (variance + r):
        _observe_bias_about(hyp, step, axis, turn - block.yaw_rate, r)
        _finish_observing(hyp, step)


@jitable
def _relax_prior(hyp: Hypothesis, step: Step, group: int, variance: float) -> None:
    """Take back some of what a prior claimed, as an observation of its mean with negative noise."""
    first, P, prior = GYRO_BIAS + 3 * group, hyp.P, float(hyp.priors[group])
    left = float(P[first, first] + P[first + 1, first + 1] + P[first + 2, first + 2])
    if left > 3.0 * variance:
        hyp.priors[group] = math.inf
        return
    information = min(1.0 / prior - 1.0 / variance, _RELAXATION / left)
    hyp.priors[group] = 1.0 / (1.0 / prior - information)
    for i in range(3):
        H, K = _next_observation(step)
        H[first + i] = 1.0
        rows.assign(K, P[first + i], 1.0)
        mean = hyp.first_bias[i] if group == 0 else 0.0
        _gain(step, mean - float(hyp.mean[first + i]), -1.0 / information)
        if step.count % 2 == 0:
            _shrink(hyp, step)
    _finish_observing(hyp, step)


@inlined
def _fatten_tails(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """A sensor that has proved far off on one axis may be as far off on the others."""
    learnt = geo.square(geo.minus(geo.vector(hyp.mean, GYRO_BIAS), hyp.first_bias))
    gyro = min(tuning.gyro_tail * learnt, _WORST_GYRO_BIAS**2)
    gyro = max(gyro, (hyp.kind.sensor * tuning.gyro_bias) ** 2)
    accel = tuning.offset_tail * block.accel_offset**2
    accel, scale = (
        max(accel, (hyp.kind.sensor * tuning.accel_bias) ** 2),
        (hyp.kind.scale * tuning.gyro_scale_error) ** 2,
    )
    for group, variance in enumerate((gyro, accel, scale, scale, scale)):
        if variance > _WORTH_RELAXING * hyp.priors[group] > 0.0:
            _relax_prior(hyp, step, group, variance)
            return


@jitable
def correct(hyp: Hypothesis, step: Step, block: Block, tuning: Tuning) -> None:
    """Carry the hypothesis over one block, and leave in `step` what the smoother needs."""
    _begin(hyp, step, block, tuning)
    _predict_vmf_stage(hyp, block, tuning)
    _predict_means(hyp, step, block, tuning)
    _predict_bias_stage(hyp, step, block, tuning)
    weighs = block.load >= _WEIGHTLESS * tuning.g * block.elapsed
    if weighs and (block.odometry_count > 0 or not hyp.aided):
        _observe_velocity(hyp, step, block, tuning)
    if block.steady > 0.0:
        _observe_rest(hyp, step, block)
    elif hyp.aided and block.yaw_rate_count > 0:
        _observe_yaw_rate(hyp, step, block)
    _fatten_tails(hyp, step, block, tuning)
    step.score = tuning.evidence_gain * hyp.score * weighs
    hyp.evidence = (
        max(0.0, 1.0 - block.elapsed / tuning.evidence_memory) * hyp.evidence + step.score
    )

    verdict, P = step.verdict, hyp.P
    verdict.weight = hyp.evidence + math.log(hyp.kind.prior)
    verdict.mu, verdict.bias = hyp.mu, geo.vector(hyp.mean, GYRO_BIAS)
    verdict.variance = 1.0 / hyp.beta + 0.5 * float(P[TILT, TILT] + P[TILT + 1, TILT + 1])
