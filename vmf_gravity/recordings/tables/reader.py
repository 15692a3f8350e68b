"""Read a CSV table, as tools and spreadsheets save it, and offer it as a bag of Imu messages."""

from __future__ import annotations

import array
import codecs
import csv
import datetime
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from decimal import Decimal, DecimalException
from pathlib import Path
from typing import TextIO

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.messages.layout import ACCEL, GYRO, IMU_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic, Warn, cut_short
from vmf_gravity.recordings.selection import IMU
from vmf_gravity.recordings.tables.columns import TIME_UNITS, Column, Layout, recognise
from vmf_gravity.settings.groups import SmoothOptions

MAX_LINE = 1 << 20
_HEADER_WITHIN = 200  # Lines.
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "nan", "-"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?!\d)")  # Perhaps by a thousands separator.
_PERIODS = (2.5e5, 2.4e8)  # ns, from 4 kHz to 4 Hz: a span below 1000, so one unit fits at most.
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive; save or unpack it as CSV")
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


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0!, #N/A or ##### in front of readings starts no comment."""
    failed = len(row) > 6 and re.fullmatch(r"#(\S+[!?]|N/?[ADV]|#+)", row[0])
    return row[0].startswith("#") and not failed


class _Cells:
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
            if text.lower() in _MISSING:
                return math.nan
            raise ValueError(f"{cell[:40]!r} is not a number; correct or remove it") from None

    def time(self, cell: str) -> int:
        """The number times 10⁹, exactly. A date gives its ns since 1970, and a missing one 0."""
        try:
            if ":" in cell:
                date = datetime.datetime.fromisoformat(cell.strip().replace("Z", "+00:00"))
                since = date.replace(tzinfo=date.tzinfo or datetime.timezone.utc) - _EPOCH
                return since // datetime.timedelta(microseconds=1) * 1000
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is no ISO date; give times as numbers") from None
        if not abs(self.number(cell)) < 1e19:
            return 0
        try:
            return round(Decimal(self._plain(cell)).scaleb(9))
        except DecimalException:
            raise ValueError(f"{cell[:40]!r} is not a time; correct or remove it") from None


