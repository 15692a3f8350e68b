"""Hold a recording against physics, and turn what is found into a cause and a flag.

A guess never changes how the recording is read. The user does that, with the flag.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Rows, Samples
from vmf_gravity.estimation.screening import values
from vmf_gravity.estimation.screening.calibration import matrix_of
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.physics import rivals
from vmf_gravity.physics.bins import Bins, binned
from vmf_gravity.physics.kinematics import WIRINGS, axes_of
from vmf_gravity.physics.rivals import Rival
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.groups import Config, SmoothOptions

# Counts for 1 g and for 1 deg/s that data sheets often have.
_USUAL_ACCEL = (*(2.0**n for n in range(6, 17)), 32.174, 980.665, 1000.0)
_USUAL_GYRO = (262.4, 131.0, 65.5, 32.8, 16.4, 114.3, 57.14, 28.57, 14.29, 17.45, 1000.0)
_TIME_UNITS = {1: "ns", 10**3: "us", 10**6: "ms", 10**9: "s"}
_HEAVY, _CENTRIFUGE, _FAR_TOO_HEAVY = 2.0, 2.0, 8.0  # g; the rad/s that could explain it; g.
_WIDE, _NARROWER = math.radians(8), 5.0  # A cone that is suspect, and the factor that decides.
_BRIEF, _PERIODS = 60.0, (1e-4, 2.5)  # s: a recording that may be a longer one; of any IMU.
_TRIED = 100_000  # Samples that are smoothed again in another unit.


@dataclass(frozen=True)
class Doubt:
    cause: str
    rival: Rival = Rival()  # noqa: RUF009
    gyro_counts: float = 0.0  # As in Config, if it gives counts; NaN if their size is unknown.
    swapped: bool = False

    @property
    def is_miswiring(self) -> bool:
        """The estimator may name that too, or its true cause."""
        return self.rival != Rival() and not self.rival.shift and 0.1 < self.rival.factor < 10

    def refusal(self) -> InputError:
        return InputError(f"{self.cause}. If it is right as it is, give --no-check")


def _usual(value: float, choices: tuple[float, ...]) -> float:
    nearest = min(choices, key=lambda choice: abs(math.log(value / choice)))
    return nearest if abs(math.log(value / nearest)) < 0.06 else float(f"{value:.3g}")


def _matrix_flag(sensor: str, change: Array, given: tuple[float, ...]) -> str:
    numbers = (change @ matrix_of(given)).ravel() + 0.0
    return f"--{sensor}-matrix " + " ".join(f"{number:.6g}" for number in numbers)


class Check:
    """`table` is the recording, if it is one."""

    def __init__(
        self, samples: Samples, config: Config, options: SmoothOptions, table: TableFile | None
    ) -> None:
        self._samples, self._config, self._options, self._table = samples, config, options, table
        self._scales, self._labelled = values.scales(config), table.units if table else {}
        self._bins: Bins | None = None  # In rad/s and g, once they are known.

    def _times(self) -> Array:
        samples, step = self._samples, self._config.constant_dt
        if step:
            return np.asarray(step * np.cumsum(samples.gyro[:, 0] != values.DECLARED_ABSENT))
        return samples.t if samples.t[1:].any() else samples.arrival

    def _in_si(self, raw: Bins) -> Bins:
        config, (gyro, accel) = self._config, self._scales
        return dataclasses.replace(
            raw,
            gyro=gyro * raw.gyro @ matrix_of(config.gyro_matrix).T - (config.gyro_offset or 0.0),
            accel=accel * raw.accel @ matrix_of(config.accel_matrix).T,
        )

    def _gyro_counts(self, factor: float) -> float:
        return _usual(DEGREE / (factor * self._scales[0]), _USUAL_GYRO)

    def _gyro_flag(self, rival: Rival) -> str:
        total, config = rival.factor * self._scales[0], self._config
        if not (rival.wiring or config.gyro_matrix or "gyro_unit" in self._labelled):
            for unit, size in (("deg/s", DEGREE), ("rad/s", 1.0)):
                if math.isclose(total, size) and not config.gyro_counts:
                    return f"--gyro-unit {unit}"
            if total < DEGREE / 4 or config.gyro_counts:
                return f"--gyro-counts {self._gyro_counts(rival.factor):g}"
        factor = min(rival.factor, 999.0)  # The most that a matrix takes.
        return _matrix_flag("gyro", factor * WIRINGS[rival.wiring], config.gyro_matrix)

    def _time_flag(self, factor: float) -> str:
        """Too long a step turns as much too far as too large a rate does."""
        if self._config.constant_dt and 0.01 < factor < 100 and factor not in {DEGREE, 1 / DEGREE}:
            return f"--constant-dt {self._config.constant_dt * factor:.3g}"
        unit = factor * (self._table.sensors["gyro"].time_unit if self._table else 0)
        names = [name for size, name in _TIME_UNITS.items() if 0.88 < unit / size < 1.12]
        period = factor * np.ptp(self._samples.t) / len(self._samples.t)
        likely = _PERIODS[0] < period < _PERIODS[1] and not self._config.constant_dt
        return f"--time-unit {names[0]}" if names and likely else ""

    def _doubt(self, rival: Rival) -> Doubt:
        if rival.shift:
            side = "behind" if rival.shift > 0 else "ahead of"
            cause = f"the accelerometer's clock is {abs(rival.shift):.2f} s {side} the gyro's"
            flag = f"give --accel-shift {self._options.accel_shift + rival.shift:.3f}"
            remedy = flag if self._table else "check how the driver pairs and stamps the two"
            return Doubt(f"going by the motion, {cause}; {remedy}", rival)
        flag = self._gyro_flag(rival)
        if rival.wiring:
            found = f"the accelerometer's x, y, z are the gyro's {axes_of(WIRINGS[rival.wiring])}"
        elif time := self._time_flag(rival.factor):
            cause = (
                f"the gyro turns {1 / rival.factor:.3g} times as far as gravity shows; give {time}"
            )
            return Doubt(f"{cause} if time is to blame, or else {flag}", rival)
        elif flag.startswith("--gyro-unit"):
            found = f"the gyro is in {flag.split()[1]}"
        elif flag.startswith("--gyro-counts"):
            cause = (
                f"the gyro gives raw counts; give how many are 1 deg/s, which seems to be {flag}"
            )
            return Doubt(cause, rival, self._gyro_counts(rival.factor))
        else:
            found = f"the gyro reads {1 / rival.factor:.3g} times the true rate"
        return Doubt(f"the motion is explained far better if {found}; give {flag}", rival)

    def _too_heavy(self, bins: Bins, size: float, rival: Rival | None) -> Doubt:
        """`size` is what the accelerometer reads for gravity, in m/s²."""
        config, ratio = self._config, size / self._config.g
        flags = (
            f"--accel-counts {_usual(ratio * STANDARD_GRAVITY / self._scales[1], _USUAL_ACCEL):g}"
        )
        if "accel_unit" in self._labelled or config.accel_matrix:
            flags = _matrix_flag("accel", np.eye(3) / ratio, config.accel_matrix)
        elif config.accel_unit == "g" and 0.8 < ratio / STANDARD_GRAVITY < 1.25:
            return Doubt("the accelerometer is in m/s^2; leave out --accel-unit")
        whole = _in_counts(self._samples.gyro[:_TRIED])
        racing = np.percentile(np.abs(bins.gyro), 99) > 40 / DEGREE
        counts = self._doubt(rival).gyro_counts if rival else 0.0
        if rival:
            flags += " " + self._gyro_flag(rival)
        elif (whole or racing) and not config.gyro_counts:
            flags, counts = f"{flags}, but does not show N in --gyro-counts N", math.nan
        return Doubt(
            f"the accelerometer reads far more than gravity, {ratio:.4g} times: these are raw "
            "counts or another unit. Give the counts for 1 g and for 1 deg/s, from the data sheet. "
            f"The data suggests {flags}",
            gyro_counts=counts,
        )

    def _slower_clock(self, g: float) -> Rival | None:
        """Time in too small a unit leaves too little of it for the other rivals."""
        t, samples = self._times(), self._samples
        if not self._time_flag(1e3) or np.ptp(t) > _BRIEF:
            return None
        if not (raw := binned(1e3 * t, samples.gyro, samples.accel)):
            return None
        bins = self._in_si(raw)
        fits = rivals.needs_the_gyro(dataclasses.replace(bins, accel=bins.accel / g))
        return Rival(1e3) if fits else None

    def before_smoothing(self) -> Doubt | None:
        config, table = self._config, self._table
        if not (raw := binned(self._times(), self._samples.gyro, self._samples.accel)):
            return None
        if rivals.are_swapped(raw, config.g):
            return Doubt(
                "gravity is in the gyro's readings, so the two sensors are swapped; "
                + (
                    f"give --columns {table.swapped}"
                    if table and table.swapped
                    else "exchange them"
                ),
                swapped=True,
            )
        bins = self._in_si(raw)
        low, size = np.percentile(np.linalg.norm(bins.accel, axis=1), [10, 30])
        in_g = values.is_open(config) and 0.6 < size < 2.5 and config.g > 5
        earthly, rate = (
            max(config.g, STANDARD_GRAVITY),
            np.median(np.linalg.norm(bins.gyro, axis=1)),
        )
        heavy = size > _FAR_TOO_HEAVY * earthly or (low > _HEAVY * earthly and rate < _CENTRIFUGE)
        g = size if heavy else 1.0 if in_g else config.g
        if size < 0.5 * g:  # The estimator names that.
            return None
        self._bins = dataclasses.replace(bins, accel=bins.accel / g)
        rival = rivals.find(self._bins) or self._slower_clock(g)
        if heavy:
            return self._too_heavy(bins, float(size), None if rival and rival.shift else rival)
        return self._doubt(rival) if rival else None

    def after_smoothing(self, engine: Engine, rows: Rows) -> Doubt | None:
        """Where the force hardly turns, as on a vehicle, only smoothing tells units apart."""
        config, found = self._config, engine.repairs
        suspect = "gyro_in_degrees" in found or (
            "gyro_mismatch" not in found and _cone(rows) > _WIDE
        )
        if not suspect or config.model == "paper" or config.stateless:
            return None
        # A start in a long turn leaves a wide cone too, which a gyro that reads nothing hides.
        if "gyro_in_degrees" not in found and not (self._bins and rivals.loses_gravity(self._bins)):
            return None
        first = max(0, (len(rows) - _TRIED) // 2)
        part = Samples(*self._samples.part(first, first + _TRIED)[:4])
        cones = {}
        for factor in (DEGREE, DEGREE / 50):
            matrix = tuple((factor * matrix_of(config.gyro_matrix)).ravel())
            slower = dataclasses.replace(config, gyro_matrix=matrix, gyro_offset=())
            cones[factor] = _cone(Engine(slower).smooth(part))
        if _NARROWER * min(cones.values()) > _cone(rows[first : first + _TRIED]):
            return None
        if cones[DEGREE] < _NARROWER * cones[DEGREE / 50] and not _in_counts(part.gyro):
            return self._doubt(Rival(DEGREE))
        return Doubt(
            "the gyro turns far more than gravity shows, so these may be raw counts; give how many "
            "are 1 deg/s with --gyro-counts N, or --gyro-unit deg/s if it is one"
        )


def _cone(rows: Rows) -> float:
    return float(vmf.cone(np.asarray(np.median(rows["concentration"]))))


def _in_counts(gyro: Array) -> bool:
    return bool(gyro.any()) and np.array_equal(gyro, np.round(gyro), equal_nan=True)
