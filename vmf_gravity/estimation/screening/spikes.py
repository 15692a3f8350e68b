"""One reading that is far off on one axis, as from a flipped bit.

A real impact shakes several axes and both sensors, or lasts. So a jump on one axis alone is kept
back for one sample: if the next reading returns it was a spike, and if not it is added then.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

OUTLYING = 12.0  # Times the usual step between readings.
_UNMOVED = 5.0  # The other sensor's step is at most this many times its usual one.
_ALONE = 0.98  # Share of the jump's square that lies on one axis.
_RETURNED = 0.3  # Share of the jump that may be left at the next reading.
MEMORY = 16.0  # Readings over which the usual step is averaged.


@dataclass(slots=True)
class Spikes:
    least: float = 0.0  # A smaller jump does too little harm to be looked at.
    last: Vector = geo.ABSENT  # The latest reading that was believed.
    jump: Vector = geo.ZERO  # From that to the new reading.
    usual: float = 0.0  # The mean square of those steps.
    kept_back: Vector = geo.ZERO
    waiting: bool = False  # Something is kept back.


@jitable
def forget(spikes: Spikes) -> None:
    spikes.last, spikes.waiting = geo.ABSENT, False


@inlined
def look(spikes: Spikes, reading: Vector) -> None:
    jump = geo.minus(reading, spikes.last)
    spikes.jump = jump if geo.present(jump) else geo.ZERO


@jitable
def _keep_back(spikes: Spikes, other: Spikes, reading: Vector) -> Vector:
    x, y, z = spikes.jump
    alone = _ALONE * geo.square(spikes.jump)
    spike = (x * (x * x > alone), y * (y * y > alone), z * (z * z > alone))
    allowed = _UNMOVED**2 * other.usual + (0.1 * other.least) ** 2
    spikes.waiting = geo.square(spike) > 0.0 and geo.square(other.jump) <= allowed
    spikes.kept_back = spike
    return geo.minus(reading, spike) if spikes.waiting else reading


@inlined
def despike(spikes: Spikes, other: Spikes, reading: Vector) -> tuple[Vector, bool]:
    """After `look` at both sensors: what to use, and whether the reading before was a spike."""
    if not geo.present(reading):
        return reading, False
    size2, used, was_spike = geo.square(spikes.jump), reading, False
    if spikes.waiting:
        spike, spikes.waiting = spikes.kept_back, False
        was_spike = abs(geo.dot(spikes.jump, spike)) < _RETURNED * geo.square(spike)
        used = reading if was_spike else geo.plus(reading, spike)
    elif size2 > OUTLYING**2 * spikes.usual + spikes.least**2:
        used = reading = _keep_back(spikes, other, reading)
        look(spikes, reading)
        size2 = geo.square(spikes.jump)
    spikes.last = reading
    spikes.usual += (size2 - spikes.usual) / MEMORY
    return used, was_spike
