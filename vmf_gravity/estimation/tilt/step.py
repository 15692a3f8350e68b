"""One step of the filter: predict, let the network choose the noise, and update."""

from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import inlined
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.tilt import cone, covariance, dynamics, features, measurements, network
from vmf_gravity.estimation.tilt.belief import Belief
from vmf_gravity.estimation.tilt.cone import Cone
from vmf_gravity.estimation.tilt.features import History
from vmf_gravity.estimation.tilt.initialisation import initialise, with_priors
from vmf_gravity.estimation.tilt.inputs import CONTINUED, NEW_ALL, Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids, odometry
from vmf_gravity.estimation.tilt.network import Weights
from vmf_gravity.estimation.tilt.noise import Noise, from_outputs
from vmf_gravity.estimation.tilt.prediction import Prediction
from vmf_gravity.estimation.tilt.states import G
from vmf_gravity.estimation.tilt.update import Update, update

_LIKE_GRAVITY = 0.15  # Share by which the size of a force may differ from gravity's.
_DIVERGENCE_TIME = 1.0  # s, or a third of that at rest upside down.


class Filter(NamedTuple):
    belief: Belief = Belief()
    history: History = History()
    memory: Array = np.zeros(network.UNITS)  # The network's.
    inverted_time: float = 0.0  # s for which gravity has shown in the wrong hemisphere.


class Report(NamedTuple):
    """What a step found, beside the new belief."""

    features: Array
    outputs: Array  # The network's.
    noise: Noise
    cone: Cone
    up: Vector  # In the IMU frame, as it was predicted.
    start_velocity: Vector
    inverted: bool  # Gravity showed in the wrong hemisphere while the gyro was quiet.
    diverged: bool  # The next interval must start with NEW_ALL.


@inlined
def step(
    state: Filter, interval: Interval, aids: Aids, weights: Weights, settings: Settings
) -> tuple[Filter, Report]:
    """Take the readings of one interval."""
    belief, prediction = predict(state.belief, interval, aids, geo.ZERO, settings)

    # The network looks at the readings and the prediction, and chooses the noise.
    continued = interval.start == CONTINUED
    history = state.history if continued else features.first_history(prediction, interval)
    squares = features.gather(history, belief, prediction, interval, aids, settings)
    inputs = features.to_inputs(squares)
    memory = 0.0 * state.memory if interval.start == NEW_ALL else state.memory
    memory, outputs = network.run(weights, memory, inputs)
    noise = from_outputs(outputs)

    updated, _, outcome, terms = correct(belief, prediction, noise, interval, aids, settings)

    history = features.remember(history, prediction, outcome, interval, belief.motion.age)
    seconds, inverted = _inverted_time(state.inverted_time * continued, prediction, interval)
    diverged = seconds > _DIVERGENCE_TIME - 0.5 * interval.elapsed
    up, velocity = prediction.rotation[2], prediction.start_velocity
    report = Report(inputs, outputs, noise, terms, up, velocity, inverted, diverged)
    return Filter(updated, history, memory, seconds), report


def predict(
    belief: Belief, interval: Interval, aids: Aids, first_bias: Vector, settings: Settings
) -> tuple[Belief, Prediction]:
    """The part of a step that needs no noise: start anew if need be, and predict the mean."""
    belief = initialise(belief, interval, aids, first_bias)
    odometry_rate = geo.scaled(settings.odometry_axis, aids.odometry.yaw_rate)
    return belief, dynamics.predict(belief, interval, odometry_rate)


@inlined
def correct(
    belief: Belief,
    prediction: Prediction,
    noise: Noise,
    interval: Interval,
    aids: Aids,
    settings: Settings,
) -> tuple[Belief, Array, Update, Cone]:
    """The rest of a step: predict the covariance, and update. The smoother runs it too.

    Return the new belief, the transition's Jacobian, what the update did, and the cone's terms.
    """
    belief = with_priors(belief, prediction.rotation[2], interval, noise, settings)
    F = dynamics.transition(prediction, interval)
    belief = covariance.predict(belief, prediction, F, interval, noise, settings)

    last = belief.last_odometry
    measured = measurements.measure(prediction, noise, last, interval, aids, settings)
    belief, outcome = update(belief, prediction, measured, noise, interval.elapsed)

    last = odometry.latest(last, prediction, interval, aids.odometry)
    terms = cone.terms(prediction, noise, odometry.speed_squared(last), interval, settings)
    return belief._replace(motion=prediction.motion, last_odometry=last), F, outcome, terms


def _inverted_time(before: float, prediction: Prediction, interval: Interval) -> tuple[float, bool]:
    """Count the seconds for which a force of gravity's size has pointed level or down.

    A robot could mimic that only by falling faster than a stone. Near the antipode nothing pulls
    the filter either way, so it might stay there. Also tell whether the gyro was quiet meanwhile.
    """
    force, h = geo.plus(prediction.acceleration, geo.UP, G), interval.elapsed
    size = geo.norm(force)
    inverted = abs(size - G) < _LIKE_GRAVITY * G and force[2] < 0.2 * size
    quietly = inverted and cone.contradiction(interval, prediction.rotation[2]) > 0.0
    hurry = 3.0 if quietly and force[2] < -0.8 * size else 1.0
    return before + hurry * h if inverted else max(before - h, 0.0), quietly
