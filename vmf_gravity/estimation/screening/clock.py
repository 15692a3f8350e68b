"""From stamps to the time that each sample covers. A stamp that increases is trusted.

The only exception is a stream that keeps coming in bursts; see `bursts`. A stamp far from the clock
is held for one sample, because only the next stamp tells an outlier from a gap or a clock step.
"""

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined
from vmf_gravity.estimation.screening import bursts, repairs
from vmf_gravity.estimation.screening.bursts import Bursts

LOST_SAMPLE = 1.5  # A step of more sample intervals than this has lost a sample.
MAX_STEP_BACK = 0.5  # A larger step back begins another run, or means that the clock was set (s).
_MAX_INTERPOLATED = 2.0  # The gyro is not interpolated across a longer gap (s).
_MAX_REGULAR = 1.35  # Only a step of fewer sample intervals than this refines the interval.
_MIN_INTERVAL, _MAX_INTERVAL = 1e-4, 10.0  # Range of plausible sample intervals (s).
_EARLY_GAP = 0.12  # During the warm-up, a longer step is more likely a gap than a slow sensor (s).
_WARM_UP = 2.0  # For this long, the sample interval is taken to be the mean step (s).
_JITTER = 0.03  # A stamp that is off by less is never held (s).
_COUNTER_SPANS = (2**16 * 1e-3, 2**32 * 1e-6, 2**32 * 1e-3)  # Where ms and µs counters wrap (s).
_DISCOVERY = 3.0  # How much of the start of a bag or a simulation a subscriber may miss (s).


@dataclass(slots=True)
class Clock:
    constant_dt: float = 0.0  # As in Config (s).
    restart_jump: float = 0.0  # Config's `time_jump_threshold` (s).
    accept_long_steps: bool = False  # Hold no step below a second, for the paper's model.

    started: bool = False
    first: float = 0.0  # The first stamp (s).
    stamp: float = 0.0  # The latest stamp that was accepted (s).
    time: float = 0.0  # The time up to which the gyro has been integrated (s).
    set_back: float = 0.0  # How far the clock was last set back (s).
    samples: int = 0  # Since the start.
    adjacent: int = 0  # Samples of the warm-up that showed no sign of a loss before them.
    age: float = 0.0  # Time since the start (s).
    period: float = 0.0  # The long-run mean step, or 0 while it is unknown (s).
    interval: float = 0.0  # The sensor's sample interval, which lost samples do not lengthen (s).
    bursts: Bursts = field(default_factory=Bursts)


def reset(clock: Clock) -> None:
    clock.started, clock.samples, clock.adjacent = False, 0, 0
    clock.age = clock.period = clock.interval = clock.set_back = 0.0
    clock.bursts.evidence = clock.bursts.longest = clock.bursts.seconds = 0.0
    clock.bursts.count, clock.bursts.samples, clock.bursts.refuted = 0, 0, False


def is_warming_up(clock: Clock) -> bool:
    return clock.age < _WARM_UP


def _learn_rate(clock: Clock, spacing: float, adjacent: bool) -> None:
    clock.samples += 1
    clock.period += (spacing - clock.period) / min(clock.samples, bursts.MEMORY)
    if is_warming_up(clock):
        if adjacent or clock.adjacent == 0:
            clock.interval += (spacing - clock.interval) / (clock.adjacent + 1)
        clock.adjacent += adjacent
    elif spacing < _MAX_REGULAR * clock.interval:
        least = _MIN_INTERVAL if clock.bursts.refuted else bursts.CROWDED * clock.interval
        clock.interval += 0.05 * (spacing - clock.interval) * (spacing > least)
    clock.age += spacing


def covered_time(clock: Clock, step: float, gyro_changed: bool) -> float:
    """The part of a step that its own reading covers (s). The rest is a gap to interpolate."""
    is_early_gap = gyro_changed and step > _EARLY_GAP and is_warming_up(clock)
    covered = min(clock.interval, 0.1 * step) if is_early_gap else clock.interval
    return covered if step > LOST_SAMPLE * covered > 0.0 else step


def _tolerance(clock: Clock) -> float:
    least = 1.0 if clock.accept_long_steps or clock.samples == 0 else _JITTER
    return max(5.0 * clock.period, least) + bursts.max_lag(clock.bursts)


