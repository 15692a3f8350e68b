"""The filter as the node runs it: serialised Imu in, bodies of messages out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from vmf_gravity import compiler
from vmf_gravity._types import Array
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.geometry import Quaternion, multiply
from vmf_gravity.estimation.rows import Row, Samples
from vmf_gravity.messages import conventions, layout
from vmf_gravity.messages.frames import Pose
from vmf_gravity.messages.layout import ACCEL, GYRO, IMU_SIZE
from vmf_gravity.ros.pairing import Pairing
from vmf_gravity.settings.parameters import Settings

Snapshot = tuple[layout.Parts, Array, Row, int]  # The last is the count of resets.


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
        # Between messages the caches go cold, and then each visit to numpy costs microseconds.
        self._doubles: Any = self.imu[0].data
        self._times: Any = self._sample.t.data, self._sample.arrival.data
        self.imu_bytes = self.imu.data.cast("B")
        self._last_accel = np.array([0.0, 0.0, 0.0, -1.0] + [0.0] * 8)
        self._held, self.is_whole = np.full((2, 3), np.nan), False  # Both halves have been seen.
        self._aided = False
        self._field, self.fields = np.full((1, 3), np.nan), Pairing()
        self._odometry: tuple[Pose | None, Pose] = None, Pose()  # As given, and in working axes.
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings.estimator)
        self.settings, self.north = settings, settings.input.use_mag
        self._sample = self._sample._replace(mag=self._field[: int(self.north)])
        self._output_frame = settings.output.output_frame.encode()
        self._bind()

    def _bind(self) -> None:
        engine, sample, compiled = self.engine, self._sample, self.engine.compiled
        self._is_in_g = compiler.reader(engine.screen.units, "in_g")
        self.has_north = compiler.reader(engine.heading.bank, "has_north")
        self._unturned = compiler.reader(engine.heading, "unturned")
        self.fields.forget()
        self._in_g = self._is_in_g()
        how = conventions.conversion(self.settings.output, engine, north=self.north)
        self._take = conventions.take_readings.bind(compiled, self.imu, sample.gyro, sample.accel)
        self._step = engine.stepper(sample, self.rows, 0, 1)
        self._hold = conventions.hold_readings.bind(compiled, self.imu, how, self._held)
        self.fill_imu = conventions.fill_imu.bind(compiled, self.rows, how, self.imu)
        self.fill_gravity = conventions.fill_gravity.bind(
            compiled, self.rows, how, self.gravity, self.down
        )

    def reset(self) -> None:
        self.engine.reset()
        self.fields.forget()
        self._held[:], self._last_accel[3] = np.nan, -1.0

    def change_over(self) -> None:
        if not self.engine.compiled and self._compiled_code_is_ready():
            self.engine.use_compiled_code()
            self._bind()

    @property
    def frame(self) -> str:
        return self.message.frame.decode(errors="replace")

    @property
    def output_frame(self) -> str:
        return self.settings.output.output_frame or self.frame

    def header(self) -> bytes:
        """That of the outputs for the last input."""
        seconds, nanoseconds, frame, _ = self.message
        return layout.header(seconds, nanoseconds, self._output_frame or frame)

    def turn_to(self, *, imu: Quaternion | None = None, mag: Quaternion | None = None) -> None:
        """Set either attitude of `Engine.set_attitudes`."""
        old = self.engine.attitudes
        if (attitudes := (imu or old[0], mag or old[1])) != old:
            self._odometry = None, Pose()
            self.engine.set_attitudes(*attitudes)
            self._bind()

    @property
    def row(self) -> Row:
        return compiler.fetch(self.rows, 0, Row)

    def load(self, message: layout.Parts) -> None:
        self.message, self.imu_bytes[:] = message, message.body

    def keep_only(self, half: int) -> None:
        """Declare the other half of the loaded message absent."""
        self.imu[0, GYRO + ACCEL - half + 3] = -1.0
        if half == ACCEL:
            self._last_accel[:] = self.imu[0, ACCEL:]

    def pair_with_accel(self) -> None:
        self.imu[0, ACCEL:] = self._last_accel

    def hold(self) -> None:
        """Replace what is unusable in the message that has been filtered."""
        self.is_whole = self._hold()

    def snapshot(self) -> Snapshot:
        """All that the outputs for the last input are made of."""
        return self.message, self.imu.copy(), self.row, self.engine.resets

    def restore(self, snapshot: Snapshot) -> None:
        self.message, self.imu[:], row, _ = snapshot
        compiler.store(self.rows, 0, row)

    def from_north(self, snapshot: Snapshot) -> Snapshot:
        """Turn one that was taken before north was seen, unless a reset lies between."""
        (message, imu, row, resets), heading = snapshot, self.engine.heading
        if self.has_north() and resets == self.engine.resets:
            turned = multiply(heading.north, row.orientation)
            row = row._replace(orientation=turned, yaw_variance=heading.variance)
        return message, imu, row, resets

    def aid(self, mount: Pose, velocity: Array, variance: float, yaw_rate: float) -> None:
        """Use this odometry, of a base on which the IMU has this pose, with the next sample."""
        if mount is not self._odometry[0]:
            self._odometry = mount, mount.in_axes(self.engine.attitudes[0])
            self.engine.set_mount(self._odometry[1].lever, self._odometry[1].z_axis)
        self._sample.velocity[0] = self._odometry[1].to_child(velocity)
        self._sample.velocity_variance[0] = variance
        self._sample.yaw_rate[0], self._aided = yaw_rate, True

    def _point(self, stamp: float) -> None:
        field, attitude = self.fields.take(stamp, time.monotonic())
        if field:
            self._field[0], self._aided = field, True
        if attitude:
            self.engine.heading.earlier, self.engine.heading.late = attitude, True

    def step(self, arrival: float) -> None:
        """Filter the loaded message."""
        stamps, arrivals = self._times
        stamps[0] = stamp = self.message.stamp
        arrivals[0] = arrival
        paired = self.north and self._doubles[GYRO + 3] != -1.0
        if paired:
            self._point(stamp)
        self._take()
        self._step()
        if paired:
            self.fields.remember(tuple(self._unturned()))
        if self._aided:
            self._sample.velocity[0] = self._field[0] = math.nan
            self._aided = False
        if self._is_in_g() != self._in_g:
            self._bind()
