"""The likely error of interpolating the gyro across a gap, from how much it has lately varied.

Its square grows with the gyro's noise, its change across the gap, and its change from interval to
interval. The factors were fitted on real and simulated robots, with gaps of 0.02 to 1.5 s.
"""

from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.screening.sample import Sample
from vmf_gravity.estimation.tilt.inputs import Interval

_NOISE, _ACROSS_GAP, _CHANGE = 0.015, 0.005, 0.6
_FOR_YAW = 6.0  # The network raises tilt's noise when it sees errors. Nothing does that for yaw.
_BRIEF = 0.3  # s: shorter gaps come often, and their errors of tilt mostly cancel.
_LEAST_CHANGE = 0.01  # rad/s: even a robot at rest may be moved during a gap.
_AVERAGING_TIME = 1.0  # s


@dataclass(slots=True)
class GyroActivity:
    age: float = 0.0  # s
    last_rate: Vector = geo.ZERO  # rad/s: the mean of the last interval.
    # These are mean squares, in (rad/s)².
    jitter: float = 0.0  # The change from sample to sample.
    level: float = 0.0  # The change from interval to interval, about each level axis.
    vertical: float = 0.0  # The change from interval to interval, about the vertical.


def _split(change: Vector, up: Vector) -> tuple[float, float]:
    vertical = geo.dot(change, up) ** 2
    return 0.5 * (geo.square(change) - vertical), vertical


def update(state: GyroActivity, interval: Interval) -> None:
    share = interval.elapsed / (interval.elapsed + min(state.age, _AVERAGING_TIME))
    level, vertical = _split(
        geo.minus(interval.rate, state.last_rate), geo.direction(interval.force)
    )
    state.jitter += share * (interval.rate_jitter - state.jitter)
    state.level += share * (level - state.level)
    state.vertical += share * (vertical - state.vertical)
    state.age, state.last_rate = state.age + interval.elapsed, interval.rate


def variances(state: GyroActivity, sample: Sample, up: Vector) -> tuple[float, float]:
    """The rad² of tilt and of yaw that this sample's share of its gap adds."""
    gap, (level, vertical) = sample.gap, _split(sample.gyro_change, up)
    change = _CHANGE * gap * gap / (gap * gap + 1.0)
    both = _NOISE * state.jitter + change * _LEAST_CHANGE**2
    scale = gap * min(sample.step, gap)
    return (
        scale * (both + _ACROSS_GAP * level + change * state.level) * gap / (gap + _BRIEF),
        _FOR_YAW * scale * (both + _ACROSS_GAP * vertical + change * state.vertical),
    )
