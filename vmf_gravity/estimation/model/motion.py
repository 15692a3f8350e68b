"""Move the belief over a block: its mean, and then, once the noise is known, its spread."""

from __future__ import annotations

import math

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, Tuning, tilt_variance
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.layout import SIZE, TILT, VELOCITY, G

FIRST_TILT = 0.25  # rad by which one reading of the force may point away from up.
WIDEST = 0.5  # rad² that a block may add. The coupling to velocity needs a finite variance.
_FIRST_NOISE = 300.0  # Scales the tilt's noise to a factor on its variance at a start.
_GLIMPSE = 0.1  # s: a shorter first block is hardly more than one reading.
_ANY_VELOCITY = 1e3  # (m/s)²
_UNSENSED = 10.0  # m/s² that the robot may have had while no accelerometer read.
_MEMORY = 30.0  # s over which the axes of thrust and of travel are averaged.
AIDED = 1.5  # s for which a reading of odometry says how fast the robot is.
_CRAWL = 0.15  # m/s
_EXCURSION_TIME = 4.0  # s
_USUAL_GYRO_BIAS, _USUAL_ACCEL_BIAS = 0.02, 0.03  # Config's defaults.


@inlined
def seeded(prior: Vector, force: Vector, g: float) -> Vector:
    """The conjugate update of θ = `prior` with one reading of the force."""
    if not geo.present(force):
        return prior
    return geo.plus(prior, force, FIRST_TILT**-2 / max(geo.norm(force), g))


@jitable
def begin(belief: Belief, block: Block, bias: Vector) -> None:
    """Start from the block's mean force, and from what a gap has left of the old belief."""
    beta = vmf.diffuse(1.0 / max(tilt_variance(belief), 1e-12), block.gap_variance)
    if block.fresh == NEW_ALL:
        belief.q, belief.thrust, beta = block.start, geo.ZERO, 0.0
        algebra.clear(belief.mean)
        algebra.clear(belief.widest)
        belief.least_turn, belief.most_turn = math.inf, -math.inf
        geo.put(belief.mean, bias, at.GYRO_BIAS)
    frame = geo.multiply(belief.q, geo.inverse(block.start))
    force = geo.scaled(geo.rotate(frame, block.force), 1.0 / max(block.sensed, 1e-9))
    theta = seeded(geo.scaled(geo.UP, beta), force, G)
    belief.q = geo.multiply(geo.levelling(theta), belief.q)
    belief.beta, belief.age = max(geo.norm(theta), 1.0 / WIDEST), 0.0
    velocity = geo.rotate(geo.inverse(block.start), block.odometry)
    geo.put(belief.mean, (*geo.rotate(belief.q, velocity), 0.0, 0.0), VELOCITY)
    geo.put(belief.mean, velocity, at.LASTING)
    belief.odometry, belief.unaided = velocity, math.inf
    forget(belief.P, block.fresh)


@jitable
def forget(P: Array, fresh: int) -> None:
    """Clear the rows and columns of the states that begin afresh."""
    algebra.forget(P, 0, SIZE if fresh == NEW_ALL else at.MOVED)
    algebra.forget(P, at.LASTING, at.DRAG)


@inlined
def _put_errors(row: Array, gyro: Vector, rate: Vector, rest: tuple[float, ...]) -> None:
    """Fill a row of F from GYRO_BIAS on. The gyro's error is b + M ω."""
    (a, b, c), (x, y, z) = gyro, rate
    scale = (a * x, a * y, a * z, b * x, b * y, b * z, c * x, c * y, c * z)
    geo.put(row, gyro + scale + rest, at.GYRO_BIAS)