def _time_unit(column: Column, values: list[int], options: SmoothOptions) -> int:
    """The column's unit in ns: as chosen, as named, or the one that gives an IMU's rate."""
    name = column.unit if options.time_unit == "auto" else options.time_unit
    if name in TIME_UNITS:
        return TIME_UNITS[name]
    sample = [value for value in values[:10000] if value]
    steps = [b - a for a, b in itertools.pairwise(sample) if b > a]
    if not steps:
        return 10**9 if not sample or max(sample) < 10**19 else 1
    period = sorted(steps)[len(steps) // 2] * len(steps) / (len(sample) - 1) / 1e9
    fitting = [
        size for size in set(TIME_UNITS.values()) if _PERIODS[0] < period * size < _PERIODS[1]
    ]
    dated = [size for size in set(TIME_UNITS.values()) if 1e27 < sample[0] * size < 4e27]
    counter = period == 1 and not dated  # Steps of 1 may only count the rows.
    if name or counter or not (dated or fitting):
        raise InputError(
            f"the unit of column {column.title!r} is ambiguous, with steps of {period:g}; "
            "give it with --time-unit s, ms, us or ns"
        )
    return fitting[0] if fitting else dated[0]


def _nanoseconds(column: Column, values: list[int], options: SmoothOptions) -> Ints:
    unit = _time_unit(column, values, options)
    times = (value * unit // 10**9 for value in values)
    result = np.fromiter(
        (time if abs(time) < 2**62 else 0 for time in times), np.int64, len(values)
    )
    if any(values) and not result.any():
        raise InputError(
            f"column {column.title!r} is far too large for its unit; correct it with --time-unit"
        )
    return result


class TableFile:
    def __init__(self, path: Path, options: SmoothOptions, warn: Warn) -> None:
        self._path, self._line, self._frame = path, 0, "imu"
        self.extras: set[str] = set()
        with path.open(encoding=_encoding(path), errors="replace") as file:
            lines = self._lines(file)
            try:
                layout, rows = self._header(lines, options.topic)
                self._read(layout, rows, options, warn)
            except (ValueError, csv.Error) as error:
                raise InputError(f"{path}, line {self._line}: {error}") from error
        self.topics = {0: Topic(layout.topic, IMU, len(self._stamps))}
        self.units = {
            f"{name}_unit": "rad/s" if name == "gyro" else "auto" for name in layout.scales
        }

    def _lines(self, file: TextIO) -> Iterator[str]:
        while line := file.readline(MAX_LINE):
            self._line += 1
            if len(line) == MAX_LINE:
                raise ValueError("it is over 1 MB long; give a bag or a CSV table")
            yield line.replace("\0", "").lstrip("\ufeff")

    def _header(self, lines: Iterator[str], topic: str) -> tuple[Layout, Iterator[list[str]]]:
        """Find the first line that, cut at some separator, names the columns."""
        for line in itertools.islice(lines, _HEADER_WITHIN):
            for separator in ",;\t| ":
                text = line.strip().lstrip("# ") if separator == " " else line
                titles = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
                if len(titles) > 6 and (layout := recognise(titles, topic)):
                    rest = map(str.strip, lines) if separator == " " else lines
                    self._titles = titles
                    rows = csv.reader(rest, delimiter=separator, skipinitialspace=True)
                    first = next((row for row in rows if "".join(row).strip()), [])
                    cell = "".join(first[layout.stamp.index :][:1]).strip(" ()[]")
                    if cell.lower().replace("µ", "u") in TIME_UNITS:  # A row of units.
                        merged = [
                            f"{t} ({u.strip(' ()[]')})" for t, u in zip(titles, first, strict=False)
                        ]
                        return recognise(merged, topic) or layout, rows
                    return layout, itertools.chain([first], rows)
        raise InputError(
            f"{self._path} is neither a bag nor a table with a known header; "
            "name the columns t, gyro_x, gyro_y, gyro_z, accel_x, accel_y, accel_z"
        )

    def _data_rows(
        self, layout: Layout, rows: Iterator[list[str]], warn: Warn
    ) -> Iterator[list[str]]:
        """Leave out empty rows, comments, repeated headers and the rows of other topics."""
        width, short = max(i for i, title in enumerate(self._titles) if title.strip()) + 1, ""
        for row in rows:
            if not "".join(row).strip(" -\x1a") or _is_comment(row) or row == self._titles:
                continue
            if short or "".join(row[len(self._titles) :]).strip():
                raise ValueError(
                    short
                    or f"it has {len(row)} cells under {width} titles; with decimal commas, "
                    "separate by semicolons"
                )
            if len(row) <= max(layout.stamp.index, *(column.index for column in layout.readings)):
                short = (
                    f"line {self._line} before it has only {len(row)} of {width} cells; "
                    "complete or remove it"
                )
            elif any(row[column.index].strip() for column in layout.readings):
                yield row + [""] * (width - len(row))
        if short:
            warn(cut_short(self._path))

    def _read(
        self, layout: Layout, rows: Iterator[list[str]], options: SmoothOptions, warn: Warn
    ) -> None:
        cells, values, flags = _Cells(), array.array("d"), array.array("d")
        stamps, logged = list[int](), list[int]()
        for row in self._data_rows(layout, rows, warn):
            values.extend([cells.number(row[column.index]) for column in layout.readings])
            flags.extend(
                [cells.number(row[column.index]) if column else 0.0 for column in layout.flags]
            )
            stamps.append(cells.time(row[layout.stamp.index]))
            if layout.nanoseconds:
                stamps[-1] += cells.time(row[layout.nanoseconds.index]) // 10**9
            if layout.logged:
                logged.append(cells.time(row[layout.logged.index]))
            if layout.frame:
                self._frame = row[layout.frame.index]
        if not stamps:
            raise InputError(f"{self._path} has a header but no samples; export it again")
        self._stamps = _nanoseconds(layout.stamp, stamps, options)
        self._times = (
            _nanoseconds(layout.logged, logged, options) if layout.logged else self._stamps
        )
        scales = [*layout.scales.get("gyro", [1.0] * 3), *layout.scales.get("accel", [1.0] * 3)]
        with np.errstate(over="ignore"):
            self._values = np.frombuffer(values).reshape(-1, 6) * scales
        self._absent = np.frombuffer(flags).reshape(-1, 2) == -1

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        del keys  # There is one topic.
        for first in range(0, len(self._stamps), 4096):
            part = slice(first, first + 4096)
            body = np.zeros((len(self._stamps[part]), IMU_SIZE))
            for half, at in enumerate((GYRO, ACCEL)):
                body[:, at : at + 3] = self._values[part, 3 * half : 3 * half + 3]
                body[self._absent[part, half], at + 3] = -1.0
            frame = np.zeros(len(body), np.int64)
            messages = codec.Stamped(
                self._times[part], self._stamps[part], frame, [self._frame.encode()], body
            )
            for batch, _ in codec.encode(messages, body, 0, ros1=False):
                yield batch
