"""A recording in memory, before and after smoothing."""

from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.geometry import IDENTITY, Quaternion
from vmf_gravity.estimation.rows import Rows, Samples
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.messages.conventions import Conversion
from vmf_gravity.messages.frames import Pose
from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import Config


@dataclass
class Recording:
    """One sample for each message on the Imu topics, in the order in which they were measured."""

    source: Source
    selection: Selection
    samples: Samples
    stamps: Ints  # The header's stamp, or the log time where that is zero (ns).
    frame: str
    sample_of_message: Ints | None  # None if the samples are in the order of the file.
    gyro_samples: Ints | None  # If each sensor has a topic, only these samples get an output.
    config: Config = field(default_factory=Config)  # Adapted to a table's units.
    mount: Pose = field(default_factory=Pose)  # The IMU in odometry's frame, with output axes.
    imu_attitude: Quaternion = IDENTITY  # In the output frame.
    mag_attitude: Quaternion = IDENTITY  # In the IMU's frame.
    uses_log_time: bool = False  # True if log times have replaced useless stamps.

    def new_engine(self) -> Engine:
        engine = Engine(self.config)
        engine.try_compiling()
        engine.set_attitudes(self.imu_attitude, self.mag_attitude)
        engine.set_mount(self.mount.lever, self.mount.z_axis)
        engine.screen.counts[repairs.USELESS_STAMP] = self.uses_log_time * len(self.stamps)
        return engine


@dataclass
class Smoothed:
    recording: Recording
    engine: Engine
    rows: Rows  # One estimate for each sample.
    conversion: Conversion

    def output_rows(self) -> tuple[Ints, Rows]:
        """The stamps and estimates of the samples that get an output."""
        chosen = slice(None) if self.recording.gyro_samples is None else self.recording.gyro_samples
        return self.recording.stamps[chosen], self.rows[chosen]
