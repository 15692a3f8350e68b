"""Own the estimator's memory, and drive the kernels over one sample or a whole recording."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler.kernels import Kernel
from vmf_gravity.estimation import blocks, paper_smoother, repairs, screening, smoother
from vmf_gravity.estimation import filter as forward
from vmf_gravity.estimation import state as layout
from vmf_gravity.estimation.geometry import ZERO, Vector
from vmf_gravity.estimation.tuning import KINDS, Kind, Tuning
from vmf_gravity.settings.groups import Config

_STRETCH = 8192  # Samples in one call of a kernel: bounds the tape, and the wait for Ctrl-C.
_DEFAULT_JUMP = 0.5  # s
_TUNING = Tuning()

Progress = Callable[[int], object]  # Told the number of samples just done.


@dataclass
class Samples:
    """Contiguous float arrays with one row per sample. The last two may be empty."""

    t: Array
    gyro: Array
    accel: Array
    arrival: Array = field(default_factory=lambda: np.empty(0))
    velocity: Array = field(default_factory=lambda: np.empty((0, 3)))

    def __getitem__(self, part: slice) -> Samples:
        return Samples(*(array[part] for array in vars(self).values()))

    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.t, self.arrival, self.gyro, self.accel, self.velocity


class Engine:
    """The state of one stream. Benchmarks pass other `kinds` and `tuning` for ablations."""

    def __init__(
        self, config: Config, kinds: Mapping[str, Kind] = KINDS, tuning: Tuning = _TUNING
    ) -> None:
        self.states = np.zeros(1, layout.STATE)
        self.state = self.states[0]
        self.bank = layout.zeros(len(kinds), layout.HYPOTHESIS)
        self.steps = layout.zeros(len(kinds), layout.STEP)
        self.no_tape = np.zeros(0, layout.BLOCK)
        self.kinds = list(kinds)
        for hyp, kind in zip(self.bank, kinds.values(), strict=True):
            for name, value in dataclasses.asdict(kind).items():
                hyp[name] = math.log(value) if name == "prior" else value
        for name, value in dataclasses.asdict(tuning).items():
            self.state.settings[name] = value
        self.config = config
        self.configure(config)
        self.reset()

    def configure(self, config: Config) -> None:
        """Apply settings from the next sample on. New units or another model start afresh."""
        settings, paper = self.state.settings, config.model == "paper"
        for name in vars(config).keys() & set(layout.SETTINGS.names or ()):
            settings[name] = getattr(config, name)
        settings.restart_jump = config.time_jump_threshold or _DEFAULT_JUMP
        settings.gyro_scale = math.radians(1) if config.gyro_unit == "deg/s" else 1.0
        settings.accel_scale = screening.STANDARD_GRAVITY if config.accel_unit == "g" else 1.0
        settings.accel_limit = screening.MAX_ACCEL / settings.accel_scale
        settings.paper = paper
        settings.detect_g = config.accel_unit == "auto" and not paper and config.g > 5.0
        old, self.config = self.config, config
        if any(getattr(old, n) != getattr(config, n) for n in ("model", "gyro_unit", "accel_unit")):
            self.reset()

    def set_lever(self, lever: Vector = ZERO) -> None:
        """Say where the IMU is, in its own axes, from the point whose velocity is given."""
        self.state.settings.lever = lever

    def reset(self) -> None:
        """Forget everything but the settings and the counts of repairs."""
        for part in ("clock", "screen", "rest"):
            self.states[part] = 0
        self.state.rate, self.state.gyro_age = 0.0, math.inf
        forward.restart(self.state)

    @property
    def repairs(self) -> dict[str, int]:
        return repairs.named(self.state.repairs)

    @property
    def accel_scale(self) -> float:
        return screening.accel_scale(self.state.screen, self.state.settings)

    def advance(self, samples: Samples, rows: Array, first: int, end: int) -> None:
        """Filter some of the samples into their rows."""
        forward.run(
            self.states, self.bank, self.steps, self.no_tape, samples.arrays(), rows, first, end
        )

    def filter(self, samples: Samples, progress: Progress = int, stretch: int = _STRETCH) -> Array:
        rows = np.empty((len(samples.t), layout.COLUMNS))
        for first in range(0, len(rows), stretch):
            end = min(first + stretch, len(rows))
            self.advance(samples, rows, first, end)
            progress(end - first)
        return rows

    def smooth(self, samples: Samples, progress: Progress = int) -> Array:
        if self.config.stateless:
            return self.filter(samples, progress)
        self.state.settings.smoothing = 1
        rows = np.empty((len(samples.t), layout.COLUMNS))
        tape = np.empty(_STRETCH + 2, layout.BLOCK)
        banks, parts = [], []
        for first in range(0, len(rows), _STRETCH):
            end = min(first + _STRETCH, len(rows))
            banks.append(_copy(self.bank))
            self.state.blocks = 0
            forward.run(
                self.states, self.bank, self.steps, tape, samples.arrays(), rows, first, end
            )
            if end == len(rows):
                _finish(self.states, self.bank, self.steps, tape)
            parts.append(_copy(tape[: self.state.blocks]))
            progress(end - first)
        if parts:
            self._smooth_back(banks, parts, rows)
        return rows

    def _smooth_back(
        self, banks: list[layout.Records], parts: list[layout.Records], rows: Array
    ) -> None:
        sizes = [len(part) for part in parts]
        all_blocks = np.concatenate([part.view(np.uint8) for part in parts]).view(layout.BLOCK)
        parts.clear()
        if self.config.model == "paper":
            paper_smoother.smooth_paper(all_blocks, rows)
            return
        steps = layout.zeros(max(sizes) * len(self.bank), layout.STEP).reshape(-1, len(self.bank))
        adjoints = layout.zeros(len(self.bank), layout.ADJOINT)
        knots = np.zeros(len(all_blocks), layout.KNOT)
        end = len(all_blocks)
        for bank, size in zip(reversed(banks), reversed(sizes), strict=True):
            part = slice(end - size, end)
            smoother.smooth_blocks(
                self.states, bank, all_blocks[part], steps, adjoints, knots[part]
            )
            end -= size
        smoother.spread_over_rows(all_blocks, knots, rows)


def _copy(records: layout.Records) -> layout.Records:
    """Numpy copies records field by field; as bytes it is many times quicker."""
    copy = layout.zeros(len(records), records.dtype)
    copy.view(np.uint8)[:] = records.view(np.uint8)
    return copy


@Kernel
def _finish(
    states: layout.Records, bank: layout.Records, steps: layout.Records, tape: layout.Records
) -> None:
    """Close the last block, so that the smoother reaches the last row."""
    state = states[0]
    if not state.settings.paper:
        state.row += not state.clock.holding
        blocks.close_early(state, bank, steps, tape)
