"""Screen one row of input, and hand on the clean samples that it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import (
    bursts,
    calibration,
    duplicates,
    odometry,
    readings,
    repairs,
    stamps,
    values,
)
from vmf_gravity.estimation.screening import clock as clocks
from vmf_gravity.estimation.screening.calibration import Calibration
from vmf_gravity.estimation.screening.clock import LOSS, Clock
from vmf_gravity.estimation.screening.duplicates import Recent
from vmf_gravity.estimation.screening.odometry import Twist
from vmf_gravity.estimation.screening.readings import Readings
from vmf_gravity.estimation.screening.sample import (
    BETWEEN,
    DOUBTFUL,
    STEP,
    UNSEEN_RATE,
    Sample,
    copy_readings,
)
from vmf_gravity.estimation.screening.stamps import Stamps
from vmf_gravity.estimation.screening.values import Units

_PIECES = 16  # The most samples that a gap is filled with.
MOST_SAMPLES = 2 * (_PIECES + 1)  # That a row yields: the held one and its own, each after a gap.
_NAMED_GAP = 2.5  # Sample intervals. A shorter step may be jitter.
_HALVES_APART = 0.15  # s by which the stamps of a gyro and an accelerometer may differ.
_LONGEST_GAP = 1e3  # s: a longer one leaves no less knowledge.


@dataclass(slots=True)
class Held:
    """A sample whose stamp is far off, and which waits for the next stamp."""

    waiting: bool = False
    sample: Sample = field(default_factory=Sample)
    stamp: float = 0.0  # s
    passed: float = 0.0  # s, as `clock.interpret` gives them.
    adjacent: bool = False  # As `readings.is_adjacent` gives it.


@dataclass(slots=True)
class Screen:
    stateless: bool = False  # As in Config.
    as_read: bool = False  # The paper's model takes its readings as they are.
    stamps: Stamps = field(default_factory=Stamps)
    recent: Recent = field(default_factory=Recent)
    clock: Clock = field(default_factory=Clock)
    units: Units = field(default_factory=Units)
    twist: Twist = field(default_factory=Twist)
    readings: Readings = field(default_factory=Readings)
    calibration: Calibration = field(default_factory=Calibration)
    gyro_age: float = math.inf  # s since the gyro was last there.
    restart: bool = False  # The next sample that is handed on restarts the model.
    new: Sample = field(default_factory=Sample)  # The latest row.
    held: Held = field(default_factory=Held)
    count: int = 0  # The samples that the latest row has yielded. The last is its own.
    clean: list[Sample] = field(default_factory=lambda: [Sample() for _ in range(MOST_SAMPLES)])
    counts: Ints = matrix(len(repairs.ADVICE), dtype=int)  # Of each kind of repair.


def reset(screen: Screen) -> None:
    """Forget everything but the settings and the counts."""
    stamps.forget(screen.stamps)
    clocks.forget(screen.clock)
    readings.forget(screen.readings)
    odometry.forget(screen.twist)
    units, screen.gyro_age = screen.units, math.inf
    screen.held.waiting, screen.recent.count = False, 0
    units.in_g, units.log_size, units.count, units.age = False, 0.0, 0, 0.0


@inlined
def _emit(screen: Screen, source: Sample, kind: int, step: float) -> Sample:
    sample = screen.clean[screen.count]
    screen.count += 1
    copy_readings(sample, source)
    sample.kind, sample.step, sample.restart, screen.restart = kind, step, screen.restart, False
    sample.lost = sample.gap = sample.fault_variance = 0.0
    return sample


@inlined
def _calibrate(screen: Screen, sample: Sample) -> None:
    """This comes last, since clipping and spikes show on the sensor's own axes."""
    sample.gyro = calibration.apply(screen.calibration.gyro, sample.gyro)
    sample.accel = calibration.apply(screen.calibration.accel, sample.accel)


@jitable
def _between(before: Vector, after: Vector, share: float) -> Vector:
    return geo.towards(before, after, share) if geo.present(before) else after


@jitable
def _interpolate(screen: Screen, sample: Sample, gap: float, share: float) -> None:
    """Move the readings that end a gap back to this share of the way across it."""
    gyro, accel = screen.readings.gyro.last, screen.readings.accel.last
    end = sample.gyro if geo.present(sample.gyro) else gyro
    jump = geo.times(screen.calibration.gyro.matrix, geo.minus(end, _between(gyro, end, 0.0)))
    sample.gap, sample.jump = gap, jump if geo.present(jump) else geo.ZERO
    sample.gyro = _between(gyro, end, share)
    if sample.kind == STEP:
        sample.accel, sample.velocity = _between(accel, sample.accel, share), ABSENT


@jitable
def _bridge(screen: Screen, source: Sample, gap: float, own: float, adjacent: bool) -> None:
    """Hand on the samples that were lost before this one, which itself covers `own` seconds."""
    clock, step, pieces = screen.clock, gap + own, min(int(gap / own + 0.5), _PIECES)
    for n in range(pieces):
        sample = _emit(screen, source, STEP, gap / pieces)
        _interpolate(screen, sample, gap, (0.5 * own + (n + 0.5) * sample.step) / step)
        _calibrate(screen, sample)
    readings.skip_to(screen.readings, source.gyro, gap, own)
    if step > max(_NAMED_GAP * clock.interval, LOSS * clock.period):
        # At the start, the pauses of a stream that comes in bursts look like gaps.
        screen.counts[repairs.GAP] += not (adjacent and clocks.is_warming_up(clock))
        readings.interrupt(screen.readings)


