"""The loss on one example, as a function of the weights of both networks."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from training import passes
from training.jax_backend import jit, translate
from vmf_gravity.estimation import geometry
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.smoother import MARGIN

LENGTH = 650  # Intervals. JAX compiles for one length, so examples are cut or padded to it.
_FLOOR = 0.002**2  # rad²: smaller errors are not worth fitting, and no real truth shows them.
_WINDOW, _WINDOW_WEIGHT = 25, 0.35  # Intervals, and the weight of their errors beside the whole's.
_QUANTILE = 0.95
_CONE, _BIAS, _YAW, _YAW_CONE, _ODDS = 2.0, 0.1, 0.25, 0.7, 1.5  # Weights in the loss.
_IDLE_NOISE = 1e-3  # The weight of the square of a process noise's output above 0.
_HINT, _HINT_TIME = 0.1, 10.0  # The weight of a true error's size, and the s that it is to last.
_FIRST_REST, _UNKNOWN_BIAS = 1.0, 0.002  # That weight at rest, while the bias is so many rad/s off.
_PROCESS_NOISES = Noise._fields.index("level_velocity_residual")


def padded(example):
    """An example of LENGTH intervals. The padding starts anew, and has no truth."""
    index = np.minimum(np.arange(LENGTH), len(example.up) - 1)
    is_padding = np.arange(LENGTH) > index
    intervals, aids = jax.tree.map(lambda x: x[index], (example.intervals, example.aids))
    intervals.start[is_padding] = NEW_ALL
    up, bias, labels = (
        np.where(is_padding[:, None], np.nan, x[index])
        for x in (example.up, example.bias, example.labels)
    )
    return example._replace(intervals=intervals, aids=aids, up=up, bias=bias, labels=labels)


def _rows(vector):
    return jnp.stack(vector, axis=-1)


def _log_error(squares, known, floor):
    """The logarithm of the RMS error, so that every robot counts alike.

    Short windows count too, or a bad start would hide all that follows.
    """
    sums, counts = (x.reshape(-1, _WINDOW).sum(1) for x in (squares * known, known))
    whole = jnp.log(sums.sum() / (counts.sum() + 1e-9) + floor)
    windows = jnp.log(sums / (counts + 1e-9) + floor) @ counts / (counts.sum() + 1e-9)
    return 0.5 * ((1 - _WINDOW_WEIGHT) * whole + _WINDOW_WEIGHT * windows)


def _quantile(squares, limit, known):
    """The pinball loss of `limit` in logarithms, and the share of the squares that it covers."""
    excess, share = 0.5 * jnp.log(stop_gradient(squares) / limit), known / (known.sum() + 1e-9)
    inside = (excess <= 0) @ share
    # A limit should hold for each robot, and not just on average.
    outside = _QUANTILE * (1 + 2 * jnp.maximum(0.8 - inside, 0))
    return jnp.maximum(outside * excess, (_QUANTILE - 1) * excess) @ share, inside


class _Truth:
    def __init__(self, example):
        self.known = 1.0 * jnp.isfinite(example.up[:, 0])
        self.bias_known = self.known * jnp.isfinite(example.bias[:, 0])
        self.up, self.bias = jnp.nan_to_num(example.up), jnp.nan_to_num(example.bias)

    def tilt_squares(self, up):
        return jnp.sum((up - self.up) ** 2, axis=1)

    def bias_loss(self, bias):
        """The loss on the gyro's bias, and its error about the vertical."""
        vertical = jnp.sum((bias - self.bias) * self.up, axis=1)
        level = jnp.sum((bias - self.bias - vertical[:, None] * self.up) ** 2, axis=1)
        errors = [_log_error(x, self.bias_known, 1e-4**2) for x in (vertical**2, level)]
        return self.bias_known.max() * (_YAW * errors[0] + _BIAS * errors[1]), vertical


def _hint(example, truth, noise, first_rest):
    """A measurement that counts for nothing has no gradient either, and would stay so.

    So the noise of the two that show the bias about the vertical is drawn to their true error.
    """
    rate, odometry = _rows(example.intervals.rate) - truth.bias, example.aids.odometry
    total, turning = 0.0, jnp.sum(rate * truth.up, axis=1)
    slipping = rate @ jnp.array(example.settings.odometry_axis) - odometry.yaw_rate
    for variance, error, weight, more in (
        (noise.vertical_rate, turning, _HINT, _FIRST_REST * first_rest),
        (noise.odometry_yaw_rate, slipping, _HINT * (odometry.yaw_rate_count > 0), 0.0),
    ):
        too_small = variance < _HINT_TIME * (error**2 + 1e-8)
        slope = weight * (0.3 - too_small) + more * ~too_small
        total += 0.5 * jnp.sum(truth.bias_known * slope * jnp.log(variance))
    return total / truth.known.sum()


