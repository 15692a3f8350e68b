"""Serialised messages in bulk, and the topics that they belong to."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from vmf_gravity._types import Bytes, Ints, Mask
from vmf_gravity.compiler import Kernel, active, compiled_form
from vmf_gravity.errors import InputError

MAX_RECORD = 1 << 30  # Bytes in one message or chunk, compressed or not.
BATCH_BYTES = 1 << 20

Warn = Callable[[str], None]


def damaged(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is damaged: {detail}. Restore it from a copy, or repair it first")


def cut_short(path: Path) -> str:
    return f"{path.name} is cut short (truncated); everything readable was recovered"


@dataclass
class Topic:
    name: str
    type: str
    count: int = 0
    serialization: str = "cdr"  # Or ros1.
    definition: bytes = b""  # A protobuf schema is no text.
    definition_format: str = "ros2msg"
    digest: str = ""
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
        columns = (self.topic, self.time, self.sent, self.tag, self.start, self.size)
        topic, time, sent, tag, start, size = (column[chosen] for column in columns)
        return Batch(topic, time, sent, tag, start, size, self.data)

    def messages(self) -> Iterator[tuple[int, int, bytearray]]:
        """sqlite3 binds a bytearray far quicker than bytes or a memoryview."""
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


class Storage(Protocol):
    """One file of a bag. Its batches name a topic by its key in `topics`."""

    topics: dict[int, Topic]
    extras: set[str]  # What the file has beside its messages, as far as it has been read.

    def batches(self, keys: Collection[int]) -> Iterator[Batch]: ...


def in_batches(messages: Iterable[tuple[int, int, bytes]]) -> Iterator[Batch]:
    pending, size = [], 0
    for message in messages:
        pending.append(message)
        if (size := size + len(message[2]) + 32) > BATCH_BYTES:
            yield Batch.of(pending)
            pending, size = [], 0
    if pending:
        yield Batch.of(pending)


def _copy(source: Bytes, target: Bytes) -> None:
    target[:] = source


@compiled_form(_copy)
def _copy_by_loop(source: Bytes, target: Bytes) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@Kernel
def _copy_all(source: Bytes, start: Ints, size: Ints, target: Bytes, at: Ints) -> None:
    for k in range(len(start)):
        _copy(source[start[k] : start[k] + size[k]], target[at[k] : at[k] + size[k]])


def _copy_into(parts: Sequence[Batch], target: Bytes, at: Ints) -> None:
    """Copy each message to its place in `target`."""
    for part, places in zip(parts, np.split(at, np.cumsum([*map(len, parts)])), strict=False):
        source = part.data.view()
        source.flags.writeable = False  # One signature for the compiler.
        _copy_all.bind(
            len(part) > 200 and active(), source, part.start, part.size, target, places
        )()


def column(parts: Sequence[Batch], name: str) -> Ints:
    return np.concatenate([getattr(part, name) for part in parts])


def framed(parts: Sequence[Batch], order: Ints, heads: np.ndarray) -> tuple[Bytes, Ints]:
    """The messages in this order, each after its record of `heads`, and where those start."""
    size, at = column(parts, "size") + heads.itemsize, np.empty_like(order)
    at[order] = np.cumsum(size[order]) - size[order]
    data = np.empty(size.sum(), np.uint8)
    _windows(data, heads.itemsize)[at] = heads.view(f"V{heads.itemsize}")
    _copy_into(parts, data, at + heads.itemsize)
    return data, at


def join(batches: Sequence[Batch]) -> Batch:
    """Concatenate batches, leaving behind the bytes that belong to none of their messages."""
    size = column(batches, "size")
    start, data = np.cumsum(size) - size, np.empty(size.sum(), np.uint8)
    _copy_into(batches, data, start)
    topic, time, sent, tag = (column(batches, name) for name in ("topic", "time", "sent", "tag"))
    return Batch(topic, time, sent, tag, start, size, data)


def coalesce(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Join the few messages that lie between camera frames, so that bulk work pays."""
    pending: list[Batch] = []
    size = 0
    for batch in batches:
        useful = int(batch.size.sum())
        if not pending and useful > BATCH_BYTES // 4:
            yield batch
        elif len(batch):
            pending.append(join([batch]))
            size += useful
            if size > BATCH_BYTES // 4:
                yield join(pending)
                pending, size = [], 0
    if pending:
        yield join(pending)


def _windows(data: Bytes, width: int) -> np.ndarray:
    """A view whose item i is the `width` bytes from i on. Items are copied faster than rows."""
    return np.ndarray(max(0, len(data) - width + 1), f"V{width}", data, 0, (1,))


def gather(data: Bytes, starts: Ints, width: int) -> Bytes:
    """The `width` bytes from each of `starts` on, as rows."""
    if not width or not len(starts):
        return np.empty((len(starts), width), np.uint8)
    rows: Bytes = _windows(data, width)[starts].view(np.uint8).reshape(-1, width)
    return rows
