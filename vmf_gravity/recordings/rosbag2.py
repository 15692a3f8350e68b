"""The rosbag2 folder: its metadata.yaml, and writing one around a storage file."""

import contextlib
import copy
import functools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, Warn
from vmf_gravity.recordings.mcap.writer import McapWriter
from vmf_gravity.recordings.sqlite.writer import SqliteWriter

METADATA = "metadata.yaml"
_ROOT = "rosbag2_bagfile_information"
_STORAGE_NAME = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?")
FOXY, HUMBLE, IRON, JAZZY = 4, 5, 8, 9  # Their metadata versions. Galactic's is Foxy's.
_MAX_BYTES = 1 << 22
_dump: Any = functools.partial(yaml.safe_dump, sort_keys=False)
_NOT_YAML = (yaml.YAMLError, ValueError, TypeError, AttributeError, LookupError, RecursionError)


@dataclass
class Metadata:
    files: list[Path] = field(default_factory=list)
    version: int = 0  # 0 if it is unknown.
    distro: str = ""
    custom: dict[str, str] = field(default_factory=dict)  # The recorder's --custom-data.
    qos: dict[str, str] = field(default_factory=dict)  # By topic.
    missing: list[str] = field(default_factory=list)  # Files that are listed, but not there.

    @property
    def era(self) -> int:
        """The metadata version to write, so that the distribution that recorded can read it."""
        return next((era for era in (FOXY, HUMBLE, IRON) if (self.version or HUMBLE) <= era), JAZZY)


def _in_order(files: Iterable[Path]) -> list[Path]:
    """Sort by name, with part_2 before part_10."""
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(30), file.name))


def _load(text: str | bytes) -> Any:
    """Parse YAML. Merge keys, which rosbag2 never writes, are refused: they can fill the memory."""
    if len(text) > _MAX_BYTES or re.search(r"<<\s*:|merge\W+\*", str(text)):
        raise OverflowError("it is past the limit of 4 MiB, or has merge keys")
    return yaml.safe_load(text)


def _from_tree(folder: Path, tree: Any) -> Metadata:
    """Raises OverflowError for absurd content, and one of `_NOT_YAML` for a file cut short."""
    if isinstance(tree, list) or not 0 <= float((info := tree[_ROOT])["version"]) < 1000:
        raise OverflowError("it has no version of rosbag2")
    distro, custom = info.get("ros_distro") or "", info.get("custom_data") or {}
    if any(isinstance(value, list | dict) for value in (distro, *custom.values())):
        raise OverflowError("it has a list where text belongs")
    found = Metadata([], int(info["version"]), str(distro))
    found.custom = {str(key): str(value) for key, value in custom.items()}
    # Old versions of rosbag2 put the folder's name in front. No name may lead out of the folder.
    for name in dict.fromkeys(re.split(r"[/\\]", path)[-1] for path in info["relative_file_paths"]):
        forms = (folder / form for form in (name, name + ".zstd", name.removesuffix(".zstd")))
        stored = next(filter(os.path.isfile, forms), None)
        found.files += [stored] if stored and stored not in found.files else []
        found.missing += [] if stored else [name]
    with contextlib.suppress(*_NOT_YAML):  # The file may be cut short within its list of topics.
        for topic in (entry["topic_metadata"] for entry in info["topics_with_message_count"]):
            qos = topic.get("offered_qos_profiles") or ""
            found.qos[topic["name"]] = qos if isinstance(qos, str) else _dump(qos)
    return found


def listing(folder: Path) -> Metadata | None:
    """What metadata.yaml says, or None if it is missing or cut short."""
    if not (path := folder / METADATA).is_file():
        return None
    try:
        with path.open("rb") as file:
            return _from_tree(folder, _load(file.read(_MAX_BYTES + 1)))
    except OverflowError as error:
        remedy = "Move it away, and the bag is read without it"
        raise InputError(f"{path} is damaged: {error}. {remedy}") from error
    except (OSError, *_NOT_YAML):
        return None


def read_metadata(folder: Path, warn: Warn) -> Metadata:
    """The metadata, with the unlisted storage files added. A plain file wins over its .zstd."""
    names = {path.name for path in folder.iterdir() if _STORAGE_NAME.fullmatch(path.name)}
    present = _in_order(folder / name for name in names - {name + ".zstd" for name in names})
    if not (metadata := listing(folder)):
        state = "unreadable" if (folder / METADATA).exists() else "missing"
        warn(f"{METADATA} is {state}; the storage files were read without it")
        return Metadata(present)
    for name in metadata.missing:
        warn(f"{name} is listed in {METADATA} but missing; the other files were read")
    listed = {file.name.removesuffix(".zstd") for file in metadata.files}
    if more := [file for file in present if file.name.removesuffix(".zstd") not in listed]:
        warn(f"{METADATA} does not list {', '.join(x.name for x in more)}; it was read too")
        metadata.files = _in_order(metadata.files + more)
    return metadata


def _describe(topic: Topic, version: int) -> dict[str, Any]:
    qos: Any = topic.qos
    if version >= JAZZY:
        qos = []
        with contextlib.suppress(OverflowError, *_NOT_YAML):
            qos = _load(topic.qos) or []
    entry = {"name": topic.name, "type": topic.type, "serialization_format": topic.serialization}
    digest = {"type_description_hash": topic.digest} if version > HUMBLE else {}
    return entry | {"offered_qos_profiles": qos} | digest


class Rosbag2Writer:
    """Writes the metadata version of the input, since Humble cannot read Jazzy's lists of QoS.

    Where `folder` is named like a storage file, only that file is written.
    """

    def __init__(self, folder: Path, topics: Sequence[Topic], storage: str, like: Metadata) -> None:
        self._folder, self._topics, self._storage, self._like = folder, topics, storage, like
        self._version = like.era
        self._counts = np.zeros(len(topics), np.int64)
        self._span = (2**63 - 1, 0)
        kind = McapWriter if storage == "mcap" else SqliteWriter
        self._file_only = folder.suffix.lower() == kind.suffix
        path = folder if self._file_only else folder / f"{folder.name}_0{kind.suffix}"
        path.parent.mkdir(exist_ok=True)
        self._name, self._file = path.name, kind(path, topics, self._version)

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        for part in parts:
            first, last = self._span
            self._span = int(part.time.min(initial=first)), int(part.time.max(initial=last))
            self._counts += np.bincount(part.topic, minlength=len(self._counts))
        self._file.write(parts, order)

    def finish(self) -> None:
        counts, (first, last) = self._counts.tolist(), self._span
        extent = {
            "duration": {"nanoseconds": last - first},
            "starting_time": {"nanoseconds_since_epoch": first},
            "message_count": sum(counts),
        }
        info = {
            "version": self._version,
            "storage_identifier": self._storage,
            **copy.deepcopy(extent),  # YAML would write a shared dictionary as an alias.
            "topics_with_message_count": [
                {"topic_metadata": _describe(topic, self._version), "message_count": count}
                for topic, count in zip(self._topics, counts, strict=True)
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._name],
        }
        if self._version > FOXY:
            info["files"] = [{"path": self._name, **extent}]
        if self._version > HUMBLE:
            info |= {"custom_data": self._like.custom or None, "ros_distro": self._like.distro}
        self._file.finish(counts, self._span, _dump(info))
        if not self._file_only:
            (self._folder / METADATA).write_text(_dump({_ROOT: info}))

    def close(self) -> None:
        self._file.close()
