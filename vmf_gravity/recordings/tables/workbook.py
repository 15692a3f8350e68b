"""The sheets of an .xlsx file, row by row."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables.grids import HEAD, Grid, Rows

MAGIC = b"PK\x03\x04"
MAX_COLUMNS, _MAX_ROWS, _MAX_SHEETS = 1024, 1 << 20, 64
_MAX_UNPACKED = 1 << 31  # Bytes,
_MAX_RATIO, _ANY_RATIO = 100, 1 << 21  # and how many times the file's, beyond these bytes.


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles.
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl's errors share no base class.
        raise InputError(
            f"{path} is no readable workbook ({error}); if it is an archive, unpack it, or else "
            "save it again as .xlsx or CSV"
        ) from error


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime) and cell.year == 1900:  # A time of day beyond 24 h.
        return str(cell - datetime.datetime(1899, 12, 31))
    return "" if cell is None else str(cell)


class _Sheet(Grid):
    """A row costs as much as the sheet is wide, so only the columns in use at its top are read."""

    def __init__(self, path: Path, sheet: Any) -> None:
        super().__init__(path, sheet.title)
        sheet.reset_dimensions()  # Many writers state them wrongly.
        self._sheet, self._width = sheet, 1
        for row in itertools.islice(sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True), HEAD):
            if row.count(None) < len(row):
                used = max(i for i, cell in enumerate(row, 1) if cell is not None)
                self._width = max(self._width, used)

    def rows(self, separator: str, skipped: int) -> Rows:
        del separator
        rows, self.line = self._sheet.iter_rows(max_col=self._width, values_only=True), 0
        while True:
            with _reading(self.path):
                some = list(itertools.islice(rows, HEAD))
                if self.line + len(some) > _MAX_ROWS:
                    raise ValueError(f"a sheet has over {_MAX_ROWS} rows")
            if not some:
                return
            for row in some:
                self.line += 1
                if self.line > skipped:
                    yield list(map(_text, row)) if row.count(None) < len(row) else []


def sheets(path: Path) -> list[Grid]:
    import openpyxl

    with _reading(path):
        packed = path.read_bytes()
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(packed)).infolist())
        if size > min(_MAX_UNPACKED, max(_ANY_RATIO, _MAX_RATIO * len(packed))):
            raise ValueError(f"it unpacks to over 2 GiB, or over {_MAX_RATIO} times its size")
        book = openpyxl.load_workbook(io.BytesIO(packed), read_only=True, data_only=True)
        return [_Sheet(path, sheet) for sheet in book.worksheets[:_MAX_SHEETS]]
