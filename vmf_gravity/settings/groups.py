"""Every setting, in groups: the one source for Config, the flags and the ROS parameters.

A setting is a field of one of the classes below, and an entry under "Attributes" in that class's
docstring. Users see the entry in --help and in `ros2 param describe`, followed by the unit.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vmf_gravity.settings.setting import Setting

_VECTOR, _MATRIX = "x y z", "xx xy xz yx yy yz zx zy zz"


def _number(default: float, unit: str = "", *, limits: tuple[float, float]) -> Any:
    return dataclasses.field(default=default, metadata={"unit": unit, "limits": limits})


def _numbers(names: str, unit: str = "") -> Any:
    return dataclasses.field(default=(), metadata={"unit": unit, "names": tuple(names.split())})


def _choice(default: str, *others: str) -> Any:
    return dataclasses.field(default=default, metadata={"choices": (default, *others)})


@functools.cache
def settings_of(group: Any) -> dict[str, Setting]:
    """List the settings of one of the classes below, by field name."""
    entries = re.findall(r"(?m)^ {4}(\w+): (.+(?:\n {8}.+)*)", inspect.getdoc(group) or "")
    texts = {name: " ".join(text.split()) for name, text in entries}
    return {
        field.name: Setting(field.default, texts.get(field.name, ""), **field.metadata)
        for field in dataclasses.fields(group)
    }


class _Checked:
    def __post_init__(self) -> None:
        for name, setting in settings_of(type(self)).items():  # type: ignore[arg-type]
            object.__setattr__(self, name, setting.check(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Config(_Checked):
    """Settings of the estimator. The defaults are meant for every robot and sensor.

    Attributes:
        g: Local gravity has this magnitude, which is also the length of imu/gravity.
        gyro_unit: The gyro reports in this unit.
        accel_unit: The accelerometer reports in this unit; auto tells g from m/s^2 by the data.
        gyro_counts: If this is above 0, the gyro reports raw counts, this many for 1 deg/s.
        accel_counts: If this is above 0, the accelerometer reports raw counts, this many for 1 g.
        gyro_noise: The gyro's noise density is at least this, and the filter estimates any excess.
            A larger value trusts the gyro less, and follows the accelerometer sooner.
        gyro_bias: The gyro's bias at the start is typically this large. A larger value learns a
            large bias sooner.
        accel_bias: The accelerometer's bias is typically this large. A larger value widens the
            confidence cone until the IMU has turned enough to reveal the bias.
        gyro_scale_error: This multiplies the expected error of the gyro's scale factors. A larger
            value trusts the gyro less during rotation; lower it for a calibrated gyro.
        odom_noise: The error of odometry's velocity, averaged over one second, is at least this.
            A larger value trusts odometry less.
        latency: The time stamps are typically wrong by this much. A larger value widens the
            confidence cone during fast rotation.
        constant_dt: If this is above 0, samples are taken to be this far apart, and their stamps
            are ignored.
        time_jump_threshold: If this is above 0, any larger jump back in the stamps restarts the
            filter. At 0, only a jump that looks like a new run does, as when a bag loops.
        stateless: Take the tilt from each accelerometer sample alone, for debugging.
        model: Use the default model, or the simpler one from the paper of Tronarp and Sarkka.
        gamma: In the paper's model, the direction of gravity has this process noise. A larger
            value follows the accelerometer sooner.
        alpha: In the paper's model, one accelerometer sample has this standard deviation. A larger
            value trusts the gyro for longer.
        gyro_matrix: Each gyro reading is multiplied by this 3x3 matrix, given row by row.
        gyro_offset: This is subtracted from each gyro reading, after gyro_matrix is applied.
        accel_matrix: Each accelerometer reading is multiplied by this 3x3 matrix, given row by row.
        accel_offset: This is subtracted from each accelerometer reading, after accel_matrix is
            applied.
        mag_bias_x: This hard-iron offset is subtracted along the magnetometer's own x axis.
        mag_bias_y: This hard-iron offset is subtracted along the magnetometer's own y axis.
        mag_bias_z: This hard-iron offset is subtracted along the magnetometer's own z axis.
        mag_matrix: Each magnetometer reading is multiplied by this 3x3 matrix, given row by row,
            after the hard-iron offset is subtracted.
    """

    g: float = _number(9.81, "m/s^2", limits=(0.1, 100))
    gyro_unit: str = _choice("rad/s", "deg/s")
    accel_unit: str = _choice("auto", "m/s^2", "g")
    gyro_counts: float = _number(0.0, limits=(0, 1e9))
    accel_counts: float = _number(0.0, limits=(0, 1e9))
    gyro_noise: float = _number(0.0003, "rad/s/sqrt(Hz)", limits=(1e-6, 1))
    gyro_bias: float = _number(0.02, "rad/s", limits=(0, 0.5))
    accel_bias: float = _number(0.03, "m/s^2", limits=(0, 2))
    gyro_scale_error: float = _number(1.0, limits=(0, 100))
    odom_noise: float = _number(0.05, "m/s", limits=(1e-3, 10))
    latency: float = _number(0.002, "s", limits=(0, 1))
    constant_dt: float = _number(0.0, "s", limits=(0, 10))
    time_jump_threshold: float = _number(0.0, "s", limits=(0, 1e9))
    stateless: bool = False
    model: str = _choice("default", "paper")
    gamma: float = _number(0.01, "rad/sqrt(s)", limits=(0, 1e3))
    alpha: float = _number(3.0, "m/s^2", limits=(1e-9, 1e9))

    gyro_matrix: tuple[float, ...] = _numbers(_MATRIX)
    gyro_offset: tuple[float, ...] = _numbers(_VECTOR, "rad/s")
    accel_matrix: tuple[float, ...] = _numbers(_MATRIX)
    accel_offset: tuple[float, ...] = _numbers(_VECTOR, "m/s^2")
    mag_bias_x: float = _number(0.0, "T", limits=(-1e12, 1e12))
    mag_bias_y: float = _number(0.0, "T", limits=(-1e12, 1e12))
    mag_bias_z: float = _number(0.0, "T", limits=(-1e12, 1e12))
    mag_matrix: tuple[float, ...] = _numbers(_MATRIX)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], node: str = "") -> Config:
        """Take the estimator's settings from a ROS parameter file, and warn of all others in it.

        `node` is the full name of the node whose sections to take, where the file leaves a choice.
        """
        from vmf_gravity.settings import files  # PyYAML would slow --help.

        values, notes = files.read(Path(path), KNOWN, node)
        own = settings_of(Config)
        if unused := [name for name in files.changed(values, KNOWN) if name not in own]:
            notes.append(f"{', '.join(unused)} in {path}: unused, as Config has no such setting")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return cls(**{name: value for name, value in values.items() if name in own})

    @classmethod
    def paper(cls, gamma: float, alpha: float, g: float = 9.82) -> Config:
        """Select the paper's model: an unbiased gyro, and body acceleration as white noise."""
        return cls(model="paper", gamma=gamma, alpha=alpha, g=g)


