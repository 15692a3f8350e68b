"""Run the package's filter and smoother, and carry a loss's gradient back through them.

About its own estimate the filter is linear, so the gradient with respect to each variance takes
one more backward pass, over the tape that the smoother uses. How the cues and the points of
linearisation depend on the weights is left out.
"""

from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import Kernel, jitable, keep, matrix, rows
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import (
    algebra,
    correction,
    diffusion,
    motion,
    observations,
    smoother,
)
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.belief import bias_covariance, tilt_variance
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL
from vmf_gravity.estimation.model.layout import GYRO_BIAS, MOVED, SIZE, TILT, VELOCITY
from vmf_gravity.estimation.model.network import UNITS
from vmf_gravity.estimation.model.smoother import SMOOTHED


@dataclass(slots=True)
class Adjoint:
    a: Array = matrix(SIZE)  # The loss's gradient with respect to the mean,
    B: Array = matrix(SIZE, SIZE)  # and to the covariance.
    pull: Array = matrix(SIZE)  # The smoother's λ.
    work: Array = matrix(MOVED, SIZE)


@Kernel
def run_live(state, weights, tuning, entries, tape, activities, out):
    """`out` gets the variance of tilt, and that of the bias about the vertical."""
    for k in range(len(entries)):
        entry, done, belief = entries[k], tape[k], state.belief
        correction.correct(state, done.step, entry.block, weights, tuning)
        if correction.is_lost(state, done.step, entry.block) and k + 1 < len(entries):
            entries[k + 1].block.fresh = NEW_ALL
        smoother.take_notes(entry, state)
        keep(activities, k, state.activity)
        done.R, done.bias = geo.to_matrix(belief.q), entry.bias
        out[k, 0] = tilt_variance(belief)
        out[k, 1] = geo.dot(done.R[2], geo.times(bias_covariance(belief), done.R[2]))


@Kernel
def run_hindsight(later, weights, entries, activities):
    for k in range(len(entries) - 1, -1, -1):
        smoother.reconsider(later, entries[k], weights)
        keep(activities, len(entries) - 1 - k, later.activity)


@Kernel
def run_smoother(tuning, belief, entries, tape, later, knots):
    smoother.replay_all(tuning, belief, entries, tape)
    smoother.smooth_back(tuning, entries, tape, later, knots)


@jitable
def _subtract_both_ways(B, a, b):
    """B −= a bᵀ + b aᵀ, for a sparse `a`."""
    for j in range(SIZE):
        if a[j] != 0.0:
            rows.add(B[j], b, -a[j])
            for i in range(SIZE):
                B[i, j] -= a[j] * b[i]


@jitable
def _along(B, first, matrix):
    """The trace of a 3×3 part of B times this matrix."""
    total = 0.0
    for i in range(3):
        total += geo.dot(geo.vector(B[first + i], first), matrix[i])
    return total


@jitable
def _through_process_noise(B, step, block, out):
    """The transpose of diffusion.spread, into the logarithms of the variances."""
    noise, h, v = step.noise, block.elapsed, step.velocity
    tilt = B[TILT, TILT] + B[TILT + 1, TILT + 1]
    turned = tilt - _along(B, VELOCITY, geo.plus_outer(geo.ZERO_MATRIX, v, v))
    turned += geo.square(v) * _along(B, VELOCITY, geo.IDENTITY_MATRIX)
    for i in range(2):
        turned += 2.0 * (B[TILT + i, VELOCITY + i] * v[2] - B[TILT + i, VELOCITY + 2] * v[i])
    parts = diffusion.tilt_noise(noise, block)
    for i in range(3):
        out[at.TILT_NOISE + i] += turned * parts[i] * (sum(parts) < motion.WIDEST)
    for i in range(VELOCITY, SIZE):
        if not at.EXCURSION <= i < MOVED:
            out[at.DRIVER[i]] += B[i, i] * noise[at.DRIVER[i]] * h
    vertical = _along(B, GYRO_BIAS, geo.plus_outer(geo.ZERO_MATRIX, step.R[2], step.R[2]))
    out[at.YAW_BIAS_WALK] += vertical * (
        h * noise[at.YAW_BIAS_WALK] + (step.fresh == NEW_ALL) * step.yaw_prior
    )
    out[at.BIAS_WALK] -= vertical * h * noise[at.BIAS_WALK]
    out[at.THROTTLE] += _along(B, at.LASTING, step.travel) * noise[at.THROTTLE] * h
    for i in range(SIZE if step.fresh != CONTINUED else 0):
        if i >= VELOCITY or step.prior[i] < motion.WIDEST:
            out[at.DRIVER[i]] += B[i, i] * step.prior[i]


@jitable
def _through_observation_noise(gradient, step, block, i, out):
    out[at.OBSERVER[i]] += gradient * step.noise[at.OBSERVER[i]] * observations.stretch(block, i)