@inlined
def _write_transition(step: Step, swept: Matrix, rate: Vector, lag: Vector, sensed: float) -> None:
    """The gyro's error d tilts up by d × z, and turns the velocity that has been integrated."""
    F, fall, (x, y, z), (u, v, w) = step.F, G * sensed, swept, step.velocity
    _put_errors(F[TILT], y, rate, (0.0,))
    _put_errors(F[TILT + 1], geo.scaled(x, -1.0), rate, (0.0,))
    F[VELOCITY, TILT] = F[VELOCITY + 1, TILT + 1] = -fall
    w -= 0.5 * fall
    to_x, to_y = geo.plus(geo.scaled(y, w), z, -v), geo.plus(geo.scaled(z, u), x, -w)
    _put_errors(F[VELOCITY], to_x, rate, (-x[0], -x[1], -x[2], 0.0, lag[0]))
    _put_errors(F[VELOCITY + 1], to_y, rate, (-y[0], -y[1], -y[2], 0.0, lag[1]))
    to_z = geo.plus(geo.scaled(x, v), y, -u)
    _put_errors(F[VELOCITY + 2], to_z, rate, (-z[0], -z[1], -z[2], -sensed, lag[2]))


@inlined
def _compare_odometry(
    belief: Belief, step: Step, block: Block, frame: Matrix, drift: Vector
) -> None:
    """Carry its mean reading to the block's end with the force, and write its rows of H."""
    mean, share = belief.mean, block.odometry_time / block.elapsed
    read = geo.times(frame, block.odometry)
    read = geo.plus(read, geo.cross(drift, read), -share)
    since = geo.times(frame, geo.minus(block.force, block.odometry_force))
    since = geo.plus(since, geo.cross(drift, since), -0.5 * (1.0 + share))
    left = block.elapsed - block.odometry_time
    since = geo.plus(since, geo.times(step.R, geo.vector(mean, at.ACCEL_BIAS)), -left)
    said = geo.plus(since, read, 1.0 + float(mean[at.ODOMETRY_SCALE]))
    x, y, _ = geo.minus(geo.vector(mean, VELOCITY), said)
    step.slip = x, y, 0.0
    # Its noise would pass for a smaller scale. So take the reading before, and none at a crawl.
    speed2 = geo.square(belief.odometry)
    slope = geo.scaled(geo.times(step.R, belief.odometry), speed2 / (speed2 + _CRAWL**2))
    belief.odometry, belief.unaided = geo.times_transposed(step.R, read), 0.0
    for axis in range(2):
        H = step.H[at.SEE_ODOMETRY + axis]
        H[TILT + axis], H[VELOCITY + axis], H[at.ODOMETRY_SCALE] = G * left, 1.0, -slope[axis]


@inlined
def _explain_velocity(belief: Belief, step: Step, block: Block) -> None:
    """Find the sway: the velocity less R (u − d f + ω × arm). Write its rows of H, and of F."""
    mean, R, h = belief.mean, step.R, block.elapsed
    axis, rate = geo.direction(belief.thrust), geo.vector(mean, at.GYRO_BIAS)
    step.sideways = geo.plus(block.body_force, axis, -geo.dot(block.body_force, axis))
    rate = geo.minus(block.last_rate, rate)
    step.swing = geo.cross(rate, geo.vector(mean, at.ARM))
    body = geo.plus(geo.vector(mean, at.LASTING), step.sideways, -float(mean[at.DRAG]))
    sway = geo.minus(geo.vector(mean, VELOCITY), geo.times(R, geo.plus(body, step.swing)))
    for i in range(3):
        H, row = step.H[at.SEE_SWAY + i], R[i]
        H[VELOCITY + i] = 1.0
        geo.put(H, (*geo.scaled(row, -1.0), geo.dot(row, step.sideways)), at.LASTING)
        geo.put(H, geo.cross(rate, row), at.ARM)
    step.sway, kept = sway, _EXCURSION_TIME / (_EXCURSION_TIME + h)
    for i in range(2):
        H, F = step.H[at.SEE_SWAY + i], step.F[at.EXCURSION + i]
        mean[at.EXCURSION + i] = kept * mean[at.EXCURSION + i] + h * sway[i]
        rows.assign(F, H, h)
        rows.add(F, step.F[VELOCITY + i], h)
        F[at.EXCURSION + i] = kept - 1.0


