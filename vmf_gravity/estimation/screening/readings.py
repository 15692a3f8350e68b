"""Compare each reading with those before it, to find spikes, clipping and a frozen sensor."""

from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Vector
from vmf_gravity.estimation.screening import clipping, freezing, repairs, spikes
from vmf_gravity.estimation.screening.clipping import Clipping
from vmf_gravity.estimation.screening.freezing import Freezing
from vmf_gravity.estimation.screening.sample import Sample, lost_variance
from vmf_gravity.estimation.screening.spikes import Spikes

_MIN_GYRO_SPIKE, _MIN_ACCEL_SPIKE = 0.4, 6.0  # rad/s, m/s²
_LONG_FREEZE = 0.5  # A freeze of larger variance is treated as a long gap when it ends (rad²).
_DISCONTINUITY = 5.0  # A step of this multiple of the usual one suggests that samples were lost.


@dataclass(slots=True)
class Readings:
    gyro: Spikes = field(default_factory=lambda: Spikes(_MIN_GYRO_SPIKE))
    accel: Spikes = field(default_factory=lambda: Spikes(_MIN_ACCEL_SPIKE))
    clipping: Clipping = field(default_factory=Clipping)
    freezing: Freezing = field(default_factory=Freezing)
    change2: float = 0.0  # The square of the gyro's latest step ((rad/s)²).
    gap: float = 0.0  # Time that was interpolated before the next reading (s).
    frozen_variance: float = 0.0  # Variance that has been reported since the gyro froze (rad²).


def interrupt(state: Readings) -> None:
    """Forget the last readings, so that a jump across a gap is not taken for a spike."""
    state.gyro.last = state.accel.last = geo.ABSENT
    state.gyro.waiting = state.accel.waiting = False


def reset(state: Readings) -> None:
    interrupt(state)
    freezing.reset(state.freezing)
    state.clipping.last, state.clipping.peak = geo.ZERO, clipping.MIN_RANGE
    state.clipping.limit_known = state.clipping.wrapped = False
    state.gyro.mean_square = state.accel.mean_square = state.change2 = state.frozen_variance = 0.0


def skip_gap(state: Readings, gyro: Vector, gap: float, covered: float) -> None:
    """Have the clipping check measure this reading's step from the last interpolated sample."""
    state.gap = gap
    if geo.present(gyro):
        state.clipping.last = geo.towards(state.clipping.last, gyro, gap / (gap + covered))


def is_adjacent(state: Readings, gyro: Vector) -> bool:
    """Whether the gyro's step is like the one before, as it is when no sample was lost."""
    before, change2 = state.change2, geo.apart(gyro, state.gyro.last)
    state.change2 = change2 if change2 > 0.0 else before
    return not change2 > _DISCONTINUITY**2 * before + 1e-4


def is_continuous(state: Readings, sample: Sample) -> bool:
    """Whether the readings go on as before, as they do when only the clock has stepped."""
    for sensor, reading in ((state.gyro, sample.gyro), (state.accel, sample.accel)):
        allowed = _DISCONTINUITY**2 * sensor.mean_square + (0.05 * sensor.min_size) ** 2
        if geo.apart(reading, sensor.last) > allowed:
            return False
    return True


def find_frozen(state: Readings, sample: Sample, dt: float, counts: Ints) -> None:
    """Skip the reading of a frozen accelerometer. That of a frozen gyro is flagged, but used."""
    freezing.update(state.freezing, sample.gyro, sample.accel, dt)
    sample.frozen = state.freezing.gyro.frozen
    if state.freezing.accel.frozen and geo.square(sample.accel) > 0.0:
        counts[repairs.ACCEL_FROZEN] += 1
        sample.accel = geo.ABSENT


@inlined
def check(state: Readings, sample: Sample, gyro_matrix: Matrix, counts: Ints) -> None:
    """Remove spikes, and give the sample the variance of the rotation that the gyro has missed."""
    gyro, accel, dt = state.gyro, state.accel, sample.step
    spikes.measure_jump(gyro, sample.gyro)
    spikes.measure_jump(accel, sample.accel)
    sample.gyro = spikes.despike(gyro, accel, sample.gyro, counts, repairs.GYRO_SPIKE)
    sample.accel = spikes.despike(accel, gyro, sample.accel, counts, repairs.ACCEL_SPIKE)
    if not geo.present(sample.gyro):
        return
    if sample.frozen:
        counts[repairs.GYRO_FROZEN] += 1
        repeats = state.freezing.gyro
        total = lost_variance(geo.minus(repeats.last, repeats.difference), repeats.run * dt)
        sample.fault_variance, sample.fault_axis = max(total - state.frozen_variance, 0.0), geo.ZERO
        state.frozen_variance += sample.fault_variance
        return
    if state.frozen_variance > _LONG_FREEZE:
        sample.lost = dt
    state.frozen_variance = 0.0
    dt, state.gap = dt + state.gap, 0.0  # A gyro that clips now was clipping during the gap too.
    noisy = freezing.is_noisy(state.freezing.gyro)
    sample.fault_variance = clipping.variance(state.clipping, gyro.last, accel.last, noisy, dt)
    if sample.fault_variance > 0.0:
        counts[repairs.GYRO_CLIPPED] += state.clipping.limit_known or state.clipping.wrapped
        axis = geo.IDENTITY_MATRIX[state.clipping.axis]
        sample.fault_axis = geo.direction(geo.times(gyro_matrix, axis))
