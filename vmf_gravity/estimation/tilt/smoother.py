"""The steps of the smoother, which makes three passes over the intervals that the filter has kept.

A backward network revises the noise, with what later data shows. The filter runs again with that
noise. A modified Bryson-Frazier pass then goes backwards, and gives the smoothed states.
"""

import math
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import concatenate, stack
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.linalg import Gain
from vmf_gravity.estimation.tilt import cone, features, network, step
from vmf_gravity.estimation.tilt.belief import Belief, bias_covariance
from vmf_gravity.estimation.tilt.cone import Cone
from vmf_gravity.estimation.tilt.initialisation import kept_states
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, NEW_MOTION, Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids
from vmf_gravity.estimation.tilt.network import Weights
from vmf_gravity.estimation.tilt.noise import Noise, from_outputs
from vmf_gravity.estimation.tilt.states import INDEX, SIZE

OUTPUT_SCALE = 0.25  # Brings the forward network's outputs to the size of a feature.
MARGIN = 1.3  # On the published variance. The smoother is a little too sure of unfamiliar sensors.
_BIAS_TIME = 60.0  # s after a start from which its first gyro bias is taken.
_LARGE_BIAS = 0.03  # rad/s: a smaller bias upsets no linearisation, and starts from 0.


class Summary(NamedTuple):
    """What the smoother keeps of a filter step. `revise` replaces its outputs and its bias."""

    features: Array = np.zeros(len(features.NAMES))
    outputs: Array = np.zeros(len(Noise._fields))
    gyro_bias: Vector = geo.ZERO  # rad/s
    bias_variance: float = 0.0  # (rad/s)², summed over the axes.


class Future(NamedTuple):
    """What the backward network's pass knows of later intervals."""

    memory: Array = np.zeros(network.UNITS)
    bias_sum: Vector = geo.ZERO  # The filter's later gyro biases, each times its weight.
    weight_sum: float = 0.0


class Record(NamedTuple):
    """What the last pass needs of a step of the second."""

    F: Array
    gain: Gain
    cone: Cone
    rotation: Matrix  # The attitude after the update.
    gyro_bias: Vector
    P: Array  # The covariance's two rows for tilt, and then its three for the gyro's bias.


class Adjoint(NamedTuple):
    """The smoothed mean is x + P λ, and the smoothed covariance is P − P Λ P."""

    vector: Array = np.zeros(SIZE)  # λ
    matrix: Array = np.zeros((SIZE, SIZE))  # Λ
    persistent_yaw_rate: float = math.inf  # rad/s that last until the end.


class Smoothed(NamedTuple):
    """The smoothed state at the end of an interval."""

    up: Vector = geo.UP  # In the IMU frame.
    gyro_bias: Vector = geo.ZERO  # rad/s
    variance: float = 0.0  # rad² of tilt to publish.


def summarise(belief: Belief, report: step.Report) -> Summary:
    variance = geo.trace(bias_covariance(belief.P))
    return Summary(report.features, report.outputs, belief.mean.gyro_bias, variance)


def start_for_smoother(interval: Interval, report: step.Report) -> tuple[int, float]:
    """The interval's `start` and `gap_variance`, as the smoother must take them.

    The backward pass is linear, and cannot span an error that has turned gravity upside down.
    """
    anew = max(interval.start, NEW_MOTION), math.pi**2
    return anew if report.inverted else (interval.start, interval.gap_variance)


