"""Two IMUs on one topic, told apart by their frame ids."""

from __future__ import annotations

from collections.abc import Iterable

_MOST = 4  # More frame ids than this name something other than devices.


class Senders:
    """Is shown the frame id of each whole message. One that changes for good is no second IMU."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []  # In the order of their first messages.
        self.several = False
        self._last: bytes | None = None

    def note(self, frame: bytes) -> None:
        if frame == self._last:
            return
        self._last = frame
        if frame in self.frames:
            self.several = self.several or len(self.frames) <= _MOST
        elif len(self.frames) <= _MOST:
            self.frames.append(frame)


def names(frames: Iterable[bytes]) -> list[str]:
    return [frame.decode(errors="replace") for frame in frames]


def is_named(frame: bytes, name: str) -> bool:
    return frame.lstrip(b"/") == name.lstrip("/").encode()
