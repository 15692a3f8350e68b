"""The filter as the node runs it: it takes a serialised Imu, and fills the outputs' bodies."""

import math
import time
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

# The input message, the Imu body, the estimate, and the engine's count of resets.
Snapshot = tuple[layout.Parts, Array, Row, int]
_ABSENT = -1.0  # As the first entry of a covariance, it says that the Imu has no such reading.


class LiveFilter:
    """It runs as plain Python until `use_compiled_code` is called."""

    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings.estimator, compiled=False)
        self._sample, self.rows = Samples.single(), compiler.table(Row, 1)
        compiler.store(self.rows, 0, Row())
        self.imu, self.down = np.zeros((1, IMU_SIZE)), np.zeros((1, 3))
        self.gravity = np.zeros((1, layout.GRAVITY_SIZE))
        self.message = layout.Parts(0, 0, b"", b"")  # The last input.
        # Memoryviews, since CPU caches go cold between messages, and numpy's indexing is then slow.
        self._doubles: Any = self.imu[0].data
        self._times: Any = self._sample.t.data, self._sample.arrival.data
        self.imu_bytes = self.imu.data.cast("B")
        self._last_accel = np.array([0.0, 0.0, 0.0, _ABSENT] + [0.0] * 8)  # From imu/accel.
        self._last_good = np.full((2, 3), np.nan)  # The gyro's reading and the accelerometer's.
        self.has_both_sensors = False  # Whether each has given a usable reading.
        self._aided = False  # Whether the sample holds odometry or a magnetic field.
        self._field, self.pairing = np.full((1, 3), np.nan), Pairing()
        self._mount: Pose | None = None  # The last one that was given to `add_odometry`.
        self._in_output_axes = Pose()  # The same mount, with the axes of the output frame.
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.engine.configure(settings.estimator)
        self.settings, self.use_mag = settings, settings.input.use_mag
        self._sample = self._sample._replace(mag=self._field[: int(self.use_mag)])
        self._output_frame = settings.output.output_frame.encode()
        self._bind()

    def _bind(self) -> None:
        """Bind the kernels to their arguments, so that a sample needs no look-ups."""
        engine, sample, compiled = self.engine, self._sample, self.engine.compiled
        self._is_in_g = compiler.reader(engine.screen.units, "in_g")
        self.has_north = compiler.reader(engine.heading.bank, "has_north")
        self._gyro_orientation = compiler.reader(engine.heading, "gyro_orientation")
        self.pairing.forget_attitudes()
        self._in_g = self._is_in_g()
        how = conventions.conversion(self.settings.output, engine, north=self.use_mag)
        self._take = conventions.take_readings.bind(compiled, self.imu, sample.gyro, sample.accel)
        self._step = engine.stepper(sample, self.rows, 0, 1)
        self._hold = conventions.hold_readings.bind(compiled, self.imu, how, self._last_good)
        self.fill_imu = conventions.fill_imu.bind(compiled, self.rows, how, self.imu)
        self.fill_gravity = conventions.fill_gravity.bind(
            compiled, self.rows, how, self.gravity, self.down
        )

    def reset(self) -> None:
        self.engine.reset()
        self.pairing.forget_attitudes()
        self._last_good[:], self._last_accel[3] = np.nan, _ABSENT

    def use_compiled_code(self) -> None:
        if not self.engine.compiled:
            self.engine.use_compiled_code()
            self._bind()

    @property
    def frame(self) -> str:
        return self.message.frame.decode(errors="replace")

    @property
    def output_frame(self) -> str:
        return self.settings.output.output_frame or self.frame

    @property
    def row(self) -> Row:
        return compiler.fetch(self.rows, 0, Row)

    def header(self) -> bytes:
        """The serialised header of the outputs for the last input."""
        seconds, nanoseconds, frame, _ = self.message
        return layout.header(seconds, nanoseconds, self._output_frame or frame)

    def set_attitudes(self, imu: Quaternion | None = None, mag: Quaternion | None = None) -> None:
        """As `Engine.set_attitudes`, where None leaves an attitude as it is."""
        old = self.engine.attitudes
        if (attitudes := (imu or old[0], mag or old[1])) != old:
            self._mount = None
            self.engine.set_attitudes(*attitudes)
            self._bind()

    def snapshot(self) -> Snapshot:
        """Copy all that is needed to publish the outputs for the last input later."""
        return self.message, self.imu.copy(), self.row, self.engine.resets

    def restore(self, snapshot: Snapshot, *, turn_to_north: bool) -> None:
        """A snapshot is turned only if north has been found since, with no reset in between."""
        (self.message, self.imu[:], row, resets), heading = snapshot, self.engine.heading
        if turn_to_north and self.has_north() and resets == self.engine.resets:
            turned = multiply(heading.north, row.orientation)
            row = row._replace(orientation=turned, yaw_variance=heading.variance)
        compiler.store(self.rows, 0, row)

    def add_odometry(self, mount: Pose, velocity: Array, variance: float, yaw_rate: float) -> None:
        """Use this twist with the next sample. `mount` is the IMU's pose in the twist's frame."""
        if mount is not self._mount:
            self._mount, self._in_output_axes = mount, mount.in_axes(self.engine.attitudes[0])
            self.engine.set_mount(self._in_output_axes.lever, self._in_output_axes.z_axis)
        self._sample.velocity[0] = self._in_output_axes.to_child(velocity)
        self._sample.velocity_variance[0] = variance
        self._sample.yaw_rate[0], self._aided = yaw_rate, True

    def _add_field(self, stamp: float) -> None:
        field, attitude = self.pairing.match(stamp, time.monotonic())
        if field:
            self._field[0], self._aided = field, True
        if attitude:
            self.engine.heading.late_orientation, self.engine.heading.late = attitude, True

    def update(self, message: layout.Parts, arrival: float, only: int | None) -> None:
        """Filter one message. With split input, `only` is the sensor it holds: GYRO or ACCEL."""
        self.message, self.imu_bytes[:] = message, message.body
        if only == GYRO:
            self._doubles[ACCEL + 3] = _ABSENT
        elif only == ACCEL:
            self._doubles[GYRO + 3] = _ABSENT
            self._last_accel[:] = self.imu[0, ACCEL:]
        stamps, arrivals = self._times
        stamps[0] = stamp = message.stamp
        arrivals[0] = arrival
        takes_field = self.use_mag and self._doubles[GYRO + 3] != _ABSENT
        if takes_field:
            self._add_field(stamp)
        self._take()
        self._step()
        if takes_field:
            self.pairing.add_attitude(tuple(self._gyro_orientation()))
        if self._aided:
            self._sample.velocity[0] = self._field[0] = math.nan
            self._aided = False
        if self._is_in_g() != self._in_g:
            self._bind()
        if only == GYRO:
            self.imu[0, ACCEL:] = self._last_accel
        self.has_both_sensors = self._hold()  # It also replaces unusable readings in the output.
