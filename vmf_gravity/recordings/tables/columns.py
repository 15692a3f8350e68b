"""Recognise the columns of an IMU table, and their units, from its header."""

from __future__ import annotations

import functools
import re
import shlex
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY

# Units as `words_of` spells them, with their size in SI units; for time, in ns.
_TIME_WORDS = {
    10**9: "s sec secs second seconds",
    10**6: "ms msec millis milliseconds",
    10**3: "us μs usec micros microseconds",
    1: "ns nsec nsecs nanos nanosec nanoseconds",
}
TIME_UNITS = {word: size for size, words in _TIME_WORDS.items() for word in words.split()}
_UNITS = {
    "gyro": dict.fromkeys(["rads", "rads1", "radsec", "radps", "rad"], 1.0)
    | dict.fromkeys(["degs", "degs1", "degsec", "dps", "deg", "degreess", "degreessecond"], DEGREE),
    "accel": dict.fromkeys(["ms2", "mss", "mps2", "msec2"], 1.0)
    | {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000},
    "mag": {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "μt": 1e-6, "ut": 1e-6, "nt": 1e-9}
    | dict.fromkeys(["g", "ga", "gauss"], 1e-4)
    | dict.fromkeys(["mg", "mgauss"], 1e-7),
}
# The one table of names. Each is a pattern for the words of a title, as `words_of` gives them.
SENSORS = {
    "gyro": r"(?:angular|rotation|rot) ?(?:velocity|rate)|ang ?vel"
    r"|gyro(?:scope)?|gyr|omega|w rs s|w|g",
    "accel": r"linear ?acceleration|lin ?acc|accelerometer|acceleration|accel|acc|a rs s|a",
    "mag": r"magnetic ?field|magnetometer|compass|magn?|m",
}
_TIME = r"time ?stamp(?: sample)?|(?:chip |date ?|utc ?)?time(?: of day)?"
_TIME += r"|(?:seconds )?elapsed(?: time)?|seconds|secs?|ts|t"
_SPARE_TIME = r"epoch?(?: time)?|unix(?: ?time| ?timestamp)?|(?:serial )?date|duration"
_FINE_TIME, TICKS = r"sample ?time ?fine", "ticks"  # Of 100 µs or 1 µs, by the device.
_COUNTER = r"(?:packet|sample|frame)? ?(?:counter|count|number|index|no)|sample|packet|seq|n"
_DEVICE = r"i|instance|(?:imu|device|sensor) ?id"
_AXES = ("xyz", "012", "123")
PLAIN = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]
_COUNTS = {"lsb", "raw", "count", "counts", "adc"}  # These name no unit.
_OF_PX4 = r"timestamp sample|gyro rad 0|magnetometer ga 0"  # Its time is in µs at any rate.
_MOST_CLOCKS = 16
_ECHO = ["sec", "nanosec", "frame_id", *["_"] * 13] + [
    f"{half}_{end}"
    for half in ("gyro", "accel")
    for end in [*"xyz", *(f"covariance{i}" for i in range(9))]
]
# `ros2 topic echo --csv` has no header. --include-message-info adds more with each later ROS.
HEADERLESS = {len(_ECHO): _ECHO} | {
    len(_ECHO) + count: ["time_ns", *["_"] * (count - 1), *_ECHO] for count in (2, 4, 5)
}


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: str


@dataclass(frozen=True)
class Layout:
    topic: str
    sensors: dict[str, list[Column]]  # Three axes of each that is there.
    scales: dict[str, list[float]]  # For each sensor whose unit the header names.
    flags: dict[str, Column]  # The first entry of a sensor's covariance.
    stamp: Column | None  # A message's own.
    nanoseconds: Column | None  # Where the time has two columns.
    clocks: list[Column]  # What may be the table's own time, the likeliest first,
    spares: list[Column]  # and what may be so where none of those will do.
    counter: Column | None
    frame: Column | None  # A frame id, or the number of a device.


def words_of(title: str) -> tuple[str, str]:
    """A title as lower-case words, and the unit that it gives in brackets."""
    text = unicodedata.normalize("NFKC", title.replace("º", "°")).lower().replace("°", "deg")
    bracket = re.search(r"[(\[]([^()\[\]]*[^\W\d_][^()\[\]]*)[)\]]", text)
    if bracket:
        text = text.replace(bracket[0], " ")
    return " ".join(re.findall(r"[^\W_]+", text)), re.sub(
        r"[\W_]", "", bracket[1]
    ) if bracket else ""


def _scales(sensor: str, columns: list[Column]) -> list[float] | None:
    named = [column for column in columns if column.unit and column.unit not in _COUNTS]
    for column in named:
        if column.unit not in _UNITS[sensor] and sensor == "mag":
            return None
        if column.unit not in _UNITS[sensor]:
            choices = "rad/s or deg/s" if sensor == "gyro" else "m/s^2, g or mg"
            raise InputError(
                f"the unit of column {column.title!r} is unknown; write it as {choices}"
            )
    if not named:
        return None
    return [_UNITS[sensor][column.unit if column in named else named[0].unit] for column in columns]


@functools.cache
def _shapes(sensor: str, *, implied: bool) -> list[re.Pattern[str]]:
    name, units = SENSORS[sensor] + "|" * implied, "|".join(map(" ?".join, _UNITS[sensor]))
    return [
        re.compile(rf"(?:(?P<prefix>.*?) )??{shape}(?: (?P<suffix>.*))?")
        for shape in (
            rf"(?P<name>{name}) ?(?:(?P<unit>{units}) )??(?P<axis>[xyz0-3])",
            rf"(?P<axis>[xyz])(?: axis)? ?(?P<name>{name})(?P<unit>)",
        )
    ]


