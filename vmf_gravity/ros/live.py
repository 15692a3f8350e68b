"""The filter as the node runs it: serialised Imu in, bodies of messages out."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from vmf_gravity import compiler
from vmf_gravity._types import Array
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Row, Samples
from vmf_gravity.messages import conventions, layout
from vmf_gravity.messages.layout import ACCEL, GYRO, IMU_SIZE
from vmf_gravity.settings.parameters import Settings


class LiveFilter:
    """It starts as plain Python, and changes over once `compiled_code_is_ready`."""

    def __init__(self, settings: Settings, compiled_code_is_ready: Callable[[], bool]) -> None:
        self.engine = Engine(settings.estimator, compiled=False)
        self._compiled_code_is_ready = compiled_code_is_ready
        self._sample, self.rows = Samples.single(), compiler.table(Row, 1)
        compiler.store(self.rows, 0, Row())
        self.imu, self.down = np.zeros((1, IMU_SIZE)), np.zeros((1, 3))
        self.gravity = np.zeros((1, layout.GRAVITY_SIZE))
        self.message = layout.Parts(0, 0, b"", b"")  # The last input.
        self._imu_bytes = memoryview(self.imu).cast("B")  # type: ignore[arg-type]
        self._last_accel = np.array([0.0, 0.0, 0.0, -1.0] + [0.0] * 8)
        self._aided = False
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings.estimator)
        self._output = settings.output
        self._bind()

    def _bind(self) -> None:
        engine, sample, compiled = self.engine, self._sample, self.engine.compiled
        self._units = engine.screen.units
        self._in_g, how = self._units.in_g, conventions.conversion(self._output, engine)
        self._take = conventions.take_readings.bind(compiled, self.imu, sample.gyro, sample.accel)
        self._step = engine.stepper(sample, self.rows, 0, 1)
        self.fill_imu = conventions.fill_imu.bind(compiled, self.rows, how, self.imu)
        self.fill_gravity = conventions.fill_gravity.bind(
            compiled, self.rows, how, self.gravity, self.down
        )

    def change_over(self) -> None:
        if not self.engine.compiled and self._compiled_code_is_ready():
            self.engine.use_compiled_code()
            self._bind()

    @property
    def frame(self) -> str:
        return self.message.frame.decode(errors="replace")

    @property
    def row(self) -> Row:
        return compiler.fetch(self.rows, 0, Row)

    def load(self, message: layout.Parts) -> None:
        self.message, self._imu_bytes[:] = message, message.body

    def keep_only(self, half: int) -> None:
        """Declare the other half of the loaded message absent."""
        self.imu[0, GYRO + ACCEL - half + 3] = -1.0
        if half == ACCEL:
            self._last_accel[:] = self.imu[0, ACCEL:]

    def pair_with_accel(self) -> None:
        self.imu[0, ACCEL:] = self._last_accel

    def aid(self, velocity: Array) -> None:
        """Use this velocity, in the IMU's axes, with the next sample."""
        self._sample.velocity[0], self._aided = velocity, True

    def step(self, now: Callable[[], float]) -> None:
        """Filter the loaded message. The clock is asked only if its stamp is zero."""
        sample = self._sample
        sample.t[0] = t = self.message.seconds + self.message.nanoseconds * 1e-9
        sample.arrival[0] = math.nan if t else now()
        self._take()
        self._step()
        if self._aided:
            sample.velocity[0], self._aided = math.nan, False
        if self._units.in_g != self._in_g:
            self._bind()
