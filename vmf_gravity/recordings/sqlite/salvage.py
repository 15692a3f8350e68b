"""Read the messages of a sqlite3 bag that is cut short, straight from its pages.

SQLite reaches rows through a tree whose inner pages may lie in the lost part. The leaves are
whole on their own. See "Database File Format" in SQLite's documentation.
"""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from vmf_gravity.recordings.batch import MAX_RECORD

_TABLE_LEAF = 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}


def page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for i in range(at, at + 8):
        value = (value << 7) | (data[i] & 0x7F)
        if data[i] < 0x80:
            return value, i + 1
    return (value << 8) | data[at + 8], at + 9


def _message(record: bytes) -> tuple[int, int, bytes] | None:
    """Decode a row of (id, topic_id, timestamp, data). Rows of other tables give None."""
    end, at = _varint(record, 0)
    kinds = []
    while at < end:
        kind, at = _varint(record, at)
        kinds.append(kind)
    if len(kinds) != 4 or kinds[0] or kinds[3] < 12 or kinds[3] % 2:
        return None
    numbers = []
    for kind in kinds[1:3]:
        size = _INTEGER_SIZES[kind]
        stored = int.from_bytes(record[at : at + size], "big", signed=True)
        numbers.append(stored if size else kind - 8)
        at += size
    return numbers[0], numbers[1], record[at:]


def _record(file: BinaryIO, page: bytes, at: int) -> bytes:
    """One cell's record, with what spills onto overflow pages."""
    size, at = _varint(page, at)
    _, at = _varint(page, at)
    if size <= len(page) - 35:
        return page[at : at + size]
    least = (len(page) - 12) * 32 // 255 - 23
    local = least + (size - least) % (len(page) - 4)
    local = local if local <= len(page) - 35 else least
    record = bytearray(page[at : at + local])
    largest = min(MAX_RECORD, file.seek(0, 2))  # This bounds a chain of pages that forms a cycle.
    link = page[at + local : at + local + 4]
    while len(record) < size:
        number = int.from_bytes(link, "big")
        file.seek(max(number - 1, 0) * len(page))
        more = file.read(len(page))
        if not number or len(more) < len(page) or size > largest:
            raise IndexError("the rest of the message is lost")
        link = more[:4]
        record += more[4:]
    return bytes(record[:size])


def messages(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """Every whole message, in the order it was recorded."""
    with path.open("rb") as file:
        size, leaves = page_size(file.read(100)), []
        for start in range(size, path.stat().st_size - size + 1, size):
            file.seek(start)
            page = file.read(size)
            cell = int.from_bytes(page[8:10], "big")
            if page[0] == _TABLE_LEAF and page[3:5] != b"\0\0" and cell < size - 18:
                leaves.append((_varint(page, _varint(page, cell)[1])[0], start))
        for _, start in sorted(leaves):
            file.seek(start)
            page = file.read(size)
            for index in range(int.from_bytes(page[3:5], "big")):
                with contextlib.suppress(IndexError, KeyError, struct.error):
                    (cell,) = struct.unpack_from(">H", page, 8 + 2 * index)
                    yield from filter(None, [_message(_record(file, page, cell))])
