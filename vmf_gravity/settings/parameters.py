"""All groups of settings together, by their ROS parameter names."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmf_gravity.settings.groups import (
    Config,
    InputOptions,
    NodeOptions,
    OdometryOptions,
    OutputOptions,
    Setting,
    SmoothOptions,
    settings_of,
)

# imu_filter_madgwick's parameters that have no meaning here.
IGNORED = ("gain", "zeta")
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
    input: InputOptions = field(default_factory=InputOptions)
    output: OutputOptions = field(default_factory=OutputOptions)
    odometry: OdometryOptions = field(default_factory=OdometryOptions)
    node: NodeOptions = field(default_factory=NodeOptions)
    smooth: SmoothOptions = field(default_factory=SmoothOptions)

    @property
    def reads_recorded_mag(self) -> bool:
        """Naming the magnetometer's topic asks for it too."""
        return self.input.use_mag or bool(self.smooth.mag_topic)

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


def read_parameter_file(path: Path) -> dict[str, Any]:
    from vmf_gravity.settings.files import read_values  # PyYAML would slow --help.

    return read_values(path, {name: setting for name, (_, setting) in PARAMETERS.items()})


def unknown_names(names: Iterable[str]) -> Iterator[str]:
    """A warning for each name that is no parameter."""
    known = [*PARAMETERS, *PATHS, *IGNORED]
    for name in names:
        if name not in known and not name.startswith(_OF_ROS):
            close = difflib.get_close_matches(name, known, 1)
            yield f"unknown parameter {name} is ignored" + (
                f"; did you mean {close[0]}?" if close else ""
            )
