"""Screening of measured values: range and units."""

import math
from dataclasses import dataclass

from vmf_gravity._types import Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import ABSENT, Vector
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.settings.groups import Config

MAX_GYRO = 100.0  # rad/s
MAX_ACCEL = 4900.0  # m/s²
STANDARD_GRAVITY, DEGREE = 9.80665, math.radians(1)
# Marks a gyro or accelerometer reading that its message declares absent, which is not a fault.
DECLARED_ABSENT = -1.2345e308

_DETECTION_TIME = 5.0  # After this much data, the accelerometer's detected unit is final (s).
MIN_G, MAX_G = 0.6, 2.5  # Readings whose usual size lies between these are in g.


@dataclass(slots=True)
class Units:
    gyro_scale: float = 1.0  # From the driver's unit to rad/s.
    accel_scale: float = 1.0  # From the unit that Config names to m/s².
    detect_g: bool = True  # The accelerometer's unit is to be detected.

    in_g: bool = False  # The accelerometer's unit was detected to be g.
    log_size: float = 0.0  # Mean logarithm of the size of the accelerometer's readings.
    count: int = 0  # Readings that `log_size` is the mean of.
    age: float = 0.0  # Time since the first accelerometer reading (s).


def scales(config: Config) -> tuple[float, float]:
    """The gyro's and the accelerometer's factors to SI. `*_counts` overrides `*_unit`."""
    gyro, accel = config.gyro_counts, config.accel_counts
    return (
        DEGREE / (gyro or 1.0) if gyro or config.gyro_unit == "deg/s" else 1.0,
        STANDARD_GRAVITY / (accel or 1.0) if accel or config.accel_unit == "g" else 1.0,
    )


def detects_accel_unit(config: Config) -> bool:
    """Whether the accelerometer's unit is to be detected from the data."""
    return config.accel_unit == "auto" and not config.accel_counts


def clean_gyro(units: Units, raw: Vector, counts: Ints) -> Vector:
    gyro = geo.scaled(raw, units.gyro_scale)
    if geo.within(gyro, MAX_GYRO):
        return gyro
    if raw[0] != DECLARED_ABSENT:
        counts[repairs.BAD_GYRO] += 1
    return ABSENT


def accel_scale(units: Units) -> float:
    return units.accel_scale * (STANDARD_GRAVITY if units.in_g and units.detect_g else 1.0)


def clean_accel(units: Units, raw: Vector, counts: Ints) -> Vector:
    """The reading in m/s². It is exactly zero in free fall, which the caller skips."""
    if not geo.within(raw, MAX_ACCEL / units.accel_scale):
        if raw[0] != DECLARED_ABSENT:
            counts[repairs.BAD_ACCEL] += 1
        return ABSENT
    size2 = geo.square(raw) * units.accel_scale**2
    if size2 < 1e-20:
        counts[repairs.FREE_FALL] += 1
        return geo.ZERO
    if units.detect_g:
        if units.age < _DETECTION_TIME:
            units.count += 1
            units.log_size += (0.5 * math.log(size2) - units.log_size) / units.count
            units.in_g = math.log(MIN_G) < units.log_size < math.log(MAX_G)
            counts[repairs.ACCEL_IN_G] = (units.count - 1) * units.in_g
        if units.in_g:
            counts[repairs.ACCEL_IN_G] += 1
    return geo.scaled(raw, accel_scale(units))
