"""Tell the user how a recording was misread, and which flag reads it correctly."""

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
from vmf_gravity.physics.hypotheses import Hypothesis
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.groups import Config

MAX_RATE_PER_COUNT = DEGREE / 4  # A gyro with a smaller unit gives raw counts (rad/s).
# Counts for 1 g and for 1 deg/s that data sheets often have.
_USUAL_ACCEL = (*(2.0**n for n in range(6, 17)), 32.174, 980.665, 1000.0)
_USUAL_GYRO = (262.4, 131.0, 65.5, 32.8, 16.4, 114.3, 57.14, 28.57, 14.29, 17.45, 1000.0)
_TIME_UNITS = {1: "ns", 10**3: "us", 10**6: "ms", 10**9: "s"}
_MIN_PERIOD, _MAX_PERIOD = 1e-4, 2.5  # Any IMU's sample period lies between these (s).


@dataclass(frozen=True)
class Diagnosis:
    message: str
    calibratable: bool = False  # Whether `calibrate` can correct the fault.
    gyro_counts: float = 0.0  # The estimated counts for 1 deg/s, if the gyro gives raw counts.
    miswired_factor: float = 0.0  # The gyro's correction, if its axes or its range are wrong.

    def refusal(self) -> InputError:
        return InputError(f"{self.message}. If it is right as it is, give --no-check")


UNKNOWN_COUNTS = Diagnosis(
    "the gyro seems to give raw counts, and the motion does not show their size; give those for "
    "1 deg/s with --gyro-counts N, or --gyro-unit deg/s if N is 1"
)
SEVERAL_IMUS = Diagnosis(
    "rows that share a time stamp seem to be of several IMUs, and no name tells them apart; give "
    "each a frame id, or add a column `device`"
)
UNSIGNED = Diagnosis(
    "the readings are whole numbers that jump between about 0 and 65535, so negative counts were "
    "probably read as unsigned; subtract 65536 from each one above 32767, or read them as int16"
)


def _round_counts(value: float, choices: tuple[float, ...]) -> float:
    nearest = min(choices, key=lambda choice: abs(math.log(value / choice)))
    return nearest if abs(math.log(value / nearest)) < 0.06 else float(f"{value:.3g}")


def _matrix_flag(sensor: str, change: Array, given: tuple[float, ...]) -> str:
    numbers = (change @ matrix_of(given)).ravel() + 0.0
    return f"--{sensor}-matrix " + " ".join(f"{number:.6g}" for number in numbers)


@dataclass(frozen=True)
class Advisor:
    """Knows how the recording was read, since a flag must replace or build on those settings."""

    config: Config
    accel_shift: float
    table: TableFile | None
    period: float  # s

    def _needs_matrix(self, sensor: str) -> bool:
        """Whether only a matrix can change this sensor's scale."""
        labelled = self.table is not None and f"{sensor}_unit" in self.table.units
        return labelled or bool(getattr(self.config, f"{sensor}_matrix"))

    def _gyro_fault(self, hypothesis: Hypothesis) -> tuple[str, str, float]:
        """Return the fault in words, the flag, and the counts for 1 deg/s or else 0."""
        unit, wiring = hypothesis.factor * values.scales(self.config)[0], WIRINGS[hypothesis.wiring]
        counts = _round_counts(DEGREE / unit, _USUAL_GYRO) if unit < MAX_RATE_PER_COUNT else 0.0
        factor = min(hypothesis.factor, 999.0)  # A matrix setting accepts no larger entry.
        flag = _matrix_flag("gyro", factor * wiring, self.config.gyro_matrix)
        if hypothesis.wiring:
            return f"the accelerometer's x, y, z are the gyro's {axes_of(wiring)}", flag, counts
        if not self._needs_matrix("gyro"):
            if counts:
                fault = "the gyro gives raw counts (a guess; see the data sheet)"
                return fault, f"--gyro-counts {counts:g}", counts
            for name, size in (("deg/s", DEGREE), ("rad/s", 1.0)):
                if math.isclose(unit, size) and not self.config.gyro_counts:
                    return f"the gyro is in {name}", f"--gyro-unit {name}", counts
        return f"the gyro reads {1 / hypothesis.factor:.3g} times the true rate", flag, counts

    def time_flag(self, factor: float) -> str:
        """The flag that scales time by `factor`, if any. That is like scaling the gyro."""
        if step := self.config.constant_dt:
            return f"--constant-dt {step * factor:.3g}" if 0.03 < factor < 30 else ""
        unit = factor * (self.table.time_unit if self.table else 0)
        names = [name for size, name in _TIME_UNITS.items() if 0.88 < unit / size < 1.12]
        likely = _MIN_PERIOD < factor * self.period < _MAX_PERIOD
        return f"--time-unit {names[0]}" if names and likely else ""

    def better_hypothesis(self, hypothesis: Hypothesis) -> Diagnosis:
        factor, wiring, shift = hypothesis
        start = "the motion is explained far better if"
        if shift:
            side = "behind" if shift > 0 else "ahead of"
            fault = f"the accelerometer's clock is {abs(shift):.2f} s {side} the gyro's"
            flag = f"give --accel-shift {self.accel_shift + shift:.3f}"
            remedy = flag if self.table else "check how the driver pairs and stamps the two"
            return Diagnosis(f"{start} {fault}; {remedy}")
        fault, flag, counts = self._gyro_fault(hypothesis)
        time = "" if wiring else self.time_flag(factor)
        remedy = f"give {time} if time is to blame, or else {flag}" if time else f"give {flag}"
        miswired = (wiring or factor != 1) and 0.1 < factor < 10
        return Diagnosis(f"{start} {fault}; {remedy}", True, counts, factor if miswired else 0.0)

    def swapped_sensors(self) -> Diagnosis:
        names = self.table.swapped if self.table else ""
        fault = "gravity is in the gyro's readings, so the two sensors are swapped"
        return Diagnosis(f"{fault}; " + (f"give --columns {names}" if names else "exchange them"))

    def large_force(self, ratio: float, gyro: Hypothesis | None, *, in_counts: bool) -> Diagnosis:
        """The accelerometer reads `ratio` times gravity. The gyro may be `in_counts` too."""
        config, calibratable, gyro_counts = self.config, True, 0.0
        counts = _round_counts(ratio * STANDARD_GRAVITY / values.scales(config)[1], _USUAL_ACCEL)
        flags = f"--accel-counts {counts:g}"
        if self._needs_matrix("accel"):
            flags = _matrix_flag("accel", np.eye(3) / ratio, config.accel_matrix)
        elif config.accel_unit == "g" and 0.8 < counts / STANDARD_GRAVITY < 1.25:
            return Diagnosis("the accelerometer is in m/s^2; leave out --accel-unit", calibratable)
        if gyro and not gyro.shift:
            _, gyro_flag, gyro_counts = self._gyro_fault(gyro)
            flags += f" {gyro_flag}"
        elif in_counts and not config.gyro_counts:
            flags, calibratable = f"{flags}, but does not show N in --gyro-counts N", False
        message = (
            f"the accelerometer reads far more than gravity, {ratio:.4g} times: these are raw "
            "counts or another unit. Give the counts for 1 g and for 1 deg/s, from the data sheet. "
            f"What follows is a guess, which motion can put well off. The data suggests {flags}"
        )
        return Diagnosis(message, calibratable, gyro_counts)
