"""All that the default model keeps from one sample to the next."""

import math
from dataclasses import dataclass, field

from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Quaternion, Vector
from vmf_gravity.estimation.strapdown.blending import Blend
from vmf_gravity.estimation.strapdown.diagnoses import Diagnoses
from vmf_gravity.estimation.strapdown.preintegration import Strapdown
from vmf_gravity.estimation.strapdown.yaw_bias import YawBias
from vmf_gravity.estimation.strapdown.yaw_drift import YawDrift
from vmf_gravity.estimation.tilt import network
from vmf_gravity.estimation.tilt.inputs import Interval, Settings
from vmf_gravity.estimation.tilt.measurements import Aids
from vmf_gravity.estimation.tilt.network import Weights
from vmf_gravity.estimation.tilt.smoother import Smoothed, Summary
from vmf_gravity.estimation.tilt.step import Filter


@dataclass(slots=True)
class Entry:
    """An interval, with all that the smoother needs to know of it."""

    interval: Interval = field(default_factory=Interval)
    aids: Aids = field(default_factory=Aids)
    first_row: int = 0
    end_row: int = 0  # The first row that it does not cover.
    restarted: bool = True  # Yaw began at 0 with it.

    # From the filter.
    summary: Summary = field(default_factory=Summary)
    turn: Quaternion = geo.IDENTITY  # Of the level frame, after the interval.
    suspect_variance: float = 0.0  # rad²: the filter's variance of tilt, while a sensor is suspect.
    yaw_bias_variance: float = 0.0  # (rad/s)², or 0 where a magnetometer corrects yaw.
    yaw_bias: float = math.nan  # rad/s: `YawBias.bias`.
    yaw_bias_time: float = 0.0  # s: `YawBias.elapsed`.

    # From the smoother.
    smoothed: Smoothed = field(default_factory=Smoothed)
    yaw_error: float = 0.0  # rad that the filter's errors of the gyro caused in the interval.
    excess_bias: float = 0.0  # rad/s of the smoothed bias that `YawBias` takes for a turn.


@dataclass(slots=True)
class Model:
    settings: Settings = field(default_factory=Settings)
    weights: Weights = field(default_factory=lambda: network.load("forward"))
    smoothing: bool = False  # Keep the entries, and leave each row in its interval's level frame.
    has_mag: bool = False  # The heading filter will correct yaw.
    kept: int = 0  # Entries in the current list.

    body: Strapdown = field(default_factory=Strapdown)
    entry: Entry = field(default_factory=Entry)  # It holds the open interval.
    filter: Filter = field(default_factory=Filter)
    diagnoses: Diagnoses = field(default_factory=Diagnoses)
    drift: YawDrift = field(default_factory=YawDrift)
    yaw_bias: YawBias = field(default_factory=YawBias)
    blend: Blend = field(default_factory=Blend)

    has_yaw: bool = False  # A first force has set yaw to 0.
    initialised: bool = False  # There is an estimate.
    prior_theta: Vector = geo.ZERO  # θ before an interval that reinitialises, in the level frame.
    at_rest: bool = False
    has_speed: bool = False  # The last step found that the IMU travels, and does not only turn.
    variance: float = math.inf  # rad² of tilt to publish.
    delay_squared: float = 0.0  # s²: more variance, for each (rad/s)² of tilting.
    recent_corrections: Vector = geo.ZERO  # rad: the sum of those of about the last second.
