"""Write ROS 1 bags, with one connection for each publisher that the input had."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, groups, join, put_headers
from vmf_gravity.recordings.codec import stamp_bytes
from vmf_gravity.recordings.output_file import OutputFile
from vmf_gravity.recordings.ros1 import reader as ros1

_HEADER_SIZE = 4096  # The first record is padded to this, since rosbag rewrites it in place.
_word = struct.Struct("<I").pack


def _fields(**fields: bytes) -> bytes:
    pairs = (name.encode() + b"=" + value for name, value in fields.items())
    return b"".join(_word(len(pair)) + pair for pair in pairs)


def _record(data: bytes, **fields: bytes) -> bytes:
    header = _fields(**fields)
    return b"".join([_word(len(header)), header, _word(len(data)), data])


def _new_connection(topic: Topic) -> bytes:
    return _fields(
        topic=topic.name.encode(),
        type=topic.type.replace("/msg/", "/").encode(),
        md5sum=topic.digest.encode() or b"*",
        message_definition=topic.definition,
        latching=topic.channel.get(b"latching", b"0"),
        callerid=topic.channel.get(b"callerid", b"/vmf_gravity"),
    )


# The bytes that come before a message's data, and a dtype that names the values among them.
_BLANK = _record(b"", op=ros1.MESSAGE, conn=bytes(4), time=bytes(8))
_HEAD = np.dtype([("", "V21"), ("conn", "<u4"), ("", "V9"), ("time", "u1", 8), ("size", "<u4")])


class Ros1Writer:
    def __init__(self, path: Path, topics: Sequence[Topic]) -> None:
        self._copied = np.array([bool(topic.connections) for topic in topics])
        self._keys: list[int] = []  # The topic and tag of each connection, as one number.
        self._connections: list[bytes] = []
        for index, topic in enumerate(topics):
            for tag, header in sorted((topic.connections or {0: _new_connection(topic)}).items()):
                names = {"conn": _word(len(self._keys)), "topic": topic.name.encode()}
                self._keys.append(index << 32 | tag)
                self._connections.append(_record(header, op=ros1.CONNECTION, **names))
        self._chunks: list[bytes] = []
        self._file = OutputFile(path)
        self._write_header(0)

    def _write_header(self, index: int) -> None:
        fields = {"op": ros1.BAG_HEADER, "index_pos": struct.pack("<Q", index)}
        fields |= {"conn_count": _word(len(self._keys)), "chunk_count": _word(len(self._chunks))}
        padding = b" " * (_HEADER_SIZE - len(_fields(**fields)))
        self._file.seek(0)
        self._file.write(ros1.MAGIC + _record(padding, **fields))

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        """Write one chunk and its indexes. The arguments are those of `join`."""
        batch = join(parts, order, _HEAD.itemsize)
        topic, time, start = batch.topic, batch.time, self._file.tell()
        if not 0 <= time.min() <= time.max() < 10**9 << 32:
            raise InputError(f"a ROS 1 bag cannot hold {time.max()} ns; write another format")
        head = np.frombuffer(bytearray(_BLANK * len(order)), _HEAD)
        keys = np.searchsorted(self._keys, topic << 32 | batch.tag * self._copied[topic])
        head["conn"], head["time"], head["size"] = keys, stamp_bytes(time), batch.size
        first = b"" if self._chunks else b"".join(self._connections)
        offsets = put_headers(batch, head) + len(first)
        data = first + batch.data.data
        self._file.write(_record(data, op=ros1.CHUNK, compression=b"none", size=_word(len(data))))
        by_time, counts = np.argsort(time, kind="stable"), []
        entries = np.column_stack([*np.divmod(time, 10**9), offsets]).astype("<u4")[by_time]
        for key, rows in groups(keys[by_time]):
            fields = {"ver": _word(1), "conn": _word(key), "count": _word(len(rows))}
            self._file.write(_record(entries[rows].tobytes(), op=ros1.INDEX, **fields))
            counts.append(fields["conn"] + fields["count"])
        info = {"op": ros1.CHUNK_INFO, "ver": _word(1), "chunk_pos": struct.pack("<Q", start)}
        info["start_time"], info["end_time"] = map(bytes, head["time"][by_time[[0, -1]]])
        self._chunks.append(_record(b"".join(counts), **info, count=_word(len(counts))))

    def finish(self) -> None:
        index = self._file.tell()
        self._file.writelines(self._connections + self._chunks)
        self._write_header(index)

    def close(self) -> None:
        self._file.close()
