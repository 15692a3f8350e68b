"""Open any recording, from whichever of its paths the user gave, as one stream of batches."""

import dataclasses
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.recordings import compression, rosbag2
from vmf_gravity.recordings.batch import Batch, Check, Topic, coalesce, cut_short, in_batches
from vmf_gravity.recordings.mcap import reader as mcap
from vmf_gravity.recordings.ros1 import reader as ros1
from vmf_gravity.recordings.sqlite import reader as sqlite
from vmf_gravity.recordings.tables.companions import main_table
from vmf_gravity.recordings.tables.gathering import read_sensors
from vmf_gravity.recordings.tables.reader import TableFile
from vmf_gravity.settings.parameters import Settings

MAGIC = (mcap.MAGIC, sqlite.MAGIC, ros1.MAGIC)
_BAG_SUFFIXES = {".db3", ".mcap", ".bag", ".zstd"}
_JAZZY_QOS = re.compile(r"reliability: [a-z]")  # Earlier versions give QoS policies as numbers.
# One file of a recording. Each has `topics` by key, `batches(keys)`, and `extras` as a Source has.
Storage = mcap.McapFile | sqlite.SqliteFile | ros1.Ros1File | TableFile


class Source:
    """A recording. Batches name a topic by its index in `topics`. `scratch` is for its copies."""

    def __init__(self, path: Path, settings: Settings, scratch: Path, check: Check) -> None:
        self.path, self.format = path, ""
        self.warnings: list[str] = []
        self.topics: list[Topic] = []
        self.table: TableFile | None = None
        self._settings, self._scratch, self._check = settings, scratch, check
        self._files: list[tuple[Storage, dict[int, int]]] = []
        self._extras: set[str] = set()
        self.metadata = self._locate()
        for file in self.metadata.files:
            if storage := self._open(file):
                self._add(storage)
        for topic in self.topics:
            if not topic.qos.strip("[] \n"):
                topic.qos = self.metadata.qos.get(topic.name) or topic.qos
        if not self.metadata.version:
            jazzy = any(_JAZZY_QOS.search(topic.qos) for topic in self.topics)
            self.metadata.version = rosbag2.JAZZY if jazzy else rosbag2.HUMBLE

    def _locate(self) -> rosbag2.Metadata:
        path = self.path
        if not path.is_dir() and not path.is_file():
            raise InputError(f"{path} is not a regular file; save the stream to a file first")
        folder = path if path.is_dir() else path.parent
        if (folder / rosbag2.METADATA).exists():
            self._check(folder / rosbag2.METADATA)
        if path.is_dir() or path.name == rosbag2.METADATA:
            bag = any(path.suffix in _BAG_SUFFIXES for path in folder.iterdir())
            if not bag and (table := main_table(folder)):
                return rosbag2.Metadata([table])
            metadata = rosbag2.read_metadata(folder, self.warnings.append)
            if not metadata.files:
                remedy = "give a bag folder, a file, or a folder with a table for each sensor"
                raise InputError(f"{folder} holds no .db3 or .mcap file; {remedy}")
            return metadata
        listed = rosbag2.listing(folder) if path.suffix in _BAG_SUFFIXES else None
        if not listed or path not in listed.files:
            return rosbag2.Metadata([path])
        if len(listed.files) > 1:
            cause = f"only one of the bag's {len(listed.files)} files was read"
            self.warnings.append(f"{cause}; give its folder for all")
        return dataclasses.replace(listed, files=[path])

    def _open(self, path: Path) -> Storage | None:
        for file in (path, *sqlite.journals(path)):
            self._check(file)
        with path.open("rb") as stream:
            start = stream.read(100)
        warn = self.warnings.append
        if start.startswith(compression.ZSTD_MAGIC) and path.parent != self._scratch:
            plain = self._scratch / path.name.removesuffix(".zstd")
            compression.unpack_bag(path, plain, MAGIC)
            self._extras.add("compression")
            return self._open(plain)
        if start.startswith(mcap.MAGIC):
            self.format = "mcap"
            return mcap.McapFile(path, warn)
        if start.startswith(sqlite.MAGIC):
            self.format = "sqlite3"
            return sqlite.SqliteFile(path, warn, self._scratch)
        if start.startswith(ros1.MAGIC):
            self.format = "ros1"
            return ros1.Ros1File(path, warn)
        if not any(start) and len(self.metadata.files) > 1:
            warn(cut_short(path))
            return None
        if not start:
            raise InputError(f"{path} is empty, so nothing can be recovered; check the recording")
        if path.suffix.lower() in _BAG_SUFFIXES:
            cause = f"{path} is not an MCAP, sqlite3 or ROS 1 bag, or is damaged"
            raise InputError(f"{cause}; check it")
        self.format = "csv"
        header, sensors = read_sensors(path, self._settings, warn, self._check)
        self.table = TableFile(header, sensors, self._scratch)
        return self.table

    def _add(self, storage: Storage) -> None:
        """Merge a file's topics with those of the files before it."""
        known = {(t.name, t.type, t.serialization): index for index, t in enumerate(self.topics)}
        indexes = {}
        for key, topic in storage.topics.items():
            kind = topic.name, topic.type, topic.serialization
            indexes[key] = known.setdefault(kind, len(self.topics))
            if indexes[key] == len(self.topics):
                self.topics.append(dataclasses.replace(topic, count=0, connections={}))
            merged = self.topics[indexes[key]]
            merged.count += topic.count
            merged.connections |= topic.connections
            if (merged.channel, merged.definition) != (topic.channel, topic.definition):
                self._extras.add(f"differing descriptions of {topic.name}")
        self._files.append((storage, indexes))

    @property
    def is_ros1(self) -> bool:
        """Whether messages have ROS 1's encoding, as in a .bag or MCAP with the ros1 profile."""
        return any(topic.serialization == "ros1" for topic in self.topics)

    @property
    def extras(self) -> set[str]:
        """What a copy of the messages would lose, such as attachments, in the part read so far."""
        return self._extras.union(*(storage.extras for storage, _ in self._files))

    def count(self, chosen: Collection[int]) -> int:
        return sum(self.topics[index].count for index in chosen)

    def batches(self, chosen: Collection[int]) -> Iterator[Batch]:
        """The messages of these topics, in the order in which they were recorded."""
        return coalesce(self._read(chosen))

    def _read(self, chosen: Collection[int]) -> Iterator[Batch]:
        for storage, indexes in self._files:
            keys = sorted(key for key, index in indexes.items() if index in chosen)
            if not keys:
                continue
            renamed = np.array([indexes[key] for key in keys])
            for batch in filter(len, storage.batches(keys)):
                batch.topic = renamed[np.searchsorted(keys, batch.topic)]
                yield from self._decompressed(batch)

    def _decompressed(self, batch: Batch) -> Iterator[Batch]:
        """Undo rosbag2's compression of single messages. CDR never starts with zstd's magic."""
        first = batch.data[batch.start[0] :][: min(4, batch.size[0])].tobytes()
        if first != compression.ZSTD_MAGIC or self.topics[batch.topic[0]].serialization != "cdr":
            yield batch
            return
        self._extras.add("compression")
        done = 0
        for part in in_batches(
            (topic, time, compression.decompress(self.path, "zstd", bytes(data)))
            for topic, time, data in batch.messages()
        ):
            part.sent, part.tag = (column[done:][: len(part)] for column in (batch.sent, batch.tag))
            done += len(part)
            yield part
