"""Several IMUs, told apart by name: a frame id, a device column, or a label in titles."""

import math
import shlex
from collections.abc import Collection, Iterable, Sequence

MAX_IMUS = 64  # More frame ids than this name something other than devices.
_FEW = 4  # More frame ids may be a counter's values, so stamps or readings must tell them apart.
_MIN_CHANGES = 20  # The changes of frame id over which stamps and readings are judged, at least.

Reading = tuple[float, Sequence[float]]  # A stamp in s, and a vector.


class Senders:
    """Detects several IMUs by frame ids that alternate. A frame id that changes once is one IMU."""

    def __init__(self) -> None:
        self._latest: dict[bytes, Reading] = {}  # In the order of their first messages.
        self.last: bytes | None = None
        self.several, self._changes, self._distinct = False, 0, 0

    @property
    def frames(self) -> list[bytes]:
        return list(self._latest)

    def note(self, frame: bytes, stamp: float, reading: Sequence[float]) -> None:
        """Call this for each message that has its readings, and a frame id other than `last`."""
        count = len(self._latest)
        if frame in self._latest and self.last in self._latest and count <= MAX_IMUS:
            (then, own), (before, other) = self._latest[frame], self._latest[self.last]
            simultaneous = 5 * count * (stamp - before) < stamp - then
            nearer_its_own = math.dist(reading, other) > 2 * math.dist(reading, own)
            self._distinct += simultaneous or nearer_its_own
            self._changes += 1
            self.several |= count <= _FEW or 2 * self._distinct > max(self._changes, _MIN_CHANGES)
        if frame in self._latest or count <= MAX_IMUS:
            self._latest[frame] = stamp, reading
        self.last = frame


def names(frames: Iterable[bytes]) -> list[str]:
    return [frame.decode(errors="replace") for frame in frames]


def offer(choices: Iterable[str], flag: str = "--imu-frame") -> str:
    return "Choose one: " + " or ".join(f"{flag} {shlex.quote(name)}" for name in choices)


def is_named(frame: bytes, name: str) -> bool:
    return frame.lstrip(b"/") == name.lstrip("/").encode()


def accel_frame(chosen: str, gyros: Iterable[bytes], accels: Collection[bytes]) -> bytes | None:
    """The frame id among `accels` that belongs with the gyro's frame id `chosen`.

    It has the same name, or "accel" for "gyro" as on a RealSense. Failing that, the only one is
    taken, unless it belongs with another of the `gyros`.
    """

    def pairs(gyro: str, accel: bytes) -> bool:
        return is_named(accel, gyro) or is_named(accel, gyro.replace("gyro", "accel"))

    own = [frame for frame in accels if pairs(chosen, frame)]
    if own or len(accels) != 1:
        return own[0] if own else None
    [only] = accels
    return None if any(pairs(name, only) for name in names(gyros)) else only


def no_accel(chosen: str, accels: Iterable[bytes]) -> str:
    found, remedy = ", ".join(map(repr, names(accels))), "give both sensors one frame id"
    return f"no acceleration is of the IMU {chosen!r}, but of {found}; {remedy}"
