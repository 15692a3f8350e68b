"""Screen one row of input into clean samples. Start reading at `screen_row`, the last function."""

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import calibration, readings, repairs, stamps, values
from vmf_gravity.estimation.screening import clock as clocks
from vmf_gravity.estimation.screening.bursts import CROWDED
from vmf_gravity.estimation.screening.calibration import Calibration
from vmf_gravity.estimation.screening.duplicates import RecentMessages, is_duplicate
from vmf_gravity.estimation.screening.odometry import Twist, read_odometry
from vmf_gravity.estimation.screening.readings import Readings
from vmf_gravity.estimation.screening.sample import NO_GYRO, PROVISIONAL, STEP, UNSEEN_RATE, Sample
from vmf_gravity.estimation.screening.stamps import Stamps

_MAX_FILL = 16  # The most samples that a gap is filled with.
MAX_SAMPLES = 2 * (_MAX_FILL + 1)  # One row yields the held sample and its own, each after a gap.
_REPORTED_GAP = 2.5  # A step of fewer sample intervals may be jitter, and counts as no repair.
_MAX_SKEW = 0.15  # How far the stamps of a gyro and an accelerometer may differ (s).
_MAX_GAP = 1e3  # A longer gap adds no further uncertainty (s).


@dataclass(slots=True)
class Held:
    """A sample whose stamp is far off, and which waits for the next stamp."""

    waiting: bool = False
    sample: Sample = field(default_factory=Sample)
    stamp: float = 0.0  # s
    elapsed: float = 0.0  # From `clock.elapsed_in_jump` (s).
    adjacent: bool = False  # From `readings.is_adjacent`.


@dataclass(slots=True)
class Screen:
    stateless: bool = False  # As in Config.
    raw_readings: bool = False  # Neither interpolate nor check them, for the paper's model.
    stamps: Stamps = field(default_factory=Stamps)
    recent: RecentMessages = field(default_factory=RecentMessages)
    clock: clocks.Clock = field(default_factory=clocks.Clock)
    units: values.Units = field(default_factory=values.Units)
    twist: Twist = field(default_factory=Twist)
    readings: Readings = field(default_factory=Readings)
    calibration: Calibration = field(default_factory=Calibration)
    gyro_age: float = math.inf  # Time since the last gyro reading (s).
    restart: bool = False  # The next sample that is emitted restarts the model.
    new: Sample = field(default_factory=Sample)  # The latest row.
    held: Held = field(default_factory=Held)
    count: int = 0  # Samples that the latest row has put into `clean`. The last is the row's own.
    clean: list[Sample] = field(default_factory=lambda: [Sample() for _ in range(MAX_SAMPLES)])
    counts: Ints = matrix(len(repairs.ADVICE), dtype=int)  # Of each kind of repair.


def reset(screen: Screen) -> None:
    """Forget everything but the settings and the counts."""
    stamps.reset(screen.stamps)
    clocks.reset(screen.clock)
    readings.reset(screen.readings)
    units, twist = screen.units, screen.twist
    units.in_g, units.log_size, units.count, units.age = False, 0.0, 0, 0.0
    twist.filled, twist.empty, twist.moved = False, False, 0.0
    screen.held.waiting, screen.recent.count, screen.gyro_age = False, 0, math.inf


def _copy_readings(sample: Sample, source: Sample) -> None:
    sample.row, sample.gyro, sample.accel = source.row, source.gyro, source.accel
    sample.velocity, sample.velocity_variance = source.velocity, source.velocity_variance
    sample.yaw_rate, sample.frozen = source.yaw_rate, source.frozen


def _emit(screen: Screen, source: Sample, kind: int, step: float) -> Sample:
    sample = screen.clean[screen.count]
    screen.count += 1
    _copy_readings(sample, source)
    sample.kind, sample.step, sample.restart, screen.restart = kind, step, screen.restart, False
    sample.lost = sample.gap = sample.fault_variance = 0.0
    return sample