@inlined
def _own_share(screen: Screen, source: Sample, step: float) -> float:
    if screen.as_read or screen.restart:
        return step
    return clocks.own_share(screen.clock, step, source.gyro != screen.readings.gyro.last)


@inlined
def _make_step(screen: Screen, source: Sample, step: float, adjacent: bool) -> Sample:
    if screen.units.count > 0:
        screen.units.age += step
    if screen.stateless:
        screen.restart, step = True, 0.0
    if screen.restart:
        readings.forget(screen.readings)
    own = _own_share(screen, source, step)
    if own < step:
        _bridge(screen, source, step - own, own, adjacent)
    sample = _emit(screen, source, STEP, own)
    if geo.present(sample.gyro):
        screen.gyro_age = 0.0
    else:
        screen.gyro_age += own
        sample.fault_variance, sample.fault_axis = UNSEEN_RATE**2 * own, geo.ZERO
    if not screen.as_read:
        readings.check(screen.readings, sample, screen.calibration.gyro, screen.counts)
    _calibrate(screen, sample)
    return sample


@jitable
def _release(screen: Screen, following: float) -> None:
    """Hand on the held sample, now that the stamp after it is known."""
    clock, held, counts, lost = screen.clock, screen.held, screen.counts, 0.0
    held.waiting, after = False, following - held.stamp
    if abs(following - clock.time) < abs(after):
        step = clocks.pass_over(clock, following, counts)
    else:
        clocks.follow(clock, held.stamp, held.passed, counts)
        lost = 0.0 if clock.started else held.passed
        stalled = held.adjacent and 0.0 <= after < bursts.CROWDED * clock.interval
        step = clocks.tick(clock, held.stamp, held.adjacent, stalled, counts)
    if lost == math.inf:
        screen.restart = True
    elif lost > 0.0:
        counts[repairs.GAP] += 1
        readings.interrupt(screen.readings)
    _make_step(screen, held.sample, step, held.adjacent).lost += lost


@jitable
def _answer_held(screen: Screen, row: int) -> None:
    clock, passed = screen.clock, screen.held.passed
    sample = _emit(screen, screen.held.sample, DOUBTFUL, passed if passed > 0.0 else clock.interval)
    sample.row, own = row, _own_share(screen, sample, passed)
    if not clocks.is_bridged(clock, passed):
        sample.step, sample.lost = 0.0, min(passed, _LONGEST_GAP)
    elif own < passed:
        _interpolate(screen, sample, passed - own, 0.5 + 0.5 * own / passed)
    _calibrate(screen, sample)


@jitable
def _hold(screen: Screen, stamp: float, adjacent: bool) -> None:
    held, continuous = screen.held, readings.is_continuous(screen.readings, screen.new)
    copy_readings(held.sample, screen.new)
    held.waiting, held.stamp, held.adjacent = True, stamp, adjacent
    held.passed = clocks.interpret(screen.clock, stamp, continuous, screen.stamps.prompt)
    _answer_held(screen, screen.new.row)


@jitable
def _answer_duplicate(screen: Screen, stamp: float) -> None:
    screen.counts[repairs.REPEATED_STAMP] += 1
    if screen.held.waiting:
        _answer_held(screen, screen.new.row)
    else:
        sample = _emit(screen, screen.new, BETWEEN, stamp - screen.clock.stamp)
        sample.gyro = sample.accel = sample.velocity = ABSENT


@inlined
def _read(screen: Screen, raw: Samples, k: int) -> float:
    """Fill `screen.new`, and return its time."""
    clock, counts, new, was_in_g = screen.clock, screen.counts, screen.new, screen.units.in_g
    new.row = k
    new.gyro = values.clean_gyro(screen.units, geo.row(raw.gyro, k), counts)
    new.accel = values.clean_accel(screen.units, geo.row(raw.accel, k), counts)
    odometry.read(screen.twist, new, raw, k, counts)
    screen.restart, screen.count = screen.units.in_g != was_in_g, 0
    if clock.constant_dt > 0.0:
        return float(raw.t[k])
    arrival = float(raw.arrival[k]) if len(raw.arrival) else math.nan
    return stamps.usable_time(screen.stamps, float(raw.t[k]), arrival, clock.period, counts)


@inlined
def screen_row(screen: Screen, raw: Samples, k: int) -> int:
    """Fill `screen.clean` from row k, and return the number of samples in it."""
    clock, new, stamp = screen.clock, screen.new, _read(screen, raw, k)
    has_gyro, ahead = geo.present(new.gyro), stamp - clock.time
    stamped = clock.constant_dt == 0.0
    if stamped and has_gyro and duplicates.is_duplicate(screen.recent, stamp, new.gyro, new.accel):
        _answer_duplicate(screen, stamp)
        return screen.count
    if not screen.as_read:
        readings.find_frozen(screen.readings, new, clock.interval, screen.counts)
    if new.accel == geo.ZERO:
        new.accel = ABSENT
    if not has_gyro:
        if screen.gyro_age == 0.0 and abs(ahead) < max(_HALVES_APART, 3.0 * clock.period):
            _calibrate(screen, _emit(screen, new, BETWEEN, ahead))
            return screen.count
    elif screen.gyro_age > 0.0 and -_HALVES_APART < ahead <= 0.0 and not screen.held.waiting:
        clock.started = False  # The accelerometer's stamps kept time until now, and may run ahead.
    if screen.held.waiting:
        _release(screen, stamp)
    adjacent = readings.is_adjacent(screen.readings, new.gyro)
    if clocks.is_far(clock, stamp):
        _hold(screen, stamp, adjacent)
    else:
        _make_step(screen, new, clocks.tick(clock, stamp, adjacent, False, screen.counts), adjacent)
    return screen.count
