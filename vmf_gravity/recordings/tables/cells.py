"""Numbers and times from the text of cells."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from decimal import Decimal, DecimalException

DAY = 86400 * 10**9  # ns
_MISSING = {"", "na", "n/a", "null", "none", "nan", "-"}
# What a spreadsheet, in any language, or a C library puts where a number has failed.
FAILED = re.compile(r"#(\S+[!?]|N/?[ADV]|#+)|Err:\d+|-?1[.,]#[A-Z]+\d*|-?nan\(\w*\)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?!\d)")  # Perhaps by a thousands separator.
_CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T _]+"
    r"|\d\d?[-/.]\d\d?[-/.]\d{2,4},? +|(?P<days>-?\d{1,5}) days?,? \+?)?"
    r"(?:(?P<hour>\d{1,5}):)?(?P<minute>\d\d?):(?P<second>\d\d?)(?:(?P<mark>[.,:])(?P<part>\d+))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d))?",
    re.IGNORECASE,
)


def _clock_time(cell: str) -> int:
    """ns since 1970 if the date starts with its year, or else since midnight or as a duration."""
    found = _CLOCK.fullmatch(cell.strip().lstrip("'"))
    if not found:
        raise ValueError(f"{cell[:40]!r} is no date or time of day; give times as numbers")
    hour, minute = int(found["hour"] or 0) + 24 * int(found["days"] or 0), int(found["minute"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    if found["zone"]:
        hour -= int(found["zone"])
        minute -= int(found["zone"][0] + found["zone_minute"])
    if found["year"]:
        date = datetime.date(int(found["year"]), int(found["month"]), int(found["day"]))
        hour += 24 * (date - datetime.date(1970, 1, 1)).days
    part = (found["part"] or "").zfill(3 if found["mark"] == ":" else 0)  # After a colon, it is ms.
    return ((hour * 60 + minute) * 60 + int(found["second"])) * 10**9 + int(part[:9].ljust(9, "0"))


class Cells:
    """Numbers from text, with either decimal mark. Where both occur, 1,234 is ambiguous."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}
        self._grouped = False

    def _plain(self, cell: str) -> str:
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        for mark in ".,":
            if mark in cell and mark not in self._marks:
                self._marks[mark] = cell
        self._grouped = self._grouped or bool(_GROUPED.match(cell))
        if self._grouped and len(self._marks) > 1:
            point, comma = self._marks["."], self._marks[","]
            raise ValueError(
                f"{point!r} and {comma!r} use different marks; save without thousands separators"
            )
        return cell.replace(",", ".").strip().lstrip("'")

    def number(self, cell: str) -> float:
        text = self._plain(cell)
        try:
            return float(text)
        except ValueError:
            if text.lower() in _MISSING or FAILED.fullmatch(cell.strip()):
                return math.nan
            raise ValueError(f"{cell[:40]!r} is not a number; correct or remove it") from None

    def time(self, cell: str) -> int | None:
        """The number times 10⁹, exactly, or a clock's reading in ns."""
        if is_clock(cell):
            return _clock_time(cell)
        if not abs(self.number(cell)) < 1e19:
            return None
        try:
            return round(Decimal(self._plain(cell)).scaleb(9))
        except DecimalException:
            raise ValueError(f"{cell[:40]!r} is not a time; correct or remove it") from None


def is_clock(cell: str) -> bool:
    return ":" in cell and not FAILED.fullmatch(cell.strip())


def number_or_nan(cell: str) -> float:
    """For cells that must not stop a file."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def time_or_none(cell: str) -> int | None:
    try:
        return Cells().time(cell)
    except ValueError:
        return None
