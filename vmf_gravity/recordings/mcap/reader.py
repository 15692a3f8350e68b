"""Read MCAP a chunk at a time.

The libraries build an object for each message, and apt has none of them. This reader needs the
summary only to skip chunks.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vmf_gravity._types import Bytes, Ints
from vmf_gravity.compiler import Kernel
from vmf_gravity.recordings.batch import (
    BATCH_BYTES,
    MAX_RECORD,
    Batch,
    Topic,
    Warn,
    cut_short,
    damaged,
    gather,
)
from vmf_gravity.recordings.compression import decompress

MAGIC = b"\x89MCAP0\r\n"
HEADER, FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX, CHUNK_INDEX = range(1, 9)
ATTACHMENT = 9
SEQUENCE_NUMBERS = "sequence numbers"
STATISTICS, METADATA, METADATA_INDEX, SUMMARY_OFFSET, DATA_END = range(11, 16)
_MESSAGE_FIELDS = [("channel", "<u2"), ("sequence", "<u4"), ("time", "<i8"), ("sent", "<i8")]
MESSAGE_HEAD = np.dtype([("opcode", "u1"), ("length", "<u8"), *_MESSAGE_FIELDS])
_CHANNELS = 1 << 16
_PREFIX = 9  # Every record starts with its opcode and length.
_FOOTER_SIZE = _PREFIX + 20 + len(MAGIC)


@Kernel
def _find_records(data: Bytes, only_messages: bool, starts: Ints) -> int:
    """Note where each whole record starts, and where the last one ends. Return their number."""
    at = count = 0
    while at + _PREFIX <= len(data) and (data[at] == MESSAGE if only_messages else data[at] != 0):
        length = 0
        for i in range(7, 0, -1):
            length = (length << 8) | int(data[at + i])
        if data[at + 8] != 0 or length > len(data) - at - _PREFIX:
            break
        starts[count] = at
        at += _PREFIX + length
        count += 1
    starts[count] = at
    return count


class _Fields:
    """The fields of one record, in order. Raises struct.error if it is too short for them."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, layout: str) -> tuple[int, ...]:
        values = struct.unpack_from("<" + layout, self.data, self.at)
        self.at += struct.calcsize("<" + layout)
        return values

    def blob(self) -> bytes:
        (size,) = self.take("I")
        self.at += size
        if self.at > len(self.data):
            raise struct.error("a field is longer than its record")
        return self.data[self.at - size : self.at]

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def numbers(self) -> dict[int, int]:
        return dict(struct.iter_unpack("<HQ", self.blob()))


