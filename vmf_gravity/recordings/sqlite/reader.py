"""Read rosbag2's sqlite3 storage, in the table layouts from Dashing on."""

import contextlib
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import Batch, Topic, Warn, cut_short, damaged, in_batches
from vmf_gravity.recordings.sqlite import salvage

MAGIC = b"SQLite format 3\0"
_JOURNALS = ("-wal", "-journal")
_FUNCTION, _RECURSIVE = 31, 33  # Action codes of SQLite's authoriser.
_ALLOWED = {"count", "ifnull"}  # The SQL functions that our own queries call.
_DEFINITIONS = """SELECT topic_type, CAST(ifnull(encoded_message_definition, '') AS BLOB), encoding
    FROM message_definitions"""
_MESSAGES = """SELECT topic_id, CAST(ifnull(timestamp, 0) AS INTEGER),
    CAST(ifnull(data, '') AS BLOB) FROM messages WHERE topic_id IN ({}) ORDER BY id"""


def journals(path: Path) -> list[Path]:
    """The journal files that a recorder leaves beside its database when it loses power."""
    candidates = (path.with_name(path.name + suffix) for suffix in _JOURNALS)
    return [file for file in candidates if file.is_file() and file.stat().st_size]


class SqliteFile:
    def __init__(self, path: Path, warn: Warn, scratch: Path) -> None:
        self.path = self._readable = path
        self.extras: set[str] = set()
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
        page = salvage.page_size(header)
        if page < 512 or page & (page - 1):
            raise damaged(path, f"it claims a page size of {page} bytes")
        stated_size = page * int.from_bytes(header[28:32], "big")
        self._truncated = self._readable.stat().st_size < stated_size
        with self._open() as database:
            self.topics = self._read_topics(database)
            try:
                query = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
                counts = {} if self._truncated else dict(database.execute(query))
            except sqlite3.DatabaseError:
                with self._readable.open("rb") as file:
                    file.seek(-page, 2)
                    self._truncated = not any(file.read())  # Power loss can leave zeros at the end.
                if not self._truncated:
                    raise
        if self._truncated:
            warn(cut_short(path))
            counts = Counter(key for key, _, _ in salvage.messages(self._readable))
        for key, topic in self.topics.items():
            topic.count = counts.get(key, 0)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        refused: list[str] = []

        def authorise(action: int, _: object, name: str | None, *where: str | None) -> int:
            """Deny views, triggers and functions, so that nothing runs which the file defines."""
            if where[1] or action == _RECURSIVE or (action == _FUNCTION and name not in _ALLOWED):
                refused.append(where[1] or name or "a query")
                return sqlite3.SQLITE_DENY
            return sqlite3.SQLITE_OK

        try:
            uri = self._readable.resolve().as_uri() + "?immutable=1"
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
                database.text_factory = lambda data: data.decode(errors="replace")
                database.execute("PRAGMA writable_schema = ON")  # Tolerates missing pages.
                database.set_authorizer(authorise)
                # Pages that point back at each other would keep a query going for ever.
                budget = iter(range(100 + self._readable.stat().st_size // 100))
                database.set_progress_handler(lambda: next(budget, None) is None, 10_000)
                yield database
        except (sqlite3.Error, UnicodeDecodeError) as error:  # Its message may quote the damage.
            if not refused:
                raise damaged(self.path, f"SQLite says: {error}") from error
        if refused:
            raise damaged(self.path, f"{refused[0]} is a view or a formula, and no stored table")

    def _read_topics(self, database: sqlite3.Connection) -> dict[int, Topic]:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if not tables >= {"topics", "messages"}:
            raise InputError(f"{self.path} is a database but no bag; give a rosbag2 .db3 file")
        definitions = {}
        with contextlib.suppress(sqlite3.Error):  # The table is absent before Iron, or may be lost.
            found = database.execute(_DEFINITIONS)
            definitions = {kind: (data, str(language)) for kind, data, language in found}
        cursor, topics = database.execute("SELECT * FROM topics"), {}
        titles = [column[0] for column in cursor.description[1:]]
        for key, *values in cursor:
            row = dict(zip(titles, map(str, values), strict=True))
            if not isinstance(key, int) or not {"name", "type", "serialization_format"} <= {*row}:
                raise damaged(self.path, "its table of topics is malformed")
            name, kind, serialization = row["name"], row["type"], row["serialization_format"]
            definition = definitions.get(kind, (b"", ""))
            digest, qos = row.get("type_description_hash", ""), row.get("offered_qos_profiles", "")
            topics[key] = Topic(name, kind, 0, serialization, *definition, digest, qos)
        return topics

    def batches(self, keys: Collection[int]) -> Iterator[Batch]:
        if self._truncated:
            yield from in_batches(m for m in salvage.messages(self._readable) if m[0] in keys)
            return
        with self._open() as database:
            query = _MESSAGES.format(",".join("?" * len(keys)))
            yield from in_batches(database.execute(query, [*keys]))
