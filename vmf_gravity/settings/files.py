"""ROS parameter files, read as ROS reads them: the sections that match a node merge, in order."""

import contextlib
import difflib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from vmf_gravity.errors import InputError
from vmf_gravity.settings.setting import Setting

NODE_NAME = "vmf_gravity"
_MAX_BYTES, _MAX_ENTRIES, _MAX_SECTIONS, _MAX_DEPTH = 1 << 19, 100_000, 500, 16
_SECTION = "ros__parameters"
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_COMMON_NAMES = {"publish_tf", "world_frame", "fixed_frame", "output_frame", "model", "gain"}
_WILDCARDS = {"*": r"/\w+", "**": r"(?:/\w+)*"}

Known = Mapping[str, Setting]
Values = dict[str, Any]


def _entries(node: Any, keys: tuple[str, ...], budget: Iterator[int]) -> Iterator[tuple[Any, Any]]:
    """Yield each value's keys and text. Loading as a dictionary would drop a repeated section."""
    if next(budget, None) is None or len(keys) > _MAX_DEPTH:
        raise ValueError("its nesting or its aliases expand past the limit")
    if isinstance(node, yaml.MappingNode) and node.value:
        for key, value in sorted(node.value, key=lambda item: item[0].value != "<<"):
            name = key.value[:256] if isinstance(key.value, str) else "?"
            for part in value.value if name == "<<" and value.id == "sequence" else [value]:
                yield from _entries(part, keys if name == "<<" else (*keys, name), budget)
    elif isinstance(node, yaml.SequenceNode):
        items = [text for item in node.value for _, text in _entries(item, (*keys, ""), budget)]
        yield keys, [x[:64] for text in items for x in (text if isinstance(text, list) else [text])]
    else:
        yield keys, node.value or ""


def _sections(path: Path, known: Known) -> dict[str, Values]:
    """Each section's values, by its pattern of node names. Values in no section are under ""."""
    sections, budget = dict[str, Values](), iter(range(_MAX_ENTRIES))
    try:
        with path.open("rb") as file:
            if len(text := file.read(_MAX_BYTES + 1)) > _MAX_BYTES:
                raise ValueError("it is past the limit of 512 KiB; keep only this node's sections")
        for document in yaml.compose_all(text, yaml.BaseLoader):
            for keys, value in _entries(document, (), budget):
                at = keys.index(_SECTION) if _SECTION in keys else len(keys) - 2
                parts = re.findall("[^/]+", "/".join(keys[:at])) if _SECTION in keys else []
                name, pattern = ".".join(keys[at + 1 :]), "".join(f"/{part}" for part in parts)
                section = sections.setdefault(pattern, {})
                if len(sections) > _MAX_SECTIONS or len(parts) > _MAX_DEPTH:
                    raise ValueError(f"its names are past the limit of {_MAX_SECTIONS} sections")
                if name:
                    section[name] = known[name].parse(value) if name in known else value
    except (OSError, ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"cannot read the parameter file {path}: {error}") from error
    return sections


def _matching(sections: Iterable[str], node: str) -> list[str]:
    def matches(pattern: str) -> bool:
        parts = (_WILDCARDS.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:])
        return bool(re.fullmatch("".join(parts), node))

    return list(filter(matches, sections))


def _is_for_a_filter(name: str, values: Values, known: Known) -> bool:
    """Whether a node of another name may be this one, or the imu_filter_madgwick it replaces."""
    ours = values.keys() & known.keys()
    mostly = 2 * len(ours) >= sum(not key.startswith(_ROS_PARAMETERS) for key in values)
    if re.search("imu.*filter|gravity|madgwick", name) or ("imu" in name and mostly):
        return bool(ours)
    return mostly and bool(ours - _COMMON_NAMES)


def _nodes(sections: dict[str, Values], known: Known) -> list[str]:
    """The full names that this node may have, going by the file."""
    last = {pattern: pattern.rpartition("/")[2] for pattern in sections if pattern}
    named = {pattern: name for pattern, name in last.items() if "*" not in name}
    names = [name for name in named.values() if name == NODE_NAME or len(last) == 1]
    names = names or [x for key, x in named.items() if _is_for_a_filter(x, sections[key], known)]
    spaces = [
        pattern.rpartition("/")[0].replace("/**", "").replace("*", "any")
        for pattern, name in last.items()
        if name in names or ("*" in name and sections[pattern].keys() & known.keys())
    ]
    pairs = itertools.product(dict.fromkeys(spaces or [""]), dict.fromkeys(names or [NODE_NAME]))
    return [f"{space}/{name}" for space, name in itertools.islice(pairs, _MAX_SECTIONS)]


def unknown_names(names: Iterable[str], known: Known) -> Iterator[str]:
    """Yield a warning for each name that is not a parameter."""
    for count, name in enumerate(names):
        if name not in known and not name.startswith(_ROS_PARAMETERS):
            close = difflib.get_close_matches(name, known, 1) if count < 200 else []
            hint = f"; did you mean {close[0]}?" if close else ""
            yield f"unknown parameter {name} is ignored{hint}"


def changed(values: Values, known: Known) -> list[str]:
    """The settings among these that do not have their default."""
    return [name for name in values if name in known and values[name] != known[name].default]


def _unused(path: Path, sections: dict[str, Values], node: str, known: Known) -> list[str]:
    used, notes = _matching(sections, node), []
    for pattern, values in sections.items():
        if pattern not in used and (names := [name for name in values if name in known]):
            where = f"under {pattern}, which is not {node}" if pattern else f"outside {_SECTION}"
            notes.append(f"{', '.join(names)} in {path}: unused, since that stands {where}")
    return notes


def unused_by(path: Path, node: str, known: Known) -> list[str]:
    """Return warnings about the settings that ROS does not pass to the node of this full name."""
    with contextlib.suppress(InputError):  # ROS has accepted the file, so our limits do not apply.
        if _matching(sections := _sections(path, known), node):
            return _unused(path, sections, node, known)
        remedy = f"put the parameters under `{node}:` or `/**:`"
        return [f"{path} has no section for the node {node}, so it has no effect; {remedy}"]
    return []


def read(path: Path, known: Known, node: str = "") -> tuple[Values, list[str]]:
    """Return the values for `node`, or for the only node that fits, and warnings about the rest."""
    sections = _sections(path, known)
    nodes = ["/" + node.strip("/")] if node else _nodes(sections, known)
    used = {name: found for name in nodes if (found := _matching(sections, name))}
    merged = {
        name: {key: value for pattern in found for key, value in sections[pattern].items()}
        for name, found in used.items()
        if not any(set(found) < set(other) for other in used.values())
    }
    if not merged:
        raise InputError(
            f"{path} has no parameters for {node or 'this node'}; put them under `{NODE_NAME}:` "
            f"and `{_SECTION}:`, or give --node. Its sections: {', '.join(sections) or 'none'}"
        )
    (node, values), *others = merged.items()
    if any(other != values for _, other in others):
        offer = " or ".join(f"--node {name}" for name in merged)
        raise InputError(f"{path} is for several nodes. Choose one (node= in Python): {offer}")
    return values, [*unknown_names(values, known), *_unused(path, sections, node, known)]
