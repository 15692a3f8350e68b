"""Several IMUs, told apart by name: a frame id, a device column, or a label in titles."""

from __future__ import annotations

import math
import shlex
from collections.abc import Collection, Iterable, Sequence

MOST_IMUS = 64  # More frame ids than this name something other than devices.
_FEW = 4  # More than this may be the values of a counter, so their readings must show them apart.
_ENOUGH = 20  # Changes of frame id from which they can.

Reading = tuple[float, Sequence[float]]  # A stamp in s, and a vector.


class Senders:
    """Frame ids that take turns are several IMUs. One that changes for good is no second IMU."""

    def __init__(self) -> None:
        self._latest: dict[bytes, Reading] = {}  # In the order of their first messages.
        self.last: bytes | None = None
        self.several, self._changes, self._apart = False, 0, 0

    @property
    def frames(self) -> list[bytes]:
        return list(self._latest)

    def note(self, frame: bytes, stamp: float, reading: Sequence[float]) -> None:
        """For each whole message whose frame id is not the `last`."""
        count = len(self._latest)
        if frame in self._latest and self.last in self._latest and count <= MOST_IMUS:
            (then, own), (before, other) = self._latest[frame], self._latest[self.last]
            at_once = 5 * count * (stamp - before) < stamp - then
            self._apart += at_once or math.dist(reading, other) > 2 * math.dist(reading, own)
            self._changes += 1
            self.several |= count <= _FEW or 2 * self._apart > max(self._changes, _ENOUGH)
        if frame in self._latest or count <= MOST_IMUS:
            self._latest[frame] = stamp, reading
        self.last = frame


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
