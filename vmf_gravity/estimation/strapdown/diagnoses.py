"""What to tell the user of the sensors. No guess here moves the estimate."""

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.strapdown import odometry_check, wiring
from vmf_gravity.estimation.strapdown.odometry_check import OdometryCheck
from vmf_gravity.estimation.strapdown.wiring import Wiring
from vmf_gravity.estimation.tilt.inputs import Interval
from vmf_gravity.estimation.tilt.measurements import Aids
from vmf_gravity.estimation.tilt.noise import Noise
from vmf_gravity.estimation.tilt.states import G

MIN_G, MAX_G = 0.35, 8.0  # A mean force outside these is not gravity.
_RECOVERED_G = 0.6  # A mean force that was too small counts again from this size.
_AVERAGING_TIME = 2.0  # s over which gravity must show in the mean force.
_FAINT_G = 0.1  # A force that is this small at every sample shows the lack of gravity sooner.
_ODDS = 10.0  # The odds that the network must give for a fault.
_LONG_ODDS = 140.0  # Those for odometry that no factor explains, since it may only slip or lag.
_REPORT_TIME = 5.0  # s for which a fault must be suspected, more than it is not.


@dataclass(slots=True)
class Diagnoses:
    no_gravity: bool = False  # The mean force is not gravity, so there is no estimate.
    fault: int = 0  # The repair that this shows, NO_GRAVITY or TOO_MUCH_GRAVITY, or else 0.
    averaged_time: float = 0.0  # s that `force` and `force_size` are the means of.
    force: Vector = geo.ZERO  # m/s², in the level frame.
    force_size: float = 0.0  # m/s²
    # These count the seconds for which each fault has been suspected.
    bad_gyro: float = 0.0
    bad_odometry_scale: float = 0.0
    bad_odometry: float = 0.0
    odometry: OdometryCheck = field(default_factory=OdometryCheck)
    wiring: Wiring = field(default_factory=Wiring)


def check_gravity(state: Diagnoses, interval: Interval) -> None:
    """Set `no_gravity` unless the recent mean force, in the level frame, has gravity's size."""
    h = interval.accel_time
    if h == 0.0:
        return
    state.averaged_time = min(state.averaged_time + h, _AVERAGING_TIME)
    share = h / max(state.averaged_time, h)
    state.force = geo.towards(state.force, geo.scaled(interval.delta_velocity, 1.0 / h), share)
    state.force_size += share * (math.sqrt(interval.force_power) - state.force_size)
    mean, size = geo.norm(state.force) / G, state.force_size / G
    if size > MAX_G and mean > 0.5 * MAX_G:
        state.no_gravity, state.fault = True, repairs.TOO_MUCH_GRAVITY
        return
    spun_about = 0.85 < size < 1.5  # Gravity is there, and a wrong gyro cancels it in the mean.
    state.no_gravity = mean < (_RECOVERED_G if state.no_gravity else MIN_G) and not spun_about
    # Just after a start, one hard swing can cancel gravity in the mean.
    shown = state.averaged_time == _AVERAGING_TIME or size < _FAINT_G or state.fault > 0
    state.fault = repairs.NO_GRAVITY if state.no_gravity and shown else 0


def steady_size(state: Diagnoses) -> float:
    """The size of a force that is too small but keeps its direction, as gravity does. Else 0."""
    size = geo.norm(state.force)
    return size if state.no_gravity and size > max(0.8 * state.force_size, 0.02 * G) else 0.0


def _counted(seconds: float, suspect: bool, h: float) -> float:
    return min(max(seconds + (h if suspect else -h), 0.0), 2.0 * _REPORT_TIME)


def check_sensors(
    state: Diagnoses, noise: Noise, interval: Interval, aids: Aids, counts: Ints
) -> None:
    """Count the faults that the network has long been sure of, and that a separate fit confirms."""
    h = interval.elapsed
    state.bad_gyro = _counted(state.bad_gyro, noise.bad_gyro_odds > _ODDS, h)
    wiring.update(state.wiring, interval, noise.bad_gyro_odds > 1.0)
    if state.bad_gyro > _REPORT_TIME and wiring.looks_like_degrees(state.wiring):
        counts[repairs.GYRO_IN_DEGREES] += 1
    elif state.bad_gyro > _REPORT_TIME and wiring.is_miswired(state.wiring):
        counts[repairs.GYRO_MISMATCH] += 1

    odometry_check.update(state.odometry, interval, aids.odometry)
    odds, scaled = noise.bad_odometry_odds, odometry_check.is_mis_scaled(state.odometry)
    misfits = odometry_check.disagrees(state.odometry) and not scaled
    state.bad_odometry_scale = _counted(state.bad_odometry_scale, scaled and odds > _ODDS, h)
    state.bad_odometry = _counted(state.bad_odometry, misfits and odds > _LONG_ODDS, h)
    if aids.odometry.count > 0 and state.bad_odometry_scale > _REPORT_TIME:
        counts[repairs.ODOMETRY_SCALE] += 1
    elif aids.odometry.count > 0 and state.bad_odometry > _REPORT_TIME:
        counts[repairs.ODOMETRY_MISMATCH] += 1
