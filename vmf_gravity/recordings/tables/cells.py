"""Numbers and times from the text of cells, a column at a time."""

import contextlib
import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from vmf_gravity._types import Array

_MISSING = {"", "na", "n/a", "<na>", "nat", "null", "none", "nan", "-"}
# What a spreadsheet, in any language, or a C library puts where a number has failed.
FAILED = re.compile(r"#(\S+[!?]|N/?[ADV]|#+)|Err:\d+|-?1[.,]#[A-Z]+\d*|-?nan\(\w*\)", re.IGNORECASE)
_GROUPED = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}[.,' \xa0\u202f]\d{3}(?!\d)")  # Such as 1,234.
_FRACTION = re.compile(r"(?<=:\d\d)[.,]\d+|(?<=:\d)[.,]\d+")
_CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T _]+"
    r"|\w{1,9}[-/. ]\w{1,9},?[-/. ]\d{2,4},? +|(?P<days>-?\d{1,5}) days?,? \+?)?"
    r"(?:(?P<hour>\d{1,5}):)?(?P<minute>\d\d?):(?P<second>\d\d?)(?::(?P<part>\d+))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d))?",
    re.IGNORECASE,
)


class CellError(ValueError):
    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f"{cell[:40]!r} {problem}")
        self.cell = cell


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return text.replace(",", ".")


def number(cell: str, *, strict: bool = False) -> float:
    """Parse with either decimal mark. Empty and error cells are NaN, as is text unless strict."""
    try:
        return float(text := _plain(cell).strip().lstrip("'"))
    except ValueError:
        if not strict or text.lower() in _MISSING or FAILED.fullmatch(cell.strip()):
            return math.nan
    remedy = "save without thousands separators" if _GROUPED.match(cell) else "correct or remove it"
    raise CellError(cell, f"is not a number; {remedy}")


def numbers(cells: Sequence[str], *, strict: bool = False) -> Array:
    with contextlib.suppress(ValueError):
        plain = _plain("\0".join(cells)).split("\0")[: len(cells)]
        return np.array([cell or "nan" for cell in plain], float)
    return np.array([number(cell, strict=strict) for cell in cells])


def check_marks(cells: Sequence[str]) -> None:
    """Refuse a number such as 1,234 where both decimal marks occur, since it is ambiguous."""
    text = "\n".join(cells)
    if "." in text and "," in text and _GROUPED.search(text):
        point, comma = (next(cell for cell in cells if mark in cell) for mark in ".,")
        remedy = "save with one decimal mark, and without thousands separators"
        raise CellError(comma, f"and {point[:40]!r} use different marks; {remedy}")


@functools.lru_cache(64)
def _seconds(clock: str) -> tuple[int, str]:
    """Whole seconds, and the digits of any fraction that follows a colon.

    They count from 1970 if the date starts with its year, and otherwise from midnight.
    """
    if not (found := _CLOCK.fullmatch(clock.strip().lstrip("'"))):
        raise ValueError
    hour, minute = int(found["hour"] or 0) + 24 * int(found["days"] or 0), int(found["minute"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    if found["zone"]:
        hour -= int(found["zone"])
        minute -= int(found["zone"][0] + found["zone_minute"])
    if found["year"]:
        date = datetime.date(int(found["year"]), int(found["month"]), int(found["day"]))
        hour += 24 * (date - datetime.date(1970, 1, 1)).days
    part = found["part"].zfill(3) if found["part"] else ""  # After a colon, it is ms.
    return (hour * 60 + minute) * 60 + int(found["second"]), part


def is_clock(cell: str) -> bool:
    return ":" in cell and (cell[0].isdigit() or not FAILED.fullmatch(cell.strip()))


def _in_seconds(cell: str, strict: bool) -> str:
    """A date or time of day as a decimal number. Many rows share all but the fraction."""
    if not is_clock(cell):
        return cell
    fraction = _FRACTION.search(cell)
    try:
        whole, part = _seconds(cell.replace(fraction[0], "") if fraction else cell)
    except ValueError:
        if strict:
            raise CellError(cell, "is no date or time of day; give times as numbers") from None
        return ""
    part = fraction[0][1:] if fraction else part
    return f"{whole}.{part}" if whole >= 0 else str(whole + float(f"0.{part}"))


def times(cells: Sequence[str], *, strict: bool = False) -> Array:
    """For each cell: a whole number, the rest of its value, and its count of decimals.

    One double would round a stamp to 0.2 µs. The sum of the first two is exact, or NaN.
    """
    if ":" in "".join(cells):
        cells = [_in_seconds(cell, strict) for cell in cells]
    value = numbers(cells, strict=strict)
    value[~(np.abs(value) < 9e18)] = np.nan
    found = np.column_stack([np.floor(value), value - np.floor(value), np.zeros(len(value))])
    if len(cells):
        text = "\0".join(cells).replace(",", ".").replace(" ", "").encode(errors="replace")
        whole, _, part = np.char.partition(np.array(text.split(b"\0"), "S40"), b".").T
        exact = np.char.isdigit(whole) & np.char.isdigit(np.char.add(part, b"0")) & (value >= 0)
        whole, decimals = whole[exact].astype(np.int64), np.char.str_len(part[exact])
        rest = np.char.add(b"0.", part[exact]).astype(float)
        rounded = whole.astype(float)
        found[exact] = np.column_stack([rounded, whole - rounded.astype(np.int64) + rest, decimals])
    return found
