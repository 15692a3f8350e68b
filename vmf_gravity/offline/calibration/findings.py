"""Decide which of the fitted values the recording has determined, and which to apply."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from vmf_gravity._types import Array, Mask
from vmf_gravity.offline.calibration.fit import Fit

_BY_CHANCE = 1e-3  # How often a perfect sensor may seem to need correcting.


@dataclass(frozen=True)
class Kind:
    title: str
    unit: str  # Shown to people,
    factor: float  # per unit of the fit.
    entries: tuple[str, ...]
    enough: float  # A value is determined if its standard deviation is below this.
    harmless: float  # Errors below this are left to the filter.
    remedy: str  # For an entry that is not determined, given its {first} and {last} letter.


_XYZ, _MATRIX = tuple("xyz"), tuple(row + column for row in "xyz" for column in "xyz")
_UPSIDE_DOWN = "turn it upside down, so that {first} points up for a while and then down"
GYRO_BIAS = Kind("gyro bias", "deg/s", 180 / np.pi, _XYZ, 0.005, 0.01, "leave it still for 5 s")
GYRO_MATRIX = Kind(
    "gyro scale and cross-axis", "%", 100, _MATRIX, 0.009, 0.003,
    "rotate about {last} by 90 degrees or more, both with {last} level and with it upright",
)  # fmt: skip
BIAS_IN_MOTION = dataclasses.replace(GYRO_BIAS, harmless=0.02)  # A hill can pass for a small one.
ACCEL_OFFSET = Kind("accelerometer offset", "m/s^2", 1, _XYZ, 0.12, 0.04, _UPSIDE_DOWN)
ACCEL_MATRIX = Kind(
    "accelerometer scale",
    "%",
    100,
    ("xx", "yy", "zz", "xy", "xz", "yz"),
    0.012,
    0.003,
    _UPSIDE_DOWN,
)
_TUMBLE = "turn it through full circles about all three axes, away from steel"
HARD_IRON = Kind("hard iron", "% of the field", 100, _XYZ, 0.06, 0.03, _TUMBLE)
SOFT_IRON = Kind("soft iron and rotation", "%", 100, _MATRIX, 0.03, 0.025, _TUMBLE)


@dataclass(frozen=True)
class Finding:
    kind: Kind
    value: Array
    deviation: Array
    determined: Mask
    needed: bool  # Those that are determined show the sensor to be off.

    @property
    def applied(self) -> Array:
        return np.where(self.determined & self.needed, self.value, 0.0)

    @property
    def remedies(self) -> list[str]:
        missing = (
            e for e, known in zip(self.kind.entries, self.determined, strict=True) if not known
        )
        return list(dict.fromkeys(self.kind.remedy.format(first=e[0], last=e[-1]) for e in missing))


def judge_hard_iron(fit: Fit, hard: slice, unapplied: Mask) -> Finding:
    """As it acts while the `unapplied` values stay at their defaults.

    Level circles do not tell it from soft iron times the field's vertical part, or show what of it
    is vertical. The sum that they do show is all that a level robot needs.
    """
    iron, held = fit.given_zero(unapplied)[hard], np.zeros(3, bool)
    while (unsure := iron.given_zero(held).deviation * ~held).max() >= HARD_IRON.enough:
        held[np.argmax(unsure)] = True
    return judge(HARD_IRON, iron.given_zero(held))


def judge(kind: Kind, fit: Fit, *, shown: bool = True) -> Finding:
    """Nothing is determined unless the motion is of a kind in which it is `shown`."""
    known = (fit.deviation < kind.enough) & shown
    value, count = fit.value[known], int(known.sum())
    covariance = fit.covariance[np.ix_(known, known)] + kind.harmless**2 / 4 * np.eye(count)
    needed = count > 0 and value @ np.linalg.solve(covariance, value) > chdtri(count, _BY_CHANCE)
    return Finding(kind, fit.value, fit.deviation, known, bool(needed))
