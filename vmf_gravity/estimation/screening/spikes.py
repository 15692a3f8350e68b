"""Remove a single reading that is far off on one axis, as from a flipped bit.

A real impact shakes several axes and both sensors, or lasts. So a jump on one axis alone is
withheld for one sample. If the next reading returns, it was a spike. If not, it is added then.
"""

from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_OUTLIER = 12.0  # A spike is at least this multiple of the RMS step between readings.
_OTHER_SENSOR = 5.0  # In a spike, the other sensor moves by at most this many RMS steps.
_ONE_AXIS = 0.98  # Share of a spike's square that lies on one axis.
_RETURNED = 0.3  # Share of a spike that may be left at the next reading.
_MEMORY = 16.0  # Readings over which the RMS step is averaged.


@dataclass(slots=True)
class Spikes:
    min_size: float = 0.0  # A smaller jump does too little harm to be examined.
    last: Vector = geo.ABSENT  # The latest reading that was accepted.
    jump: Vector = geo.ZERO  # From `last` to the new reading.
    mean_square: float = 0.0  # Of the steps between accepted readings.
    withheld: Vector = geo.ZERO
    waiting: bool = False  # `withheld` awaits the next reading.


def measure_jump(spikes: Spikes, reading: Vector) -> None:
    jump = geo.minus(reading, spikes.last)
    spikes.jump = jump if geo.present(jump) else geo.ZERO


def _withhold(spikes: Spikes, other: Spikes, reading: Vector) -> Vector:
    x, y, z = spikes.jump
    least = _ONE_AXIS * geo.square(spikes.jump)
    spike = (x * (x * x > least), y * (y * y > least), z * (z * z > least))
    allowed = _OTHER_SENSOR**2 * other.mean_square + (0.1 * other.min_size) ** 2
    spikes.waiting = geo.square(spike) > 0.0 and geo.square(other.jump) <= allowed
    spikes.withheld = spike
    return geo.minus(reading, spike) if spikes.waiting else reading


@inlined
def despike(spikes: Spikes, other: Spikes, reading: Vector, counts: Ints, repair: int) -> Vector:
    """Return the reading to use. Call `measure_jump` for both sensors first."""
    if not geo.present(reading):
        return reading
    size2, used = geo.square(spikes.jump), reading
    if spikes.waiting:
        spike, spikes.waiting = spikes.withheld, False
        was_spike = abs(geo.dot(spikes.jump, spike)) < _RETURNED * geo.square(spike)
        counts[repair] += was_spike
        used = reading if was_spike else geo.plus(reading, spike)
    elif size2 > _OUTLIER**2 * spikes.mean_square + spikes.min_size**2:
        used = reading = _withhold(spikes, other, reading)
        measure_jump(spikes, reading)
        size2 = geo.square(spikes.jump)
    spikes.last = reading
    spikes.mean_square += (size2 - spikes.mean_square) / _MEMORY
    return used
