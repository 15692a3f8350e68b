"""Own the estimator's memory, and drive the kernels over one sample or a whole recording."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

from vmf_gravity import compiler
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.geometry import ZERO, Vector
from vmf_gravity.estimation.model import filter as model
from vmf_gravity.estimation.model import smoother
from vmf_gravity.estimation.model.bank import Correction
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper import smoother as paper_smoother
from vmf_gravity.estimation.rows import Row, Rows, Samples
from vmf_gravity.estimation.screening import repairs, stream, values
from vmf_gravity.settings.groups import Config

T = TypeVar("T")
Progress = Callable[[int], object]  # Told the number of samples just done.

_STRETCH = 8192  # Samples in one call of a kernel: bounds the tape, and the wait for Ctrl-C.
_DEFAULT_JUMP = 0.5  # s
_LEAST_EARTHLY_G = 5.0  # m/s²: in weaker gravity, m/s² could pass for g.
_FROM_CONFIG = ("g", "gyro_noise", "gyro_bias", "accel_bias", "odom_noise", "latency")


def _stretches(count: int, size: int) -> list[tuple[int, int]]:
    return [(first, min(first + size, count)) for first in range(0, count, size)]


class Engine:
    """The state of one stream. Benchmarks and tests pass a `state` with other constants."""

    def __init__(
        self, config: Config, state: Model | None = None, *, compiled: bool | None = None
    ) -> None:
        self.screen, self.model, self.paper = stream.Screen(), state or Model(), paper.Paper()
        self.config, self.compiled = config, False
        self.configure(config)
        if compiler.active() if compiled is None else compiled:
            self.use_compiled_code()

    def use_compiled_code(self) -> None:
        """Change over from plain Python, at any sample."""
        self.compiled = True
        self.screen, self.model = self._own(self.screen), self._own(self.model)
        self.paper = self._own(self.paper)

    def _own(self, struct: T) -> T:
        return compiler.pack(struct) if self.compiled else struct

    def _allocate(self, cls: type[T], count: int) -> list[T]:
        return compiler.allocate(cls, count, compiled=self.compiled)

    def configure(self, config: Config) -> None:
        """Apply settings from the next sample on. New units or another model start afresh."""
        clock, units, is_paper = self.screen.clock, self.screen.units, config.model == "paper"
        self.screen.stateless = config.stateless
        clock.constant_dt, clock.patient = config.constant_dt, is_paper
        clock.restart_jump = config.time_jump_threshold or _DEFAULT_JUMP
        units.gyro_scale = math.radians(1) if config.gyro_unit == "deg/s" else 1.0
        units.accel_scale = values.STANDARD_GRAVITY if config.accel_unit == "g" else 1.0
        units.detect_g = (
            config.accel_unit == "auto" and not is_paper and config.g > _LEAST_EARTHLY_G
        )
        self.paper.g, self.paper.gamma, self.paper.alpha = config.g, config.gamma, config.alpha
        for name in _FROM_CONFIG:
            setattr(self.model.tuning, name, getattr(config, name))
        old, self.config = self.config, config
        if any(getattr(old, n) != getattr(config, n) for n in ("model", "gyro_unit", "accel_unit")):
            self.reset()

    def set_lever(self, lever: Vector = ZERO) -> None:
        """Say where the IMU is, in its own axes, from the point whose velocity is given."""
        self.model.body.lever = lever

    def reset(self) -> None:
        """Forget everything but the settings and the counts of repairs."""
        stream.reset(self.screen)
        self.model.body.rate = self.paper.omega = ZERO
        model.restart(self.model, 0)
        paper.restart(self.paper)

    @property
    def repairs(self) -> dict[str, int]:
        return repairs.named(self.screen.counts.tolist())

    def stepper(
        self, samples: Samples, rows: Rows, first: int, end: int, tape: Any = None
    ) -> Callable[[], None]:
        """A call that filters these samples into their rows. It holds until `configure`."""
        span = (samples, rows, first, end)
        if self.config.model == "paper":
            tape = compiler.table(paper.Transition, 0) if tape is None else tape
            return steps.run_paper.bind(self.compiled, self.screen, self.paper, tape, *span)
        tape = self._allocate(Block, 0) if tape is None else tape
        return steps.run_model.bind(self.compiled, self.screen, self.model, tape, *span)

    def filter(self, samples: Samples, progress: Progress = int, tape: Rows | None = None) -> Rows:
        rows = compiler.table(Row, len(samples.t))
        for first, end in _stretches(len(rows), _STRETCH):
            self.stepper(samples, rows, first, end, tape)()
            progress(end - first)
        return rows

    def smooth(self, samples: Samples, progress: Progress = int) -> Rows:
        if self.config.stateless or not len(samples.t):
            return self.filter(samples, progress)
        if self.config.model != "paper":
            return self._smooth_default(samples, progress)
        tape = compiler.table(paper.Transition, len(samples.t))
        rows = self.filter(samples, progress, tape)
        paper_smoother.smooth.bind(self.compiled, tape, rows)()
        return rows

    def _smooth_default(self, samples: Samples, progress: Progress) -> Rows:
        state, rows = self.model, compiler.table(Row, len(samples.t))
        state.smoothing = True
        tape = self._allocate(Block, min(len(rows), _STRETCH) + 2)
        banks, parts = [], []
        for first, end in _stretches(len(rows), _STRETCH):
            banks.append(compiler.clone(state.bank))
            state.blocks_kept = 0
            self.stepper(samples, rows, first, end, tape)()
            if end == len(rows):
                last = end - self.screen.clock.holding
                model.finish.bind(self.compiled, state, last, tape, self.screen.counts)()
            parts.append(compiler.concatenate([tape[: state.blocks_kept]]))
            progress(end - first)

        sizes, blocks = [len(part) for part in parts], compiler.concatenate(parts)
        parts.clear()
        corrections = self._allocate(Correction, max(sizes))
        later, knots = self._own(smoother.Hindsight()), self._allocate(smoother.Knot, len(blocks))
        end = len(blocks)
        for bank, size in zip(reversed(banks), reversed(sizes), strict=True):
            part = slice(end - size, end)
            smoother.smooth_blocks.bind(
                self.compiled, state.tuning, bank, blocks[part], corrections, later, knots[part]
            )()
            end -= size
        smoother.spread_over_rows.bind(self.compiled, blocks, knots, rows)()
        return rows
