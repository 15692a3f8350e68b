"""Drive the passes of `tilt.smoother` over a recording, and interpolate the result to every row.

The entries come in chunks. Each chunk is replayed from a checkpoint just before the backward pass
needs it, which keeps the gains of ten hours out of memory.
"""

import functools
import math
from dataclasses import dataclass, field

from vmf_gravity import compiler
from vmf_gravity.compiler import Kernel, fetch, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Rows, turned
from vmf_gravity.estimation.strapdown.state import Entry
from vmf_gravity.estimation.strapdown.yaw_bias import beyond_drift
from vmf_gravity.estimation.strapdown.yaw_drift import unproven_angle
from vmf_gravity.estimation.tilt import network, smoother
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, Settings
from vmf_gravity.estimation.tilt.network import Weights
from vmf_gravity.estimation.tilt.smoother import Adjoint, Future, Record

CHUNK = 256  # Entries.
_example_record = functools.cache(smoother.example_record)


@dataclass(slots=True)
class Checkpoint:
    """A belief in a struct, since a kernel can change only a struct in place."""

    belief: Belief = field(default_factory=Belief)


@dataclass(slots=True)
class Replayed:
    """A record in a struct, for the same reason."""

    record: Record = field(default_factory=_example_record)


@dataclass(slots=True)
class Passes:
    """What each pass carries from one entry to the next."""

    weights: Weights = field(default_factory=lambda: network.load("backward"))
    future: Future = field(default_factory=Future)
    adjoint: Adjoint = field(default_factory=Adjoint)

    # Backwards: what the filter knew of the gyro by the end of its run.
    has_final: bool = False
    gyro_matrix: Matrix = geo.ZERO_MATRIX
    yaw_bias_variance: float = 0.0
    yaw_bias: float = math.nan
    yaw_bias_time: float = 0.0
    unused_angle: Vector = geo.ZERO  # rad of the bias that yaw did not use, along the IMU's axes.
    elapsed: float = 0.0  # s

    # Forwards.
    frame: Quaternion = geo.IDENTITY  # The level frame in the smoothed world.
    variance: float = 0.0  # rad² of tilt at the end of the last entry.


@Kernel
def _revise(passes: Passes, entries: list[Entry]) -> None:
    for k in range(len(entries) - 1, -1, -1):
        entry = entries[k]
        revised = smoother.revise(passes.future, entry.summary, entry.interval, passes.weights)
        passes.future, entry.summary = revised


@Kernel
def _replay(now: Checkpoint, entries: list[Entry], settings: Settings, out: list[Replayed]) -> None:
    """`out` has room for all entries, or for one where only the belief is wanted."""
    for k in range(len(entries)):
        entry = entries[k]
        replayed = smoother.replay(now.belief, entry.summary, entry.interval, entry.aids, settings)
        now.belief, out[k % len(out)].record = replayed


def _find_yaw_error(passes: Passes, entry: Entry) -> None:
    """Find how far the errors of the gyro that the filter had left turned yaw in this interval."""
    interval, bias, h = entry.interval, entry.smoothed.gyro_bias, entry.interval.elapsed
    if not passes.has_final:
        passes.gyro_matrix, passes.yaw_bias_variance = interval.gyro_matrix, entry.yaw_bias_variance
    if math.isnan(passes.yaw_bias):
        passes.yaw_bias, passes.yaw_bias_time = entry.yaw_bias, entry.yaw_bias_time
    passes.yaw_bias_variance = min(passes.yaw_bias_variance, entry.yaw_bias_variance)
    matrix = geo.plus_matrix(passes.gyro_matrix, interval.gyro_matrix, -1.0)
    error = geo.plus(
        geo.times(matrix, geo.minus(interval.rate, bias)), geo.minus(bias, interval.gyro_bias)
    )
    unused = unproven_angle(interval, bias, passes.yaw_bias_variance)
    up = interval.rotation_integral[2]
    excess = (geo.dot(up, bias) - unused) / h - passes.yaw_bias
    entry.excess_bias = (
        0.0 if math.isnan(excess) else excess * beyond_drift(excess, passes.yaw_bias_time)
    )
    entry.yaw_error = geo.dot(up, error) - unused - entry.excess_bias * h

    passes.unused_angle = geo.plus(passes.unused_angle, entry.smoothed.up, unused)
    passes.elapsed, passes.has_final = passes.elapsed + h, interval.start != NEW_ALL
    passes.yaw_bias = math.nan if entry.restarted else passes.yaw_bias


@Kernel
def _smooth_back(passes: Passes, entries: list[Entry], replayed: list[Replayed]) -> None:
    for k in range(len(entries) - 1, -1, -1):
        entry = entries[k]
        passes.adjoint, entry.smoothed = smoother.smooth(
            passes.adjoint, replayed[k].record, entry.interval
        )
        _find_yaw_error(passes, entry)


def _levelled(frame: Quaternion, up: Vector) -> Quaternion:
    return geo.normalised(geo.multiply(geo.levelling(geo.rotate(frame, up)), frame))


@Kernel
def write_rows(passes: Passes, entries: list[Entry], rows: Rows) -> None:
    """Turn each row from its level frame to the smoothed world."""
    for k in range(len(entries)):
        entry, interval, smoothed = entries[k], entries[k].interval, entries[k].smoothed
        up, first = geo.rotate(interval.last_attitude, smoothed.up), passes.frame
        before, after = passes.variance, smoothed.variance + entry.suspect_variance
        if interval.start != CONTINUED:  # Up drifts in the level frame while the bias is unknown.
            drift = geo.times(
                interval.rotation_integral, geo.minus(smoothed.gyro_bias, interval.gyro_bias)
            )
            first_up = geo.minus(up, geo.cross(drift, up))
            first, before = _levelled(geo.IDENTITY if entry.restarted else first, first_up), after
        last = geo.multiply(geo.about_z(-entry.yaw_error), _levelled(first, up))
        bias = geo.plus(smoothed.gyro_bias, smoothed.up, -entry.excess_bias)
        row, count = entry.first_row, entry.end_row - entry.first_row
        for n in range(row, row + count):
            share = (n - row) / count
            beta = 1.0 / (before + share * (after - before))
            store(rows, n, turned(fetch(rows, n, Row), geo.between(first, last, share), beta, bias))
        passes.frame, passes.variance = geo.multiply(last, geo.inverse(entry.turn)), after


def smooth(chunks: list[list[Entry]], settings: Settings, rows: Rows, *, compiled: bool) -> Vector:
    """Smooth the rows in place. Return the mean rad/s of their bias that yaw did not use."""
    passes = compiler.new(Passes, compiled=compiled)
    for chunk in reversed(chunks):
        _revise.bind(compiled, passes, chunk)()

    replayed = compiler.allocate(Replayed, max(map(len, chunks)) + 1, compiled=compiled)
    checkpoints = [compiler.new(Checkpoint, compiled=compiled)]
    for chunk in chunks[:-1]:
        checkpoints.append(compiler.clone(checkpoints[-1]))
        _replay.bind(compiled, checkpoints[-1], chunk, settings, replayed[:1])()
    for chunk in reversed(chunks):
        _replay.bind(compiled, checkpoints.pop(), chunk, settings, replayed)()
        _smooth_back.bind(compiled, passes, chunk, replayed)()

    for chunk in chunks:
        write_rows.bind(compiled, passes, chunk, rows)()
    return geo.scaled(passes.unused_angle, 1.0 / max(passes.elapsed, 1e-9))
