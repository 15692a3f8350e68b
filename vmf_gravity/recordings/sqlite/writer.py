"""Write rosbag2's sqlite3 storage. Unlike rosbags, this can write the layout that Humble reads."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from vmf_gravity._types import Ints
from vmf_gravity.recordings.batch import Batch, Topic, join


class SqliteWriter:
    """Writes Foxy's tables for metadata of version 4, Humble's for 5, and Iron's after that."""

    suffix = ".db3"

    def __init__(self, path: Path, topics: Sequence[Topic], version: int) -> None:
        self._version, modern = version, version > 5
        self._database = database = sqlite3.connect(path)
        database.executescript(f"""
            PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 32768;
            CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
            CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL,
                metadata TEXT NOT NULL);
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
                serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL
                {", type_description_hash TEXT NOT NULL" if modern else ""});
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
                timestamp INTEGER NOT NULL, data BLOB NOT NULL);
            CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL,
                encoding TEXT NOT NULL, encoded_message_definition TEXT NOT NULL,
                type_description_hash TEXT NOT NULL);
            INSERT INTO schema VALUES ({4 if modern else 3}, '');
        """)
        for key, topic in enumerate(topics, 1):
            row = [key, topic.name, topic.type, topic.serialization, topic.qos]
            row += [topic.digest] if modern else []
            database.execute(f"INSERT INTO topics VALUES ({','.join('?' * len(row))})", row)
        for topic in {topic.type: topic for topic in topics if topic.definition}.values():
            database.execute(
                "INSERT INTO message_definitions VALUES (NULL, ?, ?, CAST(? AS TEXT), ?)",
                (topic.type, topic.definition_format, topic.definition, topic.digest),
            )

    def write(self, parts: Sequence[Batch], order: Ints) -> None:
        rows = join(parts, order).messages()
        self._database.executemany("INSERT INTO messages VALUES (NULL, ? + 1, ?, ?)", rows)

    def finish(self, _counts: Sequence[int], _span: tuple[int, int], metadata: str) -> None:
        database = self._database
        database.execute("CREATE INDEX timestamp_idx ON messages (timestamp ASC)")
        database.execute("INSERT INTO metadata VALUES (NULL, ?, ?)", (self._version, metadata))
        for table, since in {"schema": 5, "metadata": 5, "message_definitions": 6}.items():
            if self._version < since:
                database.execute(f"DROP TABLE {table}")
        database.commit()

    def close(self) -> None:
        self._database.close()
