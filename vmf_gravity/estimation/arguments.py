"""From what the library's users pass to arrays of floats, or to an error that names the cause."""

import datetime
import math
import sys
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.estimation.screening.values import scales
from vmf_gravity.settings.groups import Config

_SHORTEST, _LONGEST = 1e-5, 2.4  # s between the samples of any IMU's log.
_SLOW = 0.4  # s: a longer step may be a slow logger's, or one in ms at 500 Hz to 2 kHz.
_FLOAT = np.dtype(np.float64)


def _as_float(item: Any) -> Any:
    if (pandas := sys.modules.get("pandas")) and pandas.isna(item) is True:
        return math.nan
    if isinstance(item, datetime.datetime):  # As numpy does, take one with no zone for UTC.
        return item.replace(tzinfo=item.tzinfo or datetime.timezone.utc).timestamp()
    return item.total_seconds() if isinstance(item, datetime.timedelta) else item


def numbers(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Dates and durations become seconds, and what is masked or missing becomes NaN."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape:
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "Mm":
            start = np.datetime64(0, "s") if array.dtype.kind == "M" else np.timedelta64(0, "s")
            array = (array - start) / np.timedelta64(1, "s")
        elif array.dtype == object:
            array = np.frompyfunc(_as_float, 1, 1)(array)
        array = np.asarray(array, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, in shape {shape}: {error}") from error
    if array.shape != shape and not array.size == 0 == shape[0]:
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {shape}")
    return np.where(value.mask, np.nan, array) if isinstance(value, np.ma.MaskedArray) else array


def contiguous(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = numbers(name, value, shape).reshape(shape)
    return array if array.flags.carray else array.copy()


def _tilts_too_little(step: float, gyro: Array, accel: Array) -> bool:
    """Whether the force turns far less than the gyro says it does in steps of this many seconds."""
    with np.errstate(all="ignore"):
        up = accel / np.linalg.norm(accel, axis=1, keepdims=True)
        turns = np.linalg.norm([step * np.cross(gyro, up)[1:], np.diff(up, axis=0)], axis=2)
    expected, seen = np.percentile(np.nan_to_num(turns, posinf=0), 90, axis=1)
    return bool(expected > max(0.05, 4 * seen))


def check_seconds(t: Array, gyro: Array, accel: Array, config: Config) -> None:
    """Refuse times in another unit. The paper's model takes any step."""
    if config.constant_dt or config.model == "paper" or len(t) < 10:
        return
    first = t[:1000][np.abs(t[:1000]) < 1e300]
    if not len(steps := np.diff(first)) or not (steps > 0).any():
        return
    median = float(np.median(steps[steps > 0]))
    step = median * np.mean(steps > 0)  # Samples of a burst may share one stamp.
    too_long = step > _LONGEST or (
        step > _SLOW and _tilts_too_little(step * scales(config)[0], gyro, accel)
    )
    shortest = _SHORTEST * min(len(steps) / 200, 1.0)  # A few samples may all be of one burst.
    too_short = np.ptp(first) < shortest * len(steps)
    if too_long or too_short:
        raise ValueError(
            f"t does not advance in seconds: its steps are {median:g}. Convert it, as with "
            "t / 1000 for ms, or give the time between samples as Config(constant_dt=...)"
        )