def _odds(example, noise):
    logits = jnp.log(_rows((noise.rest_odds, noise.bad_gyro_odds, noise.bad_odometry_odds)))
    wrong = jnp.logaddexp(0, logits) - jnp.nan_to_num(example.labels) * logits
    return jnp.sum(jnp.isfinite(example.labels) * wrong) / jnp.isfinite(example.up[:, 0]).sum()


def _idle_noise(outputs, known):
    return (
        _IDLE_NOISE
        * known
        @ jnp.sum(jnp.maximum(outputs[:, :_PROCESS_NOISES], 0) ** 2, 1)
        / known.sum()
    )


def _filter_cone(intervals, truth, beliefs, reports):
    """The cone after each step must hold until the next."""
    up, cone, own = _rows(reports.up), reports.cone, stop_gradient(jnp.abs(beliefs.P[0]))
    rate = _rows(intervals.last_rate)[1:] - _rows(beliefs.mean.gyro_bias)[:-1]
    tilting = stop_gradient(jnp.sum(jnp.cross(up[1:], rate) ** 2, axis=1))
    variance = (cone.factor * own + cone.floor)[:-1] + cone.delay_squared[:-1] * tilting
    known = truth.known[1:] * (intervals.start[1:] == CONTINUED)
    limit = 5.991 * (variance + intervals.fault_variance[1:])
    return _quantile(truth.tilt_squares(up)[1:] + _FLOOR, limit, known)


def loss(weights, example, settled):
    """Return the loss, and the errors and coverages that it is made of.

    Once the network is `settled`, a rest that fails to show the bias counts for more.
    """
    truth, inputs = _Truth(example), (example.settings, example.intervals, example.aids)
    intervals, beliefs, reports, summaries = passes.run_filter(weights["forward"], *inputs)
    up = _rows(translate(geometry.up_in_body)(beliefs.attitude))
    error = _log_error(truth.tilt_squares(up), truth.known, _FLOOR)
    bias, drift = truth.bias_loss(_rows(beliefs.mean.gyro_bias))
    covariance = jnp.array(beliefs.P[1])
    drift_variance = jnp.abs(jnp.einsum("ni,ijn,nj->n", up, covariance, up)) + 1e-12
    yaw_cone, _ = _quantile(drift**2 + 1e-10, 4.2 * drift_variance, truth.bias_known)
    cone, inside = _filter_cone(example.intervals, truth, beliefs, reports)
    first_rest = settled * (example.labels[:, 0] == 1) * (jnp.abs(drift) > _UNKNOWN_BIAS)
    total = example.weight * error + bias + _CONE * cone + _YAW_CONE * yaw_cone
    total += _hint(example, truth, reports.noise, first_rest) + _ODDS * _odds(
        example, reports.noise
    )
    total += _idle_noise(reports.outputs, truth.known)
    parts = {"filter": error, "filter inside": inside}

    given = example.settings, intervals, example.aids, stop_gradient(summaries)
    revised, smoothed = passes.run_smoother(weights["backward"], *given)
    squares = truth.tilt_squares(_rows(smoothed.up))
    error = _log_error(squares, truth.known, _FLOOR)
    cone, inside = _quantile(squares + _FLOOR, 5.991 * smoothed.variance / MARGIN, truth.known)
    total += example.weight * error + truth.bias_loss(_rows(smoothed.gyro_bias))[0] + _CONE * cone
    total += _idle_noise(revised.outputs, truth.known)
    return total, parts | {"smoother": error, "smoother inside": inside}


def batch(examples):
    return jax.tree.map(lambda *x: np.array(x), *map(padded, examples))


def _for_each_example(function):
    """The result takes the weights, a batch and `settled`."""

    def mapped(weights, examples, settled):
        # Vectorising is several times quicker to run, but takes 7 GB and minutes to compile.
        size = len(examples.up) if len(examples.up) > 1 else None
        return jax.lax.map(lambda one: function(weights, one, settled), examples, batch_size=size)

    return jit(mapped)


losses, gradients = _for_each_example(loss), _for_each_example(jax.grad(loss, has_aux=True))
