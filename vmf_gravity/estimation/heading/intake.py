"""From rows and readings to closed stretches. The filter and the smoother share it."""

from __future__ import annotations

from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import axes, repeats, stretch
from vmf_gravity.estimation.heading.axes import Axes
from vmf_gravity.estimation.heading.repeats import Latest
from vmf_gravity.estimation.heading.stretch import Stretch, Summer
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening import calibration, repairs
from vmf_gravity.estimation.screening.stream import Screen

INTERVAL = 0.5  # s between updates.


@dataclass(slots=True)
class Intake:
    open: Stretch = field(default_factory=Stretch)
    summer: Summer = field(default_factory=Summer)
    latest: Latest = field(default_factory=Latest)
    axes: Axes = field(default_factory=Axes)


@jitable
def forget(state: Intake, row: int) -> None:
    stretch.reopen(state.open, row)
    axes.forget(state.axes)
    state.open.restarted, state.open.suspect, state.open.unit = True, False, 0.0
    state.latest.reading, state.latest.changes, state.latest.frozen = geo.ABSENT, 0, False


@inlined
def add(state: Intake, screen: Screen, row: Row, turn: Turn, raw: Vector) -> bool:
    """Return whether the stretch is due. The first reading does not wait."""
    reading = calibration.clean_field(screen.calibration, raw, screen.counts)
    reading = repeats.news(state.latest, row, turn, reading, screen.counts)
    current = state.open
    stretch.add(current, state.summer, row, turn, reading)
    return current.elapsed >= INTERVAL or (current.count > 0 and current.unit == 0.0)


@jitable
def close(state: Intake, row: Row, turn: Turn, end: int, counts: Ints) -> None:
    done = state.open
    stretch.close(done, state.summer, row, turn, end)
    axes.watch(state.axes, state.latest, done)
    counts[repairs.MAG_AXES] += done.count * state.axes.wrong
    done.suspect = state.axes.wrong or repeats.never_worked(state.latest)
