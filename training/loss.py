"""The loss on one example, and its gradient with respect to the weights of both networks."""

import numpy as np
from scipy.special import expit

from training import gradients
from vmf_gravity import compiler
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model import network, smoother
from vmf_gravity.estimation.model.belief import Belief, Tuning
from vmf_gravity.estimation.model.block import CONTINUED, NEW_ALL, Block
from vmf_gravity.estimation.model.correction import Filter

PARTS = ("live", "cone", "inside", "yaw", "yaw cone", "odds", "smoothed", "its cone", "inside")
_FLOOR = 0.002**2  # rad²: smaller errors are not worth fitting, and no real truth shows them.
_WINDOW, _WINDOWS = 25, 0.35  # Blocks, and the weight of their own errors beside the whole's.
_QUANTILE = 0.95
_CONE, _BIAS, _YAW, _YAW_CONE, _ODDS = 2.0, 0.1, 0.25, 0.7, 1.5  # Weights in the loss.
# That of the estimate, where a sensor is wrong throughout. More makes sound robots worse.
_FAULTY = {"miswired": 0.03, "bad_odometry": 0.25}
_RESTLESS = 1e-3  # That of the square of a walk's output above 0. It keeps idle noise small.
_HINT, _HINTED_TIME = 0.1, 10.0  # That of a true error's size, taken to last this many s.
_FIRST_REST, _UNKNOWN_BIAS = 1.0, 0.002  # Its weight at rest, while the bias is so many rad/s off.
_LONGEST = 3200  # Blocks.


def _log_error(squares, known, floor):
    """The logarithm of the RMS error, so that every robot counts alike; and its gradient.

    Short windows count too, or a bad start would hide all that follows.
    """
    window = np.arange(len(squares)) // _WINDOW
    counts, count = np.bincount(window, known), known.sum() + 1e-9
    means = np.bincount(window, squares * known) / (counts + 1e-9) + floor
    whole = squares @ known / count + floor
    value = (1 - _WINDOWS) * np.log(whole) + _WINDOWS * np.log(means) @ counts / count
    return 0.5 * value, 0.5 * known / count * ((1 - _WINDOWS) / whole + _WINDOWS / means[window])


def _quantile(squares, limit, known):
    """The pinball loss in logarithms, its gradient by that of `limit`, and the share inside."""
    excess, share = 0.5 * np.log(squares / limit), known / (known.sum() + 1e-9)
    slope = (excess > 0) - (1 - _QUANTILE)
    return slope * excess @ share, -0.5 * slope * share, (excess <= 0) @ share


def _cone(squares, terms, fixed, known, out):
    """The spread is `fixed` plus three terms, each in proportion to one of the cone's outputs."""
    spread = fixed + terms.sum(1)
    value, slope, inside = _quantile(squares + _FLOOR, 5.991 * spread, known)
    # It should hold for each robot, and not just on average.
    slope = np.where(slope < 0, slope * (1 + 2 * max(0.8 - inside, 0)), slope)
    out[:, at.CONE_FACTOR : at.CONE_LAG + 1] += _CONE * terms * (slope / spread)[:, None]
    return value, inside


def _squares(x):
    return np.einsum("ij,ij->i", x, x)


