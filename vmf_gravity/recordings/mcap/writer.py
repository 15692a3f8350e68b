"""Write indexed MCAP a batch at a time, without an object for each message."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.recordings.batch import Batch, Topic, groups, join, put_headers
from vmf_gravity.recordings.mcap import reader as mcap
from vmf_gravity.recordings.output_file import OutputFile


def _blob(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _texts(*texts: str) -> bytes:
    return b"".join(_blob(text.encode()) for text in texts)


def _numbers(values: dict[int, int]) -> bytes:
    return _blob(b"".join(struct.pack("<HQ", *item) for item in values.items()))


def _record(opcode: int, *parts: bytes, more: int = 0) -> bytes:
    body = b"".join(parts)
    return struct.pack("<BQ", opcode, len(body) + more) + body


def _metadata(topic: Topic) -> dict[bytes, bytes]:
    """A channel's metadata. That of a copied channel gains only the QoS from metadata.yaml."""
    qos = {b"offered_qos_profiles": topic.qos.encode()}
    if not topic.channel and topic.serialization == "cdr":
        return qos | {b"topic_type_hash": topic.digest.encode()}
    return topic.channel | (qos if topic.qos else {})


class McapWriter:
    """Topic i of `topics` becomes channel i + 1."""

    suffix = ".mcap"

    def __init__(self, path: Path, topics: Sequence[Topic], _version: int) -> None:
        schemas: dict[bytes, int] = {}
        self._channels = []
        for key, topic in enumerate(topics, 1):
            language = topic.definition_format if topic.definition or topic.channel else ""
            schema = _texts(topic.type, language) + _blob(topic.definition)
            number = schemas.setdefault(schema, len(schemas) + 1) if topic.type else 0
            extra = b"".join(_blob(label) + _blob(x) for label, x in _metadata(topic).items())
            ids, names = struct.pack("<HH", key, number), _texts(topic.name, topic.serialization)
            self._channels.append(_record(mcap.CHANNEL, ids, names, _blob(extra)))
        self._schemas = [_record(mcap.SCHEMA, struct.pack("<H", n), x) for x, n in schemas.items()]
        self._chunks: list[bytes] = []
        self._file = OutputFile(path)
        header = _record(mcap.HEADER, _texts("ros2", "vmf_gravity"))
        self._file.writelines([mcap.MAGIC, header, *self._schemas, *self._channels])

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        """Write one chunk and its indexes. The arguments are those of `join`."""
        head = np.zeros(len(order), mcap.MESSAGE_HEAD)
        batch = join(parts, order, head.itemsize)
        head["opcode"], head["length"] = mcap.MESSAGE, batch.size + head.itemsize - 9
        head["channel"], head["sequence"] = batch.topic + 1, batch.tag
        head["time"], head["sent"] = batch.time, batch.sent
        entries, data = np.column_stack([batch.time, put_headers(batch, head)]), batch.data
        span = struct.pack("<qq", batch.time.min(), batch.time.max())
        sizes = struct.pack("<QIIQ", len(data), 0, 0, len(data))  # No checksum, no compression.
        start, chunk = self._file.tell(), _record(mcap.CHUNK, span, sizes, more=len(data))
        end, offsets, indexes = start + len(chunk) + len(data), {}, bytearray()
        for channel, rows in groups(head["channel"]):
            offsets[channel] = end + len(indexes)
            index = _blob(entries[rows].astype("<i8").tobytes())
            indexes += _record(mcap.MESSAGE_INDEX, struct.pack("<H", channel), index)
        self._file.writelines([chunk, data.data, indexes])
        place = struct.pack("<QQ", start, end - start)
        tail = struct.pack("<QIQQ", len(indexes), 0, len(data), len(data))
        self._chunks.append(_record(mcap.CHUNK_INDEX, span, place, _numbers(offsets), tail))

    def finish(self, counts: Sequence[int], span: tuple[int, int], metadata: str) -> None:
        file, name = self._file, _texts("rosbag2")
        record = _record(mcap.METADATA, name, _blob(_texts("serialized_metadata", metadata)))
        index = _record(mcap.METADATA_INDEX, struct.pack("<QQ", file.tell(), len(record)), name)
        file.write(record + _record(mcap.DATA_END, bytes(4)))
        totals = (sum(counts), len(self._schemas), len(self._channels), 0, 1, len(self._chunks))
        statistics = struct.pack("<QHIIIIqq", *totals, *span) + _numbers(dict(enumerate(counts, 1)))
        kinds = self._schemas, self._channels, [_record(mcap.STATISTICS, statistics)], self._chunks
        summary, offsets = file.tell(), []
        for data in map(b"".join, (*kinds, [index])):
            place = struct.pack("<QQ", file.tell(), len(data))
            offsets.append(_record(mcap.SUMMARY_OFFSET, data[:1], place))
            file.write(data)
        footer = _record(mcap.FOOTER, struct.pack("<QQI", summary, file.tell(), 0))
        file.writelines([*offsets, footer, mcap.MAGIC])

    def close(self) -> None:
        self._file.close()
