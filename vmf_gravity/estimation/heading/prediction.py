"""The prediction of one hypothesis over an interval: its event, then the process model."""

import math

from vmf_gravity.compiler import reset
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading import hypothesis, states
from vmf_gravity.estimation.heading.hypothesis import Hypothesis, Step, add_variance, decay, shear
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.heading.states import DRIFT, EARTH, LOCAL, MARKOV, SCALE, YAW_ERROR
from vmf_gravity.estimation.heading.tuning import HeadingTuning

ACCEPT_TIME = 20.0  # A new field that lasts this long in motion is accepted as the Earth's (s).
_STILL_WEIGHT = 0.3  # Weight of time without turning, when a magnet looks as steady as the Earth.
_MIN_TURN_RATE = 0.1  # rad/s
_FIELD_PRIOR = 10.0  # Initial standard deviation of the Earth's field, which is uninformative.
_GYRO_ERROR_TIME = 3.0  # Time over which gyro errors add up in `attitude_variance` (s).
_ATTITUDE_MEMORY = 5.0  # Time constant with which `attitude_variance` decays (s).
_MAX_SCALE_ERROR = 0.015  # 1/√s


def initialise(hyp: Hypothesis, interval: MagInterval, iron: bool, tuning: HeadingTuning) -> None:
    """Set the prior. `iron` chooses that of an uncalibrated magnetometer."""
    reset(hyp)
    add_variance(hyp, EARTH, 3, _FIELD_PRIOR**2)
    add_variance(hyp, MARKOV, 3, tuning.initial_markov**2)
    add_variance(hyp, states.HARD_IRON, 3, (tuning.large_iron if iron else tuning.small_iron) ** 2)
    add_variance(hyp, states.SOFT_IRON, 9, (tuning.large_soft if iron else tuning.small_soft) ** 2)
    add_variance(hyp, states.LAG, 1, tuning.lag**2)
    add_variance(hyp, SCALE, 1, tuning.scale**2)
    add_variance(hyp, DRIFT, 1, tuning.initial_drift * interval.bias_variance + 1e-12)
    hyp.markov_variance = hyp.markov_average = tuning.initial_markov**2
    hyp.alive = True


def yaw_noise(interval: MagInterval, tuning: HeadingTuning) -> float:
    """The variance that the gyro adds to ψ over the interval, γ² Δt (rad²)."""
    usual = tuning.gyro_noise**2 * interval.elapsed + tuning.turn_noise**2 * interval.turning
    return usual + interval.fault_variance


def distance(interval: MagInterval, tuning: HeadingTuning) -> float:
    """How far the robot may have moved, in correlation lengths of the Gauss–Markov disturbance."""
    turned = math.sqrt(interval.turning * interval.elapsed)
    moved = interval.moving / tuning.length_moving + interval.elapsed / tuning.length_elapsed
    return moved + turned / tuning.length_turned


def _couple_to_yaw(hyp: Hypothesis, step: Step, first: int, x: float, y: float) -> None:
    """Add to a field's error the effect of rotating the horizontal vector (x, y) by YAW_ERROR."""
    shear(hyp, step, first, YAW_ERROR, y)
    shear(hyp, step, first + 1, YAW_ERROR, -x)


def _apply_step(hyp: Hypothesis, step: Step, tuning: HeadingTuning) -> None:
    if hyp.event == states.BIAS_STEP:  # It is detected late, after MARKOV has absorbed its effect.
        x, y, _ = geo.scaled(geo.vector(hyp.mean, EARTH), tuning.bias_step_age)
        decay(hyp, step, YAW_ERROR, 1, 0.0)
        add_variance(hyp, YAW_ERROR, 1, hyp.event_variance)
        shear(hyp, step, DRIFT, YAW_ERROR, 1.0)
        _couple_to_yaw(hyp, step, EARTH, x, y)
        _couple_to_yaw(hyp, step, MARKOV, -x, -y)
        hyp.markov_variance = min(hyp.markov_variance, hyp.markov_average)
        hyp.bias_step_variance = hyp.event_variance
    elif hyp.event in (states.LOCAL_STEP, states.MOTORS_STEP):
        hyp.markov_variance, hyp.local_time = min(hyp.markov_variance, hyp.markov_average), 0.0
        decay(hyp, step, MARKOV, 3, 0.0)
        add_variance(hyp, MARKOV, 3, hyp.markov_variance)
        if hyp.event == states.LOCAL_STEP:
            add_variance(hyp, LOCAL, 3, hyp.event_variance)
        else:  # The motors' field also takes over any local disturbance.
            decay(hyp, step, LOCAL, 3, 0.0)
            add_variance(hyp, states.MOTORS, 3, hyp.event_variance)
        hyp.has_local = hyp.event == states.LOCAL_STEP
        hyp.has_motors |= hyp.event == states.MOTORS_STEP


def local_shift(hyp: Hypothesis) -> float:
    """The angle by which north would move if the local disturbance joined the Earth's field."""
    (x, y, _), (u, v, _) = geo.vector(hyp.mean, EARTH), hypothesis.steady_field(hyp)
    return math.atan2(u * y - v * x, u * x + v * y)


