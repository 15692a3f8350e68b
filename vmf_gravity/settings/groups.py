"""Typed settings with units: the one source for the API, flags, ROS parameters and docs."""

from __future__ import annotations

import dataclasses
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vmf_gravity.settings.setting import Setting

__all__ = ["Config"]

_VECTOR, _MATRIX = "x y z", "xx xy xz yx yy yz zx zy zz"
_HARD_IRON = "Subtracted from the magnetometer's {}, along its own axes."


def _setting(default: Any, *meaning: Any, names: str = "", choices: tuple[str, ...] = ()) -> Any:
    """`meaning` is the text, and then perhaps the unit and the limits."""
    setting = Setting(default, *meaning, choices=choices, names=tuple(names.split()))  # type: ignore[misc]
    return dataclasses.field(default=default, metadata={"setting": setting})


def settings_of(group: Any) -> dict[str, Setting]:
    """List the settings of one of the classes below, by field name."""
    return {field.name: field.metadata["setting"] for field in dataclasses.fields(group)}


class _Checked:
    def __post_init__(self) -> None:
        for name, setting in settings_of(self).items():
            object.__setattr__(self, name, setting.check(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Config(_Checked):
    """Settings of the estimator. The defaults are meant for every robot and sensor."""

    g: float = _setting(9.81, "Local gravity; the length of imu/gravity.", "m/s^2", (0.1, 100))
    gyro_unit: str = _setting("rad/s", "Unit of the gyro.", choices=("rad/s", "deg/s"))
    accel_unit: str = _setting(
        "auto", "Unit of the accelerometer; auto detects g.", choices=("auto", "m/s^2", "g")
    )
    gyro_counts: float = _setting(
        0.0, "If above 0, the gyro gives raw counts, this many for 1 deg/s.", "", (0, 1e9)
    )
    accel_counts: float = _setting(
        0.0, "If above 0, the accelerometer gives raw counts, this many for 1 g.", "", (0, 1e9)
    )
    gyro_noise: float = _setting(
        0.0003,
        "Least gyro noise density; more is learnt. Raising it follows the accelerometer sooner.",
        "rad/s/sqrt(Hz)",
        (1e-6, 1),
    )
    gyro_bias: float = _setting(
        0.02,
        "Typical gyro bias at the start. Raising it learns a large bias sooner.",
        "rad/s",
        (0, 0.5),
    )
    accel_bias: float = _setting(
        0.03,
        "Typical accelerometer bias. Raising it widens the cone until turning reveals the bias.",
        "m/s^2",
        (0, 2),
    )
    gyro_scale_error: float = _setting(
        1.0,
        "Factor on the expected error of the gyro's scale; lower once calibrated.",
        "",
        (0, 100),
    )
    odom_noise: float = _setting(
        0.05,
        "Least odometry error over one second. Raising it trusts odometry less.",
        "m/s",
        (1e-3, 10),
    )
    latency: float = _setting(
        0.002,
        "Typical error of the time stamps. Raising it widens the cone during fast rotation.",
        "s",
        (0, 1),
    )
    constant_dt: float = _setting(
        0.0, "If above 0, the time between samples; stamps are then ignored.", "s", (0, 10)
    )
    time_jump_threshold: float = _setting(
        0.0,
        "If above 0, a larger step back in time restarts the filter; with 0, only a new run does.",
        "s",
        (0, 1e9),
    )
    stateless: bool = _setting(False, "Use each accelerometer sample alone, for debugging.")
    model: str = _setting(
        "default", "paper selects the model of Tronarp and Sarkka.", choices=("default", "paper")
    )
    gamma: float = _setting(
        0.01,
        "Paper model only: diffusion of up. Raising it follows the accelerometer sooner.",
        "rad/sqrt(s)",
        (0, 1e3),
    )
    alpha: float = _setting(
        3.0,
        "Paper model only: noise of one accelerometer sample. Raising it trusts the gyro longer.",
        "m/s^2",
        (1e-9, 1e9),
    )

    gyro_matrix: tuple[float, ...] = _setting((), "Multiplies the gyro, by rows.", names=_MATRIX)
    gyro_offset: tuple[float, ...] = _setting(
        (), "Then subtracted from it.", "rad/s", names=_VECTOR
    )
    accel_matrix: tuple[float, ...] = _setting(
        (), "Multiplies the accelerometer, by rows.", names=_MATRIX
    )
    accel_offset: tuple[float, ...] = _setting(
        (), "Then subtracted from it.", "m/s^2", names=_VECTOR
    )
    mag_bias_x: float = _setting(0.0, _HARD_IRON.format("x"), "T", (-1e12, 1e12))
    mag_bias_y: float = _setting(0.0, _HARD_IRON.format("y"), "T", (-1e12, 1e12))
    mag_bias_z: float = _setting(0.0, _HARD_IRON.format("z"), "T", (-1e12, 1e12))
    mag_matrix: tuple[float, ...] = _setting(
        (), "Then multiplies the field, by rows.", names=_MATRIX
    )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], node: str = "") -> Config:
        """Take the estimator's settings from a ROS parameter file, and warn of all others in it.

        `node` is the full name of the node whose sections to take, where the file leaves a choice.
        """
        from vmf_gravity.settings import files  # PyYAML would slow --help.

        values, notes = files.read(Path(path), KNOWN, node)
        if unused := [
            name for name in files.changed(values, KNOWN) if name not in settings_of(cls)
        ]:
            notes.append(f"{', '.join(unused)} in {path}: unused, as Config has no such setting")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return cls(**{name: values[name] for name in values.keys() & settings_of(cls).keys()})

    @classmethod
    def paper(cls, gamma: float, alpha: float, g: float = 9.82) -> Config:
        """Select the paper's model: an unbiased gyro, and body acceleration as white noise."""
        return cls(model="paper", gamma=gamma, alpha=alpha, g=g)