@inlined
def _calibrate(screen: Screen, sample: Sample) -> None:
    """Calibration comes last, since clipping and spikes show on the sensor's own axes."""
    sample.gyro = calibration.apply(screen.calibration.gyro, sample.gyro)
    sample.accel = calibration.apply(screen.calibration.accel, sample.accel)


def _lerp(before: Vector, after: Vector, share: float) -> Vector:
    return geo.towards(before, after, share) if geo.present(before) else after


def _interpolate(screen: Screen, sample: Sample, gap: float, share: float) -> None:
    """Replace the readings that end a gap by those at this share of the way across it."""
    gyro, accel = screen.readings.gyro.last, screen.readings.accel.last
    end = sample.gyro if geo.present(sample.gyro) else gyro
    jump = geo.times(screen.calibration.gyro.matrix, geo.minus(end, gyro))
    sample.gap, sample.gyro_change = gap, jump if geo.present(jump) else geo.ZERO
    sample.gyro = _lerp(gyro, end, share)
    if sample.kind == STEP:
        sample.accel, sample.velocity = _lerp(accel, sample.accel, share), ABSENT


def _fill_gap(screen: Screen, source: Sample, gap: float, covered: float, adjacent: bool) -> None:
    """Emit the samples that were lost before `source`, which itself covers `covered` seconds."""
    clock, step, pieces = screen.clock, gap + covered, min(int(gap / covered + 0.5), _MAX_FILL)
    for n in range(pieces):
        sample = _emit(screen, source, STEP, gap / pieces)
        _interpolate(screen, sample, gap, (0.5 * covered + (n + 0.5) * sample.step) / step)
        _calibrate(screen, sample)
    readings.skip_gap(screen.readings, source.gyro, gap, covered)
    if step > max(_REPORTED_GAP * clock.interval, clocks.LOST_SAMPLE * clock.period):
        # At the start, the pauses of a stream that comes in bursts look like gaps.
        screen.counts[repairs.GAP] += not (adjacent and clocks.is_warming_up(clock))
        readings.interrupt(screen.readings)


def _covered_time(screen: Screen, source: Sample, step: float) -> float:
    if screen.raw_readings or screen.restart:
        return step
    return clocks.covered_time(screen.clock, step, source.gyro != screen.readings.gyro.last)


@inlined
def _emit_step(screen: Screen, source: Sample, step: float, adjacent: bool) -> Sample:
    if screen.units.count > 0:
        screen.units.age += step
    if screen.stateless:
        screen.restart, step = True, 0.0
    if screen.restart:
        readings.reset(screen.readings)
    covered = _covered_time(screen, source, step)
    if covered < step:
        _fill_gap(screen, source, step - covered, covered, adjacent)
    sample = _emit(screen, source, STEP, covered)
    if geo.present(sample.gyro):
        screen.gyro_age = 0.0
    else:
        screen.gyro_age += covered
        sample.fault_variance, sample.fault_axis = UNSEEN_RATE**2 * covered, geo.ZERO
    if not screen.raw_readings:
        readings.check(screen.readings, sample, screen.calibration.gyro.matrix, screen.counts)
    _calibrate(screen, sample)
    return sample


def _release(screen: Screen, next_stamp: float) -> None:
    """Emit the held sample, now that the stamp after it is known."""
    clock, held, counts, lost = screen.clock, screen.held, screen.counts, 0.0
    held.waiting, after = False, next_stamp - held.stamp
    if abs(next_stamp - clock.time) < abs(after):  # Place an outlier between its neighbours.
        counts[repairs.WILD_STAMP] += 1
        step = max(min(0.5 * (next_stamp - clock.time), clock.interval), 0.0)
        clock.time += step
    else:
        clocks.accept_jump(clock, held.stamp, held.elapsed, counts)
        lost = 0.0 if clock.started else held.elapsed
        backlog = held.adjacent and 0.0 <= after < CROWDED * clock.interval
        step = clocks.tick(clock, held.stamp, held.adjacent, backlog, counts)
    if lost == math.inf:
        screen.restart = True
    elif lost > 0.0:
        counts[repairs.GAP] += 1
        readings.interrupt(screen.readings)
    _emit_step(screen, held.sample, step, held.adjacent).lost += lost


