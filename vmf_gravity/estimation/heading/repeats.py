"""Skip repeated readings, since many drivers resend the last one, and detect a frozen sensor."""

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.rows import Row, Turn
from vmf_gravity.estimation.screening import repairs

_VALID_COS = math.cos(0.5 * 0.02)  # A repeat may be a true reading within 0.02 rad of rotation.
_FROZEN_COS = math.cos(0.5 * 0.3)  # A repeat after 0.3 rad of rotation shows a frozen sensor.
_FROZEN_TIME = 3.0  # Time in motion before a sensor can count as frozen (s).


@dataclass(slots=True)
class LastReading:
    """The last reading that differed from the one before it."""

    reading: Vector = geo.ABSENT
    orientation: Quaternion = geo.IDENTITY
    rate2: float = 0.0  # Squared rotation rate when it was taken ((rad/s)²).
    moving: float = 0.0  # Time in motion since it was taken (s).
    changes: int = 0  # Number of such readings so far.
    frozen: bool = False


def _is_valid_repeat(last: LastReading, row: Row, counts: Ints) -> bool:
    """Whether a repeat is a true reading, as that of a simulator at rest is."""
    if last.changes == 1 and row.rest > 0.0 and not last.frozen:  # Rotation at rest is gyro bias.
        last.orientation = row.orientation
    cos_half_angle = abs(geo.multiply(row.orientation, geo.inverse(last.orientation))[3])
    last.frozen |= cos_half_angle < _FROZEN_COS and last.moving > _FROZEN_TIME
    counts[repairs.MAG_FROZEN] += last.frozen
    return row.rest > 0.0 and cos_half_angle > _VALID_COS and not last.frozen


def skip_stale(last: LastReading, row: Row, turn: Turn, reading: Vector, counts: Ints) -> Vector:
    """Return the reading, or ABSENT if it is a stale repeat."""
    last.moving += turn.step * (1.0 - row.rest)
    if not geo.present(reading):
        return reading
    if geo.apart(reading, last.reading) == 0.0:
        return reading if _is_valid_repeat(last, row, counts) else geo.ABSENT
    last.reading, last.orientation, last.rate2 = reading, row.orientation, geo.square(turn.rate)
    last.moving, last.frozen = 0.0, False
    last.changes += 1
    return reading
