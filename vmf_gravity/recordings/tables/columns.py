"""Recognise the columns of an IMU table, and their units, from its header."""

from __future__ import annotations

import dataclasses
import functools
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass

from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.messages import senders

# Units as `words_of` spells them, with their size in SI units; for time, in ns.
_TIME_WORDS = {
    10**9: "s sec secs second seconds",
    10**6: "ms msec millis milliseconds",
    10**3: "us μs usec usecs micros microsec microseconds",
    1: "ns nsec nsecs nanos nanosec nanosecs nanoseconds",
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
# The names of each sensor, as a pattern for the words of a title that `words_of` gives.
SENSORS = {
    "gyro": r"(?:angular|rotation|rot) ?(?:velocity|rate)|ang ?vel"
    r"|gyro(?:scope)?|gyr|omega|w rs s|w|g",
    "accel": r"linear ?acceleration|lin ?acc|accelerometer|acceleration|accel|acc|a rs s|a",
    "mag": r"magnetic ?field|magnetometer|compass|magn?|m",
}
_TIME = r"time ?stamp(?: sample)?|(?:chip |date ?|utc ?)?time(?: of day)?"
_TIME += r"|(?:seconds )?elapsed(?: time)?|seconds|secs?|ts|t"
_FALLBACK_TIME = r"epoch?(?: time)?|unix(?: ?time| ?timestamp)?|(?:serial )?date|duration"
_FALLBACK_TIME += r"|(?:.* )?(?:time|(?:time ?)?stamp)\b.*?"
_FINE_TIME, XSENS_TICKS = r"sample ?time ?fine", "sample time fine"  # A tick is 100 µs or 1 µs.
_FRACTION = re.compile("(" + "|".join(w for w, size in TIME_UNITS.items() if size < 10**9) + r")\b")
_COUNTER = r"(?:packet|sample|frame)? ?(?:counter|count|number|index|no)|sample|packet|seq|n"
_AXES = ("xyz", "012", "123")
PLAIN = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]
_COUNTS = {"lsb", "raw", "count", "counts", "adc"}  # These name no unit.
_PX4_TITLES = r"timestamp sample|gyro rad 0|magnetometer ga 0"  # PX4's time is always in µs.
_MOST_CLOCKS = 16
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*[^\W\d_][^()\[\]]*)[)\]]")
_CAMEL_CASE = re.compile(r"(?<=[a-z\d])(?=Acc|Gyr|Mag|Ang)|(?<=[a-z][XYZ])(?=[A-Z])")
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
    fraction: Column | None = None  # The column with the fraction, if this one has whole seconds.


Columns = list[Column]
Imu = tuple[str, str]  # Names an IMU by the words before and after the sensor's name in a title.
Words = list[tuple[str, Column]]  # Each column, after its title as `words_of` gives it.


@dataclass(frozen=True)
class Layout:
    topic: str
    name: str  # The frame id of rows that have none.
    sensors: dict[str, list[Column]]  # The three axes of each sensor that is present.
    scales: dict[str, list[float]]  # The factors to SI units, where the header names a unit.
    flags: dict[str, Column]  # The first entry of a sensor's covariance, which is −1 if absent.
    stamp: Column | None  # The header stamp, in an export of ROS messages.
    clocks: list[Column]  # The candidates for the table's own time column, the likeliest first.
    fallback_clocks: list[Column]  # Further candidates for the time column, with less usual titles.
    counter: Column | None
    frame: Column | None  # The column that tells the rows of several IMUs apart.


def unit_in(title: str) -> str:
    """The text that a title has in brackets, unless it is an index."""
    found = _BRACKETS.search(title)
    return found[1] if found else ""


def words_of(title: str) -> tuple[str, str]:
    """A title as lower-case words, and the unit that it gives in brackets."""
    text = _CAMEL_CASE.sub(" ", title.replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).lower().replace("°", "deg")
    words = re.findall(r"[^\W_]+", _BRACKETS.sub(" ", text, 1))
    return " ".join(words), re.sub(r"[\W_]", "", unit_in(text))


def _scales(sensor: str, columns: Columns) -> list[float] | None:
    named = [column for column in columns if column.unit and column.unit not in _COUNTS]
    unknown = [column.title for column in named if column.unit not in _UNITS[sensor]]
    if unknown and sensor != "mag":
        choices = "rad/s or deg/s" if sensor == "gyro" else "m/s^2, g or mg"
        raise InputError(f"the unit of column {unknown[0]!r} is unknown; write it as {choices}")
    if unknown or not named:
        return None
    return [_UNITS[sensor][column.unit if column in named else named[0].unit] for column in columns]


