"""The rosbag2 folder: its metadata.yaml, and writing one around a storage file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import yaml

from vmf_gravity._types import Ints
from vmf_gravity.recordings.batch import Batch, Topic, Warn
from vmf_gravity.recordings.mcap.writer import McapWriter
from vmf_gravity.recordings.sqlite.writer import SqliteWriter

METADATA = "metadata.yaml"
_ROOT = "rosbag2_bagfile_information"
_STORAGE_NAME = re.compile(r".*\.(db3|mcap)(\.zstd)?")
_MAX_METADATA = 1 << 26
HUMBLE, IRON, JAZZY = 5, 8, 9  # The metadata versions that they write.


@dataclass
class Metadata:
    files: list[Path] = field(default_factory=list)
    version: int = 0  # Unknown.
    distro: str = ""


def storage_files(folder: Path) -> list[Path]:
    """In order, with part_2 before part_10. A plain file wins over its .zstd."""
    names = {path.name for path in folder.iterdir() if _STORAGE_NAME.fullmatch(path.name)}
    names -= {name + ".zstd" for name in names}

    def number_aware(name: str) -> list[Any]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]

    return [folder / name for name in sorted(names, key=number_aware)]


def read_metadata(folder: Path, warn: Warn) -> Metadata:
    """Take only the order of the files and the version. The rest is in the files themselves."""
    path = folder / METADATA
    try:
        with path.open("rb") as file:
            info = yaml.load(
                file.read(_MAX_METADATA), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
            )[_ROOT]
        # Old versions put the folder's name in front. No name may lead out of the folder.
        names = [
            PurePosixPath(name.replace("\\", "/")).name for name in info["relative_file_paths"]
        ]
        metadata = Metadata([], int(info["version"]), str(info.get("ros_distro") or ""))
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError):
        warn(
            f"{METADATA} is {'unreadable' if path.exists() else 'missing'}; the storage files "
            "were read without it"
        )
        return Metadata(storage_files(folder))
    for name in dict.fromkeys(names):
        forms = (name, name + ".zstd", name.removesuffix(".zstd"))
        found = [folder / form for form in forms if (folder / form).is_file()]
        metadata.files += found[:1]
        if not found:
            warn(f"{name} is listed in {METADATA} but missing; the other files were read")
    metadata.files = metadata.files or storage_files(folder)
    return metadata


def _describe(topic: Topic, version: int) -> dict[str, Any]:
    qos: Any = topic.qos
    if version >= JAZZY:
        try:
            qos = yaml.safe_load(topic.qos) or []
        except yaml.YAMLError:
            qos = []
    entry = {"name": topic.name, "type": topic.type, "serialization_format": topic.serialization}
    digest = {"type_description_hash": topic.digest} if version > HUMBLE else {}
    return entry | {"offered_qos_profiles": qos} | digest


class Rosbag2Writer:
    """Write in the layout of the input's era: Humble cannot read Jazzy's lists of QoS."""

    def __init__(self, folder: Path, topics: Sequence[Topic], storage: str, like: Metadata) -> None:
        self._folder, self._topics, self._storage, self._distro = (
            folder,
            topics,
            storage,
            like.distro,
        )
        self._version = (
            HUMBLE if like.version <= HUMBLE else IRON if like.version <= IRON else JAZZY
        )
        self._counts = np.zeros(len(topics), np.int64)
        self._span = (2**63 - 1, 0)
        kind = McapWriter if storage == "mcap" else SqliteWriter
        self._name = f"{folder.name}_0{kind.suffix}"
        folder.mkdir()
        self._file = kind(folder / self._name, topics, self._version)

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        for part in filter(len, parts):
            self._counts += np.bincount(part.topic, minlength=len(self._counts))
            self._span = (
                min(self._span[0], int(part.time.min())),
                max(self._span[1], int(part.time.max())),
            )
        self._file.write(parts, order)

    def finish(self) -> None:
        counts, (first, last) = self._counts.tolist(), self._span

        def extent() -> dict[str, Any]:
            return {
                "duration": {"nanoseconds": last - first},
                "starting_time": {"nanoseconds_since_epoch": first},
                "message_count": sum(counts),
            }

        info = {
            "version": self._version,
            "storage_identifier": self._storage,
            **extent(),
            "topics_with_message_count": [
                {"topic_metadata": _describe(topic, self._version), "message_count": count}
                for topic, count in zip(self._topics, counts, strict=True)
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._name],
            "files": [{"path": self._name, **extent()}],
        }
        if self._version > HUMBLE:
            info |= {"custom_data": None, "ros_distro": self._distro}
        self._file.finish(counts, self._span, yaml.safe_dump(info, sort_keys=False))
        (self._folder / METADATA).write_text(
            yaml.safe_dump({_ROOT: info}, sort_keys=False), "utf-8"
        )

    def close(self) -> None:
        self._file.close()
