"""The heading's constants, fitted by `python -m training.compass` and in a few cases adjusted."""

from dataclasses import dataclass


@dataclass(slots=True)
class HeadingTuning:
    """A value is a standard deviation unless its name or comment says otherwise."""

    # The gyro. V is the tilt filter's variance of the gyro bias about the vertical.
    gyro_noise: float = 0.0017  # Angle random walk (rad/√s).
    turn_noise: float = 0.00017  # Further angle random walk, per unit of rotation rate (√s).
    scale: float = 0.0041  # Initial scale error.
    drift_walk: float = 0.00086  # Random walk of the drift (rad/s/√s).
    turn_drift_walk: float = 1.3e-05  # Further random walk of the drift, per rad/s of rotation.
    initial_drift: float = 0.27  # Initial variance of the drift, over V.
    new_axis_drift: float = 0.071  # Variance of the drift once another axis is up, over V.
    bias_inflation: float = 1.9  # Variance of the pseudo-measurement of the drift, over V.
    bias_reuse_time: float = 55.0  # The drift's pseudo-measurement counts again after this (s).
    drift_time: float = 200.0  # Time in which the variance of the drift grows by V (s).
    drift_inflation: float = 0.69  # Inflation of the drift's pseudo-measurement per drift squared.
    bias_change_share: float = 0.18  # Process noise of the drift, per bias correction squared.

    # The magnetometer. Fields are in units of the Earth's.
    field_noise: float = 0.048  # Noise of one reading.
    field_error: float = 0.01  # Error of an interval's mean that averaging does not reduce.
    scatter_share: float = 0.08  # Share of the readings' variance that remains in their mean.
    lag: float = 0.016  # Prior of the delay (s).
    small_iron: float = 0.003  # Prior of the hard iron of a calibrated magnetometer.
    large_iron: float = 0.23  # Prior of the hard iron of an uncalibrated magnetometer.
    small_soft: float = 0.0015  # Prior of the soft iron of a calibrated magnetometer.
    large_soft: float = 0.014  # Prior of the soft iron of an uncalibrated magnetometer.
    iron_walk: float = 3.4e-05  # Random walk of the hard iron (1/√s).

    # The Gauss–Markov disturbance. Distance is counted in its correlation lengths.
    initial_markov: float = 0.018
    min_markov: float = 0.0088
    length_moving: float = 47.0  # Time in motion that counts as one length (s).
    length_elapsed: float = 23.0  # Time, in motion or at rest, that counts as one length (s).
    length_turned: float = 1.0  # Rotation that counts as one length (rad).
    tilt_share: float = 1.8  # Factor on the tilt variance, which acts like this disturbance.
    earth_walk: float = 0.0096  # Random walk of the Earth's field per length, over the disturbance.
    adaptation: float = 0.44  # Gain from the log likelihood's slope to the log of its variance.
    max_slope: float = 2.4  # Upper limit on the slope that `adaptation` multiplies.
    average_length: float = 28.0  # Distance over which its variance is averaged.
    student_dof: float = 3.9  # Degrees of freedom of the innovation's Student's t distribution.
    nis_threshold: float = 11.0  # A larger normalised innovation squared is an outlier.
    outlier_gain: float = 0.26  # Share of an outlier's excess that inflates the covariance at once.
    outlier_memory: float = 0.56  # Share of an outlier's excess that is added to the variance.

    # Events. A cost is a negative log prior probability.
    step_share: float = 0.6  # Variance of a step, over the square of the unexplained field.
    local_cost: float = 2.8
    local_again_cost: float = 3.6  # Of a step in a local disturbance that is already present.
    local_end_cost: float = 5.6
    motors_cost: float = 4.3
    motors_again_cost: float = 1.1  # Of a step in a motors' field that is already present.
    motors_end_cost: float = 9.0
    bias_cost: float = 10.0
    initial_bias_cost: float = 2.0  # Of a bias step at the start, when it may be a steady turn.
    turn_share: float = 0.17  # Share of the squared bias that may really be a steady turn.
    bias_step_memory: float = 210.0  # Time for which a bias step inflates V (s).
    bias_grace: float = 4.7  # Log weight that a bias step may lose before a newer one replaces it.
    bias_step: float = 0.015  # Size of a bias step (rad/s).
    bias_step_age: float = 0.92  # Time from a bias step to its detection (s).
    steady_markov: float = 0.07  # Gauss–Markov disturbance at which a second counts as half.
    uncalibrated_cost: float = 7.6
    strong_field_cost: float = 2.6  # Of a horizontal field that is stronger than the Earth's.
    weak_field_cost: float = 3.7  # Of a horizontal field well below `weak_field`.
    weak_field: float = 0.52

    # The output.
    mean_exponent: float = 0.38  # Tempers the hypotheses' weights in the mixture's μ.
    variance_exponent: float = 0.24  # Tempers the hypotheses' weights in the mixture's κ.
    inflation: float = 2.8  # Factor on each hypothesis's variance of ψ.
    smoothed_inflation: float = 3.5  # Factor on the smoother's variance of ψ.
    systematic_error: float = 0.009  # Error of the field that no averaging removes.
    systematic_markov: float = 0.05  # Share of the Gauss–Markov variance that is systematic too.
    earth_time_weight: float = 0.47  # Weight of a second of the Earth's field against another's.
    local_time_prior: float = 10.0  # Time credited to a locally disturbed field from its start (s).
    lookahead: float = 0.47  # Distance by which the smoother anticipates a larger disturbance.