def accepts_new_field(hyp: Hypothesis) -> bool:
    """Whether the disturbed field has outlasted the undisturbed one, or lasted ACCEPT_TIME."""
    return hyp.has_local and hyp.local_time > min(hyp.earth_time + 1.0, ACCEPT_TIME)


def _track_field(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Apply a NEW_EARTH event, and advance the timers and the decaying variances."""
    dt = interval.elapsed
    hyp.new_field = hyp.event == states.NEW_EARTH and hypothesis.is_disturbed(hyp)
    rate2 = float(hyp.mean[DRIFT]) ** 2 + _MAX_SCALE_ERROR**2 * interval.turning
    memory = min(hyp.earth_time + 1.5, _ATTITUDE_MEMORY)  # The first readings are soon outweighed.
    fading = dt / memory * (not hyp.has_local)  # LOCAL may have absorbed the attitude error.
    latest = interval.tilt_variance + _GYRO_ERROR_TIME**2 * rate2
    hyp.attitude_variance = max(hyp.attitude_variance / (1.0 + fading), latest)
    if hyp.event == states.NEW_EARTH:
        hyp.north_shift, hyp.former_time = local_shift(hyp), hyp.earth_time
        for i in range(3):
            shear(hyp, step, EARTH + i, LOCAL + i, 1.0)
            hyp.mean[EARTH + i] += hyp.mean[LOCAL + i]
        decay(hyp, step, LOCAL, 3, 0.0)
        hyp.has_local, hyp.earth_time, hyp.local_time = False, hyp.local_time, 0.0
    turns = interval.turning > _MIN_TURN_RATE**2 * dt
    weighted_time = dt * (interval.count > 0) * (1.0 if turns else _STILL_WEIGHT)
    weighted_time /= 1.0 + hyp.markov_variance / tuning.steady_markov**2
    hyp.earth_time += weighted_time * (not hyp.has_local)
    hyp.local_time += weighted_time * hyp.has_local
    hyp.bias_step_variance *= tuning.bias_step_memory / (tuning.bias_step_memory + dt)


def _predict_yaw(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """The exact moments of Brownian motion on the circle: the mean shrinks by exp(−γ² Δt / 2)."""
    dt, (x, y, _) = interval.elapsed, geo.vector(hyp.mean, EARTH)
    lost, no_readings = -math.expm1(-yaw_noise(interval, tuning)), interval.count == 0
    before = von_mises.circular_variance(hypothesis.north(hyp)[1]) if no_readings else 0.0
    hyp.frame_yaw += dt * float(hyp.mean[DRIFT]) + interval.yaw * float(hyp.mean[SCALE])
    decay(hyp, step, YAW_ERROR, 1, 0.0)
    shear(hyp, step, YAW_ERROR, DRIFT, dt)
    shear(hyp, step, YAW_ERROR, SCALE, interval.yaw)
    add_variance(hyp, YAW_ERROR, 1, lost * (1.0 - lost))
    if interval.fault_variance > 0.0:
        decay(hyp, step, EARTH, 2, math.sqrt(1.0 - lost))
    _couple_to_yaw(hyp, step, EARTH, x, y)
    if hyp.has_local:
        _couple_to_yaw(hyp, step, LOCAL, float(hyp.mean[LOCAL]), float(hyp.mean[LOCAL + 1]))
    second_order = lost**2
    if no_readings:  # The true distribution is an arc, which a Gaussian covers only if it widens.
        second_order += 4.0 * max(
            von_mises.circular_variance(hypothesis.north(hyp)[1]) ** 2 - before**2, 0.0
        )
    add_variance(hyp, EARTH, 2, 0.5 * second_order * (x * x + y * y))


def predict(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    dt, rho, V = interval.elapsed, interval.bias_correlation, interval.bias_variance
    step.shears = 0
    _apply_step(hyp, step, tuning)
    _track_field(hyp, step, interval, tuning)
    _predict_yaw(hyp, step, interval, tuning)

    lengths = distance(interval, tuning)
    kept = 1.0 / (1.0 + lengths)
    decay(hyp, step, MARKOV, 3, kept)
    add_variance(hyp, MARKOV, 3, (1.0 - kept * kept) * hyp.markov_variance)
    from_tilt = tuning.tilt_share * interval.tilt_variance * float(hyp.mean[EARTH + 2]) ** 2
    add_variance(hyp, MARKOV, 2, (1.0 - kept * kept) * from_tilt)
    add_variance(hyp, EARTH, 3, tuning.earth_walk**2 * lengths * hyp.markov_average)
    add_variance(hyp, states.HARD_IRON, 3, tuning.iron_walk**2 * dt)

    decay(hyp, step, DRIFT, 1, rho)
    hyp.mean[DRIFT] += interval.bias_change
    noise = tuning.drift_walk**2 * dt + tuning.turn_drift_walk**2 * interval.turning
    noise += (tuning.new_axis_drift * (1.0 - rho * rho) + dt / tuning.drift_time) * V
    add_variance(hyp, DRIFT, 1, noise + tuning.bias_change_share * interval.bias_change**2)
