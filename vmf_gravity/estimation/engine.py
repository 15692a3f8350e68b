"""Own the estimator's memory, and drive the kernels over one sample or a whole recording."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

from vmf_gravity import compiler
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.geometry import IDENTITY, ZERO, Quaternion, Vector
from vmf_gravity.estimation.heading import filter as heading
from vmf_gravity.estimation.heading import smoother as heading_smoother
from vmf_gravity.estimation.heading import state_smoother
from vmf_gravity.estimation.heading.hypothesis import Hypothesis
from vmf_gravity.estimation.heading.intervals import MagInterval
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper import smoother as paper_smoother
from vmf_gravity.estimation.rows import Row, Rows, Samples, Turn
from vmf_gravity.estimation.screening import calibration, repairs, stream, values
from vmf_gravity.estimation.strapdown import diagnoses, smoother, wiring
from vmf_gravity.estimation.strapdown import filter as model
from vmf_gravity.estimation.strapdown.state import Entry, Model
from vmf_gravity.estimation.tilt.inputs import Settings
from vmf_gravity.estimation.tilt.states import G
from vmf_gravity.settings.groups import Config

T = TypeVar("T")
Progress = Callable[[int], object]  # Told the number of samples just done.

_BATCH = 4096  # Samples in one plain call of a kernel, between reports of progress.
_MIN_EARTH_G = 5.0  # m/s²: in weaker gravity, m/s² could pass for g.
_STRUCTS = ("screen", "model", "paper", "heading")
_SETTINGS = [name for name in Settings.__dataclass_fields__ if hasattr(Config, name)]
_CALIBRATION = [
    f"{sensor}_{part}"
    for sensor in ("gyro", "accel")
    for part in ("unit", "counts", "matrix", "offset")
]


def is_cached(config: Config, *, smooth: bool, mag: bool) -> bool:
    """Whether such a run starts without waiting for the compiler."""
    if config.model == "paper":
        last: compiler.Kernel[..., Any] = paper_smoother.smooth if smooth else steps.run_paper
    else:
        last = smoother.write_rows if smooth else steps.run_model
    north = heading_smoother.write_rows if smooth else heading.run_heading
    return last.is_cached() and (not mag or north.is_cached())


class Engine:
    """The state of one stream. Tests pass a `state` with other weights."""

    def __init__(
        self, config: Config, state: Model | None = None, *, compiled: bool | None = None
    ) -> None:
        self.config, self.compiled = config, compiler.active() if compiled is None else compiled
        self.screen, self.paper = self._new(stream.Screen), self._new(paper.Paper)
        self.model = self._own(state) if state else self._new(Model)
        self.heading, self._turns = self._new(heading.Heading), compiler.table(Turn, 0)
        self.attitudes, self.resets = (IDENTITY, IDENTITY), 0
        self.unused_bias = ZERO  # rad/s of the smoothed rows' mean bias that yaw did not use.
        self.configure(config)

    def __getstate__(self) -> dict[str, Any]:
        """With plain structs, which another process can take with or without numba."""
        structs = {name: compiler.unpack(getattr(self, name)) for name in _STRUCTS}
        return vars(self) | structs | {"compiled": False, "_turns": self._turns.copy()}

    def try_compiling(self) -> None:
        """Change over to plain structs if that fails. Plain Python is slow on packed ones."""
        self.stepper(Samples.single(), compiler.table(Row, 1), 0, 1)
        if self.compiled and compiler.has_failed():
            vars(self).update(self.__getstate__())

    def use_compiled_code(self) -> None:
        """Change over from plain Python, at any sample."""
        self.compiled = True
        for name in _STRUCTS:
            setattr(self, name, self._own(getattr(self, name)))

    def _own(self, struct: T) -> T:
        return compiler.pack(struct) if self.compiled else struct

    def _new(self, cls: type[T]) -> T:
        return compiler.new(cls, compiled=self.compiled)

    def _allocate(self, cls: type[T], count: int) -> list[T]:
        return compiler.allocate(cls, count, compiled=self.compiled)

    def configure(self, config: Config) -> None:
        """Apply settings from the next sample on. A new model or calibration reinitialises."""
        clock, units, is_paper = self.screen.clock, self.screen.units, config.model == "paper"
        self.screen.stateless, self.screen.raw_readings = config.stateless, is_paper
        clock.constant_dt, clock.accept_long_steps = config.constant_dt, is_paper
        clock.restart_jump = config.time_jump_threshold
        units.gyro_scale, units.accel_scale = values.scales(config)
        units.gyro_scale *= calibration.mean_scale(config.gyro_matrix)
        units.accel_scale *= calibration.mean_scale(config.accel_matrix)
        self._calibrate(config)
        units.detect_g = (
            values.detects_accel_unit(config) and not is_paper and config.g > _MIN_EARTH_G
        )
        self.paper.g, self.paper.gamma, self.paper.alpha = config.g, config.gamma, config.alpha
        self.heading.bank.calibrated = any(calibration.hard_iron(config))
        for name in _SETTINGS:
            setattr(self.model.settings, name, getattr(config, name))
        old, self.config = self.config, config
        if any(getattr(old, n) != getattr(config, n) for n in ("model", *_CALIBRATION)):
            self.reset()

    def _calibrate(self, config: Config) -> None:
        calibration.configure(self.screen.calibration, config, *self.attitudes)
        offset = self.screen.calibration.gyro.offset
        self.model.settings.removed_bias = ZERO if any(config.accel_offset) else offset

    def set_mount(self, lever: Vector, yaw_axis: Vector) -> None:
        """In the working axes: the IMU's offset from odometry's frame, and that frame's z axis."""
        self.model.settings.odometry_lever, self.model.settings.odometry_axis = lever, yaw_axis

    def set_attitudes(self, imu: Quaternion, mag: Quaternion) -> None:
        """Give the IMU's attitude in the working frame, and the magnetometer's in the IMU's."""
        old, self.attitudes = self.attitudes, (imu, mag)
        self._calibrate(self.config)
        if imu != old[0]:
            self.reset()
        elif mag != old[1]:
            heading.reset(self.heading, 0)

    def reset(self) -> None:
        """Forget everything but the settings and the counts of repairs."""
        self.resets += 1
        stream.reset(self.screen)
        self.paper.omega = ZERO
        model.restart(self.model, 0)
        paper.restart(self.paper)
        heading.reset(self.heading, 0)

    @property
    def repairs(self) -> dict[str, int]:
        return repairs.named(self.screen.counts.tolist())

    @property
    def mismatch(self) -> str:
        """How the gyro seems to be miswired, if the data shows that."""
        return wiring.describe(self.model.diagnoses.wiring)

    @property
    def hard_iron(self) -> list[float] | None:
        """What was given and what has been learnt, as `mag_bias_*` would have it."""
        whole = calibration.with_iron(self.screen.calibration, self.heading.iron)
        known = self.heading.bank.has_north and not self.heading.accumulator.interval.invalid
        return list(whole.tolist()) if known else None

    def advice(self, name: str) -> str:
        """For one repair, with what the data shows of its cause."""
        if name == "no_gravity" and (size := diagnoses.steady_size(self.model.diagnoses)):
            size *= self.config.g / G
            return (
                f"the accelerometer reads a steady {size:.2g} m/s^2, far less than gravity, so up "
                "is unknown. Its scale is a likely cause: check its range, or set accel_counts. "
                "If the device takes gravity out, use its raw acceleration"
            )
        detail = self.mismatch if name == "gyro_mismatch" else ""
        return repairs.ADVICE[name] + (f". Here {detail}" if detail else "")

    def describe(self, name: str, count: int) -> str:
        return f"{name} ({count}): {self.advice(name)}"

    def stepper(
        self, samples: Samples, rows: Rows, first: int, end: int, kept: Any = None
    ) -> Callable[[], Any]:
        """A call that filters these samples into their rows. It holds until `configure`.

        A smoother passes a place for what it needs `kept`, and turns the rows to north itself.
        """
        if len(self._turns) != len(samples.mag):
            self._turns = compiler.table(Turn, len(samples.mag))
        # Plain Python reads single numbers twice as quickly through a memoryview.
        views: Any = (array.data for array in samples)
        raw = samples if self.compiled else Samples(*views)
        given: Any = raw, rows, self._turns, first, end
        tilt: Callable[[], Any]
        if self.config.model == "paper":
            transitions = compiler.table(paper.Transition, 0) if kept is None else kept
            tilt = steps.run_paper.bind(self.compiled, self.screen, self.paper, transitions, *given)
        else:
            entries = self._allocate(Entry, 0) if kept is None else kept
            tilt = steps.run_model.bind(self.compiled, self.screen, self.model, entries, *given)
        if kept is not None or not len(samples.mag):
            return tilt
        given = self.screen, self.heading, self._turns, samples.mag, rows, first, end
        north = heading.run_heading.bind(self.compiled, *given)
        return lambda: (tilt(), north())

    def filter(self, samples: Samples, progress: Progress = int, kept: Any = None) -> Rows:
        rows, size = compiler.table(Row, len(samples.t)), _BATCH * (32 if self.compiled else 1)
        for first in range(0, len(rows), size):
            end = min(first + size, len(rows))
            self.stepper(samples, rows, first, end, kept)()
            progress(end - first)
        return rows

    def tilt(self, samples: Samples, progress: Progress = int, *, smooth: bool) -> Rows:
        """The rows as the heading filter gets them, before it turns them to north."""
        if self.config.model == "paper":
            transitions = compiler.table(paper.Transition, len(samples.t))
            rows = self.filter(samples, progress, transitions)
            if smooth:
                paper_smoother.smooth.bind(self.compiled, transitions, rows)()
            return rows
        if smooth:
            return self._smooth_default(samples, progress)
        return self.filter(samples, progress, self._allocate(Entry, 0))

    def smooth(self, samples: Samples, progress: Progress = int) -> Rows:
        if self.config.stateless or not len(samples.t):
            return self.filter(samples, progress)
        rows = self.tilt(samples, progress, smooth=True)
        if len(samples.mag):
            self._smooth_heading(samples, rows)
        return rows

    def mag_intervals(self, samples: Samples, rows: Rows) -> list[MagInterval]:
        """Average the magnetometer over its intervals, for rows that this engine has just made."""
        intervals = self._allocate(MagInterval, heading_smoother.max_intervals(self._turns))
        given = self.screen, self.heading.accumulator, self._turns, samples.mag, rows, intervals
        return intervals[: heading_smoother.accumulate.bind(self.compiled, *given)()]

    def _smooth_heading(self, samples: Samples, rows: Rows) -> None:
        intervals, compiled = self.mag_intervals(samples, rows), self.compiled
        epochs = self._allocate(state_smoother.Epoch, len(intervals))
        checkpoints = self._allocate(Hypothesis, len(intervals) // state_smoother.CHUNK + 1)
        replays = self._allocate(state_smoother.Replay, min(len(intervals), state_smoother.CHUNK))
        edges = [0, *heading_smoother.restarts(intervals), len(intervals)]
        for first, end in itertools.pairwise(edges):
            run = intervals[first:end], epochs[first:end]
            given = self.heading, *run, checkpoints, replays
            heading_smoother.smooth_intervals.bind(compiled, *given)()
            heading_smoother.write_rows.bind(compiled, *run, rows, self.screen.counts)()

    def _smooth_default(self, samples: Samples, progress: Progress) -> Rows:
        """The filter's entries go into chunks, since their number is not known beforehand."""
        state, rows, chunks, first = self.model, compiler.table(Row, len(samples.t)), [], 0
        state.smoothing, size = True, min(len(rows), smoother.CHUNK) + steps.SPARE_ENTRIES
        while first < len(rows):
            state.kept, entries = 0, compiler.room(Entry, size, compiled=self.compiled)
            end = self.stepper(samples, rows, first, len(rows), entries)()
            progress(end - first)
            first = end
            chunks.append(entries[: state.kept])
        self.unused_bias = smoother.smooth(chunks, state.settings, rows, compiled=self.compiled)
        return rows
