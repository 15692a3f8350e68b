"""From stamps to the time that each sample covers. A stamp that increases is believed.

The only exception is a stream that keeps coming in bursts; see `bursts`. A stamp far from the clock
is held for one sample, because only the next stamp tells a wild one from a gap or a clock step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation.screening import bursts, repairs
from vmf_gravity.estimation.screening.bursts import Bursts

LONGEST_BRIDGE = 2.0  # s: the gyro is not interpolated across a longer gap.
LOSS = 1.5  # Sample intervals. A longer step has lost a sample.
SET_BACK = 0.5  # s: a larger step back begins another run, or is a clock that was set.
_ALIKE = 1.35  # Sample intervals. Only a shorter step refines the interval.
_FASTEST, _SLOWEST = 1e-4, 10.0  # s: other steps say nothing of a sensor's rate.
_SLOW = 0.12  # s: until the rate is known, a longer step is likelier a gap than a slow sensor's.
_WARM_UP = 2.0  # s in which the sample interval is taken to be the mean step.
_JITTER = 0.03  # s by which a stamp may be off and still be taken at once.
_COUNTERS = (2**16 * 1e-3, 2**32 * 1e-6, 2**32 * 1e-3)  # s after which ms or µs wrap round.
_DISCOVERY = 3.0  # s that a listener may miss of the start of a bag or a simulation.


@dataclass(slots=True)
class Clock:
    constant_dt: float = 0.0  # s, as in Config.
    restart_jump: float = 0.0  # s: Config's time_jump_threshold.
    patient: bool = False  # Take any step below a second at once, as the paper's model can.

    started: bool = False
    first: float = 0.0  # s: the first stamp.
    stamp: float = 0.0  # s: the latest stamp that was believed.
    time: float = 0.0  # s: how far the gyro has been integrated.
    set_back: float = 0.0  # s by which the clock was last set back.
    samples: int = 0  # Since the start.
    adjacent: int = 0  # Those of the warm-up that came after no sign of loss.
    age: float = 0.0  # s since the start.
    period: float = 0.0  # s: the long-run mean step, or 0 while it is unknown.
    interval: float = 0.0  # s: the sensor's own step, which lost samples do not lengthen.
    bursts: Bursts = field(default_factory=Bursts)


@jitable
def forget(clock: Clock) -> None:
    clock.started, clock.samples, clock.adjacent = False, 0, 0
    clock.age = clock.period = clock.interval = clock.set_back = 0.0
    bursts.forget(clock.bursts)


@inlined
def is_warming_up(clock: Clock) -> bool:
    return clock.age < _WARM_UP


@inlined
def _learn_rate(clock: Clock, spacing: float, adjacent: bool) -> None:
    clock.samples += 1
    clock.period += (spacing - clock.period) / min(clock.samples, bursts.MEMORY)
    if is_warming_up(clock):
        if adjacent or clock.adjacent == 0:
            clock.interval += (spacing - clock.interval) / (clock.adjacent + 1)
        clock.adjacent += adjacent
    elif spacing < _ALIKE * clock.interval:
        least = _FASTEST if clock.bursts.refuted else bursts.CROWDED * clock.interval
        clock.interval += 0.05 * (spacing - clock.interval) * (spacing > least)
    clock.age += spacing


@inlined
def own_share(clock: Clock, step: float, changed: bool) -> float:
    """The s of a step that its own reading covers. The rest is to be interpolated.

    `changed` is whether the gyro's reading has.
    """
    is_early_gap = changed and step > _SLOW and is_warming_up(clock)
    covered = min(clock.interval, 0.1 * step) if is_early_gap else clock.interval
    return covered if step > LOSS * covered > 0.0 else step


@inlined
def _tolerance(clock: Clock) -> float:
    least = 1.0 if clock.patient or clock.samples == 0 else _JITTER
    return max(5.0 * clock.period, least) + bursts.slack(clock.bursts)


@inlined
def is_far(clock: Clock, stamp: float) -> bool:
    """Whether this stamp must be held."""
    going = clock.started and clock.constant_dt == 0.0
    return going and abs(stamp - clock.stamp) > _tolerance(clock)


@inlined
def tick(clock: Clock, stamp: float, adjacent: bool, stalled: bool, counts: Ints) -> float:
    """Return the s from the sample before to this one.

    `adjacent` is whether the readings look like those of consecutive samples, and `stalled` is
    whether samples that were held up follow this one.
    """
    if not clock.started or clock.constant_dt > 0.0:
        step = clock.constant_dt * clock.started
        clock.first = clock.first if clock.samples > 0 else stamp
        clock.started, clock.stamp, clock.time = True, stamp, stamp
        clock.period = clock.interval = step if step > 0.0 else clock.interval
        return step
    spacing, before = stamp - clock.stamp, clock.time
    crowded = bursts.note(clock.bursts, spacing, clock.stamp - before, clock.interval, adjacent)
    held_up = crowded or (stalled and not is_warming_up(clock))
    clock.stamp = max(stamp, clock.stamp)
    if bursts.are_usual(clock.bursts):
        clock.interval = clock.bursts.period
        time = max(before + bursts.step(clock.bursts), stamp - bursts.slack(clock.bursts))
        time = min(time, clock.stamp + clock.interval)
    elif spacing <= 0.0 or (held_up and not clock.bursts.refuted):
        # It catches up with the stamps one interval at a time.
        time = min(before + clock.interval, clock.stamp + clock.interval * (spacing <= 0.0))
    else:
        time = stamp
    clock.time = max(time, before)
    counts[repairs.REPEATED_STAMP] += crowded and clock.time != stamp
    _learn_rate(clock, max(spacing, 0.0), adjacent)
    return clock.time - before


@jitable
def interpret(clock: Clock, stamp: float, continuous: bool, prompt: bool) -> float:
    """The s that have passed if this far stamp is no wild one: infinite for a restart.

    Zero means that only the clock has stepped. `continuous` is whether the readings go on as
    before, and `prompt` is whether sound arrival times show no pause.
    """
    jump, tolerance = stamp - clock.stamp, _tolerance(clock)
    if jump > 0.0:
        if continuous and jump > clock.set_back - tolerance > LONGEST_BRIDGE:  # It was set right.
            jump = max(jump - clock.set_back, 0.0)
        return 0.0 if continuous and prompt and jump > LONGEST_BRIDGE else jump
    for span in _COUNTERS:
        if 0.0 < jump + span < 2.0 * tolerance:
            return jump + span
    if clock.restart_jump > 0.0:
        return math.inf if -jump > clock.restart_jump else 0.0
    looped = -_DISCOVERY < stamp - clock.first < 0.1 * min(-jump, _DISCOVERY)
    reset = 0.0 <= stamp < 0.1 * min(-jump, _DISCOVERY) and clock.stamp < 1e8  # Simulated time.
    return math.inf if jump < -SET_BACK and (looped or reset or not continuous) else 0.0


@jitable
def is_bridged(clock: Clock, seconds: float) -> bool:
    return seconds <= max(LONGEST_BRIDGE, 3.0 * clock.period)


@jitable
def pass_over(clock: Clock, following: float, counts: Ints) -> float:
    """Place a wild stamp between its neighbours, and return its step."""
    counts[repairs.WILD_STAMP] += 1
    step = max(min(0.5 * (following - clock.time), clock.interval), 0.0)
    clock.time += step
    return step


@jitable
def follow(clock: Clock, stamp: float, passed: float, counts: Ints) -> None:
    """Move the clock to `passed` seconds before a far stamp, as `interpret` gave them."""
    if passed == math.inf:
        counts[repairs.RESTART] += 1
        forget(clock)
        return
    shift = stamp - clock.stamp - (passed if passed > 0.0 else clock.interval)
    if abs(shift) > _tolerance(clock):
        counts[repairs.CLOCK_STEP] += 1
        clock.set_back, clock.stamp, clock.time = -shift, clock.stamp + shift, clock.time + shift
    if not is_bridged(clock, passed):
        clock.started = False
        if passed < _SLOWEST and clock.samples < 2:  # It may be the period of a slow logger.
            _learn_rate(clock, passed, False)
