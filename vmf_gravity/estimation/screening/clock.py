"""Screening of time stamps: from whatever arrives to steps that lose no rotation.

The clock counts the time that has been integrated. A repeated stamp advances it by one period,
and the next good stamp settles the account. A stamp far from the clock is held for one sample,
because only the next stamp tells a wild one from a gap or a restart.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation.screening import repairs

HOLD = -1.0
LONGEST_BRIDGE = 0.25  # s: a shorter gap is integrated across.
_UNKNOWN_RATE = 1.0  # s: the step that is believed before any period is known.
_SLOWEST = 10.0  # s: steps that keep coming are taken as the period up to this.
_JITTER = 0.03  # s by which a stamp may be off and still be believed at once;
_LATE_PERIODS = 5.0  # or this many periods, if that is more.
_PERIOD_MEMORY = 50  # Steps over which the period is averaged.
_ANY_TIME = 1e19  # s: a larger stamp is no time.


@dataclass(slots=True)
class Clock:
    constant_dt: float = 0.0  # s: as in Config.
    restart_jump: float = 0.5  # s that time must go back for good to count as a restart.
    patient: bool = False  # Believe any step below a second, as the paper's model can.

    started: bool = False
    stamped: bool = False  # A stamp other than zero has been seen.
    time: float = 0.0  # s: how far the gyro has been integrated.
    stamp: float = 0.0  # s: the latest stamp that was believed.
    previous: float = 0.0  # s: the latest stamp, believed or not.
    arrival: float = 0.0  # s: when that came.
    period: float = 0.0  # s: the mean step, or 0 while unknown.
    steps: int = 0  # How many steps that mean is of.
    repeats: int = 0  # Samples since `stamp` that brought no later one.
    holding: bool = False  # A sample waits for the next stamp,
    held_stamp: float = 0.0  # and this is its own.


@jitable
def reset(clock: Clock) -> None:
    clock.started = clock.stamped = clock.holding = False
    clock.time = clock.stamp = clock.previous = clock.arrival = clock.period = 0.0
    clock.steps = clock.repeats = 0


@inlined
def usable_stamp(clock: Clock, stamp: float, arrival: float, counts: Ints) -> float:
    """Replace a missing stamp by one that continues the timeline."""
    waited, clock.arrival = arrival - clock.arrival, arrival
    if not abs(stamp) < _ANY_TIME or (stamp == 0.0 and not clock.stamped):
        if clock.constant_dt == 0.0 and (clock.started or stamp != 0.0):
            counts[repairs.MISSING_STAMP] += 1
        stamp = clock.previous + (
            waited if clock.started and abs(waited) < _ANY_TIME else clock.period
        )
    else:
        clock.stamped = True
    clock.previous = stamp
    return stamp


@inlined
def _tolerance(clock: Clock) -> float:
    if clock.period == 0.0:
        return _UNKNOWN_RATE
    return max(_LATE_PERIODS * clock.period, _UNKNOWN_RATE if clock.patient else _JITTER)


@jitable
def _rebase(clock: Clock, stamp: float) -> None:
    clock.time = clock.stamp = stamp
    clock.repeats = 0


@inlined
def jump(clock: Clock, stamp: float) -> float:
    """How far a stamp lies outside the span from the latest stamp to the integrated time."""
    return max(stamp - clock.time, 0.0) + min(stamp - clock.stamp, 0.0)


@inlined
def tick(clock: Clock, stamp: float, counts: Ints) -> float:
    """Return the step that this sample covers, or HOLD."""
    if not clock.started:
        clock.started = True
        _rebase(clock, stamp)
        return 0.0
    if clock.constant_dt > 0.0:
        clock.period = clock.constant_dt
        _rebase(clock, stamp)
        return clock.period
    if abs(jump(clock, stamp)) > _tolerance(clock):
        clock.holding, clock.held_stamp = True, stamp
        return HOLD
    if stamp <= clock.stamp:
        counts[repairs.REPEATED_STAMP] += 1
        clock.repeats += 1
        clock.time += clock.period
        return clock.period
    clock.steps = min(clock.steps + 1, _PERIOD_MEMORY)
    clock.period += ((stamp - clock.stamp) / (clock.repeats + 1) - clock.period) / clock.steps
    clock.stamp, clock.repeats = stamp, 0
    if stamp > clock.time:
        step, clock.time = stamp - clock.time, stamp
    else:  # The clock ran ahead through a burst. Let the stamps catch up.
        step = 0.5 * clock.period
        clock.time += step
    return step


@jitable
def skipped(clock: Clock) -> float:
    """The seconds lost if the held stamp is true: infinite for a restart, 0 for a small slip."""
    size = jump(clock, clock.held_stamp)
    return math.inf if size < -clock.restart_jump else max(size, 0.0)


@jitable
def settle(clock: Clock, stamp: float, counts: Ints) -> tuple[float, float]:
    """Judge the held stamp by the next one. Return its step, and the seconds lost before it."""
    clock.holding = False
    held, after = clock.held_stamp, stamp - clock.held_stamp
    off = abs(jump(clock, stamp))
    if off <= _tolerance(clock) + clock.period and (after < 0.0 or off < after):
        counts[repairs.WILD_STAMP] += 1
        step = max(0.0, min(0.5 * (stamp - clock.time), _UNKNOWN_RATE))
        clock.time += step
        clock.repeats += 1
        return step, 0.0
    lost = skipped(clock)
    _rebase(clock, held)
    if lost == math.inf:
        counts[repairs.RESTART] += 1
        clock.period, clock.steps = 0.0, 0
        return 0.0, lost
    if lost == 0.0:
        counts[repairs.REPEATED_STAMP] += 1
        return clock.period, 0.0
    if 0.5 * lost < after < 2.0 * lost and (lost < _SLOWEST or clock.patient):
        clock.period, clock.steps = lost, 1  # Two long steps in a row: the rate has changed.
        return lost, 0.0
    counts[repairs.GAP] += 1
    return (lost if lost <= LONGEST_BRIDGE else 0.0), lost
