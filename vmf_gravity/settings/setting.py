"""One setting: what it means, and which values it takes."""

import contextlib
import numbers
import re
from dataclasses import dataclass
from typing import Any

_BOOLEANS = dict.fromkeys(["y", "yes", "true", "on"], True)
_BOOLEANS |= dict.fromkeys(["n", "no", "false", "off"], False)


@dataclass(frozen=True)
class Setting:
    default: Any
    text: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # For a list of numbers, the name of each.

    @property
    def description(self) -> str:
        return f"{self.text} [{self.unit}]" if self.unit else self.text

    def parse(self, text: str | list[str]) -> Any:
        """Convert the text of a file or launch argument. Invalid text is returned, for `check`."""
        with contextlib.suppress(ValueError, TypeError, KeyError):
            if isinstance(self.default, tuple):
                items = re.findall(r"[^\s,\[\]]+", text) if isinstance(text, str) else text
                return [float(item) for item in items]
            if isinstance(self.default, bool):
                return _BOOLEANS[str(text).lower()]
            if isinstance(self.default, float):
                return float(text)  # type: ignore[arg-type]
        return text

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
            if len(items) == 3 and all(hasattr(row, "__len__") for row in items):
                items = [x for row in items for x in row]
            numeric = all(_is_number(x) and abs(x) < 1e3 for x in items)
            if numeric and len(items) == len(self.names) == 9 and not _invertible(items):
                raise ValueError(f"{name} is {value!r}, which is singular; unset it, or calibrate")
            if numeric and len(items) in {0, len(self.names)}:
                return tuple(map(float, items))
            count = {3: "three", 6: "six", 9: "nine"}[len(self.names)]
            wanted = f"{count} numbers: {self.unit if count == 'six' else ', '.join(self.names)}"
        elif isinstance(value, type(self.default)):
            return value
        else:
            wanted = "true or false" if isinstance(self.default, bool) else "text"
        raise ValueError(f"{name} is {value!r}, but must be {wanted}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _invertible(m: list[float]) -> bool:
    a, b, c, d, e, f, g, h, i = m
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    return abs(determinant) > 1e-3 * max(map(abs, m)) ** 3
