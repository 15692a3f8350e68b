"""From samples to findings, and from findings to settings."""

from __future__ import annotations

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
from vmf_gravity.offline.calibration import findings, inertial, magnetic, units
from vmf_gravity.offline.calibration.findings import Finding, judge
from vmf_gravity.offline.calibration.fit import Fit
from vmf_gravity.offline.calibration.magnetic import Magnetic
from vmf_gravity.offline.calibration.motion import Motion, screened
from vmf_gravity.offline.calibration.rest import Rest, find_rest
from vmf_gravity.offline.doubts import MOST_PER_COUNT
from vmf_gravity.settings.groups import Config

STEPS = inertial.ROUNDS + 3  # That `calibrate` reports.
_STILL = 0.05  # rad/s: a sensor that never turns faster has not been moved.
_TYPICAL_SCALE_ERROR = 0.004  # What `gyro_scale_error` = 1 stands for, roughly.
_MOST_ACCEL_PER_COUNT = 0.1  # m/s²: an accelerometer with a smaller unit gives counts.


@dataclass(frozen=True)
class Calibration:
    motion: Motion  # In SI units, and rewired.
    g: float
    gyro_factor: float
    accel_factor: float
    wiring: Array
    rest: Rest | None
    found: dict[str, Finding]
    magnetic: Magnetic | None
    mag_turn: Array  # From the magnetometer's frame to the IMU's, which the file must leave out.

    @property
    def gyro_in_counts(self) -> bool:
        return self.gyro_factor < MOST_PER_COUNT

    @property
    def accel_in_counts(self) -> bool:
        return self.accel_factor < _MOST_ACCEL_PER_COUNT

    def settings(self) -> dict[str, Any]:
        """For Config. What is not there stays at its default."""
        found, out = self.found, dict[str, Any]()
        gyro = np.eye(3) + found["gyro"].applied.reshape(3, 3)
        in_degrees, in_g = self.gyro_factor == DEGREE, self.accel_factor == STANDARD_GRAVITY
        out["gyro_unit"], out["accel_unit"] = (
            "deg/s" if in_degrees else "rad/s",
            "g" if in_g else "m/s^2",
        )
        if self.gyro_in_counts:
            out["gyro_counts"] = DEGREE / self.gyro_factor
        out["gyro_matrix"] = (
            gyro @ self.wiring * (1 if in_degrees or self.gyro_in_counts else self.gyro_factor)
        )
        out["gyro_offset"] = gyro @ found["bias"].applied
        scales, known = found["accel"].applied, found["accel"].determined[:3]
        if known.any():  # The filter learns a common scale, but not one that the file makes uneven.
            scales[:3][~known] = scales[:3][known].mean()
        accel = np.eye(3) + scales[inertial.SYMMETRIC]
        if self.accel_in_counts:
            out["accel_counts"] = STANDARD_GRAVITY / self.accel_factor
        out["accel_matrix"] = accel * (1.0 if in_g or self.accel_in_counts else self.accel_factor)
        out["accel_offset"] = found["offset"].applied
        default = Config()
        if self.g != default.g:
            out["g"] = self.g
        if self.rest:  # Vibration adds to what rest shows, which the default allows for.
            out["gyro_noise"] = min(max(self.rest.gyro_noise, default.gyro_noise), 1.0)
        if found["gyro"].determined.all() and found["gyro"].needed:
            out["gyro_scale_error"] = float(
                np.clip(found["gyro"].deviation.max() / _TYPICAL_SCALE_ERROR, 0.5, 1)
            )
        if found["offset"].determined.all() and found["offset"].needed:
            out["accel_bias"] = float(
                np.clip(found["offset"].deviation.max(), 0.02, default.accel_bias)
            )
        if self.magnetic:
            hard = found["hard"].applied @ self.mag_turn * self.magnetic.size
            out |= {
                f"mag_bias_{axis}": float(value) for axis, value in zip("xyz", hard, strict=True)
            }
            soft = (np.eye(3) + found["soft"].applied.reshape(3, 3)) @ self.magnetic.mounting
            out["mag_matrix"] = self.mag_turn.T @ soft @ self.mag_turn
        return {
            k: tuple(v.ravel().tolist()) if isinstance(v, np.ndarray) else v for k, v in out.items()
        }


