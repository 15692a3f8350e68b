"""Check a recording against physics, before and after it is smoothed.

A diagnosis never changes how the recording is read. The user does that, with the flag it offers.
"""

import dataclasses
import math

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Rows, Samples
from vmf_gravity.estimation.screening import values
from vmf_gravity.estimation.screening.calibration import matrix_of
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.offline.diagnosis import SEVERAL_IMUS, UNKNOWN_COUNTS, UNSIGNED, Advisor, Diagnosis
from vmf_gravity.physics import hypotheses, plausibility
from vmf_gravity.physics.bins import Bins, resample
from vmf_gravity.physics.hypotheses import Hypothesis
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.groups import Config

_WIDE_CONE = math.radians(8)  # A wider median cone suggests a wrong gyro unit.
_CONE_RATIO = 5.0  # Another unit must narrow the cone by this factor.
_SHORT = 60.0  # A shorter recording may have had its time read in too small a unit (s).
_MAX_SAMPLES = 100_000  # The tests on raw readings, and each trial smoothing, use no more.
_TYPICAL_COUNTS = 50.0  # Most gyros' counts for 1 deg/s are within a factor of 5 of this.
_MAX_READING = 40.0 / DEGREE  # No gyro reads more, even in deg/s.


def median_cone(rows: Rows) -> float:
    return float(vmf.cone(np.asarray(np.median(rows["concentration"]))))


def are_integers(readings: Array) -> bool:
    first = readings[:_MAX_SAMPLES]
    return bool(first.any()) and np.array_equal(first, np.round(first), equal_nan=True)


def _are_unsigned(readings: Array) -> bool:
    """Whether small negative 16-bit counts have wrapped to just below 65536."""
    found = readings[:_MAX_SAMPLES][(np.abs(readings[:_MAX_SAMPLES]) < 1e300).all(axis=1)]
    fits = len(found) > 10 and found.min() >= 0 and found.max() < 65536 and are_integers(found)
    return bool(fits and (found > 49152).mean() > 0.01 and (found < 16384).any())


def _are_interleaved(t: Array, accel: Array) -> bool:
    """Whether rows that share a stamp differ far more than rows that lie a few apart."""
    usable = (np.abs(accel) < 1e9).all(axis=1)
    shared, found = np.diff(t[usable]) == 0, accel[usable]
    if shared.sum() < max(50, 0.3 * len(shared)):
        return False
    jumps = [np.median(np.abs(found[lag:] - found[:-lag]).sum(axis=1)) for lag in range(1, 9)]
    return bool(jumps[0] > 5 * min(jumps[1:]) + 0.02 * np.abs(found).sum(axis=1).mean())


class PhysicsCheck:
    def __init__(
        self, samples: Samples, config: Config, shift: float = 0.0, table: TableFile | None = None
    ) -> None:
        """`shift` is the setting accel_shift, and `table` is the input if that is a table."""
        self._samples, self._config = samples, config
        self._t = samples.t if samples.t[1:].any() or not len(samples.arrival) else samples.arrival
        if config.constant_dt:
            self._t = config.constant_dt * np.cumsum(samples.gyro[:, 0] != values.DECLARED_ABSENT)
        self._advisor = Advisor(config, shift, table, float(np.ptp(self._t)) / len(self._t))
        self._bins: Bins | None = None  # In rad/s and g, once `before_smoothing` knows the units.

    def _converted(self, raw: Bins, g: float) -> Bins:
        """Convert the gyro to rad/s, and the accelerometer to units of `g` m/s²."""
        config, (gyro, accel) = self._config, values.scales(self._config)
        rates = gyro * raw.gyro @ matrix_of(config.gyro_matrix).T - (config.gyro_offset or 0.0)
        forces = accel / g * raw.accel @ matrix_of(config.accel_matrix).T
        return dataclasses.replace(raw, gyro=rates, accel=forces)

    def _slower_clock(self, g: float) -> Hypothesis | None:
        """Time that was read in too small a unit leaves too few seconds for the usual search."""
        if np.ptp(self._t) > _SHORT or not self._advisor.time_flag(1e3):
            return None
        raw = resample(1e3 * self._t, self._samples.gyro, self._samples.accel)
        fits = raw and hypotheses.beats_zero_gyro(self._converted(raw, g))
        return Hypothesis(1e3) if fits else None

    def _gyro_too_fast(self) -> Diagnosis:
        in_degrees = self._advisor.better_hypothesis(hypotheses.IN_DEGREES)
        return UNKNOWN_COUNTS if are_integers(self._samples.gyro) else in_degrees

    def before_smoothing(self) -> Diagnosis | None:
        config, gyro, accel = self._config, self._samples.gyro, self._samples.accel
        if _are_unsigned(gyro) or _are_unsigned(accel):
            return UNSIGNED
        if _are_interleaved(self._t[:_MAX_SAMPLES], accel[:_MAX_SAMPLES]):
            return SEVERAL_IMUS
        if not (raw := resample(self._t, gyro, accel)):
            return None
        if plausibility.sensors_are_swapped(raw, config.g):
            return self._advisor.swapped_sensors()
        bins = self._converted(raw, 1.0)
        size = float(np.percentile(np.linalg.norm(bins.accel, axis=1), 30))
        too_large = plausibility.force_is_too_large(bins, max(config.g, STANDARD_GRAVITY))
        near_one = values.MIN_G < size < min(values.MAX_G, config.g / 2)
        in_g = near_one and values.detects_accel_unit(config)
        g = size if too_large else 1.0 if in_g else config.g
        if size < 0.5 * g:  # The estimator reports this as no_gravity.
            return None
        self._bins = self._converted(raw, g)
        best = hypotheses.find_best(self._bins) or self._slower_clock(g)
        if too_large:
            in_counts = np.percentile(np.abs(bins.gyro), 99) > _MAX_READING or are_integers(gyro)
            return self._advisor.large_force(size / config.g, best, in_counts=bool(in_counts))
        if not best and plausibility.spins_without_centripetal_force(self._bins):
            return self._gyro_too_fast()
        return self._advisor.better_hypothesis(best) if best else None

    def after_smoothing(self, engine: Engine, rows: Rows) -> Diagnosis | None:
        """Smooth again with other gyro units. On a vehicle, nothing else tells them apart."""
        config, repairs = self._config, engine.repairs
        if config.model == "paper" or config.stateless or not self._bins:
            return None
        reported = "gyro_in_degrees" in repairs
        if not reported and ("gyro_mismatch" in repairs or median_cone(rows) < _WIDE_CONE):
            return None
        # A start in a long turn also widens the cone, and a smaller unit would hide that turn.
        spins = reported and plausibility.peak_rate(self._bins) > hypotheses.FAST_SPIN
        if not (spins or plausibility.loses_gravity(self._bins)):
            return None
        first = max(0, (len(rows) - _MAX_SAMPLES) // 2)
        part = Samples(*self._samples.part(first, first + _MAX_SAMPLES)[:4])

        def cone_with(factor: float) -> float:
            matrix = tuple((factor * matrix_of(config.gyro_matrix)).ravel())
            scaled = dataclasses.replace(config, gyro_matrix=matrix, gyro_offset=())
            return median_cone(Engine(scaled).smooth(part))

        in_degrees, in_counts = cone_with(DEGREE), cone_with(DEGREE / _TYPICAL_COUNTS)
        if _CONE_RATIO * min(in_degrees, in_counts) > median_cone(rows[first:][:_MAX_SAMPLES]):
            return None
        return self._gyro_too_fast() if in_degrees < _CONE_RATIO * in_counts else UNKNOWN_COUNTS
