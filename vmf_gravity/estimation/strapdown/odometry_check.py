"""Compare odometry's changes of velocity with those that the accelerometer shows.

Both pass the same band-pass filter, which keeps the last second less the mean of the last few. That
removes the error of tilt, so the answer does not rest on our estimate.
"""

from dataclasses import dataclass

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.tilt.inputs import CONTINUED, Interval
from vmf_gravity.estimation.tilt.measurements.odometry import VALID_TIME, Sums

_LOW_PASS_TIME, _HIGH_PASS_TIME, _AVERAGING_TIME = 1.0, 2.0, 20.0  # s
_EXPLAINED = 0.9  # Share of the changes that a factor must explain, to be believed.
_MIS_SCALED = 0.25  # A larger error of odometry's scale is reported.
_MISFIT = 0.1  # The power of their difference over that of both, above which they disagree.
_DELAY = 0.15  # s by which sound odometry may lag.
_BandPass = tuple[Vector, Vector]  # Its output in m/s, and its mean input in m/s².


@dataclass(slots=True)
class OdometryCheck:
    """Vectors are in the frame of the last interval."""

    attitude: Quaternion = geo.IDENTITY  # At the end of the last interval.
    age: float = VALID_TIME  # s since the last reading.
    reading: Vector = geo.ZERO
    delta_velocity: Vector = geo.ZERO  # The integral of the force since the last reading.
    inertial: _BandPass = (geo.ZERO, geo.ZERO)
    odometry: _BandPass = (geo.ZERO, geo.ZERO)
    moments: Vector = geo.ZERO  # The means of inertial², inertial·odometry and odometry².
    body_reading: Vector = geo.ZERO  # The last reading, in the IMU frame.
    acceleration_power: float = 0.0  # The mean square of the rate at which `body_reading` changes.


def _filtered(state: _BandPass, change: Vector, h: float) -> _BandPass:
    mean = geo.plus(state[1], geo.plus(change, state[1], -h), 1.0 / (h + _HIGH_PASS_TIME))
    output = geo.plus(geo.plus(state[0], change), mean, -h)
    return geo.scaled(output, _LOW_PASS_TIME / (h + _LOW_PASS_TIME)), mean


def _rotated(turn: Quaternion, pair: _BandPass) -> _BandPass:
    return geo.rotate(turn, pair[0]), geo.rotate(turn, pair[1])


def update(check: OdometryCheck, interval: Interval, sums: Sums) -> None:
    if interval.start != CONTINUED or interval.accel_time < 0.9 * interval.elapsed:
        check.age = VALID_TIME
    if check.age < VALID_TIME:
        turn = geo.multiply(interval.first_attitude, geo.inverse(check.attitude))
        check.reading, check.delta_velocity = _rotated(turn, (check.reading, check.delta_velocity))
        check.inertial = _rotated(turn, check.inertial)
        check.odometry = _rotated(turn, check.odometry)
    check.attitude, h = interval.last_attitude, check.age + sums.time
    if sums.count == 0:
        check.age += interval.elapsed
        check.delta_velocity = geo.plus(check.delta_velocity, interval.delta_velocity)
        return
    body_reading = geo.rotate(geo.inverse(interval.last_attitude), sums.velocity)
    if check.age >= VALID_TIME:
        check.inertial = geo.ZERO, geo.scaled(interval.delta_velocity, 1.0 / interval.elapsed)
        check.odometry = geo.ZERO, geo.ZERO
    else:
        gained = geo.plus(check.delta_velocity, sums.delta_velocity)
        check.inertial = _filtered(check.inertial, gained, h)
        check.odometry = _filtered(check.odometry, geo.minus(sums.velocity, check.reading), h)
        a, b, share = check.inertial[0], check.odometry[0], h / (h + _AVERAGING_TIME)
        check.moments = geo.towards(
            check.moments, (geo.square(a), geo.dot(a, b), geo.square(b)), share
        )
        energy = geo.apart(body_reading, check.body_reading) / max(h, _DELAY)
        check.acceleration_power += (energy - h * check.acceleration_power) / (h + _AVERAGING_TIME)
    check.age = interval.elapsed - sums.time
    check.reading = sums.velocity
    check.body_reading = body_reading
    check.delta_velocity = geo.minus(interval.delta_velocity, sums.delta_velocity)


def is_mis_scaled(check: OdometryCheck) -> bool:
    inertial, both, odometry = check.moments
    explains = both * both > _EXPLAINED * inertial * odometry
    return explains and abs(both - odometry) > _MIS_SCALED * odometry


def disagrees(check: OdometryCheck) -> bool:
    """Whether the two differ by more than a delay can explain."""
    inertial, both, odometry = check.moments
    allowed = _MISFIT * (inertial + odometry) + _DELAY**2 * check.acceleration_power
    return inertial - 2.0 * both + odometry > allowed
