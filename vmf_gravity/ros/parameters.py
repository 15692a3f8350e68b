"""Declare the node's parameters, refuse bad values, and pass on good ones."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.parameter import Parameter

from vmf_gravity.errors import InputError
from vmf_gravity.settings import files
from vmf_gravity.settings.groups import IGNORED, KNOWN, PATHS, NodeOptions, settings_of
from vmf_gravity.settings.parameters import Settings
from vmf_gravity.settings.setting import Setting


def _descriptor(name: str, setting: Setting) -> ParameterDescriptor:
    read_only = name == "smooth.root" or name in settings_of(NodeOptions)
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


def _from_launch(arguments: Sequence[str], flag: str) -> Iterator[tuple[str, Any]]:
    for values in map(json.loads, _values_after(flag, arguments)):
        for name, text in values.items():
            if name in KNOWN and isinstance(text, str):
                yield name, KNOWN[name].parse(text)
            else:
                yield name, int(text) if name.endswith(".depth") else text  # A QoS override.


def launch_overrides(arguments: Sequence[str]) -> list[Parameter]:
    """The arguments that were given to gravity.launch.py. They win over any parameter file.

    A launch file that includes ours shares all its own arguments. One of those with an invalid
    value, such as world_frame:=map, is meant for another node, and is left out.
    """
    found = dict(_from_launch(arguments, "--launch-overrides"))
    for name, value in _from_launch(arguments, "--shared-arguments"):
        try:
            if name in KNOWN:
                KNOWN[name].check(name, value)
            found[name] = value
        except ValueError as error:
            get_logger(files.NODE_NAME).warning(f"a launch argument is left out: {error}")
    return [Parameter(name, value=value) for name, value in found.items()]


def warn_of_unused_files(node: Node, arguments: Sequence[str]) -> None:
    for file in _values_after("--params-file", arguments):
        for warning in files.unused_by(Path(file), node.get_fully_qualified_name(), KNOWN):
            node.get_logger().warning(warning)


class Parameters:
    """`settings` is always current. The callback `changed` may refuse a change by raising."""

    def __init__(self, node: Node, changed: Callable[[Settings], None]) -> None:
        self._node, self._changed = node, changed
        # rclpy has no public list of the overrides, and drops misspelt ones without a word.
        overrides = node._parameter_overrides  # noqa: SLF001
        given = self.given = {name: p.value for name, p in overrides.items() if p.value is not None}
        for warning in files.unknown_names(given, KNOWN):
            node.get_logger().warning(warning)
        self.settings = Settings()
        try:
            self.settings = self._checked(given)
        except ValueError as error:
            raise InputError(f"parameter {error}") from error
        self._log_ignored(given)
        for name, setting in KNOWN.items():
            if node.has_parameter(name):  # The node may have been told to declare all overrides.
                node.undeclare_parameter(name)
            value = given.get(name, setting.default)
            value = value if name in IGNORED else setting.check(name, value)
            value = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(name, value, _descriptor(name, setting), ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)

    def _checked(self, values: Mapping[str, Any]) -> Settings:
        for name in values.keys() & PATHS.keys():
            PATHS[name].check(name, values[name])
        return self.settings.updated(values)

    def _log_ignored(self, values: Mapping[str, Any]) -> None:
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
        self._log_ignored(values)
        return SetParametersResult(successful=True)
