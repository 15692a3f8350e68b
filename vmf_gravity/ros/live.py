"""The filter as the node runs it: serialised Imu in, bodies of messages out, no allocation."""

from __future__ import annotations

import math
import os
import struct
import subprocess
import threading
from collections.abc import Callable

import numpy as np

from vmf_gravity.compiler import kernels as _jit
from vmf_gravity.estimation.engine import Engine, Samples
from vmf_gravity.estimation.state import COLUMNS
from vmf_gravity.messages import conventions
from vmf_gravity.messages.conventions import ACCEL, IMU_SIZE
from vmf_gravity.offline import warmup
from vmf_gravity.offline.worker import start_module, stop
from vmf_gravity.settings.parameters import Settings

_LITTLE, _BIG = struct.Struct("<iII"), struct.Struct(">iII")  # Stamp, and length of the frame id.
_FRAME = 16
_BODY = 8 * IMU_SIZE


class LiveFilter:
    """It starts as plain Python, and changes to compiled code once a thread has that ready."""

    def __init__(self, settings: Settings, log: Callable[[str], object]) -> None:
        self.engine = Engine(settings.estimator)
        self.samples = Samples(
            np.zeros(1), np.zeros((1, 3)), np.zeros((1, 3)), np.zeros(1), np.full((1, 3), np.nan)
        )
        self.rows = np.zeros((1, COLUMNS))
        self.imu, self.down = np.zeros((1, IMU_SIZE)), np.zeros((1, 3))
        self.gravity = np.zeros((1, conventions.GRAVITY_SIZE))
        self.header = b""  # Of the last input, little-endian and padded for the body to follow.
        self.stamp = (0, 0)
        self._imu_bytes = memoryview(self.imu).cast("B")  # type: ignore[arg-type]
        self._last_accel = np.array([0.0, 0.0, 0.0, -1.0] + [0.0] * 8)
        engine = self.engine
        self._arguments = (
            engine.states,
            engine.bank,
            engine.steps,
            engine.no_tape,
            self.samples.arrays(),
            self.rows,
            0,
            1,
        )
        self._screen, self._aided = engine.states["screen"]["in_g"], False
        self.configure(settings)

        self._run, self._take, self._fill = (kernel.plain for kernel in warmup.LIVE_KERNELS)
        self.compiled = False
        self._compiler: subprocess.Popen[bytes] | None = None
        if not warmup.live_is_ready():
            log("compiling the estimator in the background, once; it runs more slowly until then")
            self._compiler = start_module(warmup.__name__, stdin=subprocess.DEVNULL)
            os.setpriority(os.PRIO_PROCESS, self._compiler.pid, min(19, os.nice(0) + 10))
        self._loader = threading.Thread(target=self._load)
        self._loader.start()

    def _load(self) -> None:
        if self._compiler:
            self._compiler.wait()
        if _jit.available() and warmup.live_is_ready():
            warmup.load_live()
            self._run, self._take, self._fill = (kernel.fastest for kernel in warmup.LIVE_KERNELS)
            self.compiled = warmup.LIVE_KERNELS[0].is_compiled

    def close(self) -> None:
        if self._compiler:
            stop(self._compiler)
        self._loader.join()

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings.estimator)
        self._output = settings.output
        self._repack()

    def _repack(self) -> None:
        self._options, self._in_g = (
            conventions.pack_options(self._output, self.engine),
            self._screen[0],
        )

    @property
    def frame(self) -> str:
        length = _LITTLE.unpack_from(self.header, 4)[2] if self.header else 0
        return self.header[_FRAME : _FRAME + length].rstrip(b"\0").decode(errors="replace")

    def decode(self, data: bytes) -> bool:
        """Take in a serialised Imu, or return False if it is not one in plain CDR."""
        if len(data) < _FRAME + _BODY or data[0] or data[1] > 1:
            return False
        seconds, nanoseconds, length = (_LITTLE if data[1] else _BIG).unpack_from(data, 4)
        start = _FRAME + length + (4 - _FRAME - length) % 8
        if len(data) < start + _BODY:
            return False
        self._imu_bytes[:] = data[start : start + _BODY]
        self.header, self.stamp = b"\0\1\0\0" + data[4:start], (seconds, nanoseconds)
        if not data[1]:
            self.imu.byteswap(inplace=True)
            self.header = (
                b"\0\1\0\0" + _LITTLE.pack(seconds, nanoseconds, length) + data[_FRAME:start]
            )
        return True

    def keep_only(self, half: int) -> None:
        """Declare the other half of the decoded message absent."""
        self.imu[0, conventions.GYRO + ACCEL - half + 3] = -1.0
        if half == ACCEL:
            self._last_accel[:] = self.imu[0, ACCEL:]

    def pair_with_accel(self) -> None:
        self.imu[0, ACCEL:] = self._last_accel

    def aid(self, velocity: np.ndarray) -> None:
        """Use this velocity, in the IMU's axes, with the next sample."""
        self.samples.velocity[0], self._aided = velocity, True

    def step(self, now: Callable[[], float]) -> None:
        """Filter the decoded message. The clock is asked only if its stamp is zero."""
        samples = self.samples
        samples.t[0] = t = self.stamp[0] + self.stamp[1] * 1e-9
        samples.arrival[0] = math.nan if t else now()
        self._take(self.imu, samples.gyro, samples.accel)
        self._run(*self._arguments)
        if self._aided:
            samples.velocity[0], self._aided = math.nan, False

    def fill(self) -> None:
        """Work out the bodies of the outputs for the last step."""
        if self._screen[0] != self._in_g:
            self._repack()
        self._fill(self.rows, self._options, self.imu, self.gravity, self.down)