def revise(
    future: Future, summary: Summary, interval: Interval, weights: Weights
) -> tuple[Future, Summary]:
    """Take one step back with the backward network, and find a gyro bias to start from."""
    inputs = concatenate(summary.features, OUTPUT_SCALE * summary.outputs)
    memory, outputs = network.run(weights, future.memory, inputs)

    h = interval.elapsed
    fade, weight = _BIAS_TIME / (_BIAS_TIME + h), h / (abs(summary.bias_variance) + 1e-7)
    bias_sum = geo.plus(geo.scaled(future.bias_sum, fade), summary.gyro_bias, weight)
    weight_sum = fade * future.weight_sum + weight
    bias = geo.scaled(bias_sum, 1.0 / weight_sum)
    bias = geo.scaled(bias, geo.square(bias) / (geo.square(bias) + _LARGE_BIAS**2))

    forgotten = Future(0.0 * memory, geo.ZERO, 0.0)
    future = forgotten if interval.start == NEW_ALL else Future(memory, bias_sum, weight_sum)
    return future, summary._replace(outputs=outputs, gyro_bias=bias)


def replay(
    belief: Belief, revised: Summary, interval: Interval, aids: Aids, settings: Settings
) -> tuple[Belief, Record]:
    """Take a step of the filter with the revised noise."""
    belief, prediction = step.predict(belief, interval, aids, revised.gyro_bias, settings)
    noise = from_outputs(revised.outputs)
    belief, F, done, terms = step.correct(belief, prediction, noise, interval, aids, settings)
    P, i, j = belief.P, INDEX.tilt, INDEX.gyro_bias
    rows = stack((P[i], P[i + 1], P[j], P[j + 1], P[j + 2]))
    rotation = geo.to_matrix(belief.attitude)
    return belief, Record(F, done.gain, terms, rotation, belief.mean.gyro_bias, rows)


def example_record() -> Record:
    """A record to lay out memory by. Its shapes follow from the list of measurements."""
    return replay(Belief(), Summary(), Interval(elapsed=0.2), Aids(), Settings())[1]


def _smoothed(adjoint: Adjoint, record: Record, interval: Interval) -> Smoothed:
    P, later, terms = record.P, adjoint.vector, record.cone
    x, y = P[0] @ later, P[1] @ later
    up = geo.direction(geo.times_transposed(record.rotation, (x, y, 1.0 - 0.33 * (x * x + y * y))))
    bias = geo.plus(record.gyro_bias, (P[2] @ later, P[3] @ later, P[4] @ later))

    filtered = P[0, INDEX.tilt] + P[1, INDEX.tilt + 1]
    gained = (
        linalg.product(P[0], adjoint.matrix) @ P[0] + linalg.product(P[1], adjoint.matrix) @ P[1]
    )
    own = 0.5 * max(filtered - gained, 1e-6 * filtered)
    rate = geo.minus(interval.rate, bias)
    varying = interval.rate_power - geo.square(interval.rate)
    tilting = max(varying + geo.square(rate) - geo.dot(up, rate) ** 2, 0.0)
    variance = MARGIN * (terms.factor * own + terms.floor + terms.delay_squared * tilting)
    false_turn = cone.false_turn(adjoint.persistent_yaw_rate, terms.speed_squared)
    return Smoothed(up, bias, max(variance, max(cone.contradiction(interval, up), false_turn)))


def _cut(adjoint: Adjoint, interval: Interval) -> Adjoint:
    """Let nothing pass back through the states that this interval reinitialised."""
    kept = kept_states(interval)
    persistent = math.inf if interval.start == NEW_ALL else adjoint.persistent_yaw_rate
    return Adjoint(kept * adjoint.vector, linalg.forget(adjoint.matrix, kept), persistent)


def smooth(adjoint: Adjoint, record: Record, interval: Interval) -> tuple[Adjoint, Smoothed]:
    """Find the smoothed state at the end of an interval, and carry the adjoint to its start."""
    persistent = min(adjoint.persistent_yaw_rate, record.cone.persistent_yaw_rate)
    smoothed = _smoothed(adjoint._replace(persistent_yaw_rate=persistent), record, interval)
    vector, matrix, _ = linalg.condition_back(adjoint.vector, adjoint.matrix, record.gain)
    vector, matrix = linalg.propagate_back(vector, matrix, record.F)
    adjoint = Adjoint(vector, matrix, persistent)
    return adjoint if interval.start == CONTINUED else _cut(adjoint, interval), smoothed
