"""Serialised messages in bulk, and the topics that they belong to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vmf_gravity._types import Bytes, Ints, Mask
from vmf_gravity.errors import InputError

MAX_RECORD = 1 << 30  # The most bytes in one message or chunk, compressed or not.
_BATCH_BYTES = 1 << 20

Warn = Callable[[str], None]
Check = Callable[[Path], object]  # It is called with every file before that is opened.


def damaged(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is damaged: {detail}. Restore it from a copy, or repair it first")


def cut_short(path: Path) -> str:
    return f"{path.name} is cut short (truncated); everything readable was recovered"


@dataclass
class Topic:
    name: str
    type: str
    count: int = 0
    serialization: str = "cdr"  # Only "cdr" and "ros1" are decoded.
    definition: bytes = b""  # Bytes, since a protobuf schema is binary.
    definition_format: str = "ros2msg"
    digest: str = ""  # ROS 1's MD5 sum, or ROS 2's type hash.
    qos: str = ""  # YAML text as the recorder wrote it.
    channel: dict[bytes, bytes] = field(default_factory=dict)  # MCAP's metadata.
    connections: dict[int, bytes] = field(default_factory=dict)  # ROS 1's header of each publisher.


@dataclass
class Batch:
    """Message i is `data[start[i]:][:size[i]]`. Times are in ns."""

    topic: Ints
    time: Ints  # When it was logged.
    sent: Ints  # When it was published, where the storage knows.
    tag: Ints  # MCAP's sequence number, or the key of ROS 1's connection.
    start: Ints
    size: Ints
    data: Bytes

    def __len__(self) -> int:
        return len(self.topic)

    def __getitem__(self, chosen: Ints | Mask) -> Batch:
        topic, time, sent, tag, start, size = (column[chosen] for column in self.columns())
        return Batch(topic, time, sent, tag, start, size, self.data)

    def columns(self) -> tuple[Ints, ...]:
        return self.topic, self.time, self.sent, self.tag, self.start, self.size

    def messages(self) -> Iterator[tuple[int, int, bytearray]]:
        """Each topic, log time and payload. sqlite3 binds a bytearray far quicker than bytes."""
        spans = map(slice, self.start.tolist(), (self.start + self.size).tolist())
        data = map(bytearray(self.data).__getitem__, spans)
        return zip(self.topic.tolist(), self.time.tolist(), data, strict=True)

    @classmethod
    def of(cls, messages: Sequence[tuple[int, int, bytes]]) -> Batch:
        topics, times, payloads = zip(*messages, strict=True)
        size = np.fromiter(map(len, payloads), np.int64, len(payloads))
        time, data = np.array(times, np.int64), np.frombuffer(b"".join(payloads), np.uint8)
        topic = np.array(topics, np.int64)
        return cls(topic, time, time, 0 * time, np.cumsum(size) - size, size, data)

    @classmethod
    def of_equal_size(cls, topic: int, time: Ints, messages: Bytes) -> Batch:
        count, size = messages.shape
        topics, sizes = np.full(count, topic), np.full(count, size)
        return cls(topics, time, time, 0 * time, np.arange(count) * size, sizes, messages.ravel())


def groups(keys: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each distinct key in ascending order, with the indexes at which it occurs."""
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[rows[0]]), rows


def _windows(data: Bytes, width: int) -> np.ndarray:
    """A view whose item i is the `width` bytes from i on. numpy copies items faster than rows."""
    return np.ndarray(max(0, len(data) - width + 1), f"V{width}", data, 0, (1,))


def gather(data: Bytes, starts: Ints, width: int) -> Bytes:
    """The `width` bytes from each of `starts` on, as rows."""
    if not width or not len(starts):
        return np.empty((len(starts), width), np.uint8)
    return np.asarray(_windows(data, width)[starts].view(np.uint8).reshape(-1, width))


def join(parts: Sequence[Batch], order: Ints | None = None, gap: int = 0) -> Batch:
    """Copy the messages of these batches into one, and leave their unused bytes behind.

    `order` indexes the concatenated messages. `gap` bytes stay free before each, for `put_headers`.
    """
    topic, time, sent, tag, start, size = np.hstack([part.columns() for part in parts])
    order = np.arange(len(size)) if order is None else order
    start[order] = np.cumsum(size[order] + gap) - size[order]
    data, first = np.empty(size.sum() + gap * len(size), np.uint8), 0
    for part in parts:
        for width, rows in groups(part.size):
            if width:
                messages = _windows(part.data, width)[part.start[rows]]
                _windows(data, width)[start[first + rows]] = messages
        first += len(part)
    return Batch(topic, time, sent, tag, start, size, data)[order]


def put_headers(batch: Batch, headers: np.ndarray) -> Ints:
    """Write one record into the gap before each message, and return where the records start."""
    starts = batch.start - headers.itemsize
    _windows(batch.data, headers.itemsize)[starts] = headers.view(f"V{headers.itemsize}")
    return starts


def in_batches(messages: Iterable[tuple[int, int, bytes]]) -> Iterator[Batch]:
    pending, size = [], 0
    for message in messages:
        pending.append(message)
        if (size := size + len(message[2]) + 32) > _BATCH_BYTES:
            yield Batch.of(pending)
            pending, size = [], 0
    if pending:
        yield Batch.of(pending)


def coalesce(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Join small batches, such as those between camera frames, so that bulk work pays."""
    pending, size = list[Batch](), 0
    for batch in batches:
        useful = int(batch.size.sum())
        if not pending and useful > _BATCH_BYTES // 4:
            yield batch
        elif len(batch):
            pending.append(join([batch]))  # The copy lets go of the rest of its chunk.
            size += useful
            if size > _BATCH_BYTES // 4:
                yield join(pending)
                pending, size = [], 0
    if pending:
        yield join(pending)
