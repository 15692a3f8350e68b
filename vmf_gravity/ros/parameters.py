"""Declare the node's parameters, refuse bad values, and pass on good ones."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from vmf_gravity.errors import InputError
from vmf_gravity.settings.files import applies_to
from vmf_gravity.settings.groups import Setting
from vmf_gravity.settings.parameters import IGNORED, PARAMETERS, PATHS, Settings, unknown_names


def _descriptor(setting: Setting, *, read_only: bool) -> ParameterDescriptor:
    # Dynamic typing lets 1 stand for 1.0. `Setting.check` refuses what has the wrong type.
    descriptor = ParameterDescriptor(
        description=setting.description, read_only=read_only, dynamic_typing=True
    )
    if setting.limits:
        low, high = map(float, setting.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    if setting.choices:
        descriptor.additional_constraints = "one of " + ", ".join(setting.choices)
    return descriptor


def _values_after(flag: str, arguments: Sequence[str]) -> list[str]:
    return [value for name, value in itertools.pairwise(arguments) if name == flag]


def launch_overrides(arguments: Sequence[str]) -> list[Parameter]:
    """The arguments that were given to gravity.launch.py. They win over any parameter file."""
    given = map(json.loads, _values_after("--launch-overrides", arguments))
    return [Parameter(name, value=value) for values in given for name, value in values.items()]


def warn_of_unused_files(node: Node, arguments: Sequence[str]) -> None:
    name = node.get_fully_qualified_name()
    for file in _values_after("--params-file", arguments):
        with contextlib.suppress(InputError):  # ROS has read it, which is what counts.
            if not applies_to(Path(file), name):
                node.get_logger().warning(
                    f"{file} has no section for the node {name}, so it has no effect; put the "
                    f"parameters under `{name}:` or `/**:`"
                )


class Parameters:
    """`settings` is always current. `changed` is given each change, and may refuse it."""

    def __init__(self, node: Node, changed: Callable[[Settings], None]) -> None:
        self._node, self._changed = node, changed
        # rclpy has no public list of the overrides, and drops misspelt ones without a word.
        overrides = node._parameter_overrides  # noqa: SLF001
        given = self.given = {name: p.value for name, p in overrides.items() if p.value is not None}
        for warning in unknown_names(given):
            node.get_logger().warning(warning)
        self.settings = Settings()
        try:
            self.settings = self._checked(given)
        except ValueError as error:
            raise InputError(f"parameter {error}") from error
        self._note_ignored(given)
        known = {name: setting for name, (_, setting) in PARAMETERS.items()} | PATHS
        for name in (*known, *IGNORED):  # The node may have been told to declare all overrides.
            if node.has_parameter(name):
                node.undeclare_parameter(name)
        for name, setting in known.items():
            fixed = name == "smooth.root" or (name in PARAMETERS and PARAMETERS[name][0] == "node")
            value = setting.check(name, given.get(name, setting.default))
            value = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(
                name, value, _descriptor(setting, read_only=fixed), ignore_override=True
            )
        unused = Setting(0.0, "Accepted for imu_filter_madgwick's sake, and ignored.")
        for name in IGNORED:
            node.declare_parameter(name, 0.0, _descriptor(unused, read_only=False))
        node.add_on_set_parameters_callback(self._on_set)

    def _checked(self, values: Mapping[str, Any]) -> Settings:
        for name in values.keys() & PATHS.keys():
            PATHS[name].check(name, values[name])
        return self.settings.updated(values)

    def _note_ignored(self, values: Mapping[str, Any]) -> None:
        if names := [name for name in IGNORED if name in values]:
            self._node.get_logger().info(
                f"ignored, as they have no meaning here: {', '.join(names)}. "
                "The filter learns its own gains"
            )

    def _on_set(self, parameters: Iterable[Parameter]) -> SetParametersResult:
        # Humble has no callback for after a change, so an accepted one is applied here.
        values = {parameter.name: parameter.value for parameter in parameters}
        try:
            if (settings := self._checked(values)) != self.settings:
                self._changed(settings)
        except (ValueError, InputError) as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        self._note_ignored(values)
        return SetParametersResult(successful=True)
