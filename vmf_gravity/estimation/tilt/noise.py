"""The outputs of the network, by name."""

from typing import Annotated, NamedTuple, get_type_hints

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import named


class Noise(NamedTuple):
    """The variances that the network chooses for one step.

    Each is annotated with its usual standard deviation, in the unit that its comment gives, and
    with the logarithm of the largest factor that the network may put on that, up or down.
    """

    # Process noise of the attitude.
    gyro_noise: Annotated[float, 1e-3, 10]  # rad/√s
    gyro_turn_noise: Annotated[float, 2e-3, 7]  # rad/√s for each rad/s of rotation.
    gyro_fault_factor: Annotated[float, 1.0, 5]  # A factor on the error that screening reports.

    # Random walks of the states.
    level_velocity_walk: Annotated[float, 0.01, 7]  # m/s/√s
    vertical_velocity_walk: Annotated[float, 0.03, 7]  # m/s/√s
    level_bias_walk: Annotated[float, 1e-4, 8]  # rad/s/√s of the gyro's bias about level axes.
    vertical_bias_walk: Annotated[float, 1e-4, 8]  # rad/s/√s of its bias about the vertical.
    gyro_matrix_walk: Annotated[float, 4e-5, 7]  # 1/√s
    accel_bias_walk: Annotated[float, 5e-4, 8]  # m/s²/√s
    gravity_error_walk: Annotated[float, 1e-3, 6]  # m/s²/√s
    gyro_delay_walk: Annotated[float, 3e-5, 6]  # s/√s
    body_velocity_walk: Annotated[float, 0.05, 7]  # m/s/√s in any direction.
    along_track_walk: Annotated[float, 0.05, 7]  # m/s/√s more in the usual direction of travel.
    drag_walk: Annotated[float, 0.01, 6]  # s/√s
    lever_arm_walk: Annotated[float, 2e-3, 7]  # m/√s
    odometry_scale_walk: Annotated[float, 1e-3, 7]  # 1/√s

    # Noise densities of the measurements.
    level_velocity_residual: Annotated[float, 0.3, 7]  # m/s·√s
    vertical_velocity_residual: Annotated[float, 0.5, 7]  # m/s·√s
    position_residual: Annotated[float, 0.5, 8]  # m·√s
    body_velocity: Annotated[float, 3.0, 8]  # m/s·√s
    vertical_velocity: Annotated[float, 3.0, 4]  # m/s·√s
    level_rate: Annotated[float, 1.0, 4]  # rad/s·√s
    vertical_rate: Annotated[float, 0.1, 12]  # rad/s·√s
    odometry_velocity: Annotated[float, 0.2, 8]  # m/s·√s
    odometry_yaw_rate: Annotated[float, 0.1, 7]  # rad/s·√s

    # Terms of the published variance of tilt.
    cone_factor: Annotated[float, 1.0, 4]  # A factor on the filter's own.
    cone_floor: Annotated[float, 0.005, 9]  # rad
    cone_delay: Annotated[float, 0.003, 7]  # s, which multiply the rate of tilting.

    # Odds. They move no estimate of tilt.
    rest_odds: Annotated[float, 1.0, 8]
    bad_gyro_odds: Annotated[float, 0.1, 8]
    bad_odometry_odds: Annotated[float, 0.1, 8]

    latent: Annotated[float, 1.0, 1]  # Only the smoother's network reads it.


_RANGES = [hint.__metadata__ for hint in get_type_hints(Noise, include_extras=True).values()]
LOG_USUAL = np.log([usual for usual, _ in _RANGES])
LOG_RANGE = np.array([float(log_range) for _, log_range in _RANGES])


def from_outputs(outputs: Array) -> Noise:
    """An output is the logarithm of the factor on a usual standard deviation."""
    return named(Noise, np.exp(2.0 * (outputs + LOG_USUAL)))
