"""Match magnetic fields to IMU samples by their stamps, in whatever order the two arrive."""

import math
from collections import deque

from vmf_gravity.estimation.geometry import Quaternion
from vmf_gravity.messages.conventions import SAME_CLOCK

Field = tuple[float, ...]
_CAPACITY = 2000  # The length of the queue of fields, and of the history of attitudes.
_LONGEST_STEP = 0.1  # s


class _TopicClock:
    def __init__(self) -> None:
        self.latest = math.nan  # The latest stamp.
        self.offset = math.nan  # Stamp minus arrival time, for the least delayed message (s).

    def update(self, stamp: float, arrival: float) -> bool:
        """Return whether the stamps have jumped back."""
        offset, jumped_back = stamp - arrival, stamp < self.latest
        self.offset = max(offset, self.offset) if stamp >= self.latest else offset
        self.latest = stamp
        return jumped_back


class Pairing:
    """A field that is stamped by another clock than the IMU's goes with the next IMU sample."""

    def __init__(self) -> None:
        self._imu, self._mag = _TopicClock(), _TopicClock()
        self._fields = deque[tuple[float, Field]](maxlen=_CAPACITY)
        self._attitudes = deque[tuple[float, Quaternion]](maxlen=_CAPACITY)

    def add_field(self, stamp: float, arrival: float, field: Field) -> None:
        stuck, jumped_back = stamp == self._mag.latest, self._mag.update(stamp, arrival)
        same_clock = not stuck and abs(self._mag.offset - self._imu.offset) < SAME_CLOCK
        if jumped_back or not same_clock:
            self._fields.clear()
        self._fields.append((stamp if same_clock else math.nan, field))

    def match(self, stamp: float, arrival: float) -> tuple[Field | None, Quaternion | None]:
        """Return the field to use with this IMU sample and, for a late one, the attitude then."""
        tolerance = 0.5 * min(stamp - self._imu.latest, _LONGEST_STEP)
        if self._imu.update(stamp, arrival):
            self.forget_attitudes()
        when, field = math.nan, None
        # The negated comparisons also hold for a stamp of NaN.
        while self._fields and not self._fields[0][0] > stamp + tolerance:
            when, field = self._fields.popleft()
        if not when < stamp - tolerance or tolerance <= 0.0:
            return field, None
        for then, attitude in reversed(self._attitudes):
            if then <= when + tolerance:
                return (field, attitude) if when - then < SAME_CLOCK else (None, None)
        return None, None

    def add_attitude(self, attitude: Quaternion) -> None:
        """Record the attitude of the sample that was last given to `match`."""
        self._attitudes.append((self._imu.latest, attitude))

    def forget_attitudes(self) -> None:
        """Call this when the world frame may have changed, as on a reset."""
        self._attitudes.clear()
