"""Screening of time stamps: from whatever arrives to steps that lose no rotation.

The clock counts the time that has been integrated. A repeated stamp advances it by one period,
and the next good stamp settles the account. A stamp far from the clock is held for one sample,
because only the next stamp tells a wild one from a gap or a restart.
"""

from __future__ import annotations

import math

from vmf_gravity._types import Ints
from vmf_gravity.compiler.kernels import inlined, jitable
from vmf_gravity.estimation import repairs
from vmf_gravity.estimation.state import Record

HOLD = -1.0
LONGEST_BRIDGE = 0.25  # s: a shorter gap is integrated across.
_UNKNOWN_RATE = 1.0  # s: the step that is believed before any period is known.
_SLOWEST = 10.0  # s: steps that keep coming are taken as the period up to this.


@inlined
def usable_stamp(
    clock: Record, stamp: float, arrival: float, settings: Record, counts: Ints
) -> float:
    """Replace a missing stamp by one that continues the timeline."""
    waited, clock.arrival = arrival - clock.arrival, arrival
    if not abs(stamp) < 1e19 or (stamp == 0.0 and not clock.stamped):
        if settings.constant_dt == 0.0 and (clock.started or stamp != 0.0):
            counts[repairs.MISSING_STAMP] += 1
        stamp = clock.previous + (waited if clock.started and abs(waited) < 1e19 else clock.period)
    else:
        clock.stamped = 1
    clock.previous = stamp
    return stamp


@inlined
def _tolerance(clock: Record, settings: Record) -> float:
    if clock.period == 0.0:
        return _UNKNOWN_RATE
    return max(5.0 * float(clock.period), _UNKNOWN_RATE if settings.paper else 0.03)


@jitable
def _rebase(clock: Record, stamp: float) -> None:
    clock.time = clock.stamp = stamp
    clock.repeats = 0


@inlined
def jump(clock: Record, stamp: float) -> float:
    """How far a stamp lies outside the span from the latest stamp to the integrated time."""
    return float(max(stamp - clock.time, 0.0) + min(stamp - clock.stamp, 0.0))


@inlined
def tick(clock: Record, stamp: float, settings: Record, counts: Ints) -> float:
    """Return the step that this sample covers, or HOLD."""
    if not clock.started:
        clock.started = 1
        _rebase(clock, stamp)
        return 0.0
    if settings.constant_dt > 0.0:
        clock.period = settings.constant_dt
        _rebase(clock, stamp)
        return float(clock.period)
    if abs(jump(clock, stamp)) > _tolerance(clock, settings):
        clock.holding, clock.held_stamp = 1, stamp
        return HOLD
    if stamp <= clock.stamp:
        counts[repairs.REPEATED_STAMP] += 1
        clock.repeats += 1
        clock.time += clock.period
        return float(clock.period)
    clock.steps = min(clock.steps + 1, 50)
    clock.period += ((stamp - clock.stamp) / (clock.repeats + 1) - clock.period) / clock.steps
    clock.stamp, clock.repeats = stamp, 0
    if stamp > clock.time:
        step, clock.time = stamp - clock.time, stamp
    else:  # The clock ran ahead through a burst. Let the stamps catch up.
        step = 0.5 * clock.period
        clock.time += step
    return float(step)


@jitable
def skipped(clock: Record, settings: Record) -> float:
    """The seconds lost if the held stamp is true: infinite for a restart, 0 for a small slip."""
    size = jump(clock, clock.held_stamp)
    return math.inf if size < -settings.restart_jump else max(size, 0.0)


@jitable
def settle(clock: Record, stamp: float, settings: Record, counts: Ints) -> tuple[float, float]:
    """Judge the held stamp by the next one. Return its step, and the seconds lost before it."""
    clock.holding = 0
    held, after = clock.held_stamp, stamp - clock.held_stamp
    off = abs(jump(clock, stamp))
    if off <= _tolerance(clock, settings) + clock.period and (after < 0.0 or off < after):
        counts[repairs.WILD_STAMP] += 1
        step = max(0.0, min(0.5 * (stamp - clock.time), _UNKNOWN_RATE))
        clock.time += step
        clock.repeats += 1
        return step, 0.0
    lost = skipped(clock, settings)
    _rebase(clock, held)
    if lost == math.inf:
        counts[repairs.RESTART] += 1
        clock.period, clock.steps = 0.0, 0
        return 0.0, lost
    if lost == 0.0:
        counts[repairs.REPEATED_STAMP] += 1
        return float(clock.period), 0.0
    if 0.5 * lost < after < 2.0 * lost and (lost < _SLOWEST or settings.paper):
        clock.period, clock.steps = lost, 1  # Two long steps in a row: the rate has changed.
        return lost, 0.0
    counts[repairs.GAP] += 1
    return (lost if lost <= LONGEST_BRIDGE else 0.0), lost
