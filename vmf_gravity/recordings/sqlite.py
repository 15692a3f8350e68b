"""Read and write rosbag2's sqlite3 storage, in the table layouts from Dashing on."""

from __future__ import annotations

import contextlib
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from vmf_gravity._types import Ints
from vmf_gravity.errors import InputError
from vmf_gravity.recordings import sqlite_salvage
from vmf_gravity.recordings.batch import Batch, Topic, Warn, cut_short, damaged, in_batches, join

MAGIC = b"SQLite format 3\0"
_JOURNALS = ("-wal", "-journal")


def journals(path: Path) -> list[Path]:
    """What a recorder that lost power leaves beside its file."""
    candidates = (path.with_name(path.name + suffix) for suffix in _JOURNALS)
    return [file for file in candidates if file.is_file() and file.stat().st_size]


class SqliteFile:
    def __init__(self, path: Path, warn: Warn, scratch: Path) -> None:
        self.path = self._readable = path
        if left := journals(path):  # SQLite must write to apply these, so it gets a copy.
            warn(f"{path.name} was not closed; its journal was applied to a copy")
            self._readable = Path(shutil.copyfile(path, scratch / path.name))
            for journal in left:
                shutil.copyfile(journal, scratch / journal.name)
            with (
                contextlib.suppress(sqlite3.Error),
                contextlib.closing(sqlite3.connect(self._readable)) as database,
            ):
                database.execute("PRAGMA journal_mode = DELETE")
        with self._readable.open("rb") as file:
            header = file.read(100)
        page = sqlite_salvage.page_size(header)
        if page < 512 or page & (page - 1):
            raise damaged(path, f"it claims a page size of {page} bytes")
        self._cut = self._readable.stat().st_size < page * int.from_bytes(header[28:32], "big")
        with self._open() as database:
            self.topics = self._read_topics(database)
            try:
                query = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
                counts = {} if self._cut else dict(database.execute(query))
            except sqlite3.DatabaseError:
                with self._readable.open("rb") as file:
                    file.seek(-page, 2)
                    self._cut = not any(file.read())  # Power loss can leave zeros at the end.
                if not self._cut:
                    raise
        if self._cut:
            warn(cut_short(path))
            counts = Counter(key for key, _, _ in sqlite_salvage.messages(self._readable))
        for key, topic in self.topics.items():
            topic.count = counts.get(key, 0)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            uri = self._readable.resolve().as_uri() + "?immutable=1"
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
                database.text_factory = lambda data: data.decode(errors="replace")
                database.execute("PRAGMA writable_schema = ON")  # Tolerates missing pages.
                yield database
        except (sqlite3.Error, UnicodeDecodeError) as error:  # Its message may quote the damage.
            raise damaged(self.path, f"SQLite says: {error}") from error

    def _read_topics(self, database: sqlite3.Connection) -> dict[int, Topic]:
        tables = {
            name
            for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        if not {"topics", "messages"} <= tables:
            raise InputError(f"{self.path} is a database but no bag; give a rosbag2 .db3 file")
        definitions = {}
        with contextlib.suppress(sqlite3.Error):  # Absent before Iron, or lost.
            query = (
                "SELECT topic_type, encoded_message_definition, encoding FROM message_definitions"
            )
            definitions = {
                kind: (str(text), str(language)) for kind, text, language in database.execute(query)
            }
        cursor, topics = database.execute("SELECT * FROM topics"), {}
        for key, *values in cursor:
            row = dict(
                zip((column[0] for column in cursor.description[1:]), map(str, values), strict=True)
            )
            if (
                not isinstance(key, int)
                or not {"name", "type", "serialization_format"} <= row.keys()
            ):
                raise damaged(self.path, "its table of topics is malformed")
            definition, language = definitions.get(row["type"], ("", ""))
            digest, qos = row.get("type_description_hash", ""), row.get("offered_qos_profiles", "")
            topics[key] = Topic(
                row["name"],
                row["type"],
                0,
                row["serialization_format"],
                definition,
                language,
                digest,
                qos,
            )
        return topics

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        if self._cut:
            yield from in_batches(
                m for m in sqlite_salvage.messages(self._readable) if m[0] in keys
            )
            return
        query = (
            "SELECT topic_id, CAST(ifnull(timestamp, 0) AS INTEGER), "
            "CAST(ifnull(data, '') AS BLOB) FROM messages WHERE topic_id IN ({}) ORDER BY id"
        )
        with self._open() as database:
            yield from in_batches(
                database.execute(query.format(",".join("?" * len(keys))), list(keys))
            )


class SqliteWriter:
    """Humble's tables for metadata up to version 5, and Iron's after that."""

    suffix = ".db3"

    def __init__(self, path: Path, topics: Sequence[Topic], version: int) -> None:
        self._version, modern = version, version > 5
        self._database = database = sqlite3.connect(path)
        database.executescript(f"""
            PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
            CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL,
                metadata TEXT NOT NULL);
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
                serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL
                {", type_description_hash TEXT NOT NULL" if modern else ""});
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
                timestamp INTEGER NOT NULL, data BLOB NOT NULL);
            CREATE INDEX timestamp_idx ON messages (timestamp ASC);
            INSERT INTO schema VALUES ({4 if modern else 3}, '');
        """)
        for key, topic in enumerate(topics, 1):
            row = (key, topic.name, topic.type, topic.serialization, topic.qos, topic.digest)[
                : 5 + modern
            ]
            database.execute(f"INSERT INTO topics VALUES ({','.join('?' * len(row))})", row)
        if modern:
            database.execute(
                "CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type TEXT NOT "
                "NULL, "
                "encoding TEXT NOT NULL, encoded_message_definition TEXT NOT NULL, "
                "type_description_hash TEXT NOT NULL)"
            )
            rows = {
                t.type: (t.type, t.definition_format, t.definition, t.digest)
                for t in topics
                if t.definition
            }
            database.executemany(
                "INSERT INTO message_definitions VALUES (NULL, ?, ?, ?, ?)", rows.values()
            )

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        self._database.executemany(
            "INSERT INTO messages VALUES (NULL, ? + 1, ?, ?)", join(parts)[order].messages()
        )

    def finish(self, counts: Sequence[int], span: tuple[int, int], metadata: str) -> None:
        del counts, span  # The metadata holds them.
        self._database.execute(
            "INSERT INTO metadata VALUES (NULL, ?, ?)", (self._version, metadata)
        )
        self._database.commit()

    def close(self) -> None:
        self._database.close()
