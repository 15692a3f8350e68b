"""A test of the estimate itself, whatever the fault: no robot falls for long.

Along the true up, the force averages to gravity. Along an up that is θ off, it averages to
gravity times cos θ. So a lasting lack of vertical force, which the force's size does not share,
measures our error.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model.block import Block

_AVERAGING = 2.5  # s: the time constant of two means in a row, which take out all bouncing.
_MEMORY = (4.0, 60.0)  # s for which an error is remembered, before and after the gyro is blamed.
_ALLOWED = (0.008, 0.06)  # Share of gravity, where rest has shown its size, and where it has not.
_CLIPPED = 0.3  # An accelerometer may cut off the peaks of hard bouncing, and so lose force.
_NAMED = (0.02, 6.0)  # rad² that the error must exceed, and for how many s, to blame the gyro.


@dataclass(slots=True)
class Sinking:
    lack: tuple[float, float] = (0.0, 0.0)  # m/s²: both means of gravity less the vertical force,
    lean: tuple[float, float] = (0.0, 0.0)  # and of the force's size less that.
    weight: float = 0.0  # m/s²: the force's size at the last rest, or 0.
    variance: float = 0.0  # rad² on each axis.
    lasted: float = 0.0  # s


@jitable
def forget(test: Sinking) -> None:
    test.lack = test.lean = (0.0, 0.0)
    test.variance = test.lasted = test.weight = 0.0


@jitable
def _averaged(means: tuple[float, float], value: float, h: float) -> tuple[float, float]:
    share = h / (_AVERAGING + h)
    first = means[0] + share * (value - means[0])
    return first, means[1] + share * (first - means[1])


@jitable
def blames_the_gyro(test: Sinking) -> bool:
    return test.lasted > _NAMED[1]


@jitable
def watch(test: Sinking, block: Block, g: float, age: float, bounce: float) -> bool:
    """Return whether the gyro is to blame. The model itself covers a start and a known fault.

    `bounce` is the variance of the vertical force.
    """
    h, force = block.sensed, geo.scaled(block.force, 1.0 / block.sensed)
    test.weight = min(geo.norm(force), g) if block.steady > 0.0 else test.weight
    known = test.weight > 0.0
    test.lack = _averaged(test.lack, (test.weight if known else g) - force[2], h)
    test.lean = _averaged(test.lean, geo.norm(force) - force[2], h)
    if block.fault_variance > 0.0 or age < 3.0 * _AVERAGING:
        test.lack = test.lean = (0.0, 0.0)
    allowed = (
        (_ALLOWED[0] if known else _ALLOWED[1]) * g + block.accel_offset + _CLIPPED * bounce / g
    )
    shown = 2.0 * min(test.lack[1] - allowed, test.lean[1]) / g
    test.lasted += h * (shown > _NAMED[0] and known)
    memory = _MEMORY[1] if blames_the_gyro(test) else _MEMORY[0]
    test.variance = max(shown, test.variance * memory / (memory + h))
    return blames_the_gyro(test) and shown > _NAMED[0]