@jitable
def move(belief: Belief, step: Step, block: Block) -> None:
    """Turn μ with the gyro, integrate the force, and predict what will be observed."""
    mean, h, step.fresh = belief.mean, block.elapsed, block.fresh
    u, share = geo.vector(mean, at.LASTING), h / (h + min(belief.age, _MEMORY))
    belief.age, belief.unaided = belief.age + h, belief.unaided + h
    belief.thrust = geo.towards(belief.thrust, block.body_force, share)
    lately = geo.plus_outer(geo.plus_matrix(geo.ZERO_MATRIX, geo.IDENTITY_MATRIX, 1e-4), u, u)
    kept = geo.plus_matrix(belief.travel, belief.travel, -share)
    T = belief.travel = geo.plus_matrix(kept, lately, share)
    step.travel = geo.plus_matrix(geo.ZERO_MATRIX, T, 1.0 / (T[0][0] + T[1][1] + T[2][2]))

    to_level = geo.multiply(belief.q, geo.inverse(block.start))
    frame, bias = geo.to_matrix(to_level), geo.vector(mean, at.GYRO_BIAS)
    swept, rate = geo.product(frame, block.swept), geo.minus(block.rate, bias)
    error = geo.plus(bias, geo.times(geo.matrix_at(mean, at.GYRO_SCALE), rate))
    removed = geo.plus(block.bias, geo.times(block.scale, geo.minus(block.rate, block.bias)))
    drift = geo.times(swept, geo.minus(error, removed))
    back = geo.from_rotation_vector(geo.scaled(drift, -1.0))
    belief.q = geo.multiply(back, geo.multiply(to_level, block.end))
    step.R = geo.to_matrix(belief.q)

    gain = geo.times(frame, block.force)
    gain = geo.plus(gain, geo.times(swept, geo.vector(mean, at.ACCEL_BIAS)), -block.sensed / h)
    gain = geo.plus(gain, geo.cross(drift, gain), -0.5)
    lag = geo.scaled(geo.cross(geo.times(swept, rate), gain), 1.0 / h)
    gain = geo.plus(gain, lag, float(mean[at.LAG]))
    gain = geo.plus(gain, geo.UP, -(G + float(mean[at.GRAVITY])) * block.sensed)
    step.push, step.velocity = geo.scaled(gain, 1.0 / h), geo.vector(mean, VELOCITY)
    geo.put(mean, geo.plus(step.velocity, gain), VELOCITY)

    _write_transition(step, swept, rate, lag, block.sensed)
    _explain_velocity(belief, step, block)
    if block.odometry_count > 0:
        _compare_odometry(belief, step, block, frame, drift)
    step.speed2 = geo.square(belief.odometry) * (belief.unaided < AIDED)
    step.skid = geo.dot(block.yaw_axis, rate) - block.yaw_rate
    # Only a turn that has never ended, and that no wheel has shown, can be the gyro's bias.
    turn = geo.dot(step.R[2], geo.plus(block.rate, block.yaw_axis, -block.yaw_rate))
    belief.least_turn, belief.most_turn = min(belief.least_turn, turn), max(belief.most_turn, turn)
    known = geo.dot(step.R[2], bias)
    step.endless = max(belief.least_turn - known, known - belief.most_turn, 0.0)
    # A sensor that is read faster than it samples is half a period late. One that never changes
    # in a whole block is noise-free.
    news = block.count - block.repeats
    stale = 0.5 * h * block.repeats / (block.count * news) if news > 0 else 0.0
    step.late = stale**2 + float(mean[at.LAG]) ** 2


@inlined
def tilt_noise(noise: Array, block: Block) -> Vector:
    """The rad² that time, turning and faults add over a block."""
    return (
        float(noise[at.TILT_NOISE]) * block.elapsed,
        float(noise[at.TURN_NOISE]) * block.turning,
        float(noise[at.FAULT_NOISE]) * block.fault_variance,
    )


@inlined
def _add_matrix(P: Array, first: int, matrix: Matrix, factor: float) -> None:
    for i in range(3):
        for j in range(i + 1):
            P[first + i, first + j] += factor * matrix[i][j]
            P[first + j, first + i] = P[first + i, first + j]


