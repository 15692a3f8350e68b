"""Match magnetic fields to IMU samples by their stamps, in whatever order the two arrive."""

from __future__ import annotations

import math
from collections import deque

from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.messages.conventions import SAME_CLOCK

Field = tuple[float, ...]
_KEPT = 2000  # Fields that wait, and attitudes that are remembered.
_LONGEST_STEP = 0.1  # s


class _Stamps:
    """Those of one topic."""

    def __init__(self) -> None:
        self.latest = math.nan
        self.offset = math.nan  # s from our clock to theirs, by the message that came soonest.

    def follow(self, stamp: float, arrival: float) -> bool:
        """Return whether they have gone back."""
        offset, back = stamp - arrival, stamp < self.latest
        self.offset = max(offset, self.offset) if stamp >= self.latest else offset
        self.latest = stamp
        return back


class Pairing:
    """Fields that are stamped by another clock than the IMU's go with its next sample."""

    def __init__(self) -> None:
        self._imu, self._mag = _Stamps(), _Stamps()
        self._waiting = deque[tuple[float, Field]](maxlen=_KEPT)
        self._past = deque[tuple[float, Quaternion]](maxlen=_KEPT)

    def offer(self, stamp: float, arrival: float, field: Field) -> None:
        stuck, back = stamp == self._mag.latest, self._mag.follow(stamp, arrival)
        believed = not stuck and abs(self._mag.offset - self._imu.offset) < SAME_CLOCK
        if back or not believed:
            self._waiting.clear()
        self._waiting.append((stamp if believed else math.nan, field))

    def take(self, stamp: float, arrival: float) -> tuple[Field | None, Quaternion | None]:
        """The field for this sample and, if it is an earlier one's, that one's attitude."""
        half = 0.5 * min(stamp - self._imu.latest, _LONGEST_STEP)
        if self._imu.follow(stamp, arrival):
            self.forget()
        when, field = math.nan, None
        while self._waiting and not self._waiting[0][0] > stamp + half:
            when, field = self._waiting.popleft()
        if not when < stamp - half or half <= 0.0:
            return field, None
        for then, attitude in reversed(self._past):
            if then <= when + half:
                return (field, attitude) if when - then < SAME_CLOCK else (None, None)
        return None, None

    def forget(self) -> None:
        """The attitudes so far may be in another world frame."""
        self._past.clear()

    def remember(self, attitude: Quaternion) -> None:
        """That of the sample last given to `take`."""
        self._past.append((self._imu.latest, attitude))
