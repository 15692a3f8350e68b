"""Screen one row of input, and hand on the clean samples that it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import clock as clocks
from vmf_gravity.estimation.screening import repairs, values
from vmf_gravity.estimation.screening.clock import LONGEST_BRIDGE, Clock
from vmf_gravity.estimation.screening.values import Clipping, Units

# What a sample is to a model.
STEP = 0  # It moves time on.
BETWEEN = 1  # It has no gyro, and lies `step` ahead. The next gyro sample will cover that time.
DOUBTFUL = 2  # Its stamp is far off. Answer as if it were true; it comes again as a STEP.

_UNSEEN_RATE = 0.5  # rad/s: how fast a robot may turn while no gyro reports it.
_HALVES_APART = 0.15  # s by which the stamps of a gyro and an accelerometer may differ.
_LONGEST_GAP = 1e3  # s: a longer one leaves no less knowledge.


@dataclass(slots=True)
class Sample:
    """In SI units. A reading that is missing or was skipped is ABSENT."""

    kind: int = STEP
    row: int = 0  # Where it stood in the input.
    restart: bool = False  # Forget everything before taking it.
    step: float = 0.0  # s that the gyro's reading covers.
    lost: float = 0.0  # s for which no sample came before it.
    fault_variance: float = 0.0  # rad² of rotation that the gyro missed during the step.
    gyro: Vector = ABSENT
    accel: Vector = ABSENT
    velocity: Vector = ABSENT


@dataclass(slots=True)
class Screen:
    stateless: bool = False  # As in Config.
    clock: Clock = field(default_factory=Clock)
    units: Units = field(default_factory=Units)
    clipping: Clipping = field(default_factory=Clipping)
    gyro_age: float = math.inf  # s since the gyro was last there.
    held: Sample = field(default_factory=Sample)  # The DOUBTFUL sample that waits.
    # What `screen` yields: the held sample once it is settled, and the new one.
    clean: list[Sample] = field(default_factory=lambda: [Sample(), Sample()])
    counts: Ints = matrix(len(repairs.ADVICE), dtype=int)  # Of each kind of repair.


def reset(screen: Screen) -> None:
    """Forget everything but the settings and the counts."""
    clocks.reset(screen.clock)
    units, clipping = screen.units, screen.clipping
    units.in_g, units.log_size, units.count, units.age = False, 0.0, 0, 0.0
    clipping.last = clipping.changes = geo.ZERO
    clipping.peak, clipping.samples, screen.gyro_age = 0.0, 0, math.inf


@jitable
def gap_variance(rate: Vector, lost: float) -> float:
    """How far the robot may have turned unseen. Across a short gap the rate explains most."""
    return (_UNSEEN_RATE**2 + geo.square(rate)) * lost * lost * min(1.0, lost / LONGEST_BRIDGE)


@inlined
def _copy_readings(sample: Sample, source: Sample) -> None:
    sample.row, sample.gyro = source.row, source.gyro
    sample.accel, sample.velocity = source.accel, source.velocity


@inlined
def _make_step(screen: Screen, sample: Sample, step: float, lost: float) -> None:
    if lost == math.inf or screen.stateless:
        sample.restart, step = True, 0.0
    sample.kind, sample.step, sample.lost = STEP, step, lost
    if screen.units.count > 0:
        screen.units.age += step
    if geo.present(sample.gyro):
        screen.gyro_age = 0.0
        sample.fault_variance = values.clipping_variance(
            screen.clipping, sample.gyro, step, screen.counts
        )
    else:
        screen.gyro_age += step
        sample.fault_variance = _UNSEEN_RATE**2 * step


@jitable
def _release(screen: Screen, stamp: float) -> None:
    """Yield the held sample, now that `stamp` shows what became of time."""
    late, sample = screen.clean[0], screen.clean[1]
    _copy_readings(late, screen.held)
    late.restart, sample.restart = sample.restart, False
    step, lost = clocks.settle(screen.clock, stamp, screen.counts)
    _make_step(screen, late, step, lost)


@jitable
def _hold(screen: Screen, sample: Sample) -> None:
    _copy_readings(screen.held, sample)
    lost = clocks.skipped(screen.clock)
    sample.kind, sample.lost = DOUBTFUL, min(lost, _LONGEST_GAP)
    sample.step = max(lost, screen.clock.period) if lost <= LONGEST_BRIDGE else 0.0


@inlined
def screen_row(screen: Screen, raw: Samples, k: int) -> int:
    """Fill `screen.clean` from row k, and return the index of the first sample to take from it."""
    clock, counts, sample, was_in_g = (
        screen.clock,
        screen.counts,
        screen.clean[1],
        screen.units.in_g,
    )
    arrival = float(raw.arrival[k]) if len(raw.arrival) else math.nan
    stamp = clocks.usable_stamp(clock, float(raw.t[k]), arrival, counts)
    sample.row = k
    sample.gyro = values.clean_gyro(screen.units, geo.vector(raw.gyro[k]), counts)
    sample.accel = values.clean_accel(screen.units, geo.vector(raw.accel[k]), counts)
    sample.velocity = (
        values.clean_velocity(geo.vector(raw.velocity[k]), counts) if len(raw.velocity) else ABSENT
    )
    sample.restart = screen.units.in_g != was_in_g

    ahead, first = stamp - clock.time, 1
    if not geo.present(sample.gyro):
        if screen.gyro_age == 0.0 and abs(ahead) < max(_HALVES_APART, 3.0 * clock.period):
            sample.kind, sample.step, sample.lost = BETWEEN, ahead, 0.0
            return first
    elif screen.gyro_age > 0.0 and -_HALVES_APART < ahead <= 0.0 and not clock.holding:
        clock.started = False  # The accelerometer's stamps kept time until now, and may run ahead.
    if clock.holding:
        _release(screen, stamp)
        first = 0
    step = clocks.tick(clock, stamp, counts)
    if step == clocks.HOLD:
        _hold(screen, sample)
    else:
        _make_step(screen, sample, step, 0.0)
    return first
