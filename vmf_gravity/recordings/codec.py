"""Decode and encode, in bulk, the messages of `messages.layout`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vmf_gravity._types import Array, Bytes, Ints, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.messages import layout
from vmf_gravity.recordings.batch import Batch, Topic, gather, groups

_MAX_FRAME_ID = 1 << 16


@dataclass
class Stamped:
    """Decoded messages. Message i has the frame id `frames[frame[i]]`."""

    time: Ints  # Log time in ns.
    stamp: Ints  # Header stamp in ns.
    frame: Ints
    frames: list[bytes]
    body: Array

    def __getitem__(self, chosen: Ints | Mask) -> Stamped:
        time, stamp, frame = self.time[chosen], self.stamp[chosen], self.frame[chosen]
        return Stamped(time, stamp, frame, self.frames, self.body[chosen])


class _Reader:
    """Reads the same field of every message in a batch, each at its own offset."""

    def __init__(self, batch: Batch, topic: Topic) -> None:
        self.batch, self.topic, self.ros1 = batch, topic, topic.serialization == "ros1"
        self.at = np.zeros(len(batch), np.int64)
        prefix = self._bytes(layout.STAMP)
        self.big_endian: Mask = np.zeros(len(batch), bool) if self.ros1 else prefix[:, 1] == 0
        if not self.ros1 and not (plain := (prefix[:, 0] == 0) & (prefix[:, 1] < 2)).all():
            if ((prefix[:, 0] == 0) & np.isin(prefix[:, 1], layout.XCDR2)).any():
                raise InputError(f"on {topic.name}, {layout.XCDR2_ADVICE}")
            self._require(plain, "is not in plain CDR")

    def _require(self, good: Mask, fault: str) -> None:
        if not good.all():
            time = self.batch.time[np.argmin(good)]
            raise InputError(
                f"the message on {self.topic.name} logged at {time} ns {fault}: the bag is "
                f"damaged, or the topic is not the standard {self.topic.type}. Check how it was "
                "recorded"
            )

    def _advance(self, size: int | Ints) -> Ints:
        start, self.at = self.batch.start + self.at, self.at + size
        self._require(self.at <= self.batch.size, "is shorter than its length fields say")
        return start

    def _bytes(self, size: int) -> Bytes:
        return gather(self.batch.data, self._advance(size), size)

    def numbers(self, kind: str, count: int) -> np.ndarray:
        size = np.dtype(kind).itemsize
        if not self.ros1:
            self.at += layout.padding(self.at, size)
        values = self._bytes(size * count).view(kind)
        if self.big_endian.any():
            values[self.big_endian] = values[self.big_endian].byteswap()
        return values

    def names(self) -> tuple[Ints, list[bytes]]:
        """Read a string. Return the distinct ones, and which of them each message has."""
        lengths = self.numbers("<u4", 1)[:, 0].astype(np.int64)
        self._require(lengths <= _MAX_FRAME_ID, "has a frame id of absurd length")
        start = self._advance(lengths)
        which, found = np.zeros(len(start), np.int64), dict[bytes, int]()
        for length, rows in groups(lengths):
            texts = gather(self.batch.data, start[rows], length)
            distinct, back = texts[:1], np.zeros(1, np.int64)
            if (texts != texts[0]).any():
                distinct, back = np.unique(texts, axis=0, return_inverse=True)
            keys = [found.setdefault(text.tobytes().rstrip(b"\0"), len(found)) for text in distinct]
            which[rows] = np.array(keys)[np.ravel(back)]
        return which, list(found)


def decode(batch: Batch, topic: Topic, doubles: int, *, child_frame: bool = False) -> Stamped:
    """Decode each header and this many doubles. `child_frame` takes Odometry's child_frame_id."""
    reader = _Reader(batch, topic)
    seconds = reader.numbers("<u4" if reader.ros1 else "<i4", 1)[:, 0].astype(np.int64)
    stamps, names = seconds * 10**9 + reader.numbers("<u4", 1)[:, 0], reader.names()
    if child_frame:
        names = reader.names()
    return Stamped(batch.time, stamps, *names, reader.numbers("<f8", doubles))


def stamp_bytes(stamps: Ints) -> Bytes:
    return np.column_stack(np.divmod(stamps, 10**9)).astype("<u4").view(np.uint8)


def encode(
    messages: Stamped, body: Array, topic: int, *, ros1: bool
) -> Iterator[tuple[Batch, Ints]]:
    """Put `body` under the headers of `messages`. Yield a batch for each frame id, and its rows."""
    for frame, rows in groups(messages.frame):
        header = layout.header(0, 0, messages.frames[frame], ros1=ros1)
        out = np.empty((len(rows), len(header) + 8 * body.shape[1]), np.uint8)
        out[:, : len(header)] = np.frombuffer(header, np.uint8)
        out[:, layout.STAMP : layout.FRAME_LENGTH] = stamp_bytes(messages.stamp[rows])
        chosen = body if len(rows) == len(body) else body[rows]
        out[:, len(header) :] = chosen.astype("<f8", copy=False).view(np.uint8)
        yield Batch.of_equal_size(topic, messages.time[rows], out), rows
