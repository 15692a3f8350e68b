"""Read ROS 1 bags front to back, since one that was cut short has no index."""

from __future__ import annotations

import contextlib
import io
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import (
    MAX_RECORD,
    Batch,
    Topic,
    Warn,
    cut_short,
    damaged,
    in_batches,
)
from vmf_gravity.recordings.compression import decompress

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, BAG_HEADER, INDEX, CHUNK, CHUNK_INFO, CONNECTION = (bytes([op]) for op in range(2, 8))
_MAX_HEADER = 1 << 24

_Record = tuple[dict[bytes, bytes], int]  # Header fields, and the length of the data that follows.


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + struct.unpack_from("<I", data, at)[0]
        name, _, fields[name] = data[at + 4 : end].partition(b"=")
        at = end
    return fields


class Ros1File:
    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._size, self._whole = path, path.stat().st_size, False
        self.topics: dict[int, Topic] = {}
        self.extras: set[str] = set()
        with self._open() as file:
            header, _ = next(self._records(file, self._size), ({}, 0))
            if header.get(b"encryptor", b"rosbag/NoEncryptor") not in {b"", b"rosbag/NoEncryptor"}:
                raise InputError(f"{path} is encrypted; run `rosbag decrypt` on it first")
            index = int.from_bytes(header.get(b"index_pos", b""), "little")
            if 0 < index <= self._size:
                file.seek(index)
                self._whole = self._read_index(file) == int.from_bytes(
                    header[b"chunk_count"], "little"
                )
        if not self._whole:
            warn(cut_short(path))
            self.topics.clear()
            for key, _, _ in self._messages():
                self.topics[key].count += 1

    @contextlib.contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                yield file
            except (struct.error, KeyError) as error:
                raise damaged(
                    self.path, f"a record before byte {file.tell()} is malformed"
                ) from error

    def _records(self, file: BinaryIO, end: int) -> Iterator[_Record]:
        """Yield each record with the file at its data. Only a chunk may be incomplete."""
        while len(prefix := file.read(4)) == 4 and (size := int.from_bytes(prefix, "little")):
            header = file.read(size + 4) if size <= _MAX_HEADER else b""
            length = int.from_bytes(header[size:], "little")
            after = file.tell() + length
            cut = len(header) < size + 4 or after > end
            if size > _MAX_HEADER or length > MAX_RECORD or (cut and self._whole):
                raise damaged(self.path, f"a record claims a length of {max(size, length)} bytes")
            fields = _fields(header[:size]) if len(header) == size + 4 else {}
            if not cut or fields.get(b"op") == CHUNK:
                yield fields, length
            if cut:
                return
            file.seek(after)

    def _read_index(self, file: BinaryIO) -> int:
        chunks = 0
        for header, length in self._records(file, self._size):
            if header[b"op"] == CONNECTION:
                self._connect(header, file.read(length))
            elif header[b"op"] == CHUNK_INFO:
                chunks += 1
                for key, count in struct.iter_unpack("<II", file.read(length)):
                    self.topics[key].count += count
        return chunks

    def _connect(self, header: dict[bytes, bytes], data: bytes) -> None:
        fields, key = _fields(data), int.from_bytes(header[b"conn"], "little")
        name, kind = (text.decode(errors="replace") for text in (header[b"topic"], fields[b"type"]))
        topic = Topic(name, kind.replace("/", "/msg/"), 0, "ros1", connections={key: data})
        self.topics.setdefault(key, topic)

    def _walk(self, file: BinaryIO, end: int, *, outer: bool) -> Iterator[tuple[int, int, bytes]]:
        for header, length in self._records(file, end):
            if header[b"op"] == MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield (
                    int.from_bytes(header[b"conn"], "little"),
                    seconds * 10**9 + nanoseconds,
                    file.read(length),
                )
            elif header[b"op"] == CONNECTION:
                self._connect(header, file.read(length))
            elif header[b"op"] == CHUNK and outer:
                method = header[b"compression"].decode(errors="replace")
                # The recorder fills in a chunk's length last. Until then it runs to the end.
                unfinished = not length and not self._whole
                stored = file.read(min(end - file.tell(), MAX_RECORD if unfinished else length))
                data = decompress(self.path, method, stored)
                if method != "none":
                    self.extras.add("compression")
                yield from self._walk(io.BytesIO(data), len(data), outer=False)
                if unfinished:
                    return

    def _messages(self) -> Iterator[tuple[int, int, bytes]]:
        with self._open() as file:
            for message in self._walk(file, self._size, outer=True):
                if message[0] not in self.topics:
                    raise KeyError(message[0])
                yield message

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        for batch in in_batches(message for message in self._messages() if message[0] in keys):
            batch.tag = batch.topic
            yield batch
