"""All groups of settings together, by their ROS parameter names, and the files that hold them."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmf_gravity.config import (
    Config,
    NodeOptions,
    OdometryOptions,
    OutputOptions,
    Setting,
    SmoothOptions,
    settings_of,
)
from vmf_gravity.errors import InputError

NODE_NAME = "vmf_gravity"
# imu_filter_madgwick's parameters that have no meaning here.
IGNORED = ("gain", "zeta", "use_mag", "mag_bias_x", "mag_bias_y", "mag_bias_z")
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
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class Settings:
    estimator: Config = field(default_factory=Config)
    output: OutputOptions = field(default_factory=OutputOptions)
    odometry: OdometryOptions = field(default_factory=OdometryOptions)
    node: NodeOptions = field(default_factory=NodeOptions)
    smooth: SmoothOptions = field(default_factory=SmoothOptions)

    def updated(self, values: Mapping[str, Any]) -> Settings:
        """Take the values whose names are in PARAMETERS. Raises ValueError for a bad one."""
        changes: dict[str, dict[str, Any]] = {}
        for name in values.keys() & PARAMETERS.keys():
            group, setting = PARAMETERS[name]
            changes.setdefault(group, {})[name.removeprefix("smooth.")] = setting.check(
                name, values[name]
            )
        groups = {
            group: dataclasses.replace(getattr(self, group), **new)
            for group, new in changes.items()
        }
        return dataclasses.replace(self, **groups)


# Each parameter's group and meaning.
PARAMETERS: dict[str, tuple[str, Setting]] = {
    ("smooth." if group == "smooth" else "") + name: (group, setting)
    for group, options in vars(Settings()).items()
    for name, setting in settings_of(options).items()
}


def unknown_names(names: Iterable[str]) -> Iterator[str]:
    """A warning for each name that is no parameter."""
    known = [*PARAMETERS, *PATHS, *IGNORED]
    for name in names:
        if name not in known and not name.startswith(_OF_ROS):
            close = difflib.get_close_matches(name, known, 1)
            yield f"unknown parameter {name} is ignored" + (
                f"; did you mean {close[0]}?" if close else ""
            )


def _flatten(tree: Mapping[Any, Any], prefix: str, separator: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and key != "ros__parameters":
            yield from _flatten(value, f"{prefix}{key}{separator}", separator)
        else:
            yield f"{prefix}{key}", value


def _as_ros_reads(value: Any) -> Any:
    """ROS takes 1e-3 as a number, where PyYAML wants a point in it."""
    if isinstance(value, list):
        return [_as_ros_reads(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The parameters under wildcards and this node's name, or else under the file's only node."""
    import yaml

    try:
        tree = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"cannot read the parameter file {path}: {error}") from error
    nodes = {
        name.removesuffix("/ros__parameters").split("/")[-1]: section
        for name, section in _flatten(tree if isinstance(tree, dict) else {}, "", "/")
        if name.endswith("/ros__parameters") and isinstance(section, dict)
    }
    named = [name for name in nodes if "*" not in name]
    chosen = [name for name in nodes if "*" in name or name == NODE_NAME or len(named) == 1]
    if not chosen:
        raise InputError(
            f"{path} has no parameters for this node; put them under `{NODE_NAME}:` and "
            "`ros__parameters:`"
        )
    values = {key: value for name in chosen for key, value in _flatten(nodes[name], "", ".")}
    return {
        key: value
        if key in PARAMETERS and isinstance(PARAMETERS[key][1].default, str)
        else _as_ros_reads(value)
        for key, value in values.items()
    }