@functools.cache
def _patterns(sensor: str, *, implied: bool) -> list[re.Pattern[str]]:
    """The patterns for one axis's title. `implied` lets the title leave out the sensor's name.

    Words before the name are a prefix. Those after it are a unit, a label or both.
    """
    name = SENSORS[sensor] + "|" * implied
    units = "|".join(map(" ?".join, sorted({*_UNITS[sensor], *_COUNTS}, key=len, reverse=True)))
    tail = rf"(?: (?P<unit2>{units}))?(?P<label2>\d+| .+?)??(?: (?P<unit3>{units}))?"
    return [
        re.compile(rf"(?:(?P<prefix>.*?) )??{shape}")
        for shape in (
            rf"(?P<name>{name}) ?(?:(?P<unit>{units}) )??(?P<axis>[0-3])(?: (?P<unit2>{units}))?",
            rf"(?P<name>{name}) ?(?:(?P<unit>{units}) )??(?P<axis>[xyz]){tail}",
            rf"(?P<axis>[xyz])(?: axis)? ?(?P<name>{name}){tail}",
            rf"(?P<name>{name})(?P<label> ?\d+ ?| \w+ )(?P<axis>[xyz]){tail}",
        )
    ]


def _triples(words: Words, sensor: str, *, implied: bool = False) -> dict[Imu, Columns]:
    """The sensor's three axes, for each IMU."""
    groups: dict[Imu, dict[str, Columns]] = defaultdict(lambda: defaultdict(list))
    for text, column in words:
        for match in filter(None, (s.fullmatch(text) for s in _patterns(sensor, implied=implied))):
            found = defaultdict(str, match.groupdict(""))
            unit = (found["unit"] or found["unit2"] or found["unit3"]).replace(" ", "")
            label = " ".join(f"{found['label']} {found['label2']}".split())
            plain = found["axis"].isalpha() or len(found["name"]) > 1 or found["prefix"] == "xyz"
            if plain and (found["name"] or not label):
                column = dataclasses.replace(column, unit=column.unit or unit)
                groups[found["prefix"], label][found["axis"]].append(column)
                break
    triples: dict[Imu, Columns] = {}
    for key, group in groups.items():
        for axis in next((axes for axes in _AXES if group.keys() >= set(axes)), ""):
            if len(group[axis]) > 1 and sensor != "mag" and not key[1]:
                both = " and ".join(repr(column.title) for column in group[axis][:2])
                raise InputError(f"both {both} look like {sensor} {axis}; rename one")
            triples[key] = [*triples.get(key, []), group[axis][0]]
    return triples


def _labelled(words: Words) -> Words:
    """Add a label to titles that repeat: what stands in brackets if it is no unit, or a number."""
    units = {"", *_COUNTS, *TIME_UNITS}.union(*_UNITS.values())
    counts, seen, found = Counter(text for text, _ in words), Counter[str](), []
    for text, column in words:
        seen[text] += 1
        if counts[text] == 1:
            found.append((text, column))
        elif column.unit in units:
            found.append((f"{text} {seen[text]}", column))
        else:
            found.append((f"{text} {column.unit}", dataclasses.replace(column, unit="")))
    return found


def _sensors(words: Words) -> tuple[Words, list[dict[Imu, Columns]]]:
    """The words, and each sensor's `_triples`. Titles may repeat only if a whole IMU's do."""
    try:
        return words, [_triples(words, name) for name in SENSORS]
    except InputError:
        words = _labelled(words)
        found = [_triples(words, name) for name in SENSORS]
        if len(found[0].keys() & found[1].keys()) < 2:
            raise
        return words, found


def _find(words: Words, pattern: str) -> Column | None:
    matches = re.compile(pattern).fullmatch
    return next((column for text, column in words if matches(text)), None)


def _with_fractions(words: Words) -> dict[int, Column]:
    """By index, each column that has a twin with a smaller unit, as sec has nanosec."""
    by_text, found = {f"{text} {c.unit}".strip(): c for text, c in words}, {}
    for text, part in by_text.items():
        if unit := _FRACTION.search(text):
            twins = (text.replace(unit[0], word) for word in [*_TIME_WORDS[10**9].split(), ""])
            for whole in filter(None, (by_text.get(" ".join(twin.split())) for twin in twins)):
                fraction = dataclasses.replace(part, unit=unit[0])
                found[whole.index] = dataclasses.replace(whole, fraction=fraction)
    return found


