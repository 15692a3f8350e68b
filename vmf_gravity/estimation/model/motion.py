"""Move the belief's mean over a block, and predict what will be observed."""

from __future__ import annotations

import math

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined, jitable, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.model import algebra
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import Belief, Step, tilt_variance
from vmf_gravity.estimation.model.block import NEW_ALL, Block
from vmf_gravity.estimation.model.layout import SIZE, TILT, VELOCITY, G

FIRST_TILT = 0.25  # rad by which one reading of the force may point away from up.
WIDEST = 0.5  # rad² that a block may add. The coupling to velocity needs a finite variance.
_MEMORY = 30.0  # s over which the axes of thrust and of travel are averaged.
AIDED = 1.5  # s for which a reading of odometry says how fast the robot is.
_CRAWL = 0.15  # m/s
_EXCURSION_TIME = 4.0  # s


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


@inlined
def _note_gyro(belief: Belief, step: Step, block: Block, bias: Vector) -> None:
    step.skid = geo.dot(block.yaw_axis, geo.minus(block.rate, bias)) - block.yaw_rate
    # Only a turn that has never ended, and that no wheel has shown, can be the gyro's bias.
    turn = geo.dot(step.R[2], geo.plus(block.rate, block.yaw_axis, -block.yaw_rate))
    belief.least_turn, belief.most_turn = min(belief.least_turn, turn), max(belief.most_turn, turn)
    known = geo.dot(step.R[2], bias)
    step.endless = max(belief.least_turn - known, known - belief.most_turn, 0.0)
    # A sensor that is read faster than it samples is half a period late. One that never changes
    # in a whole block is noise-free.
    news = block.count - block.repeats
    stale = 0.5 * block.elapsed * block.repeats / (block.count * news) if news > 0 else 0.0
    step.late = stale**2 + float(belief.mean[at.LAG]) ** 2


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
    _note_gyro(belief, step, block, bias)
