"""The constants of the heading. docs/heading.md explains them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class HeadingTuning:
    interval: float = 0.25  # s between updates.
    noise: float = 0.00088  # rad/√s: the gyro's.
    turn_noise: float = 0.0053  # √s: more, per unit of rotation rate.
    wander: float = 4.4e-05  # rad/s/√s of the rate at which ψ drifts,
    turn_wander: float = 6.4e-05  # and more, per rad/s of rotation.

    # Errors of the field are shares of its size.
    field_error: float = 0.012  # What an undisturbed one has,
    field_time: float = 3.5  # for this many s at a time.
    lag: float = 0.027  # s by which the magnetometer may lag the gyro.
    unrest_gain: float = 0.19  # Error across the field, per unit of that along it, both squared.
    unrest_time: float = 2.4  # s for which that is remembered.
    disturbed: float = 0.15  # An error at which the field is set aside.
    lasting_error: float = 0.012  # What no averaging removes.
