"""Write ROS 1 bags, with one connection for each publisher that the input had."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, column, framed
from vmf_gravity.recordings.codec import stamp_bytes
from vmf_gravity.recordings.ros1 import reader as ros1

_HEADER_SIZE = 4096  # Of the first record's header and data. rosbag rewrites it in place.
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


# All that comes before a message's data, and where its values lie in that.
_BLANK = _record(b"", op=ros1.MESSAGE, conn=bytes(4), time=bytes(8))
_HEAD = np.dtype([("", "V21"), ("conn", "<u4"), ("", "V9"), ("time", "u1", 8), ("size", "<u4")])


class Ros1Writer:
    def __init__(self, path: Path, topics: Sequence[Topic]) -> None:
        self._copied = np.array([bool(topic.connections) for topic in topics])
        self._keys, self._connections = list[int](), list[bytes]()  # Keyed by topic and tag.
        for index, topic in enumerate(topics):
            for tag, header in sorted((topic.connections or {0: _new_connection(topic)}).items()):
                names = {"conn": _word(len(self._keys)), "topic": topic.name.encode()}
                self._keys.append(index << 32 | tag)
                self._connections.append(_record(header, op=ros1.CONNECTION, **names))
        self._chunks: list[bytes] = []
        self._file = path.open("xb")
        self._write_header(0)

    def _write_header(self, index: int) -> None:
        fields = {"op": ros1.BAG_HEADER, "index_pos": struct.pack("<Q", index)}
        fields |= {"conn_count": _word(len(self._keys)), "chunk_count": _word(len(self._chunks))}
        padding = b" " * (_HEADER_SIZE - len(_fields(**fields)))
        self._file.seek(0)
        self._file.write(ros1.MAGIC + _record(padding, **fields))

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        """Write one chunk, and its index."""
        topic, time, start = column(parts, "topic"), column(parts, "time"), self._file.tell()
        if not 0 <= time.min() <= time.max() < 10**9 << 32:
            raise InputError(f"a ROS 1 bag cannot hold {time.max()} ns; write another format")
        head = np.frombuffer(bytearray(_BLANK * len(order)), _HEAD)
        keys = np.searchsorted(self._keys, topic << 32 | column(parts, "tag") * self._copied[topic])
        head["conn"], head["time"], head["size"] = keys, stamp_bytes(time), column(parts, "size")
        data, at = framed(parts, order, head)
        first = b"" if self._chunks else b"".join(self._connections)
        size = _word(len(first) + len(data))
        self._file.write(_record(first + data.data, op=ros1.CHUNK, compression=b"none", size=size))
        entries = np.column_stack([*np.divmod(time, 10**9), at + len(first)]).astype("<u4")
        by_time, counts = np.lexsort((at, time)), {}
        for key in np.unique(keys).tolist():
            index = entries[by_time[keys[by_time] == key]]
            conn, counts[key] = _word(key), _word(len(index))
            self._file.write(
                _record(index.tobytes(), op=ros1.INDEX, ver=_word(1), conn=conn, count=counts[key])
            )
        info = {"op": ros1.CHUNK_INFO, "ver": _word(1), "chunk_pos": struct.pack("<Q", start)}
        info["start_time"], info["end_time"] = map(bytes, head["time"][by_time[[0, -1]]])
        listed = b"".join(_word(key) + count for key, count in counts.items())
        self._chunks.append(_record(listed, **info, count=_word(len(counts))))

    def finish(self) -> None:
        index = self._file.tell()
        self._file.writelines(self._connections + self._chunks)
        self._write_header(index)

    def close(self) -> None:
        self._file.close()