@jitable
def _set_priors(belief: Belief, step: Step, h: float, tuning: Tuning) -> None:
    prior, accel_bias = step.prior, tuning.accel_bias * G / tuning.g
    # Nothing may show the bias about the vertical for long, so there the setting is a floor.
    ratio = at.PRIOR_TIME[at.GYRO_BIAS] * (tuning.gyro_bias / _USUAL_GYRO_BIAS) ** 2
    step.yaw_prior = ratio * float(step.noise[at.YAW_BIAS_WALK]) * (step.fresh == NEW_ALL)
    floor = (0.5 * tuning.gyro_bias) ** 2 * (step.fresh == NEW_ALL)
    for i in range(SIZE):
        afresh = step.fresh == NEW_ALL or at.LASTING <= i < at.DRAG
        prior[i] = at.PRIOR_TIME[i] * step.noise[at.DRIVER[i]] * afresh
        if at.GYRO_BIAS <= i < at.GYRO_SCALE:
            prior[i] *= (tuning.gyro_bias / _USUAL_GYRO_BIAS) ** 2
        elif at.GYRO_SCALE <= i < at.ACCEL_BIAS:
            prior[i] *= tuning.gyro_scale_error**2
        elif at.ACCEL_BIAS <= i < at.GRAVITY:
            prior[i] *= (accel_bias / _USUAL_ACCEL_BIAS) ** 2
    vertical = geo.plus_outer(geo.ZERO_MATRIX, step.R[2], step.R[2])
    _add_matrix(belief.P, at.GYRO_BIAS, vertical, step.yaw_prior + floor)
    variance = min(_FIRST_NOISE**2 * float(step.noise[at.TILT_NOISE]) / belief.beta, WIDEST)
    variance = max(variance, (1.0 - h / _GLIMPSE) / belief.beta)
    prior[TILT] = prior[TILT + 1] = variance
    belief.beta, belief.c, belief.p = 1.0 / variance, 0.0, _ANY_VELOCITY
    for i in range(SIZE):
        belief.P[i, i] += prior[i] + _ANY_VELOCITY * (VELOCITY <= i < at.EXCURSION)


@jitable
def spread(belief: Belief, step: Step, block: Block, tuning: Tuning) -> None:
    """A(β) shrinks by exp(−γ² Δt), and P ← (I + F) (P + Q) (I + F)ᵀ."""
    P, noise, h, v = belief.P, step.noise, block.elapsed, step.velocity
    if block.fresh != CONTINUED:
        _set_priors(belief, step, h, tuning)
    variance = min(sum(tilt_noise(noise, block)) + tuning.gyro_noise**2 * h, WIDEST)
    unsensed = (_UNSENSED * (h - block.sensed)) ** 2

    beta = max(vmf.diffuse(belief.beta, variance), min(belief.beta, 1.0 / WIDEST))
    rho = beta / belief.beta
    belief.p += belief.c**2 * (1.0 - rho) / belief.beta + float(noise[at.GUST]) * h + unsensed
    belief.beta, belief.c = beta, rho * belief.c - G * block.sensed

    for i in range(at.GYRO_BIAS, SIZE):
        P[i, i] += noise[at.DRIVER[i]] * h
    for i in range(3):
        P[VELOCITY + i, VELOCITY + i] += (
            noise[at.DRIVER[VELOCITY + i]] * h + unsensed + variance * geo.square(v)
        )
    _add_matrix(P, VELOCITY, geo.plus_outer(geo.ZERO_MATRIX, v, v), -variance)
    for i in range(2):  # A turn that the gyro missed turns the velocity too.
        P[TILT + i, TILT + i] += variance
        for j, share in ((VELOCITY + i, v[2]), (VELOCITY + 2, -v[i])):
            P[TILT + i, j] = P[j, TILT + i] = P[TILT + i, j] + variance * share
    vertical = geo.plus_outer(geo.ZERO_MATRIX, step.R[2], step.R[2])
    _add_matrix(P, at.GYRO_BIAS, vertical, float(noise[at.YAW_BIAS_WALK] - noise[at.BIAS_WALK]) * h)
    _add_matrix(P, at.LASTING, step.travel, float(noise[at.THROTTLE]) * h)
    algebra.propagate(P, step.F, step.W)
