"""Detect a message that comes twice, as from a second relay. The copy may be many messages late."""

from dataclasses import dataclass

from vmf_gravity._types import Array
from vmf_gravity.compiler import matrix
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector

_KEPT = 128


@dataclass(slots=True)
class RecentMessages:
    count: int = 0  # Messages so far. The arrays are ring buffers of the latest ones.
    last_stamp: float = 0.0
    stamps: Array = matrix(_KEPT)
    checksums: Array = matrix(_KEPT)


def _is_kept(recent: RecentMessages, stamp: float, checksum: float) -> bool:
    for n in range(recent.count - 1, max(recent.count - _KEPT, 0) - 1, -1):
        if recent.stamps[n % _KEPT] < stamp:
            break
        if recent.stamps[n % _KEPT] == stamp and recent.checksums[n % _KEPT] == checksum:
            return True
    return False


def is_duplicate(recent: RecentMessages, stamp: float, gyro: Vector, accel: Vector) -> bool:
    """Whether a recent message had this stamp and these readings. If not, this one is kept."""
    checksum = gyro[0] + 0.7 * gyro[1] + 0.3 * gyro[2]
    if geo.present(accel):
        checksum += accel[0] + 0.7 * accel[1] + 0.3 * accel[2]
    if stamp <= recent.last_stamp and _is_kept(recent, stamp, checksum):
        return True
    recent.stamps[recent.count % _KEPT], recent.checksums[recent.count % _KEPT] = stamp, checksum
    recent.count, recent.last_stamp = recent.count + 1, stamp
    return False
