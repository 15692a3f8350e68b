"""Choose each sample's time: its stamp, or its arrival time where the stamps are useless."""

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.estimation.screening import repairs

MIN_STEP = 2e-5  # No IMU has a shorter sample interval (s).
MAX_STEP = 0.9  # A longer step is implausible if samples arrive a hundred times as often (s).
_MAX_STAMP = 1e19  # A larger stamp counts as missing (s).
_MAX_IMPLAUSIBLE = 0.3  # Stamps are useless once their steps have been implausible this long (s).
_MAX_WAIT = 0.03  # The most that one sample adds towards _MAX_IMPLAUSIBLE (s).
_MAX_WRAP = 4.5  # 32 bits of nanoseconds overflow sooner than this, and no bag loops so soon (s).
_JITTER = 0.3  # A larger step back, or a longer pause between arrivals, is not jitter (s).
_RECOVERY_TIME = 10.0  # Useless stamps are trusted again once they have been valid this long (s).


@dataclass(slots=True)
class Stamps:
    real_time: bool = True  # Samples arrive as they are taken, and not from a program's own loop.
    started: bool = False
    stamped: bool = False  # A stamp other than zero has been seen.
    raw: float = 0.0  # The latest stamp (s).
    arrival: float = 0.0  # The latest arrival time (s).
    time: float = 0.0  # The time that was chosen for the latest sample (s).
    previous: float = 0.0  # The stamp before `raw` (s).
    offset: float = 0.0  # `time` less `raw`, fixed when the stamps were last useless (s).
    implausible_for: float = 0.0  # Arrival time for which the steps have been implausible (s).
    since_wrap: float = math.inf  # Stamp time since the stamps last went back and stayed back (s).
    fell_from: float = math.nan  # If the latest stamp went back, the one before less _JITTER (s).
    fallback_left: float = 0.0  # Time for which arrival times will still be used (s).
    stamp_total: float = 0.0  # Sum of the steps between stamps, leaving out jumps (s).
    arrival_total: float = 0.0  # Sum of the same steps in arrival time (s).
    on_time: bool = False  # The two totals agree, and the latest sample came without a pause.


def reset(stamps: Stamps) -> None:
    stamps.started = stamps.stamped = stamps.on_time = False
    stamps.stamp_total = stamps.arrival_total = stamps.implausible_for = stamps.fallback_left = 0.0
    stamps.raw = stamps.time = stamps.offset = 0.0
    stamps.since_wrap, stamps.fell_from = math.inf, math.nan


def _compare_with_arrival(stamps: Stamps, stamp: float, waited: float) -> None:
    """Fall back on arrival times if the stamps stand still, race ahead, or keep wrapping round."""
    step, wraps = stamp - stamps.raw, False
    agree = abs(stamps.stamp_total - stamps.arrival_total) < 0.2 * stamps.arrival_total
    stamps.on_time = agree and waited < _JITTER
    if abs(step - waited) < 1.0:
        stamps.stamp_total += step
        stamps.arrival_total += waited
    racing = stamps.real_time and step > max(MAX_STEP, 100.0 * waited)  # As with ms in `sec`.
    implausible = abs(step) < MIN_STEP or racing
    stamps.implausible_for = stamps.implausible_for + min(waited, _MAX_WAIT) if implausible else 0.0
    if stamp < stamps.fell_from and step >= 0.0:  # The last step back was not a single outlier.
        wraps, stamps.since_wrap = stamps.since_wrap < _MAX_WRAP, 0.0
    falls = step < -_JITTER and stamp < stamps.previous  # A return from an outlier is no fall.
    stamps.fell_from = stamps.raw - _JITTER if falls else math.nan
    stamps.since_wrap += step * (step > 0.0)
    stamps.previous = stamps.raw
    if wraps or stamps.implausible_for > _MAX_IMPLAUSIBLE:
        stamps.fallback_left = _RECOVERY_TIME


def usable_time(stamps: Stamps, stamp: float, arrival: float, period: float, counts: Ints) -> float:
    """The stamp, or else a time that continues from the last. `arrival` may be NaN."""
    waited, stamps.arrival = arrival - stamps.arrival, arrival
    known = stamps.started and 0.0 <= waited < _MAX_STAMP
    stamps.on_time, step = False, waited if known else period
    if not abs(stamp) < _MAX_STAMP or stamp == 0.0 == stamps.raw:
        if stamps.started or stamp != 0.0:
            counts[repairs.MISSING_STAMP] += 1
        stamps.time += step
    else:
        if known and stamps.stamped:
            _compare_with_arrival(stamps, stamp, waited)
        if stamps.fallback_left > 0.0:
            counts[repairs.USELESS_STAMP] += 1
            stamps.fallback_left -= step
            stamps.offset = stamps.time + step - stamp
        stamps.stamped, stamps.raw, stamps.time = True, stamp, stamp + stamps.offset
    stamps.started = True
    return stamps.time
