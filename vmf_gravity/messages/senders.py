"""Several IMUs, told apart by name: a frame id, a device column, or a label in titles."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Iterable

MOST_IMUS = 32  # More frame ids than this name something other than devices.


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
            self.several = self.several or len(self.frames) <= MOST_IMUS
        elif len(self.frames) <= MOST_IMUS:
            self.frames.append(frame)


def names(frames: Iterable[bytes]) -> list[str]:
    return [frame.decode(errors="replace") for frame in frames]


def offer(choices: Iterable[str], flag: str = "--imu-frame") -> str:
    return "Choose one: " + " or ".join(f"{flag} {shlex.quote(name)}" for name in choices)


def is_named(frame: bytes, name: str) -> bool:
    return frame.lstrip(b"/") == name.lstrip("/").encode()


def accel_frame(chosen: str, gyros: Iterable[bytes], accels: Collection[bytes]) -> bytes | None:
    """Of the frames on an accelerometer's own topic, that of the IMU whose gyro's is `chosen`.

    It has the same name, or "accel" for "gyro" as on a RealSense. Failing that, one frame alone is
    taken, unless it is that of another of the `gyros`.
    """

    def pairs(gyro: str, accel: bytes) -> bool:
        return is_named(accel, gyro) or is_named(accel, gyro.replace("gyro", "accel"))

    own = [frame for frame in accels if pairs(chosen, frame)]
    if own or len(accels) != 1:
        return own[0] if own else None
    [only] = accels
    return None if any(pairs(name, only) for name in names(gyros)) else only


def no_accel(chosen: str, accels: Iterable[bytes]) -> str:
    found = ", ".join(map(repr, names(accels)))
    return (
        f"no acceleration is of the IMU {chosen!r}, but of {found}; give both halves one frame id"
    )
