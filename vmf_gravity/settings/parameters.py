"""All groups of settings together, by their ROS parameter names."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmf_gravity.settings import groups
from vmf_gravity.settings.groups import PARAMETERS


@dataclasses.dataclass(frozen=True)
class Settings:
    estimator: groups.Config = dataclasses.field(default_factory=groups.Config)
    input: groups.InputOptions = dataclasses.field(default_factory=groups.InputOptions)
    output: groups.OutputOptions = dataclasses.field(default_factory=groups.OutputOptions)
    odometry: groups.OdometryOptions = dataclasses.field(default_factory=groups.OdometryOptions)
    node: groups.NodeOptions = dataclasses.field(default_factory=groups.NodeOptions)
    smooth: groups.SmoothOptions = dataclasses.field(default_factory=groups.SmoothOptions)

    @property
    def reads_recorded_mag(self) -> bool:
        """Naming the magnetometer's topic implies use_mag."""
        return self.input.use_mag or bool(self.smooth.mag_topic)

    def value(self, name: str) -> Any:
        return getattr(getattr(self, PARAMETERS[name][0]), name.removeprefix("smooth."))

    def updated(self, values: Mapping[str, Any]) -> Settings:
        """Take the values whose names are in PARAMETERS. Raises ValueError for a bad one."""
        changes: dict[str, dict[str, Any]] = {}
        for name in values.keys() & PARAMETERS.keys():
            group, setting = PARAMETERS[name]
            value = setting.check(name, values[name])
            changes.setdefault(group, {})[name.removeprefix("smooth.")] = value
        changed = {x: dataclasses.replace(getattr(self, x), **new) for x, new in changes.items()}
        return dataclasses.replace(self, **changed)
