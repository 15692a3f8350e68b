"""Smooth the states, given the events of the hypothesis that was most probable at the end.

That hypothesis is filtered again, and a modified Bryson–Frazier backward pass follows. To bound
memory, each chunk of intervals is replayed from a checkpoint just before that pass needs it.
"""

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Array
from vmf_gravity.compiler import keep, matrix, reset
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg, von_mises
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import filter_bank, hypothesis, measurement, prediction, states
from vmf_gravity.estimation.heading.filter_bank import SLOTS, FilterBank
from vmf_gravity.estimation.heading.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.heading.states import EARTH, HARD_IRON, SIZE
from vmf_gravity.estimation.heading.tuning import HeadingTuning

CHUNK = 64  # Intervals between two checkpoints.
_SMOOTHED = (EARTH, EARTH + 1, states.DRIFT, states.SCALE)  # The states that the output needs.


@dataclass(slots=True)
class Epoch:
    """What the smoother knows at the end of one interval."""

    # From the forward pass. The arrays have an entry for each slot of the filter bank.
    parents: Array = matrix(SLOTS, dtype=int)
    events: Array = matrix(SLOTS, dtype=int)
    event_variances: Array = matrix(SLOTS)
    markov_variances: Array = matrix(SLOTS)
    mixture_variance: float = 0.0  # What the other hypotheses add to the variance of ψ (rad²).

    # Of the hypothesis that was most probable at the end.
    slot: int = 0
    markov_variance: float = 0.0  # Raised ahead of a larger disturbance.
    disturbed: bool = False
    new_earth: bool = False  # The interval's event was NEW_EARTH.
    new_field: bool = False  # It was a NEW_EARTH from a field that was disturbed.
    earth_time: float = 0.0  # s
    ambiguity: float = 0.0  # Variance of ψ because another field may be the Earth's (rad²).

    # From the backward pass.
    psi: float = 0.0  # ψ according to the smoothed Gaussian (rad).
    variance: float = 0.0  # Variance of ψ to publish (rad²).
    drift: float = 0.0  # rad/s
    yaw_error: float = 0.0  # Change of ψ over the interval due to the gyro's errors (rad).
    measured_mu: float = 0.0  # ψ according to the interval's readings, given all other states.
    measured_kappa: float = 0.0  # Concentration of `measured_mu`.
    reinitialised: bool = False  # ψ is independent of its value in the interval before.
    mu: float = 0.0  # ψ after smoothing on the circle (rad).
    kappa: float = 0.0  # Concentration of `mu`.


@dataclass(slots=True)
class Replay:
    """One replayed update, and the filtered hypothesis after it, for the states in _SMOOTHED."""

    step: Step = field(default_factory=Step)
    frame_yaw: float = 0.0
    mean: Array = matrix(len(_SMOOTHED))
    P: Array = matrix(len(_SMOOTHED), SIZE)


def trace_best(
    bank: FilterBank, intervals: list[MagInterval], epochs: list[Epoch], tuning: HeadingTuning
) -> None:
    """Run the filter bank, and trace its final most probable hypothesis back to the start."""
    for n in range(len(intervals)):
        epoch = epochs[n]
        filter_bank.update(bank, intervals[n], tuning)
        for slot in range(SLOTS):
            hyp = bank.slots[slot]
            epoch.parents[slot], epoch.events[slot] = hyp.parent, hyp.event
            epoch.event_variances[slot] = hyp.event_variance
            epoch.markov_variances[slot] = hyp.markov_variance
        epoch.mixture_variance = filter_bank.mixture_variance(bank, tuning)
    slot, markov, mixture = bank.best, 0.0, math.inf
    for n in range(len(intervals) - 1, -1, -1):
        epoch, lengths = epochs[n], prediction.distance(intervals[n], tuning)
        epoch.slot, slot = slot, int(epoch.parents[slot])
        markov = markov * tuning.lookahead / (tuning.lookahead + lengths)
        epoch.markov_variance = markov = max(markov, epoch.markov_variances[epoch.slot])
        epoch.mixture_variance = mixture = min(mixture, epoch.mixture_variance)


