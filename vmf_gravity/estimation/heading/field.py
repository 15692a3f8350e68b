"""Which field is the Earth's, and how far a reading of it can be trusted.

A disturbance points anywhere. What it does to the field's size and dip, which are known, tells
how much it may do to the direction, which is not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading.stretch import Stretch
from vmf_gravity.estimation.heading.tuning import HeadingTuning

_MEMORY = 60.0  # s over which the Earth's field is averaged.
_PATIENCE = 20.0  # s for which a new field must last in motion to be taken for the Earth's.
_STILL = 0.3  # What a second is worth without turning, when a magnet looks as steady as the Earth.
_TURNING = 0.1  # rad/s
_EARTH = (2e-5, 7e-5)  # T: its field's size, anywhere on the surface.
_TESLA = (3e-6, 5e-3)  # A size that can only be in that unit.
_WORST = 0.6  # rad by which north is typically off where the wrong field was chosen.


@dataclass(slots=True)
class Field:
    earth: Vector = geo.ZERO  # With y to north; zero until one is chosen.
    support: float = 0.0  # s of readings that agree with it,
    against: float = 0.0  # and of recent ones that do not.
    rival: Vector = geo.ZERO  # The field that those show,
    rival_support: float = 0.0  # for this many s.
    unrest: float = 0.0  # The recent square of the readings' error.
    disturbed: bool = False


@jitable
def forget(field: Field) -> None:
    field.earth, field.rival, field.disturbed = geo.ZERO, geo.ZERO, False
    field.support = field.against = field.rival_support = field.unrest = 0.0


@jitable
def northward(stretch: Stretch) -> tuple[float, Vector]:
    """The ψ that the readings show, and their mean once it is turned by that."""
    x, y, z = stretch.field
    return math.atan2(x, y), (0.0, math.sqrt(x * x + y * y), z)


@jitable
def _usual_error(stretch: Stretch, tuning: HeadingTuning) -> float:
    """The square of what tilt and lag add."""
    return stretch.tilt_variance + tuning.lag**2 * stretch.turning / max(stretch.elapsed, 1e-3)


@jitable
def error(stretch: Stretch, earth: Vector, mu: float, variance: float) -> float:
    """The square of how far the readings are from `earth`, where ψ has this mean and variance."""
    psi, seen = northward(stretch)
    turned = max(abs(von_mises.wrapped(psi - mu)) - 2.0 * math.sqrt(variance), 0.0)
    off = geo.square(geo.minus(seen, earth)) + (0.5 * turned * earth[1]) ** 2
    return off / max(geo.square(earth), off, 1e-300)


@jitable
def is_disturbed(stretch: Stretch, off: float, tuning: HeadingTuning) -> bool:
    return off > min(tuning.disturbed**2 + 2.0 * _usual_error(stretch, tuning), 0.5)


@jitable
def fade(unrest: float, off: float, stretch: Stretch, tuning: HeadingTuning) -> float:
    """Unrest rises at once, and fades slowly."""
    off = min(off, 2.0 * tuning.disturbed**2)
    return max(off, unrest * tuning.unrest_time / (tuning.unrest_time + stretch.covered))


@jitable
def level_share(earth: Vector) -> float:
    """The square of the field's level part over its size. Near a pole it shows little of north."""
    return earth[1] ** 2 / max(geo.square(earth), 1e-300)


@jitable
def weight(stretch: Stretch, earth: Vector, unrest: float, tuning: HeadingTuning) -> float:
    """The κ that the readings are worth."""
    variance = tuning.field_error**2 + _usual_error(stretch, tuning) + tuning.unrest_gain * unrest
    return level_share(earth) / variance * stretch.covered / tuning.field_time


@jitable
def lasting_variance(field: Field, tilt_variance: float, tuning: HeadingTuning) -> float:
    """rad² that the published yaw has beyond the filter's own."""
    doubt = field.against / max(field.against + field.support, 1e-9)
    level = max(level_share(field.earth), 1e-6)
    return (tuning.lasting_error**2 + (1.0 - level) * tilt_variance) / level + (
        _WORST * doubt**2
    ) ** 2


@jitable
def _challenge(field: Field, stretch: Stretch, tuning: HeadingTuning) -> bool:
    """Whether these readings, which are not of `earth`, have lasted long enough to replace it."""
    h, seen = stretch.covered, northward(stretch)[1]
    size = geo.norm(seen)
    if is_disturbed(stretch, error(stretch, field.rival, 0.0, 10.0), tuning):
        field.rival_support = max(field.rival_support - 4.0 * h, 0.0)
        field.rival = seen if field.rival_support == 0.0 else field.rival
    else:
        field.rival = geo.towards(field.rival, seen, h / (field.rival_support + 2.0 * h))
        field.rival_support += h if stretch.turning > _TURNING**2 * stretch.elapsed else _STILL * h
    unearthly = _TESLA[0] < size < _TESLA[1] and not _EARTH[0] < size < _EARTH[1]
    return field.rival_support >= (_PATIENCE if unearthly else min(field.support, _PATIENCE))


@jitable
def judge(field: Field, stretch: Stretch, off: float, tuning: HeadingTuning) -> bool:
    """Take readings with this `error`. Return whether they have become the Earth's field."""
    h, field.disturbed = stretch.covered, is_disturbed(stretch, off, tuning)
    field.unrest = fade(field.unrest, off, stretch, tuning)
    field.against *= _MEMORY / (_MEMORY + h)
    if not field.disturbed:
        field.support += h
        field.rival_support = max(field.rival_support - h, 0.0)
        field.earth = geo.towards(
            field.earth, northward(stretch)[1], h / min(field.support, _MEMORY)
        )
        return False
    field.against += h
    if not _challenge(field, stretch, tuning):
        return False
    field.earth, field.disturbed, field.unrest = field.rival, False, 0.0
    field.support, field.against = field.rival_support + h, min(field.support, _PATIENCE)
    field.rival_support = 0.0
    return True
