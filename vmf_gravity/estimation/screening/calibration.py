"""One affine map for each sensor removes its known errors and rotates it into the output's axes."""

from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Matrix, Quaternion, Vector
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.settings.groups import Config

_FIELD_RANGE = (1e-200, 1e200)  # Valid range of a squared magnetometer reading, in any unit.


@dataclass(slots=True)
class Affine:
    """x ↦ matrix · x − offset"""

    active: bool = False  # False for the identity, which is skipped.
    matrix: Matrix = geo.IDENTITY_MATRIX
    offset: Vector = geo.ZERO


@dataclass(slots=True)
class Calibration:
    gyro: Affine = field(default_factory=Affine)
    accel: Affine = field(default_factory=Affine)
    mag: Affine = field(default_factory=Affine)


def apply(affine: Affine, reading: Vector) -> Vector:
    return geo.minus(geo.times(affine.matrix, reading), affine.offset) if affine.active else reading


def clean_field(calibration: Calibration, raw: Vector, counts: Ints) -> Vector:
    if _FIELD_RANGE[0] < geo.square(raw) < _FIELD_RANGE[1]:
        return apply(calibration.mag, raw)
    if raw[0] == raw[0] or raw[1] == raw[1] or raw[2] == raw[2]:  # All NaN means no reading.
        counts[repairs.BAD_MAG] += 1
    return geo.ABSENT


def matrix_of(values: tuple[float, ...]) -> Array:
    return np.reshape(values, (3, 3)) if values else np.eye(3)


def mean_scale(values: tuple[float, ...]) -> float:
    """The mean scale factor of a matrix. It is applied with the units, before any check."""
    return abs(float(np.linalg.det(matrix_of(values)))) ** (1 / 3) if values else 1.0


def _set(affine: Affine, matrix: Array, offset: Array) -> None:
    affine.matrix, affine.offset = geo.matrix_at(matrix.ravel(), 0), geo.vector(offset)
    affine.active = affine.matrix != geo.IDENTITY_MATRIX or affine.offset != geo.ZERO


def hard_iron(config: Config) -> Vector:
    return config.mag_bias_x, config.mag_bias_y, config.mag_bias_z


def with_iron(calibration: Calibration, more: Vector) -> Array:
    """The `mag_bias_*` that would also remove `more` from a calibrated reading."""
    total = np.add(calibration.mag.offset, more)
    return np.asarray(np.linalg.solve(np.array(calibration.mag.matrix), total))


def configure(calibration: Calibration, config: Config, imu: Quaternion, mag: Quaternion) -> None:
    """`imu` is the IMU's attitude in the working frame, `mag` the magnetometer's in the IMU's."""
    iron = hard_iron(config)
    given = config.gyro_matrix + config.gyro_offset + config.accel_matrix + config.accel_offset
    if imu == mag == geo.IDENTITY and not any(given + iron + config.mag_matrix):
        for affine in (calibration.gyro, calibration.accel, calibration.mag):
            affine.active, affine.matrix, affine.offset = False, geo.IDENTITY_MATRIX, geo.ZERO
        return
    R = np.array(geo.to_matrix(imu))
    for affine, matrix, offset in (
        (calibration.gyro, config.gyro_matrix, config.gyro_offset),
        (calibration.accel, config.accel_matrix, config.accel_offset),
    ):
        _set(affine, R @ matrix_of(matrix) / mean_scale(matrix), R @ (offset or geo.ZERO))
    total = R @ geo.to_matrix(mag) @ matrix_of(config.mag_matrix)
    _set(calibration.mag, total, total @ iron)
