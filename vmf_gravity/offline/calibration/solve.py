"""Calibrate from samples, and express the result as settings."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.estimation.screening import values
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.estimation.strapdown.wiring import WIRINGS
from vmf_gravity.offline.calibration import estimates, inertial, units
from vmf_gravity.offline.calibration.estimates import Estimate, assess
from vmf_gravity.offline.calibration.fit import Fit
from vmf_gravity.offline.calibration.magnetic import Magnetic, assess_iron, fit_magnetic
from vmf_gravity.offline.calibration.motion import Motion, screen
from vmf_gravity.offline.calibration.rest import Rest, find_rest
from vmf_gravity.offline.diagnosis import MAX_RATE_PER_COUNT
from vmf_gravity.settings.groups import Config

PROGRESS_STEPS = inertial.ITERATIONS + 3
_MIN_RATE = 0.05  # A sensor that never turns faster has not been moved (rad/s).
_TYPICAL_SCALE_ERROR = 0.004  # Roughly the error that gyro_scale_error = 1 stands for.
_MAX_ACCEL_PER_COUNT = 0.1  # An accelerometer with a smaller unit gives raw counts (m/s²).


@dataclass(frozen=True)
class Calibration:
    motion: Motion  # In SI units, with the gyro's axes corrected.
    g: float
    gyro_factor: float  # Converts readings to rad/s.
    accel_factor: float  # Converts readings to m/s².
    wiring: Array  # The signed permutation of the gyro's axes.
    rest: Rest | None
    estimates: dict[str, Estimate]
    magnetic: Magnetic | None
    mag_to_imu: Array  # The rotation from /tf_static, which the settings must not repeat.

    @property
    def gyro_counts(self) -> float:
        """The counts for 1 deg/s, or 0 if the gyro does not give raw counts."""
        return DEGREE / self.gyro_factor if self.gyro_factor < MAX_RATE_PER_COUNT else 0.0

    @property
    def accel_counts(self) -> float:
        """The counts for 1 g, or 0 if the accelerometer does not give raw counts."""
        factor = self.accel_factor
        return STANDARD_GRAVITY / factor if factor < _MAX_ACCEL_PER_COUNT else 0.0

    def settings(self) -> dict[str, Any]:
        """Keyword arguments for Config."""
        bias, gyro, offset, accel = (self.estimates[x] for x in ("bias", "gyro", "offset", "accel"))
        in_degrees, in_g = self.gyro_factor == DEGREE, self.accel_factor == STANDARD_GRAVITY
        out: dict[str, Any] = {"gyro_unit": "deg/s" if in_degrees else "rad/s"}
        out["accel_unit"] = "g" if in_g else "m/s^2"
        if self.gyro_counts:
            out["gyro_counts"] = self.gyro_counts
        matrix = np.eye(3) + gyro.applied.reshape(3, 3)
        factor = 1.0 if in_degrees or self.gyro_counts else self.gyro_factor
        out["gyro_matrix"] = matrix @ self.wiring * factor
        out["gyro_offset"] = matrix @ bias.applied
        if self.accel_counts:
            out["accel_counts"] = self.accel_counts
        scales, known = accel.applied, accel.determined[:3]
        if known.any():  # The filter can learn a scale error only if all axes share it.
            scales[:3][~known] = scales[:3][known].mean()
        factor = 1.0 if in_g or self.accel_counts else self.accel_factor
        out["accel_matrix"] = (np.eye(3) + scales[inertial.SYMMETRIC]) * factor
        out["accel_offset"] = offset.applied
        default = Config()
        if self.g != default.g:
            out["g"] = self.g
        if self.rest:  # The default allows for vibration, which rest does not show.
            out["gyro_noise"] = np.clip(self.rest.gyro_noise, default.gyro_noise, 1.0)
        if gyro.determined.all() and gyro.significant:
            out["gyro_scale_error"] = np.clip(gyro.sigma.max() / _TYPICAL_SCALE_ERROR, 0.5, 1)
        if offset.determined.all() and offset.significant:
            out["accel_bias"] = np.clip(offset.sigma.max(), 0.02, default.accel_bias)
        if self.magnetic:
            hard = self.estimates["hard"].applied @ self.mag_to_imu * self.magnetic.size
            out["mag_bias_x"], out["mag_bias_y"], out["mag_bias_z"] = hard
            soft = np.eye(3) + self.estimates["soft"].applied.reshape(3, 3)
            soft = soft @ self.magnetic.mounting
            out["mag_matrix"] = self.mag_to_imu.T @ soft @ self.mag_to_imu
        return {name: tuple(x.ravel().tolist()) if np.ndim(x) else x for name, x in out.items()}


def _require_motion(motion: Motion) -> None:
    rate, force = motion.bin_means(motion.gyro), motion.lowpass(motion.bin_means(motion.accel), 0.5)
    fast = np.percentile(np.linalg.norm(rate - np.median(rate, axis=0), axis=1), 98)
    if fast < _MIN_RATE and np.ptp(force, axis=0).max() < 1.0:
        raise InputError(
            "the sensor is too still in this recording, which shows no more than the filter learns "
            "by itself; record a minute in which it rests for 5 s and is then turned to all sides"
        )


def _assess_inertial(fit: Fit, rest: Rest | None) -> dict[str, Estimate]:
    """The errors are confounded unless the sensor has rested, or each of its sides has been up."""
    all_sides = bool(assess(estimates.ACCEL_OFFSET, fit[inertial.OFFSET]).determined.all())
    observable = all_sides or rest is not None
    bias = estimates.GYRO_BIAS if rest else estimates.GYRO_BIAS_IN_MOTION
    return {
        "bias": assess(bias, fit[inertial.BIAS], observable=observable),
        "gyro": assess(estimates.GYRO_MATRIX, fit[inertial.GYRO], observable=observable),
        "offset": assess(estimates.ACCEL_OFFSET, fit[inertial.OFFSET], observable=observable),
        "accel": assess(estimates.ACCEL_MATRIX, fit[inertial.ACCEL], observable=all_sides),
    }


def calibrate(
    samples: Samples,
    config: Config,
    progress: Progress = int,
    mag_attitude: geo.Quaternion = geo.IDENTITY,
) -> Calibration:
    """`mag_attitude` is the magnetometer's attitude in the IMU's frame, as /tf_static gives it."""
    g, (gyro_factor, accel_factor) = config.g, values.scales(config)
    if gyro_factor == 1.0:
        gyro_factor = units.guess_gyro_factor(samples.gyro)
    if values.detects_accel_unit(config):
        accel_factor = units.guess_accel_factor(samples.accel, g)
    motion = screen(samples, config, gyro_factor, accel_factor)
    _require_motion(motion)
    progress(1)

    guessed = gyro_factor, accel_factor
    if values.detects_accel_unit(config):
        accel_factor = units.round_accel_factor(motion, accel_factor, g)
    factor, wiring, _ = units.find_gyro_correction(motion, g * guessed[1] / accel_factor)
    gyro_factor = DEGREE if np.isclose(gyro_factor * factor, DEGREE) else gyro_factor * factor
    if (gyro_factor, accel_factor) != guessed:  # Screening's limits are in SI units.
        motion = screen(samples, config, gyro_factor, accel_factor)
    axes = WIRINGS[wiring]
    motion = dataclasses.replace(motion, gyro=motion.gyro @ axes.T)
    rest = find_rest(motion)
    progress(1)

    fit = inertial.fit_inertial(motion, rest, g, progress)
    found, to_imu = _assess_inertial(fit, rest), np.array(geo.to_matrix(mag_attitude))
    if magnetic := fit_magnetic(motion, inertial.rates(motion, fit.value), to_imu):
        found |= assess_iron(magnetic.fit)
    progress(1)
    return Calibration(motion, g, gyro_factor, accel_factor, axes, rest, found, magnetic, to_imu)
