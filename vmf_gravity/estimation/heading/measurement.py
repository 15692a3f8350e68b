"""The Kalman update of one hypothesis with an interval's mean reading, and its likelihood."""

import math

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import linalg
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.heading import hypothesis, prediction, states
from vmf_gravity.estimation.heading.hypothesis import Hypothesis, Step
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.heading.states import DRIFT, DRIFT_ROW, END_ROW, MARKOV, SOFT_IRON
from vmf_gravity.estimation.heading.tuning import HeadingTuning

_MAX_MARKOV_VARIANCE = 4.0
_END_VARIANCE = 1e-8  # Of the pseudo-measurement that an ended disturbance is zero.


def _field_rows(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Fill in the Jacobian, the innovation and the noise variance of the mean reading."""
    turn = geo.to_matrix(geo.about_z(hyp.frame_yaw - interval.age * float(hyp.mean[DRIFT])))
    R, field = geo.product(turn, interval.attitude), hypothesis.steady_field(hyp)
    per_lag, per_yaw = geo.cross(geo.times(turn, interval.rate), field), geo.cross(geo.UP, field)
    measured, in_body = geo.times(turn, interval.field), geo.times_transposed(R, field)
    variance = (tuning.field_noise**2 + interval.scatter) / interval.count
    variance += tuning.scatter_share * interval.scatter + tuning.field_error**2
    soft_iron = geo.times(geo.matrix_at(hyp.mean, SOFT_IRON), in_body)
    iron = geo.plus(hypothesis.hard_iron(hyp), soft_iron)
    predicted = geo.plus(geo.plus(field, geo.vector(hyp.mean, MARKOV)), geo.times(R, iron))
    innovation = geo.minus(measured, geo.plus(predicted, per_lag, float(hyp.mean[states.LAG])))
    for i in range(3):
        H = step.H[i]
        H[states.EARTH + i] = H[states.LOCAL + i] = H[MARKOV + i] = 1.0
        geo.put(H, R[i], states.HARD_IRON)
        geo.put(H, R[i], states.MOTORS)
        for j in range(3):
            geo.put(H, geo.scaled(in_body, R[i][j]), SOFT_IRON + 3 * j)
        H[states.LAG] = per_lag[i]
        H[DRIFT] = interval.age * per_yaw[i]
        step.z[i], step.r[i] = innovation[i], variance


def _covariance_row(hyp: Hypothesis, step: Step, i: int) -> Vector:
    """Row i of the innovation covariance S."""
    H, row = step.H, linalg.product(step.H[i], hyp.P)
    S = float(row @ H[0]), float(row @ H[1]), float(row @ H[2])
    return geo.plus(S, geo.IDENTITY_MATRIX[i], float(step.r[i]))


def _weigh(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Add the Student's t log likelihood to the weight, and adapt the Gauss–Markov variance."""
    S = _covariance_row(hyp, step, 0), _covariance_row(hyp, step, 1), _covariance_row(hyp, step, 2)
    (inverse, determinant), innovation = geo.inverted(S), geo.vector(step.z)
    weighted, dof = geo.times(inverse, innovation), tuning.student_dof
    hyp.innovation2, hyp.nis = geo.square(innovation), abs(geo.dot(weighted, innovation))
    hyp.log_weight -= 0.5 * (math.log(determinant) + (dof + 3.0) * math.log1p(hyp.nis / dof))

    excess = max(hyp.nis - tuning.nis_threshold, 0.0) * hyp.nis / (geo.square(weighted) + 1e-30)
    hypothesis.add_variance(hyp, MARKOV, 3, tuning.outlier_gain * excess)
    lengths, variance = prediction.distance(interval, tuning), hyp.markov_variance
    slope = geo.square(weighted) - inverse[0][0] - inverse[1][1] - inverse[2][2]
    slope *= variance * (1.0 - (1.0 + lengths) ** -2) / 3.0
    variance *= math.exp(tuning.adaptation * min(max(slope, -1.0), tuning.max_slope))
    variance += tuning.outlier_memory * excess
    hyp.markov_variance = min(max(variance, tuning.min_markov**2), _MAX_MARKOV_VARIANCE)
    gain = lengths / (lengths + tuning.average_length)
    hyp.markov_average *= (hyp.markov_variance / hyp.markov_average) ** gain


def _zero_row(hyp: Hypothesis, step: Step, row: int, state: int, variance: float) -> None:
    """Fill in the pseudo-measurement that a state is zero."""
    step.H[row, state], step.z[row], step.r[row] = 1.0, -hyp.mean[state], variance


def _drift_row(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Measure the drift by the information that the tilt filter has just gained on the bias.

    The tilt filter may be wrong, so its variance is inflated as far as the drift disagrees with it.
    """
    extra = tuning.drift_inflation * (float(hyp.mean[DRIFT]) - interval.bias_change) ** 2
    extra += hyp.bias_step_variance + 1e-10
    now = tuning.bias_inflation * interval.bias_variance + extra
    before = tuning.bias_inflation * interval.prior_bias_variance + extra
    information = max(1.0 / now - 1.0 / before, 0.0)
    information += (interval.elapsed + 1e-3) / (tuning.bias_reuse_time * now)
    _zero_row(hyp, step, DRIFT_ROW, DRIFT, 1.0 / information)
    prior = max(before, float(hyp.P[DRIFT, DRIFT]))
    step.z[DRIFT_ROW] -= interval.bias_change / prior / information


def update(hyp: Hypothesis, step: Step, interval: MagInterval, tuning: HeadingTuning) -> None:
    """Predict over the interval with the hypothesis's event, then apply the measurements."""
    prediction.predict(hyp, step, interval, tuning)
    step.H = 0.0 * step.H
    for i in range(len(step.H)):
        step.z[i], step.r[i] = 0.0, math.inf
    if interval.count > 0:
        _field_rows(hyp, step, interval, tuning)
        _weigh(hyp, step, interval, tuning)
    else:
        geo.put(step.r, (1.0, 1.0, 1.0))
    _drift_row(hyp, step, interval, tuning)
    if hyp.event in (states.LOCAL_END, states.MOTORS_END):
        first = states.LOCAL if hyp.event == states.LOCAL_END else states.MOTORS
        for i in range(3):
            _zero_row(hyp, step, END_ROW + i, first + i, _END_VARIANCE)
        hyp.has_local &= first != states.LOCAL
        hyp.has_motors &= first != states.MOTORS
    hyp.P, gain = linalg.condition(hyp.P, step.H, step.z, step.r)
    hyp.mean, step.gain = hyp.mean + linalg.product(gain.innovation, gain.W), gain
    if step.r[END_ROW] < math.inf:
        for i in range(END_ROW, END_ROW + 3):
            hyp.log_weight += math.log(gain.scale[i]) - 0.5 * float(gain.innovation[i]) ** 2
