"""Rows of cells as text, from a text file in any common encoding or from a workbook's sheets."""

from __future__ import annotations

import abc
import codecs
import csv
import itertools
import zipfile
from collections.abc import Generator
from pathlib import Path

from vmf_gravity.errors import InputError

MAX_LINE = 1 << 20
SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx"}
_MAX_WORKBOOK = 1 << 31  # Bytes, unpacked.

Rows = Generator[list[str], None, None]


class Grid(abc.ABC):
    """`line` is the number of the last row that was read."""

    separators = ","

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.line = path, name, 0

    def head(self, separator: str, count: int) -> list[list[str]]:
        return list(itertools.islice(self.rows(separator, 0), count))

    @abc.abstractmethod
    def rows(self, separator: str, skipped: int) -> Rows: ...


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is an old workbook or an archive; save it as .xlsx, or unpack it")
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


class _Text(Grid):
    separators = ",;\t| "

    def _lines(self, separator: str) -> Generator[str, None, None]:
        self.line = 0
        with self.path.open(encoding=_encoding(self.path), errors="replace") as file:
            while line := file.readline(MAX_LINE):
                self.line += 1
                if len(line) == MAX_LINE:
                    raise ValueError("it is over 1 MB long; give a bag or a table")
                line = line.replace("\0", "").lstrip("\ufeff")
                yield " ".join(line.split()) if separator == " " else line

    def head(self, separator: str, count: int) -> list[list[str]]:
        """Line by line, so that a stray quote in a preamble costs only that."""
        lines = itertools.islice(self._lines(separator), count)
        return [
            next(csv.reader([x], delimiter=separator, skipinitialspace=True), []) for x in lines
        ]

    def rows(self, separator: str, skipped: int) -> Rows:
        lines = itertools.islice(self._lines(separator), skipped, None)
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)


class _Sheet(Grid):
    def __init__(self, path: Path, name: str, cells: list[list[str]]) -> None:
        super().__init__(path, name)
        self._cells = cells

    def rows(self, separator: str, skipped: int) -> Rows:
        del separator
        for self.line, row in enumerate(self._cells[skipped:], skipped + 1):  # noqa: B020
            yield row


def _sheets(path: Path) -> list[Grid]:
    import openpyxl

    sheets: list[Grid] = []
    try:
        with path.open("rb") as file:
            members = zipfile.ZipFile(file).infolist()
            if sum(member.file_size for member in members) > _MAX_WORKBOOK:
                raise ValueError("it unpacks to over 2 GiB")
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Many writers state them wrongly.
                rows = sheet.iter_rows(values_only=True)
                cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
                width = max(map(len, cells), default=0)
                sheets.append(
                    _Sheet(path, sheet.title, [r and r + [""] * (width - len(r)) for r in cells])
                )
    except MemoryError:
        raise
    except Exception as error:  # openpyxl's errors share no base class.
        raise InputError(
            f"{path} is no readable workbook ({error}); if it is an archive, unpack it, or else "
            "save it again as .xlsx or CSV"
        ) from error
    return sheets


def grids(path: Path) -> list[Grid]:
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    return _sheets(path) if zipped else [_Text(path, path.stem)]
