"""The constants of the heading, as `python -m training.compass` fits them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class HeadingTuning:
    # The gyro.
    noise: float = 0.001  # rad/√s
    turn_noise: float = 0.00024  # √s: more, per unit of rotation rate.
    scale: float = 0.0032  # What tilt has not shown of its scale.
    wander: float = 0.00059  # rad/s/√s of the drift,
    turn_wander: float = 1.9e-05  # and more, per rad/s of rotation.
    # The variance that the tilt's filter claims for the bias is, times these,
    first_drift: float = 0.21  # the drift's at the start,
    tumble: float = 0.079  # what it becomes when another axis is up,
    claim: float = 1.9  # and what it is believed to be.
    claim_again: float = 81.0  # s after which its claim counts again.
    claim_time: float = 130.0  # s in which the drift gains that variance.
    dissent: float = 0.94  # More of that variance, per square of the drift.
    revision: float = 0.12  # Share of a revision of the bias, squared, that may be a true change.

    # The magnetometer. Fields are shares of the Earth's.
    field_noise: float = 0.021  # Of one reading,
    field_error: float = 0.0098  # and of a stretch's mean,
    scatter_share: float = 0.055  # which also keeps this share of their variance.
    lag: float = 0.015  # s
    little_iron: float = 0.0036  # Hard iron after a calibration,
    any_iron: float = 0.24  # and without one.
    little_soft_iron: float = 0.0034  # The same for soft iron.
    any_soft_iron: float = 0.018
    iron_walk: float = 9.1e-05  # 1/√s

    # The ripple. A length is how far the robot goes before it has changed.
    first_ripple: float = 0.018
    least_ripple: float = 0.0042
    ripple_time: float = 23.0  # s of motion for one length,
    ripple_rest: float = 47.0  # s of rest,
    ripple_turn: float = 0.66  # or rad of turning.
    tilt_share: float = 0.78  # Of tilt's variance, that acts like it.
    earth_walk: float = 0.034  # Share of it that stays, for each length.
    adaptation: float = 0.45  # The gain from the likelihood's slope to its log variance,
    steepest: float = 1.6  # and the largest slope that counts.
    calm_length: float = 35.0  # Lengths over which its usual size is taken.
    tails: float = 4.8  # The degrees of freedom of an innovation.
    usual_surprise: float = 17.0  # What lies beyond this χ²,
    burst: float = 0.21  # times this, is a burst of ripple,
    burst_memory: float = 0.41  # and times this, adds to its variance.

    # Events. A cost is the negative logarithm of a probability.
    step_size: float = 0.47  # A step's variance, over the square of what is to explain.
    place_cost: float = 3.8
    further_cost: float = 3.8  # While the place adds a field already.
    place_end_cost: float = 7.2
    motors_cost: float = 5.7
    again_cost: float = 1.6  # While the motors do.
    motors_end_cost: float = 8.4
    bias_cost: float = 6.6
    turn_cost: float = 1.7  # Of the same, at a start.
    turn_share: float = 0.28  # Of the bias, squared, that may be a steady turn.
    distrust_time: float = 120.0  # s for which the tilt's filter is doubted after it.
    bias_grace: float = 2.9  # What such a rival may lose before another takes its place.
    bias_step: float = 0.012  # rad/s
    bias_step_age: float = 1.4  # s
    steady: float = 0.086  # The ripple at which a second counts half towards the Earth's field.
    iron_cost: float = 11.0  # Of there being much,
    excess_cost: float = 3.1  # of a level field stronger than the Earth's,
    pole_cost: float = 4.7  # and of one well below
    pole: float = 0.34  # this.

    # What is published.
    sharpness: float = 0.32  # The power of the odds that weighs the accounts for μ,
    mildness: float = 0.21  # and for κ.
    margin: float = 2.3  # On each one's variance,
    smoothed_margin: float = 4.6  # and on the smoother's.
    lasting_error: float = 0.008  # What no averaging removes,
    lasting_ripple: float = 0.081  # with this share of the ripple's variance.
    loyalty: float = 0.63  # The worth of the Earth's field's seconds, against another's,
    newcomer: float = 5.0  # which starts with so many.
    foresight: float = 0.4  # Lengths by which the smoother foresees a rise of the ripple.
