"""Screen one row of input, and hand on the clean samples that it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import calibration, plateaus, repairs, spikes, stamps, values
from vmf_gravity.estimation.screening import clock as clocks
from vmf_gravity.estimation.screening.calibration import Calibration
from vmf_gravity.estimation.screening.clock import LONGEST_BRIDGE, Clock
from vmf_gravity.estimation.screening.plateaus import Clipping, Freezing
from vmf_gravity.estimation.screening.spikes import Spikes
from vmf_gravity.estimation.screening.stamps import Stamps
from vmf_gravity.estimation.screening.values import Units

# What a sample is to a model.
STEP = 0  # It moves time on.
BETWEEN = 1  # It has no gyro, and lies `step` ahead. The next gyro sample will cover that time.
DOUBTFUL = 2  # Its stamp is far off. Answer as if it were true; it comes again as a STEP.

_UNSEEN_RATE = 0.5  # rad/s: how fast a robot may turn while no gyro reports it.
_UNSEEN_TIME = 0.5  # s for which it keeps turning one way.
_LEAST_GYRO_SPIKE, _LEAST_ACCEL_SPIKE = 0.4, 6.0  # rad/s, m/s²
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
    fault_variance: float = 0.0  # rad² of rotation that the gyro missed during the step,
    fault_axis: Vector = geo.ZERO  # about this axis, or zero for any.
    gyro: Vector = ABSENT
    accel: Vector = ABSENT
    velocity: Vector = ABSENT
    yaw_rate: float = math.nan  # Odometry's.


@dataclass(slots=True)
class Screen:
    stateless: bool = False  # As in Config.
    stamps: Stamps = field(default_factory=Stamps)
    clock: Clock = field(default_factory=Clock)
    units: Units = field(default_factory=Units)
    calibration: Calibration = field(default_factory=Calibration)
    gyro_spikes: Spikes = field(default_factory=lambda: Spikes(_LEAST_GYRO_SPIKE))
    accel_spikes: Spikes = field(default_factory=lambda: Spikes(_LEAST_ACCEL_SPIKE))
    clipping: Clipping = field(default_factory=Clipping)
    freezing: Freezing = field(default_factory=Freezing)
    gyro_age: float = math.inf  # s since the gyro was last there.
    held: Sample = field(default_factory=Sample)  # The DOUBTFUL sample that waits.
    # What `screen` yields: the held sample once it is settled, and the new one.
    clean: list[Sample] = field(default_factory=lambda: [Sample(), Sample()])
    counts: Ints = matrix(len(repairs.ADVICE), dtype=int)  # Of each kind of repair.


def reset(screen: Screen) -> None:
    """Forget everything but the settings and the counts."""
    stamps.forget(screen.stamps)
    clocks.forget(screen.clock)
    _forget_readings(screen)
    units, screen.gyro_age = screen.units, math.inf
    units.in_g, units.log_size, units.count, units.age = False, 0.0, 0, 0.0


@jitable
def _forget_readings(screen: Screen) -> None:
    spikes.forget(screen.gyro_spikes)
    spikes.forget(screen.accel_spikes)
    plateaus.forget(screen.clipping, screen.freezing)
    screen.gyro_spikes.usual = screen.accel_spikes.usual = 0.0


@jitable
def gap_variance(rate: Vector, lost: float) -> float:
    """How far the robot may have turned unseen. Across a short gap the rate explains most."""
    return (_UNSEEN_RATE**2 + geo.square(rate)) * lost * lost * min(1.0, lost / LONGEST_BRIDGE)


@inlined
def _copy_readings(sample: Sample, source: Sample) -> None:
    sample.row, sample.gyro = source.row, source.gyro
    sample.accel, sample.velocity = source.accel, source.velocity
    sample.yaw_rate = source.yaw_rate


@inlined
def _check_readings(screen: Screen, sample: Sample) -> None:
    """Hold the readings against those before them."""
    gyro, accel, counts, h = screen.gyro_spikes, screen.accel_spikes, screen.counts, sample.step
    spikes.look(gyro, sample.gyro)
    spikes.look(accel, sample.accel)
    sample.gyro, was_spike = spikes.despike(gyro, accel, sample.gyro)
    if was_spike:
        counts[repairs.GYRO_SPIKE] += 1
    sample.accel, was_spike = spikes.despike(accel, gyro, sample.accel)
    if was_spike:
        counts[repairs.ACCEL_SPIKE] += 1
    if not geo.present(sample.gyro):
        return
    watch = screen.freezing
    clipped = plateaus.clipping_variance(screen.clipping, gyro.last, gyro.jump, h)
    was_frozen = watch.frozen
    plateaus.watch_freezing(watch, gyro, accel, sample.accel, h)
    if watch.frozen and clipped == 0.0:
        counts[repairs.GYRO_FROZEN] += 1
        rate2 = _UNSEEN_RATE**2 + geo.square(watch.level)
        sample.fault_variance = rate2 * (
            2.0 * h * min(watch.age, _UNSEEN_TIME) if was_frozen else watch.age**2
        )
        sample.gyro = ABSENT
    elif clipped > 0.0:
        counts[repairs.GYRO_CLIPPED] += 1
        axis, gyros = screen.clipping.axis, screen.calibration.gyro
        unit = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
        sample.fault_variance = clipped
        sample.fault_axis = geo.direction(geo.times(gyros.matrix, unit)) if gyros.active else unit


@inlined
def _calibrate(screen: Screen, sample: Sample) -> None:
    """This comes last, since clipping and spikes show on the sensor's own axes."""
    sample.gyro = calibration.apply(screen.calibration.gyro, sample.gyro)
    sample.accel = calibration.apply(screen.calibration.accel, sample.accel)


@inlined
def _make_step(screen: Screen, sample: Sample, step: float, lost: float) -> None:
    if lost == math.inf or screen.stateless:
        sample.restart, step = True, 0.0
    if sample.restart or lost > LONGEST_BRIDGE:
        _forget_readings(screen)
    sample.kind, sample.step, sample.lost, sample.fault_axis = STEP, step, lost, geo.ZERO
    if screen.units.count > 0:
        screen.units.age += step
    if geo.present(sample.gyro):
        screen.gyro_age = sample.fault_variance = 0.0
    else:
        screen.gyro_age += step
        sample.fault_variance = _UNSEEN_RATE**2 * step
    if not screen.clock.patient:  # The paper's model takes its readings as they are.
        _check_readings(screen, sample)
    _calibrate(screen, sample)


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
    _calibrate(screen, sample)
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
    stamp = float(raw.t[k])
    if clock.constant_dt == 0.0:
        stamp = stamps.usable_time(screen.stamps, stamp, arrival, clock.period, counts)
    sample.row = k
    sample.gyro = values.clean_gyro(screen.units, geo.row(raw.gyro, k), counts)
    sample.accel = values.clean_accel(screen.units, geo.row(raw.accel, k), counts)
    sample.velocity = (
        values.clean_velocity(geo.row(raw.velocity, k), counts) if len(raw.velocity) else ABSENT
    )
    sample.yaw_rate = float(raw.yaw_rate[k]) if len(raw.yaw_rate) else math.nan
    sample.restart = screen.units.in_g != was_in_g

    ahead, first = stamp - clock.time, 1
    if not geo.present(sample.gyro):
        if screen.gyro_age == 0.0 and abs(ahead) < max(_HALVES_APART, 3.0 * clock.period):
            sample.kind, sample.step, sample.lost = BETWEEN, ahead, 0.0
            _calibrate(screen, sample)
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