@dataclass(frozen=True, kw_only=True)
class InputOptions(_Checked):
    """Which messages to use."""

    use_mag: bool = _setting(False, "Take north from the magnetometer: imu/mag, or a recording's.")
    imu_frame: str = _setting("", "Of several IMUs, the frame id or name of the one to use.")


@dataclass(frozen=True, kw_only=True)
class OutputOptions(_Checked):
    """How an estimate becomes an Imu message. The names are imu_filter_madgwick's."""

    world_frame: str = _setting(
        "enu", "World frame of the orientation; ned has z down.", choices=("enu", "ned", "nwu")
    )
    yaw_offset: float = _setting(0.0, "Added to yaw.", "rad", (-7, 7))
    declination: float = _setting(0.0, "Subtracted from yaw.", "rad", (-7, 7))
    remove_gravity_vector: bool = _setting(False, "Subtract gravity from linear_acceleration.")
    remove_gyro_bias: bool = _setting(False, "Subtract the learnt bias from angular_velocity.")
    output_frame: str = _setting(
        "", "Give all outputs in this frame, such as base_link; unset is the IMU's."
    )
    orientation_stddev: float = _setting(
        0.0, "If above 0, replaces the estimated orientation covariance.", "rad", (0, 10)
    )


@dataclass(frozen=True, kw_only=True)
class OdometryOptions(_Checked):
    """Where the IMU sits on the base whose velocity the odometry gives."""

    mount: tuple[float, ...] = _setting(
        (),
        "Pose of the IMU in odometry's child frame or output_frame; unset takes /tf_static's.",
        "x, y, z in m; roll, pitch, yaw in rad",
        names="x y z roll pitch yaw",
    )


@dataclass(frozen=True, kw_only=True)
class NodeOptions(_Checked):
    """The node's topics. These are fixed once it has started."""

    use_odom: bool = _setting(False, "Subscribe to odom, and use its linear velocity.")
    split_input: bool = _setting(False, "Read imu/gyro and imu/accel in place of imu/data_raw.")
    publish_tf: bool = _setting(False, "Publish the orientation on /tf.")
    reverse_tf: bool = _setting(False, "Make the IMU frame the parent of fixed_frame.")
    fixed_frame: str = _setting("odom", "The world frame's name on /tf.")
    publish_debug_topics: bool = _setting(False, "Publish imu/rpy/filtered.")
    use_numba: bool = _setting(
        True, "Run compiled code where numba is installed; false saves memory."
    )


@dataclass(frozen=True, kw_only=True)
class SmoothOptions(_Checked):
    """What to take from a recording, and what to write. ROS parameters add the prefix smooth."""

    topic: str = _setting("", "The Imu topic; needed only where there are several.")
    accel_topic: str = _setting("", "A second Imu topic that holds the accelerometer.")
    odom_topic: str = _setting("", "An Odometry topic whose velocity aids the estimate.")
    mag_topic: str = _setting(
        "", "The MagneticField topic, where there are several; implies use_mag."
    )
    columns: str = _setting("", "A table's columns in order, such as t,gyro_x,...; _ skips one.")
    keep_topics: bool = _setting(False, "Copy every original message into the output bag.")
    format: str = _setting(
        "auto",
        "Output format; auto goes by the output's extension, then by the input.",
        choices=("auto", "mcap", "sqlite3", "ros1", "csv"),
    )
    time_unit: str = _setting(
        "auto", "Unit of a table's time column.", choices=("auto", "s", "ms", "us", "ns", "32768Hz")
    )
    accel_shift: float = _setting(
        0.0, "Added to the accelerometer's times in a table.", "s", (-4e9, 4e9)
    )
    check: bool = _setting(
        True, "Refuse a recording that another unit, order of axes or clock explains far better."
    )


_GROUPS = {"estimator": Config, "input": InputOptions, "output": OutputOptions}
_GROUPS |= {"odometry": OdometryOptions, "node": NodeOptions, "smooth": SmoothOptions}
# By its ROS name, each parameter's group and meaning.
PARAMETERS: dict[str, tuple[str, Setting]] = {
    ("smooth." if group == "smooth" else "") + name: (group, setting)
    for group, options in _GROUPS.items()
    for name, setting in settings_of(options).items()
}
# imu_filter_madgwick's parameters that have no meaning here.
IGNORED = dict.fromkeys(
    ["gain", "zeta"], Setting(0.0, "Accepted for imu_filter_madgwick's sake, and ignored.")
)
# The service's own parameters. The command takes its paths as arguments.
PATHS = {
    "smooth.root": Setting(
        "", "The service reads and writes only beneath this; empty is the working directory."
    ),
    "smooth.input": Setting("", "The recording that ~/smooth_bag reads, relative to smooth.root."),
    "smooth.output": Setting(
        "", "The bag or .csv table that it writes; empty adds _smoothed to the input."
    ),
}
KNOWN = {name: setting for name, (_, setting) in PARAMETERS.items()} | PATHS | IGNORED