def _axis(
    text: str, column: Column, sensor: str, *, implied: bool
) -> tuple[str, str, Column] | None:
    """The words before the sensor's name, the axis, and the column with any unit in its name."""
    for shape in _shapes(sensor, implied=implied):
        if match := shape.fullmatch(text):
            unit = (match["unit"] or match["suffix"] or "").replace(" ", "")
            plain = match["axis"].isalpha() or len(match["name"]) > 1 or match["prefix"] == "xyz"
            if plain and (not unit or unit in _UNITS[sensor] or unit in _COUNTS):
                return (
                    match["prefix"] or "",
                    match["axis"],
                    Column(column.index, column.title, column.unit or unit),
                )
    return None


def _triples(
    words: list[tuple[str, Column]], sensor: str, *, implied: bool = False
) -> dict[str, list[Column]]:
    """The sensor's three axes, by the words before its name."""
    groups: dict[str, dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
    for text, column in words:
        if found := _axis(text, column, sensor, implied=implied):
            groups[found[0]][found[1]].append(found[2])
    triples = {}
    for prefix, group in groups.items():
        axes = next((axes for axes in _AXES if group.keys() >= set(axes)), "")
        for axis in axes:
            if len(group[axis]) > 1 and sensor != "mag":
                one, other = (column.title for column in group[axis][:2])
                raise InputError(
                    f"both {one!r} and {other!r} look like {sensor} {axis}; rename one"
                )
        if axes:
            triples[prefix] = [group[axis][0] for axis in axes]
    return triples


def _find(words: list[tuple[str, Column]], pattern: str) -> Column | None:
    matches = re.compile(pattern).fullmatch
    return next((column for text, column in words if matches(text)), None)


def _clocks(words: list[tuple[str, Column]], names: str, stamp_unit: str = "") -> list[Column]:
    """A unit may follow the name. Columns that give theirs come first."""
    found, matches = [], re.compile(rf"(?:{names})(?: ?({'|'.join(TIME_UNITS)}))??").fullmatch
    for text, column in words:
        if match := matches(text):
            unit = column.unit or match[1] or stamp_unit * text.startswith("timestamp")
            found.append(Column(column.index, column.title, unit))
        elif names == _TIME and re.fullmatch(_FINE_TIME, text):
            found.append(Column(column.index, column.title, column.unit or TICKS))
    return sorted(found, key=lambda column: column.unit not in TIME_UNITS)[:_MOST_CLOCKS]


def _choose_imu(names: dict[str, str], topic: str) -> str:
    if topic and len(names) > 1:
        chosen = [prefix for prefix in names if prefix == words_of(topic)[0]]
    else:
        chosen = [prefix for prefix in names if prefix + " raw" not in names]
    if len(chosen) != 1:
        offer = " or ".join(f"--topic {shlex.quote(name)}" for name in [*names.values()][:20])
        raise InputError(f"the table holds several IMUs. Choose one: {offer}")
    return chosen[0]


def recognise(titles: list[str], topic: str, sensor: str = "") -> Layout | None:
    """Find a gyro and an accelerometer, or else the one sensor that the table is named for."""
    split = [words_of(title) if len(title) < 500 else ("", "") for title in titles]
    words = [(text, Column(i, titles[i].strip(), unit)) for i, (text, unit) in enumerate(split)]
    words = [word for word in words if word[0]]
    gyros, accels, mags = (_triples(words, name) for name in SENSORS)
    names = {p: _topic_name(gyros[p][0].title, p) for p in gyros if p in accels}
    if names:
        prefix = _choose_imu(names, topic)
        sensors = {"gyro": gyros[prefix], "accel": accels[prefix]}
        sensors |= {"mag": mags.get(prefix) or next(iter(mags.values()))} if mags else {}
    elif sensor in SENSORS and (found := _triples(words, sensor, implied=True)):
        prefix = min(found, key=len)
        sensors = {sensor: found[prefix]}
    else:
        return None
    own = re.escape(prefix + " ") if prefix else ""
    flags = {s: _find(words, rf"{own}(?:{SENSORS[s]}) covariance ?0") for s in ("gyro", "accel")}
    nanoseconds = _find(words, own + "(?:header )?(?:stamp )?(?:nanosec|nsecs?)")
    stamp = _find(words, own + "(?:header )?stamp(?: secs?)?")
    return Layout(
        topic or names.get(prefix, "/imu"),
        sensors,
        {s: scales for s, columns in sensors.items() if (scales := _scales(s, columns))},
        {half: column for half, column in flags.items() if column},
        stamp or (_find(words, "secs?|seconds") if nanoseconds else None),
        nanoseconds,
        _clocks(words, _TIME, "us" if _find(words, _OF_PX4) else ""),
        _clocks(words, _SPARE_TIME),
        _find(words, _COUNTER),
        _find(words, own + "(?:header )?frame id") or _find(words, _DEVICE),
    )


def _topic_name(title: str, prefix: str) -> str:
    """PlotJuggler's titles start with the topic."""
    if match := re.match(r"(/[\w/]+)[/.]angular_velocity", title):
        return match[1]
    return "/imu" if prefix in {"", "field"} else "/" + prefix.replace(" ", "_")