@Kernel
def live_gradient(adjoint, entries, tape, given, out):
    """`given` is the gradient with respect to the SMOOTHED states, and to the variance of the
    bias about the vertical. `out` gains that with respect to the logarithm of each variance.
    """
    a, B, w = adjoint.a, adjoint.B, adjoint.work[0]
    for k in range(len(entries) - 1, -1, -1):
        step, block, up = tape[k].step, entries[k].block, tape[k].R[2]
        for i in range(len(SMOOTHED)):
            a[SMOOTHED[i]] += given[k, i]
        for i in range(3):
            for j in range(3):
                B[GYRO_BIAS + i, GYRO_BIAS + j] += given[k, 5] * up[i] * up[j]
        for i in range(step.count - 1, -1, -1):
            H, W, root, z = step.H[i], step.W[i], step.root[i], step.z[i]
            algebra.product(w, W, B, SIZE)
            square, along = rows.inner(w, W), rows.inner(a, W)
            _through_observation_noise(root * root * (square - along * z), step, block, i, out[k])
            rows.add(a, H, -root * along)
            rows.add(w, H, -0.5 * root * square)
            rows.add(w, a, -0.5 * z)
            rows.assign(w, w, root)
            _subtract_both_ways(B, H, w)
        algebra.times_transition(a, step.F)
        algebra.propagate_back(B, step.F, adjoint.work)
        _through_process_noise(B, step, block, out[k])
        if step.fresh != CONTINUED:
            smoother.cut(a, step.fresh)
            motion.forget(B, step.fresh)


@Kernel
def smoothed_gradient(adjoint, entries, tape, given, innovations, out):
    """The same for the smoother. The gradient is smoothed as if it were data, with no precision."""
    a, pull, moved = adjoint.a, adjoint.pull, adjoint.work[0]
    for k in range(len(entries)):
        step = tape[k].step
        if step.fresh != CONTINUED:
            smoother.cut(a, step.fresh)
        for i in range(MOVED):
            moved[i] = rows.inner(step.F[i], a)
        for i in range(MOVED):
            a[i] += moved[i]
        for i in range(step.count):
            innovations[k, i] = -step.root[i] * rows.inner(step.H[i], a)
            rows.add(a, step.W[i], innovations[k, i])
        for i in range(len(SMOOTHED)):
            rows.add(a, tape[k].P[i], given[k, i])
    algebra.clear(a)
    for k in range(len(entries) - 1, -1, -1):
        step, block = tape[k].step, entries[k].block
        for i in range(len(SMOOTHED)):
            a[SMOOTHED[i]] += given[k, i]
        for i in range(step.count - 1, -1, -1):
            own = step.root[i] * (step.z[i] - rows.inner(step.W[i], pull))
            other = step.root[i] * (innovations[k, i] - rows.inner(step.W[i], a))
            _through_observation_noise(own * other, step, block, i, out[k])
            rows.add(pull, step.H[i], own)
            rows.add(a, step.H[i], other)
        algebra.times_transition(a, step.F)
        algebra.times_transition(pull, step.F)
        for i in range(SIZE):
            rows.save(
                adjoint.B[i], rows.plus(rows.plus(rows.zero(), a, 0.5 * pull[i]), pull, 0.5 * a[i])
            )
        _through_process_noise(adjoint.B, step, block, out[k])
        if step.fresh != CONTINUED:
            smoother.cut(a, step.fresh)
            smoother.cut(pull, step.fresh)


@Kernel
def _back_in_time(activities, begins, transposed, d_layer, d_memory, d_gate, d_cell, work):
    """Complete the gradients with respect to the sums that enter the layer, gate and cell."""
    carried, more = work[0], work[1]
    for k in range(len(activities) - 1, -1, -1):
        now, earlier = activities[k], activities[max(k - 1, 0)]
        for i in range(UNITS):
            gate, cell, d = now.gate[i], now.cell[i], carried[i] + d_memory[k, i]
            share, before = 0.25 * (1.0 + gate) ** 2, earlier.units[i] * (not begins[k])
            g, c = 1.0 - gate * gate, 1.0 - cell * cell
            d_gate[k, i] = d * (cell - before) * 0.5 * (1.0 + gate) * g * np.sqrt(abs(g))
            d_cell[k, i] = d * share * c * np.sqrt(abs(c))
            carried[i] = d * (1.0 - share)
        algebra.product(more, d_gate[k], transposed[0], UNITS)
        rows.add(d_layer[k], more, 1.0)
        algebra.product(more, d_cell[k], transposed[1], UNITS)
        for i in range(UNITS):
            slope = 1.0 - now.layer[i] ** 2
            d_layer[k, i] = (d_layer[k, i] + more[i]) * slope * np.sqrt(abs(slope))
        algebra.product(more, d_layer[k], transposed[2], UNITS)
        rows.add(carried, more, 1.0)
        if begins[k]:
            algebra.clear(carried)


def network_gradient(weights, activities, begins, d_output):
    """From the gradient with respect to its outputs to that with respect to each layer."""
    units, layer = activities["units"][:, : UNITS + weights.inputs], activities["layer"]
    d_output = d_output * (1 - (activities["output"] / at.REACH) ** 2) ** 1.5
    d_layer, d_memory = d_output @ weights.skip.T, d_output @ weights.last[:UNITS].T
    d_gate, d_cell = np.empty((2, *d_layer.shape))
    transposed = np.array([weights.gate.T, weights.cell.T, weights.first[:UNITS].T], order="C")
    work = np.zeros((2, UNITS))
    _back_in_time(activities, begins, transposed, d_layer, d_memory, d_gate, d_cell, work)
    first = units.T @ d_layer
    first[:UNITS] = units[:-1, :UNITS].T @ (d_layer[1:] * ~begins[1:, None])
    return {
        "first": first,
        "gate": layer.T @ d_gate,
        "cell": layer.T @ d_cell,
        "last": units.T @ d_output,
        "skip": layer.T @ d_output,
    }
