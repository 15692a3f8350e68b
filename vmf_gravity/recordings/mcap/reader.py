"""Read MCAP a chunk at a time. The summary is optional, and serves to count and skip messages."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vmf_gravity._types import Bytes, Ints
from vmf_gravity.compiler import Kernel
from vmf_gravity.recordings.batch import MAX_RECORD, Batch, Topic, Warn, cut_short, damaged, gather
from vmf_gravity.recordings.compression import decompress

MAGIC = b"\x89MCAP0\r\n"
HEADER, FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX, CHUNK_INDEX = range(1, 9)
ATTACHMENT, _, STATISTICS, METADATA, METADATA_INDEX, SUMMARY_OFFSET, DATA_END = range(9, 16)
SEQUENCE_NUMBERS = "sequence numbers"  # An entry of `extras`.
_MESSAGE_FIELDS = [("channel", "<u2"), ("sequence", "<u4"), ("time", "<i8"), ("sent", "<i8")]
MESSAGE_HEAD = np.dtype([("opcode", "u1"), ("length", "<u8"), *_MESSAGE_FIELDS])
_PREFIX = 9  # Every record starts with its opcode and length.
_FOOTER_SIZE = _PREFIX + 20 + len(MAGIC)
_READ_AHEAD = 1 << 20  # Bytes that are read at once where messages lie outside chunks.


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


class _Fields(io.BytesIO):
    """Reads the fields of one record in order. Raises struct.error if it is too short for them."""

    def take(self, layout: str) -> tuple[int, ...]:
        return struct.unpack("<" + layout, self.read(struct.calcsize("<" + layout)))

    def blob(self) -> bytes:
        (size,) = self.take("I")
        if len(data := self.read(size)) < size:
            raise struct.error("a field is longer than its record")
        return data

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def numbers(self) -> dict[int, int]:
        return dict(struct.iter_unpack("<HQ", self.blob()))


class McapFile:
    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._size = path, path.stat().st_size
        self.topics: dict[int, Topic] = {}
        self.extras: set[str] = set()
        self._schemas = {0: ("", "", b"")}  # A channel without a schema names schema 0.
        self._schema_missing = False  # A summary may list channels without their schemas.
        self._chunk_topics: dict[int, Collection[int]] = {}  # By the chunk's offset.
        self._counts: dict[int, int] = {}
        with path.open("rb") as file:
            file.seek(max(0, self._size - _FOOTER_SIZE))
            footer = file.read()
            self._complete = len(footer) == _FOOTER_SIZE and footer.endswith(MAGIC)
            if not self._complete:
                warn(cut_short(path))
            elif (summary := struct.unpack_from("<Q", footer, _PREFIX)[0]) > self._size:
                raise damaged(path, "its footer points outside the file")
            elif summary:
                for _ in self._walk(file, summary, ()):
                    pass
            counts = self._counts
            if not counts or not counts.keys() <= self.topics.keys() or self._schema_missing:
                everything = self._walk(file, len(MAGIC), None)
                counts = Counter(key for batch in everything for key in batch.topic.tolist())
        for key, topic in self.topics.items():
            topic.count = counts.get(key, 0)

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        with self.path.open("rb") as file:
            for batch in self._walk(file, len(MAGIC), keys):
                yield batch[np.isin(batch.topic, list(keys))]

    def _walk(self, file: BinaryIO, at: int, keys: Collection[int] | None) -> Iterator[Batch]:
        """Read the records from `at` to the end of their section. Skip chunks without `keys`."""
        while at + _PREFIX <= self._size:
            file.seek(at)
            opcode, length = struct.unpack("<BQ", file.read(_PREFIX))
            cut = length > self._size - at - _PREFIX
            if opcode in {DATA_END, FOOTER} or (opcode == 0 and not self._complete):
                return  # Power loss can leave zeros at the end.
            if opcode == 0 or length > MAX_RECORD or (cut and self._complete):
                raise damaged(self.path, f"the record at byte {at} claims a length of {length}")
            if cut and opcode != CHUNK:
                return
            end, present = at + _PREFIX + length, self._chunk_topics.get(at)
            try:
                if opcode == MESSAGE:
                    file.seek(at)
                    batch, used = self._split(file.read(max(end - at, _READ_AHEAD)), in_chunk=False)
                    end = at + used
                    yield batch
                elif opcode == CHUNK and (
                    not present or keys is None or any(k in present for k in keys)
                ):
                    yield self._open_chunk(file.read(length), at, cut=cut)
                elif opcode in {SCHEMA, CHANNEL, CHUNK_INDEX, STATISTICS, METADATA, ATTACHMENT}:
                    self._read_record(
                        opcode, _Fields(file.read(0 if opcode == ATTACHMENT else length))
                    )
            except struct.error as error:
                if cut:
                    return
                raise damaged(self.path, f"a length in the record at byte {at} is wrong") from error
            at = end
        if self._complete:
            raise damaged(self.path, "the lengths of its records do not lead to its footer")

    def _open_chunk(self, record: bytes, at: int, *, cut: bool) -> Batch:
        fields = _Fields(record)
        _, _, size, checksum = fields.take("QQQI")
        method = fields.text()
        (stored,) = fields.take("Q")
        start = fields.tell()
        if size > MAX_RECORD or (stored > len(record) - start and not cut):
            raise damaged(self.path, f"the chunk at byte {at} claims a size of {max(size, stored)}")
        data = decompress(self.path, method, record[start : start + stored], size)
        if method:
            self.extras.add("compression")
        batch, used = self._split(data, in_chunk=True)
        zeroed = not self._complete and not data[used:].strip(b"\0")
        if not cut and not zeroed:
            if not used == len(data) == size:
                raise damaged(self.path, f"a length in the chunk at byte {at} is wrong")
            if checksum and zlib.crc32(data) != checksum:
                raise damaged(self.path, f"the chunk at byte {at} fails its checksum")
        if zeroed and used < len(data):  # The zeros may begin inside the last message.
            return batch[np.arange(max(0, len(batch) - 1))]
        return batch

    def _split(self, records: bytes, *, in_chunk: bool) -> tuple[Batch, int]:
        """Return the messages among these records, and how many bytes the whole records take."""
        data = np.frombuffer(records, np.uint8)
        edges = np.empty(len(data) // _PREFIX + 1, np.int64)
        edges = edges[: _find_records(data, not in_chunk, edges) + 1]
        starts, ends = edges[:-1], edges[1:]
        is_message = data[starts] == MESSAGE
        for start, end in zip(starts[~is_message], ends[~is_message], strict=True):
            self._read_record(records[start], _Fields(records[start + _PREFIX : end]))
        starts, body = starts[is_message], starts[is_message] + MESSAGE_HEAD.itemsize
        sizes = ends[is_message] - body
        if (sizes < 0).any():
            raise struct.error("a message is shorter than its head")
        head = gather(data, starts, MESSAGE_HEAD.itemsize).view(MESSAGE_HEAD)[:, 0]
        topic, tag, time, sent = (head[name].astype(np.int64) for name, _ in _MESSAGE_FIELDS)
        if tag.any():
            self.extras.add(SEQUENCE_NUMBERS)
        return Batch(topic, time, sent, tag, body, sizes, data), int(edges[-1])

    def _read_channel(self, fields: _Fields) -> None:
        key, schema = fields.take("HH")
        name, serialization, encoded = fields.text(), fields.text(), fields.blob()
        pairs, extra = _Fields(encoded), {}
        while pairs.tell() < len(encoded):
            label = pairs.blob()
            extra[label] = pairs.blob()
        self._schema_missing |= schema not in self._schemas
        kind, language, definition = self._schemas.get(schema, self._schemas[0])
        if ros1 := serialization == "ros1":
            kind = kind.replace("/msg/", "/").replace("/", "/msg/")
        labels = b"md5sum" if ros1 else b"topic_type_hash", b"offered_qos_profiles"
        digest, qos = (extra.get(label, b"").decode(errors="replace") for label in labels)
        if key not in self.topics or not self.topics[key].type:
            described = definition, language, digest, qos
            self.topics[key] = Topic(name, kind, 0, serialization, *described, extra)

    def _read_record(self, opcode: int, fields: _Fields) -> None:
        if opcode == SCHEMA:
            (key,) = fields.take("H")
            self._schemas[key] = fields.text(), fields.text(), fields.blob()
        elif opcode == CHANNEL:
            self._read_channel(fields)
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
