"""Hold a recording against physics, before it is smoothed and after.

A guess never changes how the recording is read. The user does that, with the flag that is offered.
"""

from __future__ import annotations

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
from vmf_gravity.offline.doubts import BLENDED, UNKNOWN_COUNTS, UNSIGNED, Advice, Doubt
from vmf_gravity.physics import rivals, signs
from vmf_gravity.physics.bins import Bins, binned
from vmf_gravity.physics.rivals import SPIN, Rival
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.groups import Config, SmoothOptions

_WIDE, _NARROWER = math.radians(8), 5.0  # A cone that is suspect, and the factor that decides.
_BRIEF = 60.0  # s: a recording that may be a longer one, with time in too small a unit.
_TRIED = 100_000  # Samples that are smoothed again in another unit.
_COUNTS = 50.0  # For 1 deg/s: within a factor of 5 of most gyros'.
_FASTEST = 40.0 / DEGREE  # No gyro reads more, even in deg/s.


def _cone(rows: Rows) -> float:
    return float(vmf.cone(np.asarray(np.median(rows["concentration"]))))


def _are_unsigned(readings: Array) -> bool:
    """Whether small negative counts of 16 bits stand just below 65536."""
    found = readings[:_TRIED][(np.abs(readings[:_TRIED]) < 1e300).all(axis=1)]
    whole = len(found) > 10 and found.min() >= 0 and found.max() < 65536 and not (found % 1).any()
    return bool(whole and (found > 49152).mean() > 0.01 and (found < 16384).any())


def _are_blended(t: Array, accel: Array) -> bool:
    """Whether rows that share a stamp differ far more than rows that lie a few apart."""
    usable = (np.abs(accel[:_TRIED]) < 1e9).all(axis=1)
    shared, found = np.diff(t[:_TRIED][usable]) == 0, accel[:_TRIED][usable]
    if shared.sum() < max(50, 0.3 * len(shared)):
        return False
    jumps = [np.median(np.abs(found[lag:] - found[:-lag]).sum(axis=1)) for lag in range(1, 9)]
    return bool(jumps[0] > 5 * min(jumps[1:]) + 0.02 * np.abs(found).sum(axis=1).mean())


class Check:
    """`table` is the recording, if it is one."""

    def __init__(
        self, samples: Samples, config: Config, options: SmoothOptions, table: TableFile | None
    ) -> None:
        self._samples, self._config = samples, config
        self._t = samples.t if samples.t[1:].any() or not len(samples.arrival) else samples.arrival
        if config.constant_dt:
            self._t = config.constant_dt * np.cumsum(samples.gyro[:, 0] != values.DECLARED_ABSENT)
        self._span = float(np.ptp(self._t))
        self._advice = Advice(config, options.accel_shift, table, self._span / len(self._t))
        self._bins: Bins | None = None  # In rad/s and g, once those are known.

    @property
    def gyro_is_whole_numbers(self) -> bool:
        gyro = self._samples.gyro[:_TRIED]
        return bool(gyro.any()) and np.array_equal(gyro, np.round(gyro), equal_nan=True)

    def _converted(self, raw: Bins, g: float) -> Bins:
        """To rad/s, and to units of this many m/s²."""
        config, (gyro, accel) = self._config, values.scales(self._config)
        rates = gyro * raw.gyro @ matrix_of(config.gyro_matrix).T - (config.gyro_offset or 0.0)
        forces = accel / g * raw.accel @ matrix_of(config.accel_matrix).T
        return dataclasses.replace(raw, gyro=rates, accel=forces)

    def _slower_clock(self, g: float) -> Rival | None:
        """Time in too small a unit leaves too little of it for the other rivals."""
        if self._span > _BRIEF or not self._advice.time_flag(1e3):
            return None
        raw = binned(1e3 * self._t, self._samples.gyro, self._samples.accel)
        return Rival(1e3) if raw and rivals.needs_the_gyro(self._converted(raw, g)) else None

    def before_smoothing(self) -> Doubt | None:
        config, samples = self._config, self._samples
        if _are_unsigned(samples.gyro) or _are_unsigned(samples.accel):
            return UNSIGNED
        if _are_blended(self._t, samples.accel):
            return BLENDED
        if not (raw := binned(self._t, samples.gyro, samples.accel)):
            return None
        if signs.are_swapped(raw, config.g):
            return self._advice.on_swap()
        bins = self._converted(raw, 1.0)
        size = float(np.percentile(np.linalg.norm(bins.accel, axis=1), 30))
        heavy = signs.is_too_heavy(bins, max(config.g, STANDARD_GRAVITY))
        in_g = values.is_open(config) and values.LEAST_G < size < min(values.MOST_G, config.g / 2)
        g = size if heavy else 1.0 if in_g else config.g
        if size < 0.5 * g:  # The estimator names that.
            return None
        self._bins = self._converted(raw, g)
        rival = rivals.find(self._bins) or self._slower_clock(g)
        if heavy:
            racing = np.percentile(np.abs(bins.gyro), 99) > _FASTEST
            counts = bool(racing) or self.gyro_is_whole_numbers
            return self._advice.on_weight(size / config.g, rival, gyro_in_counts=counts)
        if not rival and signs.spins_for_free(self._bins):
            return self._too_fast()
        return self._advice.on(rival) if rival else None

    def _too_fast(self) -> Doubt:
        return UNKNOWN_COUNTS if self.gyro_is_whole_numbers else self._advice.on(Rival(DEGREE))

    def after_smoothing(self, engine: Engine, rows: Rows) -> Doubt | None:
        """Where the force hardly turns, as on a vehicle, only smoothing tells units apart."""
        config, found = self._config, engine.repairs
        if config.model == "paper" or config.stateless or not self._bins:
            return None
        named = "gyro_in_degrees" in found
        if not named and ("gyro_mismatch" in found or _cone(rows) < _WIDE):
            return None
        # A start in a long turn looks the same, and a gyro that reads nothing would hide that turn.
        if not (signs.loses_gravity(self._bins) or (named and signs.brisk_rate(self._bins) > SPIN)):
            return None
        first = max(0, (len(rows) - _TRIED) // 2)
        part = Samples(*self._samples.part(first, first + _TRIED)[:4])

        def cone_with(factor: float) -> float:
            matrix = tuple((factor * matrix_of(config.gyro_matrix)).ravel())
            slower = dataclasses.replace(config, gyro_matrix=matrix, gyro_offset=())
            return _cone(Engine(slower).smooth(part))

        in_degrees, in_counts = cone_with(DEGREE), cone_with(DEGREE / _COUNTS)
        if _NARROWER * min(in_degrees, in_counts) > _cone(rows[first : first + _TRIED]):
            return None
        return self._too_fast() if in_degrees < _NARROWER * in_counts else UNKNOWN_COUNTS
