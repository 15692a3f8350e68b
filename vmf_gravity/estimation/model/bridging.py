"""The likely error of interpolating the gyro across a gap, from how unsteady it has lately been.

Its square grows with the gyro's noise, its jump across the gap and its change from block to block.
The factors were fitted on real and simulated robots, with gaps of 0.02 to 1.5 s.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.screening.sample import Sample

_NOISE, _JUMP, _CHANGE = 0.015, 0.005, 0.6
_FOR_YAW = 6.0  # The network raises tilt's noise when it sees errors. Nothing does that for yaw.
_BRIEF = 0.3  # s: shorter gaps come often, and their errors of tilt mostly cancel.
_LEAST_CHANGE = 0.01  # rad/s: even a robot at rest may be moved during a gap.
_MEMORY = 1.0  # s


@dataclass(slots=True)
class Unsteadiness:
    """Mean squares, in (rad/s)²."""

    age: float = 0.0  # s that they are of.
    rate: Vector = geo.ZERO  # rad/s: the last block's mean.
    noise: float = 0.0  # The gyro's step from sample to sample.
    level: float = 0.0  # Its change from block to block, about each level axis,
    vertical: float = 0.0  # and about the vertical.


@jitable
def forget(state: Unsteadiness) -> None:
    state.age = state.noise = state.level = state.vertical = 0.0
    state.rate = geo.ZERO


@inlined
def _split(change: Vector, up: Vector) -> tuple[float, float]:
    vertical = geo.dot(change, up) ** 2
    return 0.5 * (geo.square(change) - vertical), vertical


@jitable
def note(state: Unsteadiness, block: Block) -> None:
    """Take a closed block."""
    share = block.elapsed / (block.elapsed + min(state.age, _MEMORY))
    level, vertical = _split(geo.minus(block.rate, state.rate), geo.direction(block.body_force))
    state.noise += share * (block.rate_jitter - state.noise)
    state.level += share * (level - state.level)
    state.vertical += share * (vertical - state.vertical)
    state.age, state.rate = state.age + block.elapsed, block.rate


@jitable
def variances(state: Unsteadiness, sample: Sample, up: Vector) -> tuple[float, float]:
    """The rad² of tilt and of yaw that this sample's share of its gap adds."""
    gap, (level, vertical) = sample.gap, _split(sample.jump, up)
    change = _CHANGE * gap * gap / (gap * gap + 1.0)
    both = _NOISE * state.noise + change * _LEAST_CHANGE**2
    scale = gap * min(sample.step, gap)
    return (
        scale * (both + _JUMP * level + change * state.level) * gap / (gap + _BRIEF),
        _FOR_YAW * scale * (both + _JUMP * vertical + change * state.vertical),
    )
