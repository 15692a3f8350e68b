"""The rosbag2 folder: its metadata.yaml, and writing one around a storage file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import yaml

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, Warn
from vmf_gravity.recordings.mcap.writer import McapWriter
from vmf_gravity.recordings.sqlite.writer import SqliteWriter
from vmf_gravity.settings import bounded_yaml

METADATA = "metadata.yaml"
_ROOT = "rosbag2_bagfile_information"
_STORAGE_NAME = re.compile(r".*\.(db3|mcap)(\.zstd)?")
FOXY, HUMBLE, IRON, JAZZY = (
    4,
    5,
    8,
    9,
)  # The metadata versions that they write; Galactic is as Foxy.


@dataclass
class Metadata:
    files: list[Path] = field(default_factory=list)
    version: int = 0  # Unknown.
    distro: str = ""
    custom: dict[str, str] = field(default_factory=dict)  # The recorder's --custom-data.

    @property
    def era(self) -> int:
        """The version to write, so that the same distribution reads it."""
        return next((era for era in (FOXY, HUMBLE, IRON) if (self.version or HUMBLE) <= era), JAZZY)


def storage_files(folder: Path) -> list[Path]:
    """In order, with part_2 before part_10. A plain file wins over its .zstd."""
    names = {path.name for path in folder.iterdir() if _STORAGE_NAME.fullmatch(path.name)}
    names -= {name + ".zstd" for name in names}

    def number_aware(name: str) -> list[Any]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]

    return [folder / name for name in sorted(names, key=number_aware)]


def _parse(folder: Path) -> tuple[Metadata, list[str]] | None:
    """The metadata and the names that it lists, or None if it is missing or cut short."""
    path = folder / METADATA
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            info = bounded_yaml.load(file.read(bounded_yaml.MAX_BYTES))[_ROOT]
        # Old versions put the folder's name in front. No name may lead out of the folder.
        names = [
            PurePosixPath(name.replace("\\", "/")).name for name in info["relative_file_paths"]
        ]
        if not 0 <= float(info["version"]) < 1000:
            raise bounded_yaml.ExcessiveYamlError(f"its version is {info['version']}")
        custom = {str(key): str(value) for key, value in (info.get("custom_data") or {}).items()}
        return Metadata([], int(info["version"]), str(info.get("ros_distro") or ""), custom), names
    except (bounded_yaml.ExcessiveYamlError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged: {error}. Move it away, and the bag is read without it"
        ) from error
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        return None


def _stored_as(folder: Path, name: str) -> list[Path]:
    forms = (name, name + ".zstd", name.removesuffix(".zstd"))
    return [folder / form for form in forms if os.path.isfile(folder / form)][:1]  # noqa: PTH113


def listed_files(folder: Path) -> list[str]:
    """The storage files that the folder's own metadata accounts for."""
    parsed = _parse(folder)
    return [path.name for name in parsed[1] for path in _stored_as(folder, name)] if parsed else []


def read_metadata(folder: Path, warn: Warn) -> Metadata:
    """Take the order of the files, and what they do not hold themselves."""
    path, parsed = folder / METADATA, _parse(folder)
    if parsed is None:
        warn(
            f"{METADATA} is {'unreadable' if path.exists() else 'missing'}; the storage files "
            "were read without it"
        )
        return Metadata(storage_files(folder))
    metadata, names = parsed
    for name in dict.fromkeys(names):
        found = _stored_as(folder, name)
        metadata.files += [file for file in found if file not in metadata.files]
        if not found:
            warn(f"{name} is listed in {METADATA} but missing; the other files were read")
    metadata.files = metadata.files or storage_files(folder)
    return metadata


def _describe(topic: Topic, version: int) -> dict[str, Any]:
    qos: Any = topic.qos
    if version >= JAZZY:
        try:
            qos = bounded_yaml.load(topic.qos) or []
        except ValueError:
            qos = []
    entry = {"name": topic.name, "type": topic.type, "serialization_format": topic.serialization}
    digest = {"type_description_hash": topic.digest} if version > HUMBLE else {}
    return entry | {"offered_qos_profiles": qos} | digest


class Rosbag2Writer:
    """Write in the layout of the input's era: Humble cannot read Jazzy's lists of QoS."""

    def __init__(self, folder: Path, topics: Sequence[Topic], storage: str, like: Metadata) -> None:
        self._folder, self._topics, self._storage, self._like = folder, topics, storage, like
        self._version = like.era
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
        if self._version == FOXY:
            del info["files"]
        if self._version > HUMBLE:
            info |= {"custom_data": self._like.custom or None, "ros_distro": self._like.distro}
        self._file.finish(counts, self._span, yaml.safe_dump(info, sort_keys=False))
        (self._folder / METADATA).write_text(
            yaml.safe_dump({_ROOT: info}, sort_keys=False), "utf-8"
        )

    def close(self) -> None:
        self._file.close()
