"""Decide what an output may replace: an earlier output of its type, and never part of an input."""

import contextlib
import itertools
import os
import re
import tempfile
import zlib
from collections.abc import Collection, Iterable
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.offline.job import Job
from vmf_gravity.recordings import compression, rosbag2
from vmf_gravity.recordings.source import MAGIC, Source
from vmf_gravity.recordings.tables.writer import HEADER
from vmf_gravity.settings.parameters import Settings

# The types of file, in the words that a refusal uses.
BAG, TABLE, REPORT = "a smoothed bag", "a smoothed table", "a report of vmf-gravity"
PARAMETERS = "a parameter file from `calibrate`"
EXTENDED_BAG = "a recording, to which smoothed topics were added"
_RECORDING, _OTHER = "a recording", "a file that vmf-gravity did not write"
# The marks by which this program recognises its own files.
CALIBRATION_TITLE = "vmf-gravity calibrate, from"
REPORT_METADATA = {"Title": "Report of vmf-gravity"}
_SMOOTHED = re.compile(r".*/smoothed(_\d+)?/(data|gravity|gravity_direction|gravity_markers)")
# `calibrate` writes only comments, one section, and settings that each follow a comment.
_CALIBRATION = re.compile(r"(?m)^(?: *#.*\n(?:    \w+: .*\n)?|/\*\*:\n  ros__parameters:\n)")
_SEVEN_NUMBERS = re.compile(rb"\d(?:[^\n\d]{1,9}\d{1,30}){6}")
_BYTES_READ = 1 << 22  # Enough for a whole report, since a PDF has its title near the end.
_BAG_SUFFIXES = (".db3", ".mcap", ".zstd", "-wal", "-shm", "-journal", rosbag2.METADATA)


def resolve_parent(path: Path) -> Path:
    """Resolve links and `..` before the last part, so that no folder is created on a detour."""
    return path.resolve() if path.name in {"", ".."} else path.parent.resolve() / path.name


def _inode(path: Path) -> tuple[int, int] | None:
    """Identify a file through every kind of link and mount."""
    with contextlib.suppress(OSError):
        return (status := path.stat()).st_dev, status.st_ino
    return None