def _emit_provisional(screen: Screen) -> None:
    """Emit the held sample for the latest row, as if its stamp were true."""
    clock, held, elapsed = screen.clock, screen.held, screen.held.elapsed
    sample = _emit(screen, held.sample, PROVISIONAL, elapsed if elapsed > 0.0 else clock.interval)
    sample.row, covered = screen.new.row, _covered_time(screen, sample, elapsed)
    if not clocks.can_interpolate(clock, elapsed):
        sample.step, sample.lost = 0.0, min(elapsed, _MAX_GAP)
    elif covered < elapsed:
        _interpolate(screen, sample, elapsed - covered, 0.5 + 0.5 * covered / elapsed)
    _calibrate(screen, sample)


def _hold(screen: Screen, stamp: float, adjacent: bool) -> None:
    held, continuous = screen.held, readings.is_continuous(screen.readings, screen.new)
    _copy_readings(held.sample, screen.new)
    held.waiting, held.stamp, held.adjacent = True, stamp, adjacent
    held.elapsed = clocks.elapsed_in_jump(screen.clock, stamp, continuous, screen.stamps.on_time)
    _emit_provisional(screen)


def _emit_duplicate(screen: Screen, stamp: float) -> None:
    """A duplicate needs an output row, but must not change the estimate."""
    screen.counts[repairs.REPEATED_STAMP] += 1
    if screen.held.waiting:
        _emit_provisional(screen)
    else:
        sample = _emit(screen, screen.new, NO_GYRO, stamp - screen.clock.stamp)
        sample.gyro = sample.accel = sample.velocity = ABSENT


def _read(screen: Screen, raw: Samples, k: int) -> float:
    """Fill `screen.new`, and return its time."""
    clock, counts, new, was_in_g = screen.clock, screen.counts, screen.new, screen.units.in_g
    new.row = k
    new.gyro = values.clean_gyro(screen.units, geo.row(raw.gyro, k), counts)
    new.accel = values.clean_accel(screen.units, geo.row(raw.accel, k), counts)
    read_odometry(screen.twist, new, raw, k, counts)
    screen.restart, screen.count = screen.units.in_g != was_in_g, 0
    if clock.constant_dt > 0.0:
        return float(raw.t[k])
    arrival = float(raw.arrival[k]) if len(raw.arrival) else math.nan
    return stamps.usable_time(screen.stamps, float(raw.t[k]), arrival, clock.period, counts)


def screen_row(screen: Screen, raw: Samples, k: int) -> int:
    """Fill `screen.clean` from row k, and return the number of samples in it."""
    clock, new, stamp = screen.clock, screen.new, _read(screen, raw, k)
    has_gyro, ahead = geo.present(new.gyro), stamp - clock.time
    stamped = clock.constant_dt == 0.0
    if stamped and has_gyro and is_duplicate(screen.recent, stamp, new.gyro, new.accel):
        _emit_duplicate(screen, stamp)
        return screen.count
    if not screen.raw_readings:
        readings.find_frozen(screen.readings, new, clock.interval, screen.counts)
    if new.accel == geo.ZERO:
        new.accel = ABSENT
    if not has_gyro:
        if screen.gyro_age == 0.0 and abs(ahead) < max(_MAX_SKEW, 3.0 * clock.period):
            _calibrate(screen, _emit(screen, new, NO_GYRO, ahead))
            return screen.count
    elif screen.gyro_age > 0.0 and -_MAX_SKEW < ahead <= 0.0 and not screen.held.waiting:
        clock.started = False  # The accelerometer's stamps kept time until now, and may run ahead.
    if screen.held.waiting:
        _release(screen, stamp)
    adjacent = readings.is_adjacent(screen.readings, new.gyro)
    if clocks.must_hold(clock, stamp):
        _hold(screen, stamp, adjacent)
    else:
        _emit_step(screen, new, clocks.tick(clock, stamp, adjacent, False, screen.counts), adjacent)
    return screen.count
