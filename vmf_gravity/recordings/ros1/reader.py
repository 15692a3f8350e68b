"""Read ROS 1 bags front to back, since one that was cut short has no index."""

import contextlib
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import MAX_RECORD, Batch, Topic, Warn, cut_short, damaged, gather
from vmf_gravity.recordings.compression import decompress

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, BAG_HEADER, INDEX, CHUNK, CHUNK_INFO, CONNECTION = (bytes([op]) for op in range(2, 8))
_MAX_HEADER = 1 << 24
# How a message's three fields start. Writers differ in their order.
_OP, _CONN, _TIME = b"\4\0\0\0op=" + MESSAGE, b"\x09\0\0\0conn=", b"\x0d\0\0\0time="
_word = struct.Struct("<I").unpack_from


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + _word(data, at)[0]
        name, _, fields[name] = data[at + 4 : end].partition(b"=")
        at = end
    return fields


class Ros1File:
    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._size, self._complete = path, path.stat().st_size, False
        self.topics: dict[int, Topic] = {}
        self.extras: set[str] = set()
        with self._open() as file:
            header, _ = next(self._records(file), ({}, 0))
            if header.get(b"encryptor", b"rosbag/NoEncryptor") not in {b"", b"rosbag/NoEncryptor"}:
                raise InputError(f"{path} is encrypted; run `rosbag decrypt` on it first")
            if 0 < (index := int.from_bytes(header.get(b"index_pos", b""), "little")) <= self._size:
                file.seek(index)
                self._complete = self._read_index(file) == _word(header[b"chunk_count"])[0]
        if not self._complete:
            warn(cut_short(path))
            self.topics.clear()
            for key in (key for batch in self.batches(None) for key in batch.topic.tolist()):
                self.topics[key].count += 1

    @contextlib.contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                yield file
            except (struct.error, KeyError, ValueError) as error:
                cause = f"a record before byte {file.tell()} is malformed"
                raise damaged(self.path, cause) from error

    def _records(self, file: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], int]]:
        """Each record's header and data length, with the file at its data. A chunk may be cut."""
        while len(prefix := file.read(4)) == 4 and (size := int.from_bytes(prefix, "little")):
            header = file.read(size + 4) if size <= _MAX_HEADER else b""
            length = int.from_bytes(header[size:], "little")
            after = file.tell() + length
            cut = len(header) < size + 4 or after > self._size
            if size > _MAX_HEADER or length > MAX_RECORD or (cut and self._complete):
                raise damaged(self.path, f"a record claims a length of {max(size, length)} bytes")
            fields = _fields(header[:size]) if len(header) == size + 4 else {}
            if not cut or fields.get(b"op") == CHUNK:
                yield fields, length
            if cut:
                return
            file.seek(after)

    def _read_index(self, file: BinaryIO) -> int:
        chunks = 0
        for header, length in self._records(file):
            if header[b"op"] == CONNECTION:
                self._connect(header, file.read(length))
            elif header[b"op"] == CHUNK_INFO:
                chunks += 1
                for key, count in struct.iter_unpack("<II", file.read(length)):
                    self.topics[key].count += count
        return chunks

    def _connect(self, header: dict[bytes, bytes], data: bytes) -> None:
        fields, key = _fields(data), _word(header[b"conn"])[0]
        name, kind = (text.decode(errors="replace") for text in (header[b"topic"], fields[b"type"]))
        topic = Topic(name, kind.replace("/", "/msg/"), 0, "ros1", connections={key: data})
        self.topics.setdefault(key, topic)

    def _split(self, chunk: bytes) -> Batch:
        """The whole messages of a chunk. The loop only finds offsets, and numpy reads the rest."""
        places, at = list[int](), 0
        while (end := at + 4 + int.from_bytes(chunk[at : at + 4], "little")) + 4 <= len(chunk):
            if end == at + 4 or (after := end + 4 + _word(chunk, end)[0]) > len(chunk):
                break
            if chunk.find(_OP, at, end) > 0:
                conn, logged = chunk.index(_CONN, at, end - 4), chunk.index(_TIME, at, end - 8)
                places += conn, logged, end, after
            elif (header := _fields(chunk[at + 4 : end]))[b"op"] == CONNECTION:
                self._connect(header, chunk[end + 4 : after])
            at = after
        if self._complete and chunk[at:].strip(b"\0"):
            raise damaged(self.path, "a record claims a length that its chunk does not have")
        data, found = np.frombuffer(chunk, np.uint8), np.array(places, np.int64).reshape(-1, 4).T
        key = gather(data, found[0] + len(_CONN), 4).view("<u4")[:, 0].astype(np.int64)
        time = gather(data, found[1] + len(_TIME), 8).view("<u4") @ np.array([10**9, 1])
        if not self.topics.keys() >= set(key.tolist()):
            raise KeyError("a message has no connection")
        return Batch(key, time, time, key, found[2] + 4, found[3] - found[2] - 4, data)

    def batches(self, keys: Collection[int] | None) -> Iterator[Batch]:
        with self._open() as file:
            for header, length in self._records(file):
                if header[b"op"] != CHUNK:
                    continue
                # The recorder fills in a chunk's length last. Until then it runs to the end.
                unfinished = not length and not self._complete
                method = header[b"compression"].decode()
                limit = MAX_RECORD if unfinished else length
                stored = file.read(min(self._size - file.tell(), limit))
                self.extras |= {"compression"} if method != "none" else set()
                batch = self._split(decompress(self.path, method, stored))
                yield batch if keys is None else batch[np.isin(batch.topic, list(keys))]
                if unfinished:
                    return
