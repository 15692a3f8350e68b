"""All groups of settings together, by their ROS parameter names."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vmf_gravity.settings.groups import (
    PARAMETERS,
    Config,
    InputOptions,
    NodeOptions,
    OdometryOptions,
    OutputOptions,
    SmoothOptions,
)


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

    def value(self, name: str) -> Any:
        return getattr(getattr(self, PARAMETERS[name][0]), name.removeprefix("smooth."))

    def updated(self, values: Mapping[str, Any]) -> Settings:
        """Take the values whose names are in PARAMETERS. Raises ValueError for a bad one."""
        changes: dict[str, dict[str, Any]] = {}
        for name in values.keys() & PARAMETERS.keys():
            group, setting = PARAMETERS[name]
            value = setting.check(name, values[name])
            changes.setdefault(group, {})[name.removeprefix("smooth.")] = value
        groups = {x: dataclasses.replace(getattr(self, x), **new) for x, new in changes.items()}
        return dataclasses.replace(self, **groups)
