"""Hold each reading against those before it, for spikes, clipping and a sensor that hangs."""

from __future__ import annotations

from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.screening import clipping, freezing, repairs, spikes
from vmf_gravity.estimation.screening.calibration import Affine
from vmf_gravity.estimation.screening.clipping import Clipping
from vmf_gravity.estimation.screening.freezing import Freezing
from vmf_gravity.estimation.screening.sample import Sample, lost_variance
from vmf_gravity.estimation.screening.spikes import Spikes

_LEAST_GYRO_SPIKE, _LEAST_ACCEL_SPIKE = 0.4, 6.0  # rad/s, m/s²
_HUNG = 0.5  # rad²
_UNUSUAL = 5.0  # Times the usual step between readings.


@dataclass(slots=True)
class Readings:
    gyro: Spikes = field(default_factory=lambda: Spikes(_LEAST_GYRO_SPIKE))
    accel: Spikes = field(default_factory=lambda: Spikes(_LEAST_ACCEL_SPIKE))
    clipping: Clipping = field(default_factory=Clipping)
    freezing: Freezing = field(default_factory=Freezing)
    change2: float = 0.0  # (rad/s)²: the square of the gyro's latest step.
    skipped: float = 0.0  # s that were interpolated before the next reading.
    frozen_variance: float = 0.0  # rad² that have been reported since the gyro froze.


@jitable
def interrupt(state: Readings) -> None:
    """The first readings after a gap may differ from the last, and be no spike."""
    spikes.forget(state.gyro)
    spikes.forget(state.accel)


@jitable
def skip_to(state: Readings, gyro: Vector, gap: float, own: float) -> None:
    """Samples were lost before this reading. Its step is the one from the last of them."""
    state.skipped = gap
    if geo.present(gyro):
        state.clipping.last = geo.towards(state.clipping.last, gyro, gap / (gap + own))


@jitable
def forget(state: Readings) -> None:
    interrupt(state)
    clipping.forget(state.clipping)
    freezing.forget(state.freezing)
    state.gyro.usual = state.accel.usual = state.change2 = state.frozen_variance = 0.0


@inlined
def is_adjacent(state: Readings, gyro: Vector) -> bool:
    """Whether the gyro's step is like the one before, as it is when no sample was lost."""
    before, change2 = state.change2, geo.apart(gyro, state.gyro.last)
    state.change2 = change2 if change2 > 0.0 else before
    return not change2 > _UNUSUAL**2 * before + 1e-4


@jitable
def is_continuous(state: Readings, sample: Sample) -> bool:
    """Whether the readings go on as before, as they do when only the clock has stepped."""
    for sensor, reading in ((state.gyro, sample.gyro), (state.accel, sample.accel)):
        if (
            geo.apart(reading, sensor.last)
            > _UNUSUAL**2 * sensor.usual + (0.05 * sensor.least) ** 2
        ):
            return False
    return True


@inlined
def find_frozen(state: Readings, sample: Sample, h: float, counts: Ints) -> None:
    """A frozen accelerometer is no evidence, and is skipped. A frozen gyro is used as read."""
    freezing.watch(state.freezing, sample.gyro, sample.accel, h)
    sample.frozen = state.freezing.gyro.frozen
    if state.freezing.accel.frozen and geo.square(sample.accel) > 0.0:
        counts[repairs.ACCEL_FROZEN] += 1
        sample.accel = geo.ABSENT


@inlined
def check(state: Readings, sample: Sample, gyros: Affine, counts: Ints) -> None:
    """Take out spikes, and give the sample the variance of what its gyro may have missed."""
    gyro, accel, h = state.gyro, state.accel, sample.step
    spikes.look(gyro, sample.gyro)
    spikes.look(accel, sample.accel)
    sample.gyro, was_spike = spikes.despike(gyro, accel, sample.gyro)
    if was_spike:
        counts[repairs.GYRO_SPIKE] += 1
    sample.accel, was_spike = spikes.despike(accel, gyro, sample.accel)
    if was_spike:
        counts[repairs.ACCEL_SPIKE] += 1
    if not geo.present(sample.gyro):
        return
    if sample.frozen:
        counts[repairs.GYRO_FROZEN] += 1
        repeats = state.freezing.gyro
        whole = lost_variance(geo.minus(repeats.last, repeats.step), repeats.run * h)
        sample.fault_variance, sample.fault_axis = max(whole - state.frozen_variance, 0.0), geo.ZERO
        state.frozen_variance += sample.fault_variance
        return
    if state.frozen_variance > _HUNG:  # The motion starts afresh, as after a long gap.
        sample.lost = h
    state.frozen_variance = 0.0
    h, state.skipped = h + state.skipped, 0.0  # A gyro at its limit was so in the gap too.
    noisy = freezing.is_noisy(state.freezing.gyro)
    sample.fault_variance = clipping.variance(state.clipping, gyro.last, accel.last, noisy, h)
    if sample.fault_variance > 0.0:
        counts[repairs.GYRO_CLIPPED] += state.clipping.limit_known or state.clipping.wrapped
        axis = state.clipping.axis
        unit = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
        sample.fault_axis = geo.direction(geo.times(gyros.matrix, unit))