def _replay(
    hyp: Hypothesis, out: Replay, interval: MagInterval, epoch: Epoch, tuning: HeadingTuning
) -> None:
    hyp.event = int(epoch.events[epoch.slot])
    hyp.event_variance = float(epoch.event_variances[epoch.slot])
    measurement.update(hyp, out.step, interval, tuning)
    hyp.markov_variance, out.frame_yaw = epoch.markov_variance, hyp.frame_yaw
    for i in range(len(_SMOOTHED)):
        out.mean[i] = hyp.mean[_SMOOTHED[i]]
        out.P[i] = hyp.P[_SMOOTHED[i]]
    epoch.disturbed, epoch.new_field = hypothesis.is_disturbed(hyp), hyp.new_field
    epoch.new_earth, epoch.earth_time = hyp.event == states.NEW_EARTH, hyp.earth_time
    epoch.ambiguity = filter_bank.ambiguity_variance(hyp, tuning)
    epoch.variance = filter_bank.systematic_variance(hyp, interval, tuning)


def _smooth_epoch(
    adjoint: Hypothesis, replay: Replay, interval: MagInterval, epoch: Epoch, tuning: HeadingTuning
) -> Vector:
    """Return the smoothed horizontal field. `adjoint` holds λ and Λ of x + P λ and P − P Λ P."""
    x = replay.mean[0] + replay.P[0] @ adjoint.mean
    y = replay.mean[1] + replay.P[1] @ adjoint.mean
    epoch.psi = replay.frame_yaw + math.atan2(x, y)
    epoch.drift = replay.mean[2] + replay.P[2] @ adjoint.mean
    scale = replay.mean[3] + replay.P[3] @ adjoint.mean
    epoch.yaw_error = epoch.drift * interval.elapsed + scale * interval.yaw
    across = y * replay.P[0] - x * replay.P[1]  # Covariance with the error across the field.
    filtered = y * across[EARTH] - x * across[EARTH + 1]
    smoothed = (
        max(filtered - linalg.product(across, adjoint.P) @ across, 1e-9 * filtered, 0.0) + 1e-30
    )
    kappa = (x * x + y * y) ** 2 / (tuning.smoothed_inflation * smoothed)
    epoch.variance += von_mises.variance(kappa)
    return x, y, 0.0


def _step_back(adjoint: Hypothesis, step: Step, earth: Vector, epoch: Epoch) -> None:
    """Carry λ and Λ back over one step, and turn the smoothed residual into a measurement of ψ."""
    adjoint.mean, adjoint.P, residuals = linalg.condition_back(adjoint.mean, adjoint.P, step.gain)
    x, y, _ = geo.vector(residuals)
    residual = step.r[0] * x * earth[1] - step.r[1] * y * earth[0]
    epoch.measured_mu = epoch.psi + math.atan2(residual, geo.square(earth))
    epoch.measured_kappa = geo.square(earth) / step.r[0]
    for i in range(step.shears - 1, -1, -1):
        source, target, factor = step.sources[i], step.targets[i], step.factors[i]
        adjoint.mean[source] += factor * adjoint.mean[target]
        adjoint.P = linalg.shear(adjoint.P, source, target, factor)


def smooth(
    bank: FilterBank,
    intervals: list[MagInterval],
    epochs: list[Epoch],
    work: tuple[list[Hypothesis], list[Replay]],
    tuning: HeadingTuning,
) -> None:
    """`work` has room for the checkpoint of each chunk, and for the replays of one chunk."""
    checkpoints, replays = work
    last, hyp, adjoint = (len(intervals) - 1) // CHUNK, bank.slots[SLOTS], bank.slots[SLOTS + 1]
    prediction.initialise(hyp, intervals[0], bank.best > 0, tuning)
    if bank.best > 0:  # Start from the final hard iron, so that the field is roughly right at once.
        geo.put(hyp.mean, geo.vector(bank.slots[bank.best].mean, HARD_IRON), HARD_IRON)
    keep(checkpoints, 0, hyp)
    for n in range(last * CHUNK):
        _replay(hyp, replays[0], intervals[n], epochs[n], tuning)
        if (n + 1) % CHUNK == 0:
            keep(checkpoints, (n + 1) // CHUNK, hyp)
    reset(adjoint)
    for k in range(last, -1, -1):
        first, end = k * CHUNK, min((k + 1) * CHUNK, len(intervals))
        for n in range(first, end):
            _replay(checkpoints[k], replays[n - first], intervals[n], epochs[n], tuning)
        for n in range(end - 1, first - 1, -1):
            earth = _smooth_epoch(adjoint, replays[n - first], intervals[n], epochs[n], tuning)
            _step_back(adjoint, replays[n - first].step, earth, epochs[n])
            epochs[n].measured_kappa *= intervals[n].count > 0