def _clocks(words: Words, names: str, stamp_unit: str = "") -> list[Column]:
    """The columns with these names for time. Those that give a unit come first."""
    found, matches = [], re.compile(rf"(?:{names})(?: ?({'|'.join(TIME_UNITS)}))??").fullmatch
    for text, column in words:
        if match := matches(text):
            word = next((word for word in text.split() if word in TIME_UNITS), match[1])
            unit = column.unit or word or stamp_unit * text.startswith("timestamp")
            found.append(dataclasses.replace(column, unit=unit))
        elif names != _FALLBACK_TIME and re.fullmatch(_FINE_TIME, text):
            found.append(dataclasses.replace(column, unit=column.unit or XSENS_TICKS))
    return sorted(found, key=lambda column: column.unit not in TIME_UNITS)[:_MOST_CLOCKS]


def _choose_imu(titles: dict[Imu, str], topic: str, frame: str) -> Imu:
    """Choose by --topic or --imu-frame. A suffix such as `bias` does not make a second IMU."""
    every = {" ".join(key).strip(): key for key in titles}
    names = {n: k for n, k in every.items() if not k[1][:1].isalpha() or (k[0], "") not in titles}
    wanted = [words_of(text)[0] for text in (topic, frame) if text]
    chosen = [name for name in wanted if name in every]
    chosen = chosen[:1] or [name for name in names if name + " raw" not in names or topic]
    if len(chosen) == 1:
        return every[chosen[0]]
    topics = [_topic_in(titles[key]) for key in names.values()]
    flag, choices = ("--topic", topics) if all(topics) else ("--imu-frame", [*names])
    raise InputError(f"the table holds several IMUs side by side. {senders.offer(choices, flag)}")


def _topic_in(title: str) -> str:
    """The topic with which a title from PlotJuggler starts, if any."""
    found = re.match(r"(/[\w/]+)[/.]angular_velocity", title)
    return found[1] if found else ""


def recognise(titles: list[str], topic: str, frame: str, sensor: str = "") -> Layout | None:
    """Find a gyro and an accelerometer, or else the one sensor that the table is named for."""
    split = [words_of(title) if len(title) < 500 else ("", "") for title in titles]
    words = [(text, Column(i, titles[i].strip(), unit)) for i, (text, unit) in enumerate(split)]
    words, (gyros, accels, mags) = _sensors([word for word in words if word[0]])
    if imus := {key: gyros[key][0].title for key in gyros if key in accels}:
        key = _choose_imu(imus, topic, frame)
        sensors = {"gyro": gyros[key], "accel": accels[key]}
        sensors |= {"mag": mags.get(key) or mags[min(mags, key=lambda k: k[1])]} if mags else {}
    elif sensor in SENSORS and (found := _triples(words, sensor, implied=True)):
        key = min(found, key=lambda key: len("".join(key)))
        sensors = {sensor: found[key]}
    else:
        return None
    name = " ".join(key).strip()
    if label := key[1]:  # A time column with this IMU's label, such as time_2, comes first.
        words = [(t.removesuffix(label).strip(), c) for t, c in words if t.endswith(label)] + words
    own = re.escape(key[0] + " ") if key[0] else ""
    flags = {s: _find(words, rf"{own}(?:{SENSORS[s]}) covariance ?0") for s in ("gyro", "accel")}
    pairs = _with_fractions(words)
    seconds = _find(words, own + "(?:nanosec|nsecs?)") and _find(words, own + "(?:secs?|seconds)")
    stamp = _find(words, own + "(?:header )?stamp(?: secs?)?")
    stamp = pairs.get(stamp.index, stamp) if stamp else seconds and pairs.get(seconds.index)
    others = [word for word in words if not stamp or word[1].index != stamp.index]
    clocks = _clocks(others, f"(?:{own})?(?:{_TIME})", "us" if _find(words, _PX4_TITLES) else "")
    fallback_clocks = (
        [] if stamp else [*pairs.values()][:_MOST_CLOCKS] + _clocks(others, _FALLBACK_TIME)
    )
    by_columns = bool(frame) and words_of(frame)[0] == name and (len(imus) > 1 or bool(name))
    made_up = "/imu" if key[0] in {"", "field"} else "/" + key[0].replace(" ", "_")
    return Layout(
        topic or _topic_in(imus.get(key, "")) or made_up,
        frame if by_columns else "imu",
        sensors,
        {s: scales for s, columns in sensors.items() if (scales := _scales(s, columns))},
        {half: column for half, column in flags.items() if column},
        stamp,
        [pairs[column.index] for column in clocks if column.index in pairs] + clocks,
        fallback_clocks,
        _find(words, _COUNTER),
        None if by_columns else _find(words, own + "(?:header )?frame id"),
    )
