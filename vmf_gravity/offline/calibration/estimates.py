"""Decide which fitted values the recording has determined, and which are worth applying."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from vmf_gravity._types import Array, Mask
from vmf_gravity.offline.calibration.fit import Fit

_SIGNIFICANCE = 1e-3  # The probability that a perfect sensor seems to need a correction.


class Quantity(NamedTuple):
    title: str
    unit: str  # The unit that the user sees.
    factor: float  # Converts the fit's unit to `unit`.
    entries: tuple[str, ...]
    max_sigma: float  # An entry is determined if its standard deviation is below this.
    tolerance: float  # Smaller errors are left to the filter.
    remedy: str  # The motion that determines an entry, given its {first} and {last} letter.


_XYZ, _MATRIX = tuple("xyz"), tuple(row + column for row in "xyz" for column in "xyz")
_SYMMETRIC = ("xx", "yy", "zz", "xy", "xz", "yz")
_REST = "leave it still for 5 s"
_ROTATE = "rotate about {last} by 90 degrees or more, both with {last} level and with it upright"
_INVERT = "turn it upside down, so that {first} points up for a while and then down"
_TUMBLE = "turn it through full circles about all three axes, away from steel"
GYRO_BIAS = Quantity("gyro bias", "deg/s", 180 / np.pi, _XYZ, 0.005, 0.01, _REST)
GYRO_BIAS_IN_MOTION = GYRO_BIAS._replace(tolerance=0.02)  # A hill can look like a small bias.
GYRO_MATRIX = Quantity("gyro scale and cross-axis", "%", 100, _MATRIX, 0.009, 0.003, _ROTATE)
ACCEL_OFFSET = Quantity("accelerometer offset", "m/s^2", 1, _XYZ, 0.12, 0.04, _INVERT)
ACCEL_MATRIX = Quantity("accelerometer scale", "%", 100, _SYMMETRIC, 0.012, 0.003, _INVERT)
HARD_IRON = Quantity("hard iron", "% of the field", 100, _XYZ, 0.06, 0.03, _TUMBLE)
SOFT_IRON = Quantity("soft iron and rotation", "%", 100, _MATRIX, 0.03, 0.025, _TUMBLE)


class Estimate(NamedTuple):
    quantity: Quantity
    value: Array
    sigma: Array
    determined: Mask
    significant: bool  # Whether the determined entries differ significantly from 0.

    @property
    def applied(self) -> Array:
        return np.where(self.determined & self.significant, self.value, 0.0)


def assess(quantity: Quantity, fit: Fit, *, observable: bool = True) -> Estimate:
    """Apply a chi-squared test to the entries that are determined."""
    known = (fit.sigma < quantity.max_sigma) & observable
    value, count = fit.value[known], int(known.sum())
    covariance = fit.covariance[np.ix_(known, known)] + quantity.tolerance**2 / 4 * np.eye(count)
    large = count > 0 and value @ np.linalg.solve(covariance, value) > chdtri(count, _SIGNIFICANCE)
    return Estimate(quantity, fit.value, fit.sigma, known, bool(large))
