"""From stamps to steps that lose no rotation.

The clock counts the time that has been integrated. A sample that brings no later stamp advances
it by one period, and the next good stamp settles the account. Where samples come in bursts, the
stamps say when they came and not when they were taken, so the account is settled only slowly.

A stamp far from the clock is held for one sample, because only the next stamp tells a wild one
from a gap, a restart or the head of a burst.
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
PERIOD_MEMORY = 50.0  # Samples over which the period is averaged;
_BURST_MEMORY = 1000.0  # and where they come in bursts.
_BACK_TO_BACK = 0.25  # Share of the period within which two samples belong to one burst,
_FIRST_BURST = 4e-4  # and the s within which they do while the period is unknown.
_LONGEST_BURST = 256  # Samples. More of them are a higher rate.
_BURSTS_LAST = 5.0  # s after a burst for which stamps are taken to be times of arrival.
_SETTLING = 100.0  # Samples over which the account is settled then.


@dataclass(slots=True)
class Clock:
    constant_dt: float = 0.0  # s: as in Config.
    restart_jump: float = 0.5  # s that time must go back for good to count as a restart.
    patient: bool = False  # Believe any step below a second, as the paper's model can.

    started: bool = False
    time: float = 0.0  # s: how far the gyro has been integrated.
    stamp: float = 0.0  # s: the latest stamp that was believed,
    head: float = 0.0  # and the first of its burst.
    repeats: int = 0  # Samples since that one.
    period: float = 0.0  # s: the mean step, or 0 while unknown,
    steps: float = 0.0  # over this many samples.
    bursty_for: float = 0.0  # s for which stamps are still taken to be times of arrival.
    burst: float = 0.0  # s that the longest recent burst covered.
    owed: float = 0.0  # s by which the clock was behind at the head of the last.
    waited: bool = False  # That head was late, and was taken on trust.
    last_gap: float = 0.0  # s: the stamp that ended it.
    holding: bool = False  # A sample waits for the next stamp,
    held_stamp: float = 0.0  # and this is its own.


@jitable
def _forget_rate(clock: Clock) -> None:
    clock.period = clock.steps = clock.bursty_for = clock.burst = 0.0


@jitable
def _rebase(clock: Clock, stamp: float) -> None:
    clock.time = clock.stamp = clock.head = stamp
    clock.repeats, clock.owed, clock.waited = 0, 0.0, False


@jitable
def forget(clock: Clock) -> None:
    clock.started = clock.holding = False
    _forget_rate(clock)
    _rebase(clock, 0.0)


@inlined
def _tolerance(clock: Clock) -> float:
    if clock.period == 0.0:
        return _UNKNOWN_RATE
    least = _UNKNOWN_RATE if clock.patient else _JITTER
    return max(_LATE_PERIODS * clock.period, least) + clock.burst


@inlined
def _jump(clock: Clock, stamp: float) -> float:
    """How far a stamp lies outside the span from the latest stamp to the integrated time."""
    return max(stamp - clock.time, 0.0) + min(stamp - clock.stamp, 0.0)


@inlined
def _in_one_burst(clock: Clock, step: float) -> bool:
    within = _BACK_TO_BACK * clock.period if clock.period > 0.0 else _FIRST_BURST
    return 0.0 <= step < within and clock.repeats < _LONGEST_BURST


@jitable
def _repeat(clock: Clock, stamp: float, counts: Ints) -> float:
    counts[repairs.REPEATED_STAMP] += 1
    clock.repeats += 1
    if stamp >= clock.stamp:
        clock.stamp, clock.bursty_for = stamp, _BURSTS_LAST
    step = max(clock.period + clock.owed / _SETTLING, 0.0)
    clock.time += step
    return step


@jitable
def _after_a_burst(clock: Clock, stamp: float, count: float) -> float:
    if count > _LONGEST_BURST and stamp - clock.stamp < _BACK_TO_BACK * max(clock.period, 1e-3):
        clock.period, clock.steps = (stamp - clock.head) / count, count
        clock.bursty_for = clock.burst = 0.0
        _rebase(clock, stamp)
        return clock.period
    clock.bursty_for -= stamp - clock.head
    fade = max(0.0, 1.0 - (stamp - clock.head) / _BURSTS_LAST) * (clock.bursty_for > 0.0)
    clock.burst = max(fade * clock.burst, (count - 1.0) * clock.period)
    behind = stamp - clock.time - clock.period
    # The first burst had no period to go by. The last step out of bursts settles the rest.
    first = clock.steps == count and count > 1.0
    clock.owed = 0.0 if first or clock.bursty_for <= 0.0 else behind
    return max(clock.period + (clock.owed / _SETTLING if clock.owed != 0.0 else behind), 0.0)


@inlined
def tick(clock: Clock, stamp: float, counts: Ints) -> float:
    """Return the step that this sample covers, or HOLD."""
    if not clock.started or clock.constant_dt > 0.0:
        step = clock.constant_dt * clock.started
        clock.last_gap = stamp
        clock.started, clock.period = True, step if step > 0.0 else clock.period
        _rebase(clock, stamp)
        return step
    if _in_one_burst(clock, stamp - clock.stamp):
        return _repeat(clock, stamp, counts)
    if abs(_jump(clock, stamp)) > _tolerance(clock):
        clock.holding, clock.held_stamp = True, stamp
        return HOLD
    if stamp <= clock.stamp:
        return _repeat(clock, stamp, counts)
    count, bursty = clock.repeats + 1.0, clock.bursty_for > 0.0
    clock.steps = min(clock.steps + count, max(_BURST_MEMORY if bursty else PERIOD_MEMORY, count))
    clock.period += (stamp - clock.head - count * clock.period) / clock.steps
    if bursty:
        step = _after_a_burst(clock, stamp, count)
    else:  # If the clock ran ahead, let the stamps catch up.
        step = stamp - clock.time if stamp > clock.time else 0.5 * clock.period
    clock.time = stamp if stamp > clock.time and not bursty else clock.time + step
    clock.stamp = clock.head = stamp
    clock.repeats, clock.waited = 0, False
    return step


@jitable
def skipped(clock: Clock) -> float:
    """The seconds lost if the held stamp is true: infinite for a restart, 0 for a small slip."""
    size = _jump(clock, clock.held_stamp)
    return math.inf if size < -clock.restart_jump else max(size, 0.0)


@jitable
def settle(clock: Clock, stamp: float, counts: Ints) -> tuple[float, float]:
    """Judge the held stamp by the next one. Return its step, and the seconds lost before it."""
    clock.holding = False
    held, after, lost = clock.held_stamp, stamp - clock.held_stamp, skipped(clock)
    off = abs(_jump(clock, stamp))
    if off <= _tolerance(clock) + clock.period and (after < 0.0 or off < after):
        counts[repairs.WILD_STAMP] += 1
        step = max(0.0, min(0.5 * (stamp - clock.time), _UNKNOWN_RATE))
        clock.time += step
        clock.repeats += 1
        return step, 0.0
    if 0.0 < lost < _UNKNOWN_RATE and _in_one_burst(clock, after) and not clock.waited:
        clock.waited, clock.stamp = True, held  # The samples that were held up are following.
        return _repeat(clock, held, counts), 0.0
    covered, clock.last_gap = held - clock.last_gap, held
    recurring = 0.0 < covered < 1.3 * lost < _UNKNOWN_RATE and clock.period > 0.0
    _rebase(clock, held)
    if recurring and 0.0 <= after < _BACK_TO_BACK * lost:
        # More time passes in gaps than between them: what was taken for the period is a burst's.
        clock.steps = (covered - lost) / clock.period + 1.0
        clock.period = covered / clock.steps
        return lost, 0.0
    if lost == math.inf:
        counts[repairs.RESTART] += 1
        _forget_rate(clock)
        return 0.0, lost
    if lost == 0.0:
        counts[repairs.REPEATED_STAMP] += 1
        return clock.period, 0.0
    if 0.5 * lost < after < 2.0 * lost and (lost < _SLOWEST or clock.patient):
        clock.period, clock.steps = lost, 1.0  # Two long steps in a row: the rate has changed.
        return lost, 0.0
    counts[repairs.GAP] += 1
    return (lost if lost <= LONGEST_BRIDGE else 0.0), lost
