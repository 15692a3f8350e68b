"""Typed settings with units: the one source for the API, flags, ROS parameters and docs."""

from __future__ import annotations

import dataclasses
import numbers
from dataclasses import dataclass
from typing import Any

__all__ = ["Config"]


@dataclass(frozen=True)
class Setting:
    """What one setting means, and which values it takes."""

    default: Any
    text: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        return f"{self.text} [{self.unit}]" if self.unit else self.text

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the setting's own type, or raise ValueError."""
        if self.limits is not None:
            low, high = self.limits
            if _is_number(value) and low <= value <= high:
                return float(value)
            wanted = f"a number from {low:g} to {high:g} {self.unit}".strip()
        elif self.choices:
            if value in self.choices:
                return value
            wanted = "one of " + ", ".join(self.choices)
        elif isinstance(self.default, tuple):
            items: list[Any] = list(value) if hasattr(value, "__len__") else [None]
            if len(items) in {0, 6} and all(_is_number(x) and abs(x) < 1e3 for x in items):
                return tuple(float(x) for x in items)
            wanted = "six numbers: x, y, z in m and roll, pitch, yaw in rad"
        elif isinstance(value, type(self.default)):
            return value
        else:
            wanted = "true or false" if isinstance(self.default, bool) else "text"
        raise ValueError(f"{name} is {value!r}, but must be {wanted}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _setting(
    default: Any,
    text: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    setting = Setting(default, text, unit, limits, choices)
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
        "Time going back for good by more than this restarts the filter; 0 means 0.5 s.",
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

    @classmethod
    def paper(cls, gamma: float, alpha: float, g: float = 9.82) -> Config:
        """Select the paper's model: an unbiased gyro, and body acceleration as white noise."""
        return cls(model="paper", gamma=gamma, alpha=alpha, g=g)


@dataclass(frozen=True, kw_only=True)
class OutputOptions(_Checked):
    """How an estimate becomes an Imu message. The names are imu_filter_madgwick's."""

    world_frame: str = _setting(
        "enu", "World frame of the orientation; ned has z down.", choices=("enu", "ned", "nwu")
    )
    yaw_offset: float = _setting(0.0, "Added to yaw, which starts at 0.", "rad", (-7, 7))
    declination: float = _setting(0.0, "Subtracted from yaw.", "rad", (-7, 7))
    remove_gravity_vector: bool = _setting(False, "Subtract gravity from linear_acceleration.")
    orientation_stddev: float = _setting(
        0.0, "If above 0, replaces the estimated orientation covariance.", "rad", (0, 10)
    )


@dataclass(frozen=True, kw_only=True)
class OdometryOptions(_Checked):
    """Where the IMU sits on the base whose velocity the odometry gives."""

    mount: tuple[float, ...] = _setting(
        (),
        "Pose of the IMU in the odometry's child frame; unset takes it from /tf_static.",
        "x, y, z in m; roll, pitch, yaw in rad",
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
    keep_topics: bool = _setting(False, "Copy every original message into the output bag.")
    format: str = _setting(
        "auto",
        "Output format; auto goes by the output's name (.csv, .bag), then by the input.",
        choices=("auto", "mcap", "sqlite3", "ros1", "csv"),
    )
    time_unit: str = _setting(
        "auto", "Unit of a table's time column.", choices=("auto", "s", "ms", "us", "ns")
    )
