"""Which of this program's outputs an existing file or bag is, going by what is in it."""

from __future__ import annotations

import contextlib
import re
import tempfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings import compression, rosbag2
from vmf_gravity.recordings.source import MAGIC, Source
from vmf_gravity.recordings.tables.writer import HEADER
from vmf_gravity.settings.parameters import Settings

BAG, TABLE, REPORT = "a smoothed bag", "a smoothed table", "a report of vmf-gravity"
PARAMETERS = "a parameter file from `calibrate`"
KEPT = "a recording, to which smoothed topics were added"
RECORDING, OTHER = "a recording", "a file that vmf-gravity did not write"
CALIBRATION_TITLE = "vmf-gravity calibrate, from"
REPORT_METADATA = {"Title": "Report of vmf-gravity"}
_SMOOTHED = re.compile(r".*/smoothed(_\d+)?/(data|gravity|gravity_direction|gravity_markers)")
# All that `calibrate` writes: comments, one section, and settings that each have a comment.
_CALIBRATION = re.compile(r"(?m)^(?: *#.*\n(?:    \w+: .*\n)?|/\*\*:\n  ros__parameters:\n)")
_NUMBERS = re.compile(rb"\d(?:[^\n\d]{1,9}\d{1,30}){6}")  # A line of seven or more.
_LOOKED_AT = 1 << 22  # Bytes. A PDF has its title near the end.


def _only_smoothed(names: Collection[str]) -> bool:
    return len(names) <= 4 and all(map(_SMOOTHED.fullmatch, names))


@contextlib.contextmanager
def _opened(bag: Path) -> Iterator[Source]:
    with tempfile.TemporaryDirectory() as scratch:
        yield Source(bag, Settings(), Path(scratch), lambda _: None)


def _of_bag(path: Path) -> str:
    with contextlib.suppress(InputError), _opened(path) as source:
        names = [topic.name for topic in source.topics]
        if sum(bool(_SMOOTHED.fullmatch(name)) for name in names) >= 4:
            return BAG if _only_smoothed(names) else KEPT
    return RECORDING


def _checksums(source: Source) -> set[tuple[str, int]]:
    sums: dict[int, int] = {}
    for batch in source.batches(range(len(source.topics))):
        for topic, _, data in batch.messages():
            sums[topic] = zlib.crc32(data, sums.get(topic, 0))
    return {(source.topics[topic].name, value) for topic, value in sums.items()}


def is_copy_of(bag: Path, source: Source) -> bool:
    """Whether each raw message in this bag is one of the source's."""
    with _opened(bag) as copy:
        return _only_smoothed([name for name, _ in _checksums(copy) - _checksums(source)])


def _of_text(start: bytes) -> str:
    text = start.decode(errors="replace")
    titles = text.partition("\n")[0].strip()
    if titles.count(",") > 10 and f"{HEADER},".startswith(f"{titles},"):  # Releases add columns.
        return TABLE
    if text.startswith(f"# {CALIBRATION_TITLE}") and not _CALIBRATION.sub("", text).strip():
        return PARAMETERS
    if start.startswith((b"\x89PNG", b"%PDF", b"<?xml")) and REPORT_METADATA["Title"] in text:
        return REPORT
    return RECORDING if b"\0" not in start and _NUMBERS.search(start[:65536]) else OTHER


def kind_of(path: Path) -> str:
    """Empty for an empty file or folder. A folder must have been found to be one bag."""
    if path.is_dir():
        if any(file.suffix == ".zstd" for file in path.iterdir()):
            return RECORDING
        return _of_bag(path) if any(path.iterdir()) else ""
    with path.open("rb") as file:
        start = file.read(_LOOKED_AT)
    if start.startswith(MAGIC):
        around = rosbag2.listing(path.parent)
        return "a part of a bag" if around and path in around.files else _of_bag(path)
    return (
        RECORDING if start.startswith(compression.ZSTD_MAGIC) else _of_text(start) if start else ""
    )
