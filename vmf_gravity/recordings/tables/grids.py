"""Rows of cells as text, and those of a text file in any common encoding."""

from __future__ import annotations

import abc
import codecs
import csv
import itertools
import re
from collections.abc import Generator
from pathlib import Path

from vmf_gravity.errors import InputError

MAX_LINE = 1 << 20
MAX_COLUMNS = 100_000
HEAD = 400  # Rows that are looked at, to find the titles and what stands below them,
_HEAD_SIZE = 3 * MAX_LINE  # unless they have this many characters sooner.
SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx"}
BLANKS = "  "  # As a separator: any run of spaces and tabs, so no cell can be empty.
_REMEDIES = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"): (
        "an old workbook or an archive; save it as .xlsx, or unpack it"
    ),
    (b"ULog\x01",): "a PX4 log; run `ulog2csv` on it, and give the folder of tables",
    (b"\xa3\x95\x80",): "a binary ArduPilot log; let Mission Planner convert it to .log",
}
# `ros2 topic echo --csv --include-message-info` prints this with its commas, and no quotes.
_PUBLISHER = re.compile(r"\{'implementation_identifier'.{0,400}['\"]\}(?=,)")

Rows = Generator[list[str], None, None]


class Grid(abc.ABC):
    """`line` is the number of the last row that was read."""

    separators: tuple[str, ...] = (",",)

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.line = path, name, 0

    def head(self, separator: str) -> list[list[str]]:
        rows, size = [], 0
        for row in itertools.islice(self._first_rows(separator), HEAD):
            rows.append(row)
            if (size := size + len(row) + sum(map(len, row))) > _HEAD_SIZE:
                break
        return rows

    def _first_rows(self, separator: str) -> Rows:
        return self.rows(separator, 0)

    @abc.abstractmethod
    def rows(self, separator: str, skipped: int) -> Rows: ...


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for magic, remedy in _REMEDIES.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {remedy}")
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    for mark, name in marks.items():
        if start.startswith(mark):
            return name
    for first, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[first::2].count(0) > 0.4 * len(start):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Only a unit's sign can be affected, and an unknown unit is refused.
    return "utf-8-sig"


def _cells(lines: Generator[str, None, None] | list[str], separator: str) -> Rows:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    yield from csv.reader(lines, delimiter=separator[0], skipinitialspace=separator != " ")


class Text(Grid):
    separators = (",", ";", "\t", "|", BLANKS, " ")

    def lines(self) -> Generator[str, None, None]:
        self.line = 0
        with self.path.open(encoding=_encoding(self.path), errors="replace") as file:
            while line := file.readline(MAX_LINE + 1):
                self.line += 1
                if len(line) > MAX_LINE:
                    raise ValueError("it is over 1 MB long; give a bag or a table")
                yield line.replace("\0", "").lstrip("\ufeff")

    def _tidy_lines(self, separator: str, skipped: int) -> Generator[str, None, None]:
        for line in itertools.islice(self.lines(), skipped, None):
            if separator == BLANKS:
                yield " ".join(line.split())
            else:
                yield _PUBLISHER.sub("None", line, 1) if "{" in line else line

    def _first_rows(self, separator: str) -> Rows:
        """Line by line, so that a stray quote in a preamble costs only that."""
        for line in self._tidy_lines(separator, 0):
            yield next(_cells([line], separator), [])

    def rows(self, separator: str, skipped: int) -> Rows:
        last = skipped
        for row in _cells(self._tidy_lines(separator, skipped), separator):
            if self.line > last + 1 and any(cell.count(separator[0]) > 2 for cell in row):
                self.line = last + 1
                raise ValueError("a quote opens here and swallows the rows below; remove it")
            last = self.line
            yield row
