"""Write ROS 1 bags, with one connection for each publisher that the input had."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, join
from vmf_gravity.recordings.ros1 import reader as ros1

_HEADER_SIZE = 4096  # Of the first record's header and data. rosbag rewrites it in place.


def _word(value: int) -> bytes:
    return struct.pack("<I", value)


def _time(nanoseconds: int) -> bytes:
    if not 0 <= nanoseconds < 10**9 << 32:
        raise InputError(f"a ROS 1 bag cannot hold the time {nanoseconds} ns; write another format")
    return struct.pack("<II", *divmod(nanoseconds, 10**9))


def _fields(**fields: bytes) -> bytes:
    pairs = (name.encode() + b"=" + value for name, value in fields.items())
    return b"".join(_word(len(pair)) + pair for pair in pairs)


def _record(data: bytes | memoryview, **fields: bytes) -> bytes:
    header = _fields(**fields)
    return b"".join([_word(len(header)), header, _word(len(data)), data])


def _new_connection(topic: Topic) -> bytes:
    known = {
        name: topic.channel[name.encode()]
        for name in ("callerid", "latching")
        if name.encode() in topic.channel
    }
    return _fields(
        topic=topic.name.encode(),
        type=topic.type.replace("/msg/", "/").encode(),
        md5sum=topic.digest.encode() or b"*",
        message_definition=topic.definition,
        **{"latching": b"0"} | known,
    )


class Ros1Writer:
    def __init__(self, path: Path, topics: Sequence[Topic]) -> None:
        self._keys: dict[tuple[int, int], int] = {}  # By a message's topic and tag.
        self._connections: list[bytes] = []
        for index, topic in enumerate(topics):
            for tag, header in (topic.connections or {0: _new_connection(topic)}).items():
                key = self._keys[index, tag] = len(self._connections)
                self._connections.append(
                    _record(header, op=ros1.CONNECTION, conn=_word(key), topic=topic.name.encode())
                )
        self._chunks: list[bytes] = []
        self._file = path.open("xb")
        self._write_header(0)

    def _write_header(self, index: int) -> None:
        fields = {
            "op": ros1.BAG_HEADER,
            "index_pos": struct.pack("<Q", index),
            "conn_count": _word(len(self._connections)),
            "chunk_count": _word(len(self._chunks)),
        }
        padding = b" " * (_HEADER_SIZE - len(_fields(**fields)))
        self._file.seek(0)
        self._file.write(ros1.MAGIC + _record(padding, **fields))

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        """Write one chunk, and its index."""
        batch, start = join(parts)[order], self._file.tell()
        chunk = bytearray(b"" if self._chunks else b"".join(self._connections))
        entries: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for (topic, time, data), tag in zip(batch.messages(), batch.tag.tolist(), strict=True):
            key = self._keys[(topic, tag) if (topic, tag) in self._keys else (topic, 0)]
            entries[key].append((time, len(chunk)))
            chunk += _record(data, op=ros1.MESSAGE, conn=_word(key), time=_time(time))
        self._file.write(
            _record(memoryview(chunk), op=ros1.CHUNK, compression=b"none", size=_word(len(chunk)))
        )
        for key, places in entries.items():
            index = b"".join(_time(time) + _word(at) for time, at in sorted(places))
            self._file.write(
                _record(
                    index, op=ros1.INDEX, ver=_word(1), conn=_word(key), count=_word(len(places))
                )
            )
        self._chunks.append(
            _record(
                b"".join(_word(key) + _word(len(places)) for key, places in entries.items()),
                op=ros1.CHUNK_INFO,
                ver=_word(1),
                chunk_pos=struct.pack("<Q", start),
                start_time=_time(int(batch.time.min())),
                end_time=_time(int(batch.time.max())),
                count=_word(len(entries)),
            )
        )

    def finish(self) -> None:
        index = self._file.tell()
        self._file.writelines(self._connections + self._chunks)
        self._write_header(index)

    def close(self) -> None:
        self._file.close()
