"""From another reading of a recording to a cause, and the flag that gives that reading."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.geometry import axes_of
from vmf_gravity.estimation.screening import values
from vmf_gravity.estimation.screening.calibration import matrix_of
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.estimation.strapdown.wiring import WIRINGS
from vmf_gravity.physics.rivals import AS_READ, Rival
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.groups import Config

MOST_PER_COUNT = DEGREE / 4  # rad/s: a gyro with a smaller unit gives counts.
# Counts for 1 g and for 1 deg/s that data sheets often have.
_USUAL_ACCEL = (*(2.0**n for n in range(6, 17)), 32.174, 980.665, 1000.0)
_USUAL_GYRO = (262.4, 131.0, 65.5, 32.8, 16.4, 114.3, 57.14, 28.57, 14.29, 17.45, 1000.0)
_TIME_UNITS = {1: "ns", 10**3: "us", 10**6: "ms", 10**9: "s"}
_PERIODS = (1e-4, 2.5)  # s: of any IMU's log.


@dataclass(frozen=True)
class Doubt:
    cause: str
    rival: Rival = AS_READ
    gyro_counts: float = 0.0  # As in Config, if it gives counts; NaN if their size is unknown.
    swapped: bool = False

    @property
    def is_miswiring(self) -> bool:
        """The estimator may name that too, or its true cause."""
        return self.rival != AS_READ and not self.rival.shift and 0.1 < self.rival.factor < 10

    def refusal(self) -> InputError:
        return InputError(f"{self.cause}. If it is right as it is, give --no-check")


UNKNOWN_COUNTS = Doubt(
    "the gyro seems to give raw counts, and the motion does not show their size; give those for "
    "1 deg/s with --gyro-counts N, or --gyro-unit deg/s if N is 1",
    gyro_counts=math.nan,
)

BLENDED = Doubt(
    "rows that share a time stamp seem to be of several IMUs, and no name tells them apart; give "
    "each a frame id, or add a column `device`"
)
UNSIGNED = Doubt(
    "the readings are whole numbers that jump between about 0 and 65535, so negative counts were "
    "probably read as unsigned; subtract 65536 from each one above 32767, or read them as int16"
)


def _usual(value: float, choices: tuple[float, ...]) -> float:
    nearest = min(choices, key=lambda choice: abs(math.log(value / choice)))
    return nearest if abs(math.log(value / nearest)) < 0.06 else float(f"{value:.3g}")


def _matrix_flag(sensor: str, change: Array, given: tuple[float, ...]) -> str:
    numbers = (change @ matrix_of(given)).ravel() + 0.0
    return f"--{sensor}-matrix " + " ".join(f"{number:.6g}" for number in numbers)


@dataclass(frozen=True)
class Advice:
    """How the recording was read. A flag must take the place of what was given, or build on it."""

    config: Config
    accel_shift: float
    table: TableFile | None
    period: float  # s

    def _is_fixed(self, sensor: str) -> bool:
        """Whether only a matrix can change this sensor's scale."""
        labelled = self.table is not None and f"{sensor}_unit" in self.table.units
        return labelled or bool(getattr(self.config, f"{sensor}_matrix"))

    def _gyro_counts(self, rival: Rival) -> float:
        unit = rival.factor * values.scales(self.config)[0]
        return _usual(DEGREE / unit, _USUAL_GYRO) if unit < MOST_PER_COUNT else 0.0

    def _gyro(self, rival: Rival) -> tuple[str, str]:
        """What is wrong with it, and the flag."""
        factor = min(rival.factor, 999.0)  # The most that a matrix takes.
        flag = _matrix_flag("gyro", factor * WIRINGS[rival.wiring], self.config.gyro_matrix)
        if rival.wiring:
            axes = axes_of(WIRINGS[rival.wiring])
            return f"the accelerometer's x, y, z are the gyro's {axes}", flag
        if not self._is_fixed("gyro"):
            if counts := self._gyro_counts(rival):
                return (
                    "the gyro gives raw counts (a guess; see the data sheet)",
                    f"--gyro-counts {counts:g}",
                )
            unit = rival.factor * values.scales(self.config)[0]
            for name, size in (("deg/s", DEGREE), ("rad/s", 1.0)):
                if math.isclose(unit, size) and not self.config.gyro_counts:
                    return f"the gyro is in {name}", f"--gyro-unit {name}"
        return f"the gyro reads {1 / rival.factor:.3g} times the true rate", flag

    def time_flag(self, factor: float) -> str:
        """Too long a step turns as much too far as too large a rate does."""
        if step := self.config.constant_dt:
            return f"--constant-dt {step * factor:.3g}" if 0.03 < factor < 30 else ""
        unit = factor * (self.table.time_unit if self.table else 0)
        names = [name for size, name in _TIME_UNITS.items() if 0.88 < unit / size < 1.12]
        likely = _PERIODS[0] < factor * self.period < _PERIODS[1]
        return f"--time-unit {names[0]}" if names and likely else ""

    def on(self, rival: Rival) -> Doubt:
        if rival.shift:
            side = "behind" if rival.shift > 0 else "ahead of"
            found = f"the accelerometer's clock is {abs(rival.shift):.2f} s {side} the gyro's"
            flag = f"give --accel-shift {self.accel_shift + rival.shift:.3f}"
            remedy = flag if self.table else "check how the driver pairs and stamps the two"
        else:
            found, flag = self._gyro(rival)
            time = "" if rival.wiring else self.time_flag(rival.factor)
            remedy = f"give {time} if time is to blame, or else {flag}" if time else f"give {flag}"
        cause = f"the motion is explained far better if {found}; {remedy}"
        return Doubt(cause, rival, self._gyro_counts(rival))

    def on_swap(self) -> Doubt:
        names = self.table.swapped if self.table else ""
        remedy = f"give --columns {names}" if names else "exchange them"
        cause = f"gravity is in the gyro's readings, so the two sensors are swapped; {remedy}"
        return Doubt(cause, swapped=True)

    def on_weight(self, ratio: float, rival: Rival | None, *, gyro_in_counts: bool) -> Doubt:
        """For an accelerometer that reads this many times gravity."""
        config, gyro_counts = self.config, 0.0
        counts = _usual(ratio * STANDARD_GRAVITY / values.scales(config)[1], _USUAL_ACCEL)
        flags = f"--accel-counts {counts:g}"
        if self._is_fixed("accel"):
            flags = _matrix_flag("accel", np.eye(3) / ratio, config.accel_matrix)
        elif config.accel_unit == "g" and 0.8 < counts / STANDARD_GRAVITY < 1.25:
            return Doubt("the accelerometer is in m/s^2; leave out --accel-unit")
        if rival and not rival.shift:
            flags, gyro_counts = f"{flags} {self._gyro(rival)[1]}", self._gyro_counts(rival)
        elif gyro_in_counts and not config.gyro_counts:
            flags, gyro_counts = f"{flags}, but does not show N in --gyro-counts N", math.nan
        return Doubt(
            f"the accelerometer reads far more than gravity, {ratio:.4g} times: these are raw "
            "counts or another unit. Give the counts for 1 g and for 1 deg/s, from the data sheet. "
            f"What follows is a guess, which motion can put well off. The data suggests {flags}",
            gyro_counts=gyro_counts,
        )
