"""The constants of the heading, from `python -m training.compass`, a few of them trimmed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class HeadingTuning:
    # The gyro.
    noise: float = 0.0017  # rad/√s
    turn_noise: float = 0.00017  # √s: more, per unit of rotation rate.
    scale: float = 0.0041  # What tilt has not shown of its scale.
    wander: float = 0.00086  # rad/s/√s of the drift,
    turn_wander: float = 1.3e-05  # and more, per rad/s of rotation.
    # The variance that the tilt's filter claims for the bias is, times these,
    first_drift: float = 0.27  # the drift's at the start,
    tumble: float = 0.071  # what it becomes when another axis is up,
    claim: float = 1.9  # and what it is believed to be.
    claim_again: float = 55.0  # s after which its claim counts again.
    claim_time: float = 200.0  # s in which the drift gains that variance.
    dissent: float = 0.69  # More of that variance, per square of the drift.
    revision: float = 0.18  # Share of a revision of the bias, squared, that may be a true change.

    # The magnetometer. Fields are shares of the Earth's.
    field_noise: float = 0.048  # Of one reading,
    field_error: float = 0.01  # and of a stretch's mean,
    scatter_share: float = 0.08  # which also keeps this share of their variance.
    lag: float = 0.016  # s
    little_iron: float = 0.003  # Hard iron after a calibration,
    any_iron: float = 0.23  # and without one.
    little_soft_iron: float = 0.0015  # The same for soft iron.
    any_soft_iron: float = 0.014
    iron_walk: float = 3.4e-05  # 1/√s

    # The ripple. A length is how far the robot goes before it has changed.
    first_ripple: float = 0.018
    least_ripple: float = 0.0088
    ripple_time: float = 47.0  # s of motion for one length,
    ripple_rest: float = 23.0  # s of rest,
    ripple_turn: float = 1.0  # or rad of turning.
    tilt_share: float = 1.8  # Of tilt's variance, that acts like it.
    earth_walk: float = 0.0096  # Share of it that stays, for each length.
    adaptation: float = 0.44  # The gain from the likelihood's slope to its log variance,
    steepest: float = 2.4  # and the largest slope that counts.
    calm_length: float = 28.0  # Lengths over which its usual size is taken.
    tails: float = 3.9  # The degrees of freedom of an innovation.
    usual_surprise: float = 11.0  # What lies beyond this χ²,
    burst: float = 0.26  # times this, is a burst of ripple,
    burst_memory: float = 0.56  # and times this, adds to its variance.

    # Events. A cost is the negative logarithm of a probability.
    step_size: float = 0.6  # A step's variance, over the square of what is to explain.
    place_cost: float = 2.8
    further_cost: float = 3.6  # While the place adds a field already.
    place_end_cost: float = 5.6
    motors_cost: float = 4.3
    again_cost: float = 1.1  # While the motors do.
    motors_end_cost: float = 9.0
    bias_cost: float = 10.0
    turn_cost: float = 2.0  # Of the same, at a start.
    turn_share: float = 0.17  # Of the bias, squared, that may be a steady turn.
    distrust_time: float = 210.0  # s for which the tilt's filter is doubted after it.
    bias_grace: float = 4.7  # What such a rival may lose before another takes its place.
    bias_step: float = 0.015  # rad/s
    bias_step_age: float = 0.92  # s
    steady: float = 0.07  # The ripple at which a second counts half towards the Earth's field.
    iron_cost: float = 7.6  # Of there being much,
    excess_cost: float = 2.6  # of a level field stronger than the Earth's,
    pole_cost: float = 3.7  # and of one well below
    pole: float = 0.52  # this.

    # What is published.
    sharpness: float = 0.38  # The power of the odds that weighs the accounts for μ,
    mildness: float = 0.24  # and for κ.
    margin: float = 2.8  # On each one's variance,
    smoothed_margin: float = 3.5  # and on the smoother's.
    lasting_error: float = 0.009  # What no averaging removes,
    lasting_ripple: float = 0.05  # with this share of the ripple's variance.
    loyalty: float = 0.47  # The worth of the Earth's field's seconds, against another's,
    newcomer: float = 10.0  # which starts with so many.
    foresight: float = 0.47  # Lengths by which the smoother foresees a rise of the ripple.
