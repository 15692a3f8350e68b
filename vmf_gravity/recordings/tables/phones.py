"""A phone's several accelerations, and the conventions of the Sensor Logger app.

Its Accelerometer has gravity removed, and Gravity is the rest. TotalAcceleration, on Android alone,
and AccelerometerUncalibrated include gravity. On iOS all are negated and the last is in g, unless
Metadata.csv says that they were standardised. The sign cannot be found from the motion.
"""

import dataclasses
from pathlib import Path

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import STANDARD_GRAVITY
from vmf_gravity.physics.bins import moving_average
from vmf_gravity.recordings.batch import Check, Warn
from vmf_gravity.recordings.tables.columns import words_of
from vmf_gravity.recordings.tables.grids import Grid
from vmf_gravity.recordings.tables.sheet import Readings

METADATA = "Metadata.csv"
MICROTESLA = 1e-6
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False, "": False}


def is_sensor_logger(titles: list[str]) -> bool:
    return {"seconds elapsed", *"xyz"} <= {words_of(title)[0] for title in titles[:100]}


def _magnitude(readings: Readings) -> float:
    return float(np.median(np.abs(np.nan_to_num(readings.values)).max(axis=1)))


def _has_gravity(readings: Readings) -> bool:
    """Whether the mean over a second stays large. Linear acceleration alone averages out."""
    values = np.nan_to_num(readings.values).clip(-1e6, 1e6)
    seconds = abs(float(readings.times[-1]) - float(readings.times[0])) * 1e-9
    slow = np.linalg.norm(moving_average(values, round(len(values) / max(seconds, 1.0))), axis=1)
    return bool(np.percentile(slow, 20) > max(0.5, 0.6 * np.median(np.linalg.norm(values, axis=1))))


def specific_force(accels: list[Readings], gravity: Readings | None) -> Readings:
    """The first acceleration that has gravity in it, or else the sum of the two parts."""
    if len(accels) == 1 and gravity is None:
        return accels[0]
    least = 0.5 * _magnitude(gravity) if gravity else 0.5 * max(map(_magnitude, accels))
    if whole := [accel for accel in accels if _magnitude(accel) > least and _has_gravity(accel)]:
        return whole[0]
    if gravity and (linear := [accel for accel in accels if not _has_gravity(accel)]):
        return _add_gravity(linear[0], gravity)
    return max(accels, key=lambda accel: (_has_gravity(accel), _magnitude(accel)))


def _add_gravity(linear: Readings, gravity: Readings) -> Readings:
    order = np.argsort(gravity.times, kind="stable")
    at, times = ((t - linear.times[0]).astype(float) for t in (linear.times, gravity.times[order]))
    more = np.column_stack([np.interp(at, times, axis) for axis in gravity.values[order].T])
    more[(at < times[0] - 1e8) | (at > times[-1] + 1e8)] = np.nan
    with np.errstate(all="ignore"):
        return dataclasses.replace(linear, values=linear.values + more)


def _metadata(folder: Path, check: Check) -> dict[str, str]:
    if not (path := folder / METADATA).is_file():
        return {}
    check(path)
    heads = (Grid(path, "").head(separator)[:2] for separator in ",;\t")
    rows = max(heads, key=lambda rows: sum(map(len, rows)))
    return {a.strip().lower(): b[0].strip().lower() for a, *b in zip(*rows, strict=False) if b}


def with_ros_sign(force: Readings, folder: Path, check: Check, warn: Warn) -> Readings:
    """Undo iOS's negation of the acceleration in a recording of Sensor Logger."""
    facts = _metadata(folder, check)
    standardised = _BOOLEANS.get(facts.get("standardisation", ""))
    if facts.get("platform") == "android" or standardised:
        negated = False
    elif facts.get("platform") == "ios" and standardised is not None:
        negated = True
    elif (folder / "TotalAcceleration.csv").exists():
        negated = False
    elif not (negated := _magnitude(force) < 0.25 * STANDARD_GRAVITY):
        cause = f"{folder} has no {METADATA} that names the platform, and iOS negates acceleration"
        if np.median(np.nan_to_num(force.values[:, 1:]).clip(-99, 99).sum(axis=1)) < 0:
            remedy = "restore that file, or write one with the lines platform, and ios or android"
            raise InputError(f"{cause}; {remedy}")
        warn(f"{cause}; Android's sign was assumed, by which the screen mostly faced up")
    return dataclasses.replace(force, values=-force.values) if negated else force
