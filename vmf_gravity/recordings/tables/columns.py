"""Recognise the columns of an IMU table, and their units, from its header."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import STANDARD_GRAVITY

# Units as `_split` spells them, with their size in SI units; for time, in ns.
_TIME_WORDS = {
    10**9: "s sec secs second seconds",
    10**6: "ms msec millis milliseconds",
    10**3: "us μs usec micros microseconds",
    1: "ns nsec nsecs nanos nanosec nanoseconds",
}
TIME_UNITS = {word: size for size, words in _TIME_WORDS.items() for word in words.split()}
_UNITS = {
    "gyro": dict.fromkeys(["rads", "rads1", "radsec", "radps", "rad"], 1.0)
    | dict.fromkeys(
        ["degs", "degs1", "degsec", "dps", "deg", "degreess", "degreessecond"], math.radians(1)
    ),
    "accel": dict.fromkeys(["ms2", "mss", "mps2", "msec2"], 1.0)
    | {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000},
}
_SENSORS = {
    "gyro": r"(?:angular|rotation) ?(?:velocity|rate)|ang ?vel|gyro(?:scope)?|gyr|omega|w rs s|w|g",
    "accel": r"linear ?acceleration|lin ?acc|accelerometer|acceleration|accel|acc|a rs s|a",
}
_TIME = r"time ?stamp|time|date ?time|elapsed(?: time)?|seconds|secs?|ts|t"


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: str


@dataclass(frozen=True)
class Layout:
    topic: str
    stamp: Column
    nanoseconds: Column | None  # Where the stamp has two columns.
    logged: Column | None
    readings: list[Column]  # Gyro, then accelerometer.
    scales: dict[str, list[float]]  # For each sensor whose unit the header names.
    flags: list[Column | None]  # The first entry of each sensor's covariance.
    frame: Column | None


def _split(title: str) -> tuple[str, str]:
    """A title as lower-case words, and the unit that it gives in brackets."""
    text = unicodedata.normalize("NFKC", title.replace("º", "°")).lower().replace("°", "deg")
    bracket = re.search(r"[(\[]([^()\[\]]*[^\W\d_][^()\[\]]*)[)\]]", text)
    if bracket:
        text = text.replace(bracket[0], " ")
    return " ".join(re.findall(r"[^\W_]+", text)), re.sub(
        r"[\W_]", "", bracket[1]
    ) if bracket else ""


def _scales(sensor: str, columns: list[Column]) -> list[float] | None:
    named = [column for column in columns if column.unit]
    for column in named:
        if column.unit not in _UNITS[sensor]:
            choices = "rad/s or deg/s" if sensor == "gyro" else "m/s^2, g or mg"
            raise InputError(
                f"the unit of column {column.title!r} is unknown; write it as {choices}"
            )
    return [_UNITS[sensor][column.unit or named[0].unit] for column in columns] if named else None


def _readings(words: list[tuple[str, Column]]) -> dict[str, dict[str, list[Column]]]:
    """The columns for each sensor and axis, grouped by the words before the sensor's name."""
    groups: dict[str, dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
    for text, column in words:
        for sensor, pattern in _SENSORS.items():
            match = re.fullmatch(
                rf"(?:(.*?) )??(?:(?:{pattern}) ?([xyz])|([xyz]) ?(?:{pattern}))(?: (.*))?", text
            )
            suffix = (match[4] or "").replace(" ", "") if match else ""
            if match and (not suffix or suffix in _UNITS[sensor]):
                found = Column(column.index, column.title, column.unit or suffix)
                groups[match[1] or ""][f"{sensor} {match[2] or match[3]}"].append(found)
                break
    return {prefix: group for prefix, group in groups.items() if len(group) == 6}


def _find(words: list[tuple[str, Column]], pattern: str) -> Column | None:
    found = [column for text, column in words if re.fullmatch(pattern, text)]
    return found[0] if found else None


def _clock(words: list[tuple[str, Column]]) -> Column | None:
    """The table's own time column, whose unit may follow its name."""
    found = []
    for text, column in words:
        if match := re.fullmatch(rf"(?:{_TIME})(?: ({'|'.join(TIME_UNITS)}))?", text):
            found.append(Column(column.index, column.title, column.unit or match[1] or ""))
    if len(found) > 1:
        raise InputError(
            f"both {found[0].title!r} and {found[1].title!r} look like time; rename one"
        )
    return found[0] if found else None


def recognise(titles: list[str], topic: str) -> Layout | None:
    """Return None unless these titles name three gyro and three accelerometer axes."""
    split = [_split(title) if len(title) < 500 else ("", "") for title in titles]
    words = [(text, Column(i, titles[i].strip(), unit)) for i, (text, unit) in enumerate(split)]
    groups = _readings(words)
    if not groups:
        return None
    names = {
        prefix: _topic_name(group["gyro x"][0].title, prefix) for prefix, group in groups.items()
    }
    if topic and len(groups) > 1:
        chosen = [prefix for prefix in groups if prefix == _split(topic)[0]]
    else:
        chosen = [prefix for prefix in groups if prefix + " raw" not in groups]
    if len(chosen) != 1:
        raise InputError(
            "the table holds several IMUs. Choose one: "
            + " or ".join(f"--topic {n}" for n in names.values())
        )
    prefix, group = chosen[0], groups[chosen[0]]
    for axis, columns in group.items():
        if len(columns) > 1:
            raise InputError(
                f"both {columns[0].title!r} and {columns[1].title!r} look like {axis}; rename one"
            )
    sensors = {sensor: [group[f"{sensor} {axis}"][0] for axis in "xyz"] for sensor in _SENSORS}
    own = re.escape(prefix + " ") if prefix else ""
    logged = _clock(words)
    stamp = _find(words, own + "(?:header )?stamp(?: secs?)?") or logged
    if stamp is None:
        raise InputError("the table has no time column; name one `time` or `t`")
    return Layout(
        topic or names[prefix],
        stamp,
        _find(words, own + "(?:header )?(?:stamp )?(?:nanosec|nsecs?)"),
        None if logged is stamp else logged,
        sensors["gyro"] + sensors["accel"],
        {
            sensor: scales
            for sensor, columns in sensors.items()
            if (scales := _scales(sensor, columns))
        },
        [_find(words, rf"{own}(?:{pattern}) covariance ?0") for pattern in _SENSORS.values()],
        _find(words, own + "(?:header )?frame id"),
    )


def _topic_name(title: str, prefix: str) -> str:
    """PlotJuggler's titles start with the topic."""
    if match := re.match(r"(/[\w/]+)[/.]angular_velocity", title):
        return match[1]
    return "/imu" if prefix in {"", "field"} else "/" + prefix.replace(" ", "_")