def must_hold(clock: Clock, stamp: float) -> bool:
    uses_stamps, jump = clock.started and clock.constant_dt == 0.0, abs(stamp - clock.stamp)
    return uses_stamps and jump > _JITTER and jump > _tolerance(clock)


@inlined
def tick(clock: Clock, stamp: float, adjacent: bool, backlog: bool, counts: Ints) -> float:
    """Advance the clock to a sample, and return the time since the previous one.

    `adjacent` is whether the readings look like those of consecutive samples. `backlog` is whether
    a burst of delayed samples follows this one.
    """
    if not clock.started or clock.constant_dt > 0.0:
        step = clock.constant_dt * clock.started
        clock.first = clock.first if clock.samples > 0 else stamp
        clock.started, clock.stamp, clock.time = True, stamp, stamp
        clock.period = clock.interval = step if step > 0.0 else clock.interval
        return step
    latest, before = stamp if stamp > clock.stamp else clock.stamp, clock.time
    spacing = latest - clock.stamp
    crowded = bursts.update(clock.bursts, spacing, clock.stamp - before, clock.interval, adjacent)
    delayed = crowded or (backlog and not is_warming_up(clock))
    clock.stamp = latest
    if bursts.is_bursty(clock.bursts):
        clock.interval = clock.bursts.period
        time = min(bursts.next_time(clock.bursts, before, stamp), clock.stamp + clock.interval)
    elif spacing == 0.0 or (delayed and not clock.bursts.refuted):
        # The clock catches up with the stamps one sample interval at a time.
        time = min(before + clock.interval, clock.stamp + clock.interval * (spacing == 0.0))
    else:
        time = stamp
    clock.time = max(time, before)
    if crowded and clock.time != stamp:
        counts[repairs.REPEATED_STAMP] += 1
    _learn_rate(clock, spacing, adjacent)
    return clock.time - before


def elapsed_in_jump(clock: Clock, stamp: float, continuous: bool, on_time: bool) -> float:
    """The time that has really passed before a held stamp, unless that stamp is an outlier.

    It is infinite for a restart, and zero if only the clock has stepped. `continuous` is whether
    the readings go on as before. `on_time` is whether reliable arrival times show no pause.
    """
    jump, tolerance = stamp - clock.stamp, _tolerance(clock)
    if jump > 0.0:
        if continuous and jump > clock.set_back - tolerance > _MAX_INTERPOLATED:
            jump = max(jump - clock.set_back, 0.0)  # This undoes an earlier step back.
        return 0.0 if continuous and on_time and jump > _MAX_INTERPOLATED else jump
    for span in _COUNTER_SPANS:
        if 0.0 < jump + span < 2.0 * tolerance:
            return jump + span
    if clock.restart_jump > 0.0:
        return math.inf if -jump > clock.restart_jump else 0.0
    looped = -_DISCOVERY < stamp - clock.first < 0.1 * min(-jump, _DISCOVERY)
    simulator_reset = 0.0 <= stamp < 0.1 * min(-jump, _DISCOVERY) and clock.stamp < 1e8
    return (
        math.inf if jump < -MAX_STEP_BACK and (looped or simulator_reset or not continuous) else 0.0
    )


def can_interpolate(clock: Clock, gap: float) -> bool:
    return gap <= max(_MAX_INTERPOLATED, 3.0 * clock.period)


def accept_jump(clock: Clock, stamp: float, elapsed: float, counts: Ints) -> None:
    """Move the clock to `elapsed` seconds before a held stamp; see `elapsed_in_jump`."""
    if elapsed == math.inf:
        counts[repairs.RESTART] += 1
        reset(clock)
        return
    shift = stamp - clock.stamp - (elapsed if elapsed > 0.0 else clock.interval)
    if abs(shift) > _tolerance(clock):
        counts[repairs.CLOCK_STEP] += 1
        clock.set_back, clock.stamp, clock.time = -shift, clock.stamp + shift, clock.time + shift
    if not can_interpolate(clock, elapsed):
        clock.started = False
        if elapsed < _MAX_INTERVAL and clock.samples < 2:  # It may be the period of a slow logger.
            _learn_rate(clock, elapsed, False)
