"""The sheets of an .xlsx file, as lines of text."""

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
from vmf_gravity.recordings.tables.grids import HEAD, Grid

ZIP_MAGIC = b"PK\x03\x04"
_MAX_COLUMNS, _MAX_ROWS, _MAX_SHEETS = 1024, 1 << 20, 64
_MAX_UNPACKED = 1 << 31  # Bytes.
_MAX_RATIO = 100  # The unpacked size over the packed size.
_ANY_RATIO = 1 << 21  # A workbook that unpacks to fewer bytes may have any ratio.
_SYNTAX = str.maketrans('\t\r\n"', "    ")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Its warnings are about styles.
            yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl's errors share no base class.
        remedy = "if it is an archive, unpack it, or else save it again as .xlsx or CSV"
        raise InputError(f"{path} is no readable workbook ({error}); {remedy}") from error


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime) and cell.year == 1900:  # A time of day beyond 24 h.
        return str(cell - datetime.datetime(1899, 12, 31))
    return cell.translate(_SYNTAX) if isinstance(cell, str) else "" if cell is None else str(cell)


class _Sheet(Grid):
    """A row costs as much as the sheet is wide, so only the columns in use at its top are read."""

    separators = ("\t",)

    def __init__(self, path: Path, sheet: Any, sheets: int) -> None:
        super().__init__(path, sheet.title)
        sheet.reset_dimensions()  # Many programs state a sheet's dimensions wrongly.
        top = itertools.islice(sheet.iter_rows(values_only=True), HEAD)
        self._sheet, self._width = sheet, max(map(len, top), default=0) or 1
        if sheets > _MAX_SHEETS or self._width > _MAX_COLUMNS:
            self.unread = (
                f"the limit is {_MAX_SHEETS} sheets and {_MAX_COLUMNS} columns, and the rest was "
                "not read; save the IMU's part as CSV"
            )

    def lines(self) -> Iterator[str]:
        rows = self._sheet.iter_rows(max_col=min(self._width, _MAX_COLUMNS), values_only=True)
        for count in itertools.count(0, HEAD):
            with _reading(self.path):
                if not (some := list(itertools.islice(rows, HEAD))):
                    return
                if count + len(some) > _MAX_ROWS:
                    raise ValueError(f"a sheet is past the limit of {_MAX_ROWS} rows")
            for row in some:
                yield "\t".join(map(_text, row)) if row.count(None) < len(row) else ""


def sheets(path: Path) -> list[Grid]:
    with _reading(path):
        import openpyxl

        packed = path.read_bytes()
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(packed)).infolist())
        if size > min(_MAX_UNPACKED, max(_ANY_RATIO, _MAX_RATIO * len(packed))):
            raise ValueError(f"it unpacks past the limit of 2 GiB, or {_MAX_RATIO} times its size")
        book = openpyxl.load_workbook(io.BytesIO(packed), read_only=True, data_only=True)
        if not (found := book.worksheets):
            raise ValueError("it has no sheet")
        return [_Sheet(path, sheet, len(found)) for sheet in found[:_MAX_SHEETS]]
