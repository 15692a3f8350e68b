"""Integrate and answer a span of ordinary rows at once, as `strapdown` and `output` do one."""

from __future__ import annotations

import itertools

import numpy as np

from vmf_gravity.compiler import compiled_form, inlined, jitable, lanes, prefetch, store
from vmf_gravity.compiler.lanes import Sheet
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.model import blending, output, strapdown
from vmf_gravity.estimation.model.block import CONTINUED, Block
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.model.strapdown import Strapdown
from vmf_gravity.estimation.rows import Row, Rows, Samples, Turn
from vmf_gravity.estimation.screening.ordinary import ACCEL, FIRST, GYRO, SPARE, STEP, TIME

_RATE, _TURN, _Q = SPARE, SPARE + 3, SPARE + 7  # Rows of the sheet.
_Soon = tuple[
    Samples, Rows, Rows, int
]  # The input and the output, and the span's first row in them.


@inlined
def room(state: Model) -> float:
    """s for which ordinary rows need nothing but to be integrated."""
    block, blend = state.entry.block, state.blend
    usual = state.seeded and block.fresh == CONTINUED and state.diagnoses.fault == 0
    usual = usual and state.body.waiting == 0.0
    usual = usual and geo.square(blend.behind) * blend.left**2 < geo.SMALL_TURN**2
    return strapdown.INTERVAL - block.elapsed if usual else 0.0


@inlined
def _sum_readings(block: Block, sheet: Sheet, end: int) -> None:
    """Those in the level frame are left as if R were the identity."""
    rate, force = block.rate, geo.ZERO
    elapsed = rate_power = force_power = rate_jitter = force_jitter = repeats = 0.0
    for i in lanes.each(FIRST, end):
        h, gyro = lanes.get(sheet, STEP, i), lanes.vector(sheet, GYRO, i)
        accel = lanes.vector(sheet, ACCEL, i)
        turn, push = lanes.apart(sheet, GYRO, i, 1), lanes.apart(sheet, ACCEL, i, 1)
        rate, force = lanes.summed(rate, gyro, h), lanes.summed(force, accel, h)
        elapsed += lanes.total(h)
        rate_power += lanes.product(lanes.square(sheet, GYRO, i), h)
        force_power += lanes.product(lanes.square(sheet, ACCEL, i), h)
        rate_jitter += lanes.total(turn)
        force_jitter += lanes.total(push)
        repeats += lanes.total(turn + push == 0.0)
    block.rate, block.body_force = rate, geo.plus(block.body_force, force)
    block.force = geo.plus(block.force, force)
    block.swept = geo.plus_matrix(block.swept, geo.IDENTITY_MATRIX, elapsed)
    block.elapsed, block.sensed = block.elapsed + elapsed, block.sensed + elapsed
    block.count, block.repeats = block.count + end - FIRST, block.repeats + int(repeats)
    block.rate_power += rate_power
    block.force_power += force_power
    block.rate_jitter += rate_jitter
    block.force_jitter += force_jitter


def _half_angle(u: lanes.Value) -> tuple[lanes.Value, lanes.Value]:
    """For numpy, a sine is less work than its series."""
    angle = np.sqrt(u + 1e-300)
    half = 0.5 * angle
    return np.sin(half) / angle, np.cos(half)


@compiled_form(_half_angle)
def _half_angle_by_series(u: float) -> tuple[float, float]:
    return geo.half_angle(u)


@inlined
def _find_turns(block: Block, sheet: Sheet, end: int) -> None:
    gain, turning = geo.plus_matrix(geo.IDENTITY_MATRIX, block.scale, -1.0), block.turning
    offset = geo.times(gain, block.bias)
    for i in lanes.each(FIRST, end):
        lanes.transform(sheet, (GYRO, _RATE), i, gain, offset)
        turning += lanes.product(lanes.square(sheet, _RATE, i), lanes.get(sheet, STEP, i))
    block.turning = turning
    for i in lanes.each(FIRST, end):
        h, before = lanes.get(sheet, STEP, i), lanes.vector(sheet, _RATE, lanes.shifted(i, -1))
        turn = strapdown.turn_of(lanes.vector(sheet, _RATE, i), before, h, h)
        sine, cosine = _half_angle(geo.square(turn))
        lanes.put(sheet, _TURN, i, (*geo.scaled(turn, sine), cosine))


def _chain(sheet: Sheet, end: int, q: Quaternion, _soon: _Soon) -> None:
    """Find the attitude at each row. This alone must go one by one."""
    each = zip(*sheet.cells[_TURN : _TURN + 4, FIRST:end].tolist(), strict=True)
    attitudes = itertools.accumulate(each, geo.multiply, initial=q)
    numbers = np.fromiter(itertools.chain.from_iterable(attitudes), float)
    sheet.cells[_Q : _Q + 4, FIRST - 1 : end] = numbers.reshape(-1, 4).T


@compiled_form(_chain)
def _chain_each(sheet: Sheet, end: int, q: Quaternion, soon: _Soon) -> None:
    """Two at a time, so that fewer products wait for each other. The column at `end` is spare.

    The waiting that is left is time to fetch what is needed next.
    """
    raw, rows, turns, first = soon
    lanes.put(sheet, _Q, FIRST - 1, q)
    for i in range(FIRST, end, 2):
        k = first + i - FIRST
        prefetch(rows, k)
        prefetch(rows, k + 1)
        prefetch(turns, k if len(turns) > 0 else 0)
        prefetch(raw.t, k + end)
        prefetch(raw.gyro, k + end)
        prefetch(raw.accel, k + end)
        one, other = lanes.quaternion(sheet, _TURN, i), lanes.quaternion(sheet, _TURN, i + 1)
        lanes.put(sheet, _Q, i, geo.multiply(q, one))
        q = geo.multiply(q, geo.multiply(one, other))
        lanes.put(sheet, _Q, i + 1, q)


