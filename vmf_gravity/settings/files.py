"""ROS parameter files."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vmf_gravity.errors import InputError
from vmf_gravity.settings import bounded_yaml

NODE_NAME = "vmf_gravity"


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


def _sections(path: Path) -> dict[str, dict[Any, Any]]:
    """The file's parameters, by the pattern of node names that they are for."""
    try:
        with path.open("rb") as file:
            tree = bounded_yaml.load(file.read(bounded_yaml.MAX_BYTES))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the parameter file {path}: {error}") from error
    return {
        name.removesuffix("/ros__parameters"): section
        for name, section in _flatten(tree if isinstance(tree, dict) else {}, "", "/")
        if name.endswith("/ros__parameters") and isinstance(section, dict)
    }


def applies_to(path: Path, node: str) -> bool:
    """Whether ROS finds a section in the file for the node of this full name."""
    wildcards = {"*": r"/\w+", "**": r"(?:/\w+)*"}
    return any(
        re.fullmatch(
            "".join(wildcards.get(part, "/" + re.escape(part)) for part in name.split("/") if part),
            node,
        )
        for name in _sections(path)
    )


def read_values(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters under wildcards and this node's name, or else under the file's only node."""
    nodes = {name.split("/")[-1]: section for name, section in _sections(path).items()}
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
        if key in settings and isinstance(settings[key].default, str)
        else _as_ros_reads(value)
        for key, value in values.items()
    }