@dataclass(frozen=True, kw_only=True)
class InputOptions(_Checked):
    """Which messages to use.

    Attributes:
        use_mag: Take north from the magnetometer, on imu/mag or in the recording.
        imu_frame: Where several IMUs share an input, use the one with this frame id or name.
    """

    use_mag: bool = False
    imu_frame: str = ""


@dataclass(frozen=True, kw_only=True)
class OutputOptions(_Checked):
    """How an estimate becomes an Imu message. Most names are imu_filter_madgwick's.

    Attributes:
        world_frame: The orientation is given in this world frame: east-north-up, north-east-down
            or north-west-up.
        yaw_offset: This angle is added to yaw.
        declination: This magnetic declination is subtracted from yaw, to give true north.
        remove_gravity_vector: Subtract gravity from linear_acceleration in the output.
        remove_gyro_bias: Subtract the estimated gyro bias from angular_velocity in the output.
        output_frame: Give all outputs in this frame, such as base_link, and not in the IMU's.
        orientation_stddev: If this is above 0, it is published as the standard deviation of roll,
            pitch and yaw, in place of the estimated covariance.
    """

    world_frame: str = _choice("enu", "ned", "nwu")
    yaw_offset: float = _number(0.0, "rad", limits=(-7, 7))
    declination: float = _number(0.0, "rad", limits=(-7, 7))
    remove_gravity_vector: bool = False
    remove_gyro_bias: bool = False
    output_frame: str = ""
    orientation_stddev: float = _number(0.0, "rad", limits=(0, 10))


