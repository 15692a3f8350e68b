"""The cells under a header, some thousand rows at a time."""

import csv
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables import cells, grids
from vmf_gravity.recordings.tables.columns import Columns
from vmf_gravity.recordings.tables.headers import Header

_CELLS = 50_000  # The number of cells in a block.
_COMMENTS = ("#", "//", "%", "A message was lost", "total count", "---")

Block = dict[int, np.ndarray]  # By the index of the column: floats, or else the cells' text.


def _is_comment(row: list[str]) -> bool:
    """A row of readings that starts with a spreadsheet's #DIV/0! is not a comment."""
    marked = " ".join(row[:4]).lstrip().startswith(_COMMENTS)
    return marked and not (len(row) > 3 and cells.FAILED.fullmatch(row[0]))


class Blocks:
    """Iterates over a table's blocks. A row may lack its last cells, unless they are `needed`."""

    def __init__(self, header: Header, numbers: Columns, texts: Columns, needed: Columns) -> None:
        self._header, self._separator = header, header.separator
        self._kinds = {c.index: "f8" for c in numbers} | {c.index: "O" for c in texts}
        self._width = max(header.width, len(header.titles))
        self._least = header.fewest_cells(needed)
        self._read = header.start  # The number of lines that have been read.
        self.lines: Sequence[int] = ()  # The line number of each row of the latest block.
        self.short = ""  # The error for a row that is too short, raised if another row follows it.

    def refuse(self, line: int, cause: object) -> NoReturn:
        raise InputError(f"{self._header.grid.place}, line {line}: {cause}")

    def __iter__(self) -> Iterator[Block]:
        rest = grids.tidy(self._header.grid.lines(), self._separator, self._read)
        while lines := list(itertools.islice(rest, 1 + _CELLS // self._width)):
            if block := self._by_numpy(lines) or self._by_csv(lines, rest):
                yield block

    def _by_numpy(self, lines: list[str]) -> Block | None:
        """Parse with numpy's C parser, or return None unless each line is a plain row."""
        text, separator = "".join(lines), self._separator[0]
        if self.short or any(mark in text for mark in {'"', "#", "%", "//", ","} - {separator}):
            return None
        ends = map(str.rstrip, lines, itertools.repeat(separator))
        counts = set(map(str.count, ends, itertools.repeat(separator)))
        if min(counts) < self._least - 1 or max(counts) >= self._width:
            return None
        kinds = np.dtype([(str(index), kind) for index, kind in self._kinds.items()])
        try:
            table = np.loadtxt(lines, kinds, None, separator, usecols=[*self._kinds], ndmin=1)
        except (ValueError, IndexError):
            return None
        self.lines = range(self._read + 1, self._read + 1 + len(lines))
        self._read += len(lines)
        return {index: table[str(index)] for index in self._kinds}

    def _by_csv(self, lines: list[str], rest: Iterator[str]) -> Block | None:
        """Split any lines into cells of text. A quoted cell may continue into the `rest`."""
        reader = grids.split(itertools.chain(lines, rest), self._separator)
        pick, padding = operator.itemgetter(*self._kinds), [""] * (1 + max(self._kinds))
        before, kept = self._read, {}
        while reader.line_num < len(lines):
            line = self._read + 1
            try:
                row, self._read = next(reader), before + reader.line_num
                if self._read > line and any(cell.count(self._separator[0]) > 2 for cell in row):
                    raise csv.Error
            except csv.Error:
                self.refuse(line, "a quote opens here and swallows the rows below; remove it")
            if self._is_data(row, line):
                kept[line] = pick(row if len(row) >= len(padding) else row + padding)
        self.lines = list(kept)
        return dict(zip(self._kinds, np.array([*kept.values()], object).T, strict=False))

    def _is_data(self, row: list[str], line: int) -> bool:
        """Whether a row holds data, and is not empty, a comment or a repeated header."""
        header = self._header
        if not "".join(row).strip(" -\x1a") or _is_comment(row) or row == header.titles:
            return False
        if self.short:
            self.refuse(line, self.short)
        if "".join(row[self._width :]).strip():
            remedy = "with decimal commas, separate by semicolons"
            self.refuse(line, f"it has {len(row)} cells under {header.width} titles; {remedy}")
        if len(row) < self._least:
            self.short = (
                f"line {line} before it has only {len(row)} of {header.width} cells; "
                "complete or remove it, or separate the cells by commas"
            )
        return not self.short
