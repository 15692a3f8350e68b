"""From rows and raw readings to closed intervals. The filter and the smoother share this."""

from dataclasses import dataclass, field

from vmf_gravity import compiler
from vmf_gravity._types import Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import axes, intervals, repeats
from vmf_gravity.estimation.heading.intervals import Carryover, MagInterval
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening import calibration, repairs
from vmf_gravity.estimation.screening.stream import Screen

DURATION = 0.5  # Of an interval (s).


@dataclass(slots=True)
class MagAccumulator:
    interval: MagInterval = field(default_factory=MagInterval)  # The one that is being summed.
    carry: Carryover = field(default_factory=Carryover)
    last: repeats.LastReading = field(default_factory=repeats.LastReading)
    axis_check: axes.AxisCheck = field(default_factory=axes.AxisCheck)


def reset(state: MagAccumulator, row: int) -> None:
    intervals.reopen(state.interval, row)
    compiler.reset(state.axis_check)
    state.interval.restarted, state.interval.invalid, state.interval.unit = True, False, 0.0
    state.last.reading, state.last.changes, state.last.frozen = geo.ABSENT, 0, False


def add(state: MagAccumulator, screen: Screen, row: Row, turn: Turn, raw: Vector) -> bool:
    """Return whether the interval should be closed. The very first reading closes it at once."""
    reading = calibration.clean_field(screen.calibration, raw, screen.counts)
    reading = repeats.skip_stale(state.last, row, turn, reading, screen.counts)
    interval = state.interval
    intervals.add(interval, state.carry, row, turn, reading)
    return interval.elapsed >= DURATION or (interval.count > 0 and interval.unit == 0.0)


def close(state: MagAccumulator, row: Row, turn: Turn, end: int, counts: Ints) -> None:
    interval = state.interval
    intervals.close(interval, state.carry, row, turn, end)
    axes.update(state.axis_check, state.last, interval)
    counts[repairs.MAG_AXES] += interval.count * state.axis_check.wrong
    never_worked = state.last.frozen and state.last.changes == 1
    interval.invalid = state.axis_check.wrong or never_worked
