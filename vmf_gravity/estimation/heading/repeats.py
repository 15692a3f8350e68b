"""A reading that repeats the last one is no news, since many drivers resend what they have."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening import repairs

# The cosines of half the angles within which a repeat may still be true, and beyond which it
# cannot be, after so many s of motion.
_NEAR, _FAR, _LONG = math.cos(0.01), math.cos(0.15), 3.0


@dataclass(slots=True)
class Latest:
    """The last reading that was news."""

    reading: Vector = geo.ABSENT
    orientation: Quaternion = geo.IDENTITY
    rate2: float = 0.0  # (rad/s)²
    moving: float = 0.0  # s of motion since.
    changes: int = 0  # Readings that were news.
    frozen: bool = False


@jitable
def _repeated(latest: Latest, row: Row, counts: Ints) -> bool:
    """Whether the repeat holds, as that of a simulator at rest does."""
    if latest.changes == 1 and row.rest > 0.0 and not latest.frozen:  # A bias was turning it.
        latest.orientation = row.orientation
    near = abs(geo.multiply(row.orientation, geo.inverse(latest.orientation))[3])
    latest.frozen |= near < _FAR and latest.moving > _LONG
    counts[repairs.MAG_FROZEN] += latest.frozen
    return row.rest > 0.0 and near > _NEAR and not latest.frozen


@inlined
def news(latest: Latest, row: Row, turn: Turn, reading: Vector, counts: Ints) -> Vector:
    latest.moving += turn.step * (1.0 - row.rest)
    if not geo.present(reading):
        return reading
    if geo.apart(reading, latest.reading) == 0.0:
        return reading if _repeated(latest, row, counts) else geo.ABSENT
    latest.reading, latest.orientation, latest.rate2 = (
        reading,
        row.orientation,
        geo.square(turn.rate),
    )
    latest.moving, latest.frozen = 0.0, False
    latest.changes += 1
    return reading


@jitable
def never_worked(latest: Latest) -> bool:
    return latest.frozen and latest.changes == 1
