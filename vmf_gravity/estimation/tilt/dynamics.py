"""Predict the mean over an interval, and give the Jacobian of that prediction."""

from vmf_gravity._types import Array
from vmf_gravity.compiler import sparse, stack
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.inputs import Interval
from vmf_gravity.estimation.tilt.measurements import velocity
from vmf_gravity.estimation.tilt.prediction import Motion, Prediction
from vmf_gravity.estimation.tilt.states import G, State

_AVERAGING_TIME = 30.0  # s over which the directions of thrust and of travel are averaged.
_POSITION_TIME = 4.0  # s in which the position residual forgets the velocity residual.


def _averaged(motion: Motion, u: Vector, yaw_rate: float, interval: Interval) -> Motion:
    """Add an interval in which the body-frame velocity was u."""
    h = interval.elapsed
    share = h / (h + min(motion.age, _AVERAGING_TIME))
    latest = geo.plus_outer(geo.scaled_matrix(geo.IDENTITY_MATRIX, 1e-4), u, u)
    return Motion(
        age=motion.age + h,
        thrust=geo.towards(motion.thrust, interval.force, share),
        travel=geo.plus_matrix(geo.scaled_matrix(motion.travel, 1.0 - share), latest, share),
        least_yaw_rate=min(motion.least_yaw_rate, yaw_rate),
        most_yaw_rate=max(motion.most_yaw_rate, yaw_rate),
    )


def _gyro_error(mean: State, interval: Interval) -> Vector:
    """The rad/s of the gyro's error b + M ω that were not taken off while it was integrated."""
    matrix, rate = geo.rows_of(mean.gyro_matrix), interval.rate
    error = geo.plus(mean.gyro_bias, geo.times(matrix, geo.minus(rate, mean.gyro_bias)))
    scaled = geo.times(interval.gyro_matrix, geo.minus(rate, interval.gyro_bias))
    return geo.minus(error, geo.plus(interval.gyro_bias, scaled))


def predict(belief: Belief, interval: Interval, odometry_rate: Vector) -> Prediction:
    """Turn the attitude with the gyro, and integrate the force to velocity."""
    mean, h = belief.mean, interval.elapsed
    to_level = geo.multiply(belief.attitude, geo.inverse(interval.first_attitude))
    frame, rate = geo.to_matrix(to_level), geo.minus(interval.rate, mean.gyro_bias)
    integral = geo.product(frame, interval.rotation_integral)
    drift = geo.times(integral, _gyro_error(mean, interval))
    undo_drift = geo.from_rotation_vector(geo.scaled(drift, -1.0))
    attitude = geo.multiply(undo_drift, geo.multiply(to_level, interval.last_attitude))

    delta_v = geo.times(frame, interval.delta_velocity)
    delta_v = geo.plus(delta_v, geo.times(integral, mean.accel_bias), -interval.accel_time / h)
    delta_v = geo.plus(delta_v, geo.cross(drift, delta_v), -0.5)
    delay_slope = geo.scaled(geo.cross(geo.times(integral, rate), delta_v), 1.0 / h)
    delta_v = geo.plus(delta_v, delay_slope, mean.gyro_delay)
    delta_v = geo.plus(delta_v, geo.UP, -(G + mean.gravity_error) * interval.accel_time)

    # Only a turn that has never stopped, and that odometry has not shown, can be the gyro's bias.
    R = geo.to_matrix(attitude)
    yaw_rate = geo.dot(R[2], geo.minus(interval.rate, odometry_rate))
    bias = geo.dot(R[2], mean.gyro_bias)
    motion = _averaged(belief.motion, mean.body_velocity, yaw_rate, interval)
    persistent = max(max(motion.least_yaw_rate - bias, bias - motion.most_yaw_rate), 0.0)

    axis = geo.direction(motion.thrust)
    prediction = Prediction(
        mean=mean._replace(velocity=geo.plus(mean.velocity, delta_v)),
        motion=motion,
        attitude=attitude,
        rotation=R,
        start_velocity=mean.velocity,
        acceleration=geo.scaled(delta_v, 1.0 / h),
        rate=rate,
        last_rate=geo.minus(interval.last_rate, mean.gyro_bias),
        transverse_force=geo.plus(interval.force, axis, -geo.dot(interval.force, axis)),
        persistent_yaw_rate=persistent,
        travel=geo.scaled_matrix(motion.travel, 1.0 / geo.trace(motion.travel)),
        frame=frame,
        rotation_integral=integral,
        drift=drift,
        delay_slope=delay_slope,
    )
    (x, y), kept = mean.position_residual, _POSITION_TIME / (_POSITION_TIME + h)
    u, v, _ = velocity.residual(prediction.mean, prediction)
    mean = prediction.mean._replace(position_residual=(kept * x + h * u, kept * y + h * v))
    return prediction._replace(mean=mean)


def _by_gyro_error(slope: Vector, rate: Vector) -> Array:
    """A row of the Jacobian, from the slope with respect to the gyro's error b + M ω."""
    return sparse(State, gyro_bias=slope, gyro_matrix=geo.outer(slope, rate))


def _velocity_row(prediction: Prediction, interval: Interval, axis: Vector) -> Array:
    """The gyro's error turns the level frame, and with it the velocity gained so far."""
    integral, fall = prediction.rotation_integral, G * interval.accel_time
    lever = geo.cross(geo.plus(prediction.start_velocity, geo.UP, -0.5 * fall), axis)
    return _by_gyro_error(geo.times_transposed(integral, lever), prediction.rate) + sparse(
        State,
        tilt=(-fall * axis[0], -fall * axis[1]),
        accel_bias=geo.scaled(geo.times_transposed(integral, axis), -1.0),
        gravity_error=-interval.accel_time * axis[2],
        gyro_delay=geo.dot(prediction.delay_slope, axis),
    )


def transition(prediction: Prediction, interval: Interval) -> Array:
    """The Jacobian less the identity, in the rows of tilt, velocity and position residual.

    It is taken at zero acceleration, and leaves out products of the states' errors.
    """
    (x, y, _), h = prediction.rotation_integral, interval.elapsed
    along_x = _velocity_row(prediction, interval, geo.X)
    along_y = _velocity_row(prediction, interval, geo.Y)
    lost = h / (_POSITION_TIME + h)
    residual_x = velocity.jacobian(prediction, geo.X)
    residual_y = velocity.jacobian(prediction, geo.Y)
    rows = (
        _by_gyro_error(y, prediction.rate),
        _by_gyro_error(geo.scaled(x, -1.0), prediction.rate),
        along_x,
        along_y,
        _velocity_row(prediction, interval, geo.UP),
        h * (residual_x + along_x) - sparse(State, position_residual=(lost, 0.0)),
        h * (residual_y + along_y) - sparse(State, position_residual=(0.0, lost)),
    )
    return stack(rows)