@dataclass(frozen=True, kw_only=True)
class OdometryOptions(_Checked):
    """Where the IMU sits on the robot.

    Attributes:
        mount: The IMU has this pose in odometry's child frame, and in output_frame. If this is
            unset, the pose is taken from /tf_static.
    """

    mount: tuple[float, ...] = _numbers(
        "x y z roll pitch yaw", "x, y, z in m; roll, pitch, yaw in rad"
    )


@dataclass(frozen=True, kw_only=True)
class NodeOptions(_Checked):
    """The settings of the node that are fixed once it has started.

    Attributes:
        use_odom: Subscribe to odom, and aid the estimate with its velocity.
        split_input: Read the two topics imu/gyro and imu/accel in place of imu/data_raw.
        publish_tf: Publish the orientation on /tf, from fixed_frame to the output's frame.
        reverse_tf: Invert the transform on /tf, so that fixed_frame is the child.
        fixed_frame: The world frame has this name on /tf.
        publish_debug_topics: Publish roll, pitch and yaw on imu/rpy/filtered.
        use_numba: Run compiled code if numba is installed; false saves memory and costs CPU.
    """

    use_odom: bool = False
    split_input: bool = False
    publish_tf: bool = False
    reverse_tf: bool = False
    fixed_frame: str = "odom"
    publish_debug_topics: bool = False
    use_numba: bool = True


@dataclass(frozen=True, kw_only=True)
class SmoothOptions(_Checked):
    """What to take from a recording, and what to write. ROS parameters add the prefix "smooth.".

    Attributes:
        topic: Read this Imu topic. It is needed only where the recording has several.
        accel_topic: Read the accelerometer from this second Imu topic.
        odom_topic: Aid the estimate with the velocity on this Odometry topic.
        mag_topic: Take north from this MagneticField topic. Naming it implies use_mag.
        columns: The table has these columns in order, such as t,gyro_x,...; _ skips a column.
        keep_topics: Copy every original message into the output bag.
        format: Write this format; auto goes by the output's extension, and then by the input.
        time_unit: The table's time column is in this unit.
        accel_shift: This is added to the accelerometer's times in a table. A larger value moves
            its samples later, relative to the gyro's.
        check: Refuse a recording that another unit, order of axes or clock explains far better.
    """

    topic: str = ""
    accel_topic: str = ""
    odom_topic: str = ""
    mag_topic: str = ""
    columns: str = ""
    keep_topics: bool = False
    format: str = _choice("auto", "mcap", "sqlite3", "ros1", "csv")
    time_unit: str = _choice("auto", "s", "ms", "us", "ns", "32768Hz")
    accel_shift: float = _number(0.0, "s", limits=(-4e9, 4e9))
    check: bool = True


_GROUPS = {"estimator": Config, "input": InputOptions, "output": OutputOptions}
_GROUPS |= {"odometry": OdometryOptions, "node": NodeOptions, "smooth": SmoothOptions}
# The group and the setting of each ROS parameter, by its name.
PARAMETERS: dict[str, tuple[str, Setting]] = {
    ("smooth." if group == "smooth" else "") + name: (group, setting)
    for group, options in _GROUPS.items()
    for name, setting in settings_of(options).items()
}
IGNORED = dict.fromkeys(
    ["gain", "zeta"], Setting(0.0, "This parameter of imu_filter_madgwick is accepted and ignored.")
)
# The service's own parameters. The command takes its paths as arguments.
PATHS = {
    "smooth.root": Setting(
        "", "~/smooth_bag reads and writes only beneath this folder, by default the working one."
    ),
    "smooth.input": Setting("", "~/smooth_bag reads this recording, relative to smooth.root."),
    "smooth.output": Setting(
        "", "~/smooth_bag writes this bag or .csv table, by default the input's name + _smoothed."
    ),
}
KNOWN = {name: setting for name, (_, setting) in PARAMETERS.items()} | PATHS | IGNORED