class McapFile:
    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._size = path, path.stat().st_size
        self.topics: dict[int, Topic] = {}
        self.extras: set[str] = set()
        self._schemas: dict[int, tuple[str, str, bytes]] = {0: ("", "", b"")}  # 0 is for none.
        self._unresolved = False  # A channel came without its schema, as a summary's may.
        self._chunk_topics: dict[int, Collection[int]] = {}
        self._counts: dict[int, int] | None = None
        with path.open("rb") as file:
            file.seek(max(0, self._size - _FOOTER_SIZE))
            footer = file.read()
            self._whole = len(footer) == _FOOTER_SIZE and footer.endswith(MAGIC)
            summary = struct.unpack_from("<Q", footer, _PREFIX)[0] if self._whole else 0
            if summary > self._size:
                raise damaged(path, "its footer points outside the file")
            if summary:
                for _ in self._walk(file, summary, ()):
                    pass
        if not self._whole:
            warn(cut_short(path))
        counts = self._counts
        if not counts or not counts.keys() <= self.topics.keys() or self._unresolved:
            counts = self._count_by_reading()
        for key, topic in self.topics.items():
            topic.count = counts.get(key, 0)

    def _count_by_reading(self) -> dict[int, int]:
        counts = np.zeros(_CHANNELS, np.int64)
        with self.path.open("rb") as file:
            for batch in self._walk(file, len(MAGIC), None):
                np.add.at(counts, batch.topic, 1)
        return {key: int(counts[key]) for key in self.topics}

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        wanted = np.zeros(_CHANNELS, bool)
        wanted[list(keys)] = True
        with self.path.open("rb") as file:
            for batch in self._walk(file, len(MAGIC), keys):
                yield batch[wanted[batch.topic]]

    def _walk(self, file: BinaryIO, at: int, keys: Collection[int] | None) -> Iterator[Batch]:
        """Go through the records from `at` to the end of their section."""
        while at + _PREFIX <= self._size:
            file.seek(at)
            opcode, length = struct.unpack("<BQ", file.read(_PREFIX))
            cut = length > self._size - at - _PREFIX
            if opcode in {DATA_END, FOOTER} or (opcode == 0 and not self._whole):
                return  # Power loss can leave zeros at the end.
            if opcode == 0 or length > MAX_RECORD or (cut and self._whole):
                raise damaged(self.path, f"the record at byte {at} claims a length of {length}")
            if cut and opcode != CHUNK:
                return
            end, held = at + _PREFIX + length, self._chunk_topics.get(at)
            try:
                if opcode == MESSAGE:
                    file.seek(at)
                    batch, used = self._split(file.read(max(end - at, BATCH_BYTES)), in_chunk=False)
                    end = at + used
                    yield batch
                elif opcode == CHUNK and (not held or keys is None or any(k in held for k in keys)):
                    yield self._open_chunk(file.read(length), at, cut=cut)
                elif opcode in {SCHEMA, CHANNEL, CHUNK_INDEX, STATISTICS, METADATA, ATTACHMENT}:
                    self._note(opcode, _Fields(file.read(0 if opcode == ATTACHMENT else length)))
            except struct.error as error:
                if cut:
                    return
                raise damaged(self.path, f"a length in the record at byte {at} is wrong") from error
            at = end
        if self._whole:
            raise damaged(self.path, "the lengths of its records do not lead to its footer")

    def _open_chunk(self, record: bytes, at: int, *, cut: bool) -> Batch:
        fields = _Fields(record)
        _, _, size, checksum = fields.take("QQQI")
        method = fields.text()
        (stored,) = fields.take("Q")
        if size > MAX_RECORD or (stored > len(record) - fields.at and not cut):
            raise damaged(self.path, f"the chunk at byte {at} claims a size of {max(size, stored)}")
        data = decompress(self.path, method, record[fields.at : fields.at + stored], size)
        if method:
            self.extras.add("compression")
        batch, used = self._split(data, in_chunk=True)
        zeroed = not self._whole and not data[used:].strip(b"\0")
        if not cut and not zeroed:
            if not used == len(data) == size:
                raise damaged(self.path, f"a length in the chunk at byte {at} is wrong")
            if checksum and zlib.crc32(data) != checksum:
                raise damaged(self.path, f"the chunk at byte {at} fails its checksum")
        if zeroed and used < len(data):  # The zeros may begin inside the last message.
            return batch[np.arange(max(0, len(batch) - 1))]
        return batch

    def _split(self, records: bytes, *, in_chunk: bool) -> tuple[Batch, int]:
        """Return the messages among these records, and how many bytes held whole records."""
        data = np.frombuffer(records, np.uint8)
        edges = np.empty(len(data) // _PREFIX + 1, np.int64)
        edges = edges[: _find_records(data, not in_chunk, edges) + 1]
        starts, ends = edges[:-1], edges[1:]
        is_message = data[starts] == MESSAGE
        for start, end in zip(starts[~is_message], ends[~is_message], strict=True):
            self._note(records[start], _Fields(records[start + _PREFIX : end]))
        starts, body = starts[is_message], starts[is_message] + MESSAGE_HEAD.itemsize
        sizes = ends[is_message] - body
        if (sizes < 0).any():
            raise struct.error("a message is shorter than its head")
        head = gather(data, starts, MESSAGE_HEAD.itemsize).view(MESSAGE_HEAD)[:, 0]
        topic, tag, time, sent = (head[name].astype(np.int64) for name, _ in _MESSAGE_FIELDS)
        if tag.any():
            self.extras.add(SEQUENCE_NUMBERS)
        return Batch(topic, time, sent, tag, body, sizes, data), int(edges[-1])

    def _note_channel(self, fields: _Fields) -> None:
        key, schema = fields.take("HH")
        name, serialization, pairs, extra = fields.text(), fields.text(), _Fields(fields.blob()), {}
        while pairs.at < len(pairs.data):
            label = pairs.blob()
            extra[label] = pairs.blob()
        self._unresolved |= schema not in self._schemas
        kind, language, definition = self._schemas.get(schema, self._schemas[0])
        if ros1 := serialization == "ros1":
            kind = kind.replace("/msg/", "/").replace("/", "/msg/")
        labels = b"md5sum" if ros1 else b"topic_type_hash", b"offered_qos_profiles"
        digest, qos = (extra.get(label, b"").decode(errors="replace") for label in labels)
        if key not in self.topics or not self.topics[key].type:
            described = definition, language, digest, qos
            self.topics[key] = Topic(name, kind, 0, serialization, *described, extra)

    def _note(self, opcode: int, fields: _Fields) -> None:
        if opcode == SCHEMA:
            (key,) = fields.take("H")
            self._schemas[key] = fields.text(), fields.text(), fields.blob()
        elif opcode == CHANNEL:
            self._note_channel(fields)
        elif opcode == ATTACHMENT:
            self.extras.add("attachments")
        elif opcode == METADATA and fields.text() != "rosbag2":
            self.extras.add("metadata records")
        elif opcode == CHUNK_INDEX:
            _, _, at, _ = fields.take("QQQQ")
            self._chunk_topics[at] = tuple(fields.numbers())
        elif opcode == STATISTICS:
            fields.take("QHIIIIQQ")
            self._counts = fields.numbers()
