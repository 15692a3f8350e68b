"""YAML from files that cannot be trusted: a few aliases can stand for gigabytes."""

from __future__ import annotations

from typing import Any

import yaml

MAX_BYTES = 1 << 24
_DEEPEST = 40
_GROWTH = 10  # How many times its own size a document may stand for.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class ExcessiveYamlError(ValueError):
    """The text is YAML, but no tool would have written it."""


def _check_size(text: bytes | str) -> None:
    size, allowed = 0, _GROWTH * len(text) + 10_000
    opened: list[tuple[str | None, int]] = []
    anchored: dict[str | None, int] = {}
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, size))
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            anchored[anchor] = size - start
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = 1 + len(event.value)
            size += anchored[event.anchor]
        elif isinstance(event, yaml.AliasEvent):
            size += anchored.get(event.anchor, allowed)  # Unless it is closed, it holds itself.
        if size > allowed or len(opened) > _DEEPEST:
            raise ExcessiveYamlError("its nesting or its aliases expand beyond all reason")


def load(text: bytes | str) -> Any:
    """Raises ValueError for all that is wrong with the text."""
    if len(text) >= MAX_BYTES:
        raise ExcessiveYamlError(f"it is over {MAX_BYTES >> 20} MiB long")
    try:
        _check_size(text)
        return yaml.load(text, _LOADER)
    except (yaml.YAMLError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        raise ValueError(str(error)) from error  # PyYAML's tags fail in many ways.