class InputIndex:
    """Finds the inputs that an output would harm, in a time independent of their number."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._roots: dict[Path, Path] = {}
        self._owners: dict[object, Path] = {}  # Maps parent folders and inodes to their input.
        bags: dict[Path, Path] = {}
        for source in paths:
            root = (source.parent if source.name == rosbag2.METADATA else source).resolve()
            self._roots[root] = source
            files = (Path(top, x) for top, *names in os.walk(root) for x in itertools.chain(*names))
            self._owners |= dict.fromkeys([*root.parents, *map(_inode, [source, *files])], source)
            if source.name.endswith(_BAG_SUFFIXES) and source.is_file():
                bags |= dict.fromkeys([source.parent, source.resolve().parent], source)
        for bag, source in bags.items():  # Giving one file of a bag protects its other files.
            if (bag / rosbag2.METADATA).exists():
                parts = (item for item in bag.iterdir() if item.name.endswith(_BAG_SUFFIXES))
                self._owners |= dict.fromkeys(map(_inode, parts), source)
        self._owners.pop(None, None)

    def harmed_by(self, target: Path) -> list[Path]:
        path = target.resolve()
        replaced = map(_inode, [target, *(target.iterdir() if target.is_dir() else ())])
        around = map(self._roots.get, [path, *path.parents])
        within = map(self._owners.get, [path, *replaced])
        return [source for source in (*around, *within) if source]


def _only_smoothed(names: Collection[str]) -> bool:
    return len(names) <= 4 and all(map(_SMOOTHED.fullmatch, names))


def _type_of_bag(path: Path) -> str:
    with contextlib.suppress(InputError), tempfile.TemporaryDirectory() as scratch:
        names = [t.name for t in Source(path, Settings(), Path(scratch), lambda _: None).topics]
        if sum(bool(_SMOOTHED.fullmatch(name)) for name in names) >= 4:
            return BAG if _only_smoothed(names) else EXTENDED_BAG
    return _RECORDING


def _type_of_document(start: bytes) -> str:
    text = start.decode(errors="replace")
    titles = text.partition("\n")[0].strip()
    if titles.count(",") > 10 and f"{HEADER},".startswith(f"{titles},"):  # Releases add columns.
        return TABLE
    if text.startswith(f"# {CALIBRATION_TITLE}") and not _CALIBRATION.sub("", text).strip():
        return PARAMETERS
    if start.startswith((b"\x89PNG", b"%PDF", b"<?xml")) and REPORT_METADATA["Title"] in text:
        return REPORT
    return _RECORDING if b"\0" not in start and _SEVEN_NUMBERS.search(start[:65536]) else _OTHER


def _file_type(path: Path) -> str:
    """Identify one file or one bag folder by its content. Return "" if it is empty."""
    if path.is_dir():
        if any(file.suffix == ".zstd" for file in path.iterdir()):
            return _RECORDING
        return _type_of_bag(path) if any(path.iterdir()) else ""
    with path.open("rb") as file:
        start = file.read(_BYTES_READ)
    if start.startswith(MAGIC):
        bag = rosbag2.listing(path.parent)
        return "a part of a bag" if bag and path in bag.files else _type_of_bag(path)
    if start.startswith(compression.ZSTD_MAGIC):
        return _RECORDING
    return _type_of_document(start) if start else ""


def _why_not_plain(target: Path) -> str:
    """Say why this is neither one plain file nor one bag, or return "" if it is."""
    if target.is_symlink() or not (target.is_file() or target.is_dir()):
        return "it is a link or a special file"
    if target.is_file() or not any(target.iterdir()):
        return ""
    listed = [file.name for file in (rosbag2.listing(target) or rosbag2.Metadata()).files]
    if not listed:
        return f"it has no {rosbag2.METADATA} that lists its files"
    for item in sorted(target.iterdir()):
        known = item.name.removesuffix("-wal").removesuffix("-shm") in {*listed, rosbag2.METADATA}
        if not known or item.is_symlink() or not item.is_file():
            return f"it holds {item.name}, which is no file of that bag"
    return ""


def _refusal(target: Path, file_type: str) -> InputError:
    return InputError(
        f"{target} is {file_type}, and --overwrite replaces only an earlier output of the same "
        "kind. Choose another output, or remove it yourself"
    )


def check_target(job: Job, target: Path, replaceable: Collection[str]) -> None:
    """Refuse an output that would harm an input, or replace a file of another type."""
    target = resolve_parent(target)
    if harmed := InputIndex(job.inputs).harmed_by(target):
        raise InputError(
            f"the output {target} is the input {harmed[0]}, holds it, lies in it or is linked "
            "with it; choose another output"
        )
    if not os.path.lexists(target):
        return
    if not job.overwrite:
        raise InputError(
            f"{target} exists already; choose another output, or pass --overwrite to the command"
        )
    if reason := _why_not_plain(target):
        raise InputError(
            f"{target} is not a plain file or one bag, so it is not overwritten: {reason}. "
            "Choose another output"
        )
    if (found := _file_type(target)) and found not in replaceable:
        raise _refusal(target, found)


def _topic_checksums(source: Source) -> set[tuple[str, int]]:
    sums: dict[int, int] = {}
    for batch in source.batches(range(len(source.topics))):
        for topic, _, data in batch.messages():
            sums[topic] = zlib.crc32(data, sums.get(topic, 0))
    return {(source.topics[topic].name, value) for topic, value in sums.items()}


def check_no_messages_lost(target: Path, source: Source) -> None:
    """Refuse to replace an output of --keep-topics unless `source` has all its raw messages."""
    if target.exists() and _file_type(target) == EXTENDED_BAG:
        with tempfile.TemporaryDirectory() as scratch:
            old = _topic_checksums(Source(target, Settings(), Path(scratch), lambda _: None))
        if not _only_smoothed([name for name, _ in old - _topic_checksums(source)]):
            raise _refusal(target, "a recording with messages that the input lacks")