@inlined
def _plus_products(total: Vector, a: Vector, b: Vector) -> Vector:
    return geo.plus(
        total, (lanes.product(a[0], b[0]), lanes.product(a[1], b[1]), lanes.product(a[2], b[2]))
    )


@inlined
def _sum_in_the_level_frame(block: Block, sheet: Sheet, end: int) -> None:
    """Sum R − I and (R − I) f, for R in the middle of each step.

    The sum (v, w) of the quaternions at its ends stands for that, and with n = (|v|² + w²) / 2,
    R − I = (w [v]× + [v]×²) / n.
    """
    force = less = squares = pairs = spins = geo.ZERO
    for i in lanes.each(FIRST, end):
        p, q = lanes.quaternion(sheet, _Q, lanes.shifted(i, -1)), lanes.quaternion(sheet, _Q, i)
        x, y, z, w = p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3]
        weight = lanes.get(sheet, STEP, i) / (1.0 + lanes.get(sheet, _TURN + 3, i))
        a, b, c, d = x * weight, y * weight, z * weight, w * weight
        e, f, g = geo.cross((x, y, z), lanes.vector(sheet, ACCEL, i))
        force = _plus_products(lanes.summed(force, (e, f, g), d), (b, c, a), (g, e, f))
        less = _plus_products(less, (c, a, b), (f, g, e))
        squares = _plus_products(squares, (a, b, c), (x, y, z))
        pairs = _plus_products(pairs, (b, c, a), (z, x, y))
        spins = lanes.summed(spins, (x, y, z), d)
    (xx, yy, zz), (yz, zx, xy), (u, v, w) = squares, pairs, spins
    swept = (-yy - zz, xy - w, zx + v), (xy + w, -xx - zz, yz - u), (zx - v, yz + u, -xx - yy)
    block.force = geo.plus(block.force, geo.minus(force, less))
    block.swept = geo.plus_matrix(block.swept, swept, 1.0)


@jitable
def integrate(body: Strapdown, block: Block, sheet: Sheet, count: int, soon: _Soon) -> None:
    end, last = FIRST + count, FIRST + count - 1
    lanes.put(sheet, GYRO, FIRST - 1, body.gyro + body.body_force)
    lanes.put(sheet, _RATE, FIRST - 1, body.rate)
    _sum_readings(block, sheet, end)
    _find_turns(block, sheet, end)
    _chain(sheet, end, body.q, soon)
    _sum_in_the_level_frame(block, sheet, end)

    now, before = sheet.cells[:, last], sheet.cells[:, last - 1]
    body.gyro, body.body_force = geo.vector(now, GYRO), geo.vector(now, ACCEL)
    body.gyro_step = geo.minus(body.gyro, geo.vector(before, GYRO))
    body.rate, body.q = geo.vector(now, _RATE), geo.quaternion(now, _Q)
    x, y, z, w = geo.quaternion(now, _TURN)
    middle = geo.multiply(body.q, geo.normalised((-x, -y, -z, 1.0 + w)))
    body.force, body.force_age = geo.rotate(middle, body.body_force), 0.0


@jitable
def write(state: Model, sheet: Sheet, rows: Rows, first: int, count: int) -> None:
    """Fill the rows from `first` on."""
    blend, live, end = state.blend, not state.smoothing, FIRST + count
    spread, lag = state.spread + state.entry.block.fault_variance, state.lag
    bias, yaw_variance, rest = output.bias(state), output.yaw_variance(state), 1.0 * state.at_rest
    (tilting, turning), left = blending.cover(blend.behind), blend.left
    (a, b, c, d), speed2 = blend.target, geo.square(blend.behind)
    x, y, z, w = geo.multiply((*blend.behind, 0.0), blend.target)
    for i in lanes.each(FIRST, end):
        k, q = lanes.shifted(i, first - FIRST), lanes.quaternion(sheet, _Q, i)
        doubt = 0.0
        if live:  # The frame that is shown lies on the great circle through the blend's target.
            remaining = left - lanes.get(sheet, TIME, i)
            remaining *= remaining > 0.0
            doubt = remaining * remaining
            s, v = _half_angle(speed2 * doubt)
            s *= remaining
            q = geo.multiply((a * v + x * s, b * v + y * s, c * v + z * s, d * v + w * s), q)
        up = geo.up_in_body(q)
        late = lag * geo.square(geo.cross(lanes.vector(sheet, _RATE, i), up))
        beta = 1.0 / (spread + tilting * doubt + late)
        store(rows, k, Row(up, beta, q, bias, yaw_variance + turning * doubt, rest))


@jitable
def write_turns(state: Model, sheet: Sheet, turns: Rows, first: int, count: int) -> None:
    _, _, faults, variance, _ = output.turn(state, 0.0, 0.0)
    for i in lanes.each(FIRST, FIRST + count):
        turn = Turn(lanes.get(sheet, STEP, i), lanes.vector(sheet, _RATE, i), faults, variance, 0.0)
        store(turns, lanes.shifted(i, first - FIRST), turn)