class Fitter:
    """Holds the memory that an example needs."""

    def __init__(self):
        kinds = (smoother.Entry, smoother.Replay, network.Activity, smoother.Knot)
        self._memory = [compiler.allocate(kind, _LONGEST, compiled=True) for kind in kinds]

    def set_weights(self, arrays):
        self.live, self.hindsight = (
            compiler.pack(network.from_arrays(name, arrays)) for name in ("live", "hindsight")
        )

    def _take(self, example):
        size, offset = (
            compiler.structs.dtype_of(Block).itemsize,
            self._memory[0].dtype.fields["block"][1],
        )
        blocks = example.blocks.reshape(-1, size)
        self.entries, self.tape, self.activities, self.knots = (
            part[: len(blocks)] for part in self._memory
        )
        self.entries.view(np.uint8).reshape(len(blocks), -1)[:, offset : offset + size] = blocks
        self.tuning = _new(Tuning)
        for name, value in example.settings.items():
            setattr(self.tuning, name, value)
        self.known = 1.0 * np.isfinite(example.up[:, 0])
        self.up = np.nan_to_num(example.up).astype(float)
        self.bias_known = self.known * np.isfinite(example.bias[:, 0])
        self.bias = np.nan_to_num(example.bias).astype(float)

    def _errors(self, up, bias, weight):
        """The losses on tilt and on the bias about the vertical, and their gradient."""
        given, R = np.zeros((len(up), 6)), self.tape["R"]
        tilt, slope = _log_error(_squares(up - self.up), self.known, _FLOOR)
        given[:, :2] = 2 * weight * slope[:, None] * np.einsum("nij,nj->ni", R[:, :2], up - self.up)
        drift = np.einsum("ij,ij->i", bias - self.bias, self.up)
        yaw, slope = _log_error(drift**2, self.bias_known, 1e-4**2)
        given[:, 2:5] = (2 * _YAW * slope * drift)[:, None] * self.up
        level = bias - self.bias - drift[:, None] * self.up
        slope = _log_error(_squares(level), self.bias_known, 1e-4**2)[1]
        given[:, 2:5] += 2 * _BIAS * slope[:, None] * level
        return tilt, yaw * self.bias_known.any(), drift, given

    def _hint(self, out, first_rest):
        """An observation that counts for nothing has no gradient either, and would stay so.

        So the noise of the two that show the bias about the vertical is drawn to their true error.
        """
        blocks, noise = self.entries["block"], self.tape["step"]["noise"]
        rate, share = blocks["rate"] - self.bias, self.bias_known / len(out)
        turning = np.einsum("ij,ij->i", rate, self.up)
        skid = np.einsum("ij,ij->i", rate, blocks["yaw_axis"]) - blocks["yaw_rate"]
        for i, error, made in ((at.TURNING, turning, 1), (at.SKID, skid, blocks["yaw_rate_count"])):
            too_small = noise[:, i] < _HINTED_TIME * (error**2 + 1e-8)
            slope = _HINT * (made > 0) * (0.3 - too_small)
            if i == at.TURNING:  # Such blocks are few, and decide all the yaw that follows.
                slope += _FIRST_REST * first_rest * ~too_small
            out[:, i] += 0.5 * share * slope

    def _lateness(self):
        return self.tuning.latency**2 + 0.5 * self.tape["step"]["late"]

    def _live(self, example, weight, settled):
        n, tape, blocks = len(self.entries), self.tape, self.entries["block"]
        variances, out = np.empty((n, 2)), np.zeros((n, at.SIZE))
        run = (self.entries, tape, self.activities, variances)
        gradients.run_live(_new(Filter), self.live, self.tuning, *run)
        tilt, yaw, drift, given = self._errors(tape["R"][:, 2], tape["bias"], weight)
        doubt = np.abs(variances[:, 1]) + 1e-12
        yaw_cone, slope, _ = _quantile(drift**2 + 1e-10, 4.2 * doubt, self.bias_known)
        given[:, 5] = _YAW_CONE * slope / doubt
        gradients.live_gradient(_new(gradients.Adjoint), self.entries, tape, given, out)
        self._hint(out, settled * (example.labels[:, 0] == 1) * (np.abs(drift) > _UNKNOWN_BIAS))

        # A cone must hold until the next correction.
        ahead, noise = tape["step"]["R"][1:, 2], tape["step"]["noise"][:-1]
        tilting = _squares(np.cross(ahead, blocks["last_rate"][1:] - tape["bias"][:-1]))
        terms = noise[:, at.CONE_FACTOR : at.CONE_LAG + 1].copy()
        terms[:, 0] *= np.abs(variances[:-1, 0])
        terms[:, 2] *= tilting
        fixed = blocks["fault_variance"][1:] + self._lateness()[:-1] * tilting
        known = self.known[1:] * (blocks["fresh"][1:] == CONTINUED)
        cone, inside = _cone(_squares(ahead - self.up[1:]), terms, fixed, known, out[:-1])

        odds = slice(at.AT_REST, at.BAD_ODOMETRY + 1)
        logits = np.log(tape["step"]["noise"][:, odds])
        labelled, labels = np.isfinite(example.labels) / n, np.nan_to_num(example.labels)
        out[:, odds] += _ODDS * labelled * (expit(logits) - labels)
        wrong = np.sum(labelled * (np.logaddexp(0, logits) - labels * logits))
        return (tilt, cone, inside, yaw, yaw_cone, wrong), out

    def _smoothed(self, weight):
        n, tape, knots = len(self.entries), self.tape, self.knots
        later, out = _new(smoother.Hindsight), np.zeros((n, at.SIZE))
        gradients.run_hindsight(later, self.hindsight, self.entries, self.activities)
        gradients.run_smoother(self.tuning, _new(Belief), self.entries, tape, later, knots)
        tilt, _, _, given = self._errors(knots["up"], knots["bias"], weight)
        work = np.empty((n, at.OBSERVATIONS))
        gradients.smoothed_gradient(_new(gradients.Adjoint), self.entries, tape, given, work, out)

        terms = tape["step"]["noise"][:, at.CONE_FACTOR : at.CONE_LAG + 1].copy()
        terms[:, 0] *= knots["variance"]
        terms[:, 2] *= knots["tilting"]
        fixed = self._lateness() * knots["tilting"]
        return (tilt, *_cone(_squares(knots["up"] - self.up), terms, fixed, self.known, out)), out

    def _back(self, weights, begins, out):
        out = 2 * out  # An output is half the logarithm of a variance.
        walks = np.maximum(self.activities["output"][:, : at.SWAY], 0)
        out[:, : at.SWAY] += 2 * _RESTLESS / len(out) * walks
        return gradients.network_gradient(weights, self.activities, begins, out)

    def __call__(self, example, *, smooth=True, settled=False):
        """The PARTS of the loss, and its gradient for each network.

        Once the network is `settled`, a rest that fails to show the bias counts for more.
        """
        self._take(example)
        weight = _FAULTY.get(example.kind, 1.0)
        parts, out = self._live(example, weight, settled)
        begins = self.entries["block"]["fresh"] == NEW_ALL
        found = {"live": self._back(self.live, begins, out)}
        if not smooth:
            return (*parts, np.nan, np.nan, np.nan), found
        more, out = self._smoothed(weight)
        ends = np.r_[True, begins[:0:-1]]
        found["hindsight"] = self._back(self.hindsight, ends, out[::-1])
        return (*parts, *more), found


def _new(kind):
    return compiler.new(kind, compiled=True)