def _refuse_stillness(motion: Motion) -> None:
    rate = motion.mean(motion.gyro)
    force = motion.blurred(motion.mean(motion.accel), 0.5)
    turned = np.percentile(np.linalg.norm(rate - np.median(rate, axis=0), axis=1), 98)
    if turned < _STILL and np.ptp(force, axis=0).max() < 1.0:
        raise InputError(
            "the sensor is too still in this recording, which shows no more than the filter learns "
            "by itself; record a minute in which it rests for 5 s and is then turned to all sides"
        )


def _in_si(samples: Samples, config: Config, gyro_factor: float, accel_factor: float) -> Motion:
    scaled = Config(
        g=config.g,
        constant_dt=config.constant_dt,
        accel_unit="m/s^2",
        gyro_matrix=tuple(gyro_factor * np.eye(3).ravel()),
        accel_matrix=tuple(accel_factor * np.eye(3).ravel()),
    )
    return screened(samples, scaled)


def _judge_inertial(fit: Fit, rest: Rest | None) -> dict[str, Finding]:
    """One error passes for another, unless the sensor has rested or all its sides have been up."""
    tumbled = bool(judge(findings.ACCEL_OFFSET, fit[inertial.OFFSET]).determined.all())
    shown = tumbled or rest is not None
    bias = findings.GYRO_BIAS if rest else findings.BIAS_IN_MOTION
    return {
        "bias": judge(bias, fit[inertial.BIAS], shown=shown),
        "gyro": judge(findings.GYRO_MATRIX, fit[inertial.GYRO], shown=shown),
        "offset": judge(findings.ACCEL_OFFSET, fit[inertial.OFFSET], shown=shown),
        "accel": judge(findings.ACCEL_MATRIX, fit[inertial.ACCEL], shown=tumbled),
    }


def calibrate(
    samples: Samples,
    config: Config,
    progress: Progress = int,
    mag_attitude: geo.Quaternion = geo.IDENTITY,
) -> Calibration:
    """`mag_attitude` is the magnetometer's in the IMU's frame, as far as it is known already."""
    gyro_factor, accel_factor = values.scales(config)
    if gyro_factor == 1.0:
        gyro_factor = units.gyro_factor(samples.gyro)
    if values.is_open(config):
        accel_factor = units.accel_factor(samples.accel, config.g)
    motion = _in_si(samples, config, gyro_factor, accel_factor)
    _refuse_stillness(motion)
    progress(1)

    given = gyro_factor, accel_factor
    if values.is_open(config):
        accel_factor = units.usual_accel_factor(motion, accel_factor, config.g)
    axes, factor = units.find_wiring(motion, config.g * given[1] / accel_factor)
    gyro_factor = DEGREE if np.isclose(gyro_factor * factor, DEGREE) else gyro_factor * factor
    if (gyro_factor, accel_factor) != given:  # Screening's limits are in SI units.
        motion = _in_si(samples, config, gyro_factor, accel_factor)
    motion = dataclasses.replace(motion, gyro=motion.gyro @ axes.T)
    rest = find_rest(motion)
    progress(1)

    fit = inertial.fit_inertial(motion, rest, config.g, progress)
    found = _judge_inertial(fit, rest)
    turn = np.array(geo.to_matrix(mag_attitude))
    turned = dataclasses.replace(motion, mag=None if motion.mag is None else motion.mag @ turn.T)
    if compass := magnetic.fit_magnetic(turned, inertial.rates(motion, fit.value)):
        soft = judge(findings.SOFT_IRON, compass.fit[magnetic.SOFT])
        unapplied = np.zeros(len(compass.fit.value), bool)
        unapplied[magnetic.SOFT] = ~soft.determined
        found["hard"] = findings.judge_hard_iron(compass.fit, magnetic.HARD, unapplied)
        found["soft"] = soft
    progress(1)
    return Calibration(
        motion, config.g, gyro_factor, accel_factor, axes, rest, found, compass, turn
    )
