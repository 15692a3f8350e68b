"""Which time to go by: a sample's stamp, or, where stamps tell nothing, its arrival."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation.screening import repairs

ANY_TIME = 1e19  # s: a larger stamp is no time.
SHORTEST_STEP = 2e-5  # s: no IMU is this fast.
LONGEST_STEP = 0.9  # s: and none that comes a hundred times as often is this slow.
_STALLED = 0.3  # s of arrivals, with such steps, after which the stamps are useless;
_LONGEST_WAIT = 0.03  # s of that which one sample may bring.
_WRAP = 4.5  # s: 32 bits of nanoseconds run over sooner, and no bag loops so quickly.
_BACKWARD = 0.3  # s: a step back that is more than jitter.
_PROBATION = 10.0  # s for which useless stamps must be sound to be believed again.


@dataclass(slots=True)
class Stamps:
    paced: bool = True  # Samples arrive as they are taken, and not from a program's own loop.
    started: bool = False
    stamped: bool = False  # A stamp other than zero has been seen.
    raw: float = 0.0  # s: the latest stamp,
    arrival: float = 0.0  # when it came,
    time: float = 0.0  # and what was made of it.
    earlier: float = 0.0  # s: the stamp before the latest.
    offset: float = 0.0  # s from stamps to that time, since they were last useless.
    stalled: float = 0.0  # s of arrivals for which the steps have been no IMU's.
    forward: float = math.inf  # s that they have run since they last went back for good.
    fell_from: float = math.nan  # s: the stamp before the latest, if that one went back.
    distrust: float = 0.0  # s for which arrival time will still be used.
    stamped_for: float = 0.0  # s of stamps, leaving out their jumps,
    arrived_for: float = 0.0  # and of arrivals.
    prompt: bool = False  # Those two agree, and the latest sample came without a pause.


@jitable
def forget(stamps: Stamps) -> None:
    stamps.started = stamps.stamped = stamps.prompt = False
    stamps.stamped_for = stamps.arrived_for = 0.0
    stamps.raw = stamps.time = stamps.offset = stamps.stalled = stamps.distrust = 0.0
    stamps.forward, stamps.fell_from = math.inf, math.nan


@inlined
def _compare_with_arrivals(stamps: Stamps, step: float, waited: float) -> None:
    agree = abs(stamps.stamped_for - stamps.arrived_for) < 0.2 * stamps.arrived_for
    stamps.prompt = agree and waited < _BACKWARD
    if abs(step - waited) < 1.0:
        stamps.stamped_for += step
        stamps.arrived_for += waited


@jitable
def _judge(stamps: Stamps, stamp: float, waited: float) -> None:
    step, useless = stamp - stamps.raw, False
    _compare_with_arrivals(stamps, step, waited)
    racing = stamps.paced and step > max(LONGEST_STEP, 100.0 * waited)  # As with ms in `sec`.
    stalled = abs(step) < SHORTEST_STEP or racing
    stamps.stalled = stamps.stalled + min(waited, _LONGEST_WAIT) if stalled else 0.0
    if stamp < stamps.fell_from and step >= 0.0:  # So that was no single wild stamp.
        useless, stamps.forward = stamps.forward < _WRAP, 0.0
    falls = step < -_BACKWARD and stamp < stamps.earlier  # Nor is this the return from one.
    stamps.fell_from = stamps.raw - _BACKWARD if falls else math.nan
    stamps.forward += max(step, 0.0)
    stamps.earlier = stamps.raw
    if useless or stamps.stalled > _STALLED:
        stamps.distrust = _PROBATION


@inlined
def usable_time(stamps: Stamps, stamp: float, arrival: float, period: float, counts: Ints) -> float:
    """The stamp, or else a time that continues from the last. `arrival` may be NaN."""
    waited, stamps.arrival = arrival - stamps.arrival, arrival
    known = stamps.started and 0.0 <= waited < ANY_TIME
    stamps.prompt = False
    if not abs(stamp) < ANY_TIME or stamp == 0.0 == stamps.raw:
        if stamps.started or stamp != 0.0:
            counts[repairs.MISSING_STAMP] += 1
        stamps.time += waited if known else period
    else:
        if known and stamps.stamped:
            _judge(stamps, stamp, waited)
        if stamps.distrust > 0.0:
            counts[repairs.USELESS_STAMP] += 1
            stamps.distrust -= waited if known else period
            stamps.offset = stamps.time + (waited if known else period) - stamp
        stamps.stamped, stamps.raw, stamps.time = True, stamp, stamp + stamps.offset
    stamps.started = True
    return stamps.time
