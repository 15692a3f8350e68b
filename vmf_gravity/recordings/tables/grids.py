"""A table as lines of text, and those lines as cells."""

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from vmf_gravity.errors import InputError

MAX_LINE = 1 << 20
MAX_COLUMNS = 100_000
HEAD = 400  # Lines that are looked at, to find the titles and what stands below them.
SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx"}
BLANKS = "  "  # As a separator: any run of spaces and tabs, so no cell can be empty.
_CHUNK = 1 << 16
# `ros2 topic echo --csv --include-message-info` prints this with its commas, and no quotes.
_PUBLISHER = re.compile(r"\{'implementation_identifier'.{0,400}['\"]\}(?=,)")


def split(lines: Iterable[str], separator: str) -> Any:
    """A `csv.reader` of these lines."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    return csv.reader(lines, delimiter=separator[0], skipinitialspace=separator != " ")


class Grid:
    """A text file. A subclass gives the lines of another kind of table."""

    separators: tuple[str, ...] = (",", ";", "\t", "|", BLANKS, " ")
    unread = ""  # A message that says which part of the file lies past a limit, if any does.

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.place = path, name, str(path)

    def _chunks(self) -> Iterator[list[str]]:
        from bs4 import UnicodeDammit  # Importing it at the top would slow the work on bags.

        with self.path.open("rb") as start:
            sample = start.read(_CHUNK).rstrip(bytes(range(128, 256)))  # Whole characters only.
        encoding = UnicodeDammit(sample, user_encodings=["utf-8", "latin-1"]).original_encoding
        with self.path.open(encoding=encoding, errors="replace") as file:
            while text := file.read(_CHUNK):
                if len((rest := file.readline(MAX_LINE)).rstrip("\0")) == MAX_LINE:
                    raise InputError(f"{self.path} has a line over 1 MB; give a bag or a table")
                text = (text + rest).replace("\0", "").replace("\ufeff", "")
                yield _PUBLISHER.sub("None", text).removesuffix("\n").split("\n")

    def lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._chunks())

    @functools.cached_property
    def first_lines(self) -> list[str]:
        lines, size = [], 0
        for line in itertools.islice(self.lines(), HEAD):
            lines.append(line)
            if (size := size + len(line)) > 3 * MAX_LINE:
                break
        return lines

    def head(self, separator: str) -> list[list[str]]:
        return list(rows(self.first_lines, separator))


def tidy(lines: Iterable[str], separator: str, skipped: int) -> Iterator[str]:
    """Skip the first lines. If the separator is BLANKS, make each run of them one space."""
    rest = itertools.islice(lines, skipped, None)
    return map(" ".join, map(str.split, rest)) if separator == BLANKS else rest


def rows(lines: Iterable[str], separator: str, skipped: int = 0) -> Iterator[list[str]]:
    """Split each line on its own, so that a stray quote in a preamble spoils only one line."""
    return (next(split([x[:MAX_LINE]], separator), []) for x in tidy(lines, separator, skipped))
