"""The study file: an SQLite database to which rounds and results are appended."""

import io
import logging
import os
import sqlite3
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

from kernelgrid._base.archive import read_archive, write_archive
from kernelgrid._base.arrays import State
from kernelgrid._base.files import PathLike
from kernelgrid._surrogate.storage import DAMAGE

VERSION = 4
"""The newest version. A file starts in version 1, and goes up only when it must."""
_APPLICATION = int.from_bytes(b"KGST")
_SLICE, _NOTICE, _HURRIED = 0.25, 5.0, 2.0
"""While another process has the file locked: the seconds between two chances for Ctrl-C, those
until the user is told, and those after which to give up once the user has interrupted."""

_FACTS = "CREATE TABLE facts (name TEXT PRIMARY KEY, archive BLOB NOT NULL)"
_LOG = (
    "CREATE TABLE {}rounds (number INTEGER PRIMARY KEY, archive BLOB NOT NULL)",
    "CREATE TABLE {}results (entry INTEGER PRIMARY KEY, run INTEGER NOT NULL, point BLOB NOT NULL,"
    " value BLOB, error TEXT)",
)
_DURATIONS = "CREATE TABLE {}durations (first INTEGER PRIMARY KEY, last INTEGER, seconds REAL)"
DURATIONS_VERSION = 3
"""The version that has this table. A row is for the results of one call, from entry to entry."""
_CHECKS = "check_"
"""Check runs have the same three tables, made when needed, with this before their names."""
_CHECKS_VERSION = 3

Result = tuple[int, bytes, bytes | None, str | None]
"""A run, its point, and its value, its error or both. With neither, the run was handed out."""


def _encode(state: State) -> bytes:
    buffer = io.BytesIO()
    write_archive(buffer, state)
    return buffer.getvalue()


class Transaction:
    """Reads and appends within one transaction. Facts and rounds are stored as archives."""

    def __init__(self, connection: sqlite3.Connection, prefix: str) -> None:
        """The `prefix` of their tables tells a study's own runs from its check runs."""
        self._db = connection
        self._prefix = prefix
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        self._has_log = not prefix or bool(self._db.execute(query, (f"{prefix}rounds",)).fetchone())

    def _decode(self, blob: bytes) -> State:
        try:
            state: State = read_archive(zipfile.ZipFile(io.BytesIO(blob)))
        except DAMAGE as error:
            raise sqlite3.DatabaseError(error) from error
        return state

    def fact(self, name: str) -> State | None:
        row = self._db.execute("SELECT archive FROM facts WHERE name = ?", (name,)).fetchone()
        return self._decode(row[0]) if row else None

    def set_fact(self, name: str, state: State) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, _encode(state)))

    def _require_log(self) -> None:
        if not self._has_log:
            self.require_version(_CHECKS_VERSION)
            for table in (*_LOG, _DURATIONS):
                self._db.execute(table.format(self._prefix))
            self._has_log = True

    def rounds(self, start: int) -> list[State]:
        if not self._has_log:
            return []
        query = f"SELECT archive FROM {self._prefix}rounds WHERE number >= ? ORDER BY number"
        return [self._decode(blob) for (blob,) in self._db.execute(query, (start,)).fetchall()]

    def add_round(self, number: int, state: State) -> None:
        self._require_log()
        self._db.execute(
            f"INSERT INTO {self._prefix}rounds VALUES (?, ?)", (number, _encode(state))
        )

    def results(self, after: int) -> Iterator[Result]:
        if not self._has_log:
            return iter(())
        table = f"{self._prefix}results"
        query = f"SELECT run, point, value, error FROM {table} WHERE entry > ? ORDER BY entry"
        return self._db.execute(query, (after,))

    def durations(self, after: int) -> list[tuple[int, float]]:
        """The runs whose results follow an entry and were timed, each with its seconds."""
        if not self._has_log or self._version() < DURATIONS_VERSION:
            return []
        query = (
            f"SELECT run, seconds FROM {self._prefix}durations CROSS JOIN {self._prefix}results "
            "WHERE first > ? AND entry BETWEEN first AND last ORDER BY first"
        )
        return self._db.execute(query, (after,)).fetchall()

    def add_results(self, results: Iterable[Result], seconds: float | None = None) -> None:
        """Append results. `seconds` is how long each of their runs took, if that is known."""
        self._require_log()
        first = self.last_entry() + 1
        self._db.executemany(
            f"INSERT INTO {self._prefix}results VALUES (NULL, ?, ?, ?, ?)", results
        )
        if seconds is not None:
            self.require_version(DURATIONS_VERSION)
            row = first, self.last_entry(), seconds
            self._db.execute(f"INSERT INTO {self._prefix}durations VALUES (?, ?, ?)", row)

    def retract(self, errors: dict[int, str]) -> None:
        """Put errors in place of the values of some runs. Only this changes stored rows."""
        table = f"{self._prefix}results"
        query = f"UPDATE {table} SET value = NULL, error = ? WHERE run = ? AND value IS NOT NULL"
        self._db.executemany(query, [(error, run) for run, error in errors.items()])

    def require_version(self, version: int) -> None:
        """Mark the file as one that older releases must not open. No stored row changes."""
        if version > 1 and version > (present := self._version()):
            if present < DURATIONS_VERSION <= version:
                self._db.execute(_DURATIONS.format(""))
            self._db.execute(f"PRAGMA user_version = {version:d}")

    def _version(self) -> int:
        return int(self._db.execute("PRAGMA user_version").fetchone()[0])

    def last_entry(self) -> int:
        if not self._has_log:
            return 0
        query = f"SELECT max(entry) FROM {self._prefix}results"
        return int(self._db.execute(query).fetchone()[0] or 0)


def _has_executed(db: sqlite3.Connection, statement: str) -> bool:
    """False if the file stayed locked for a slice of time."""
    try:
        db.execute(statement).fetchall()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def address_of(path: PurePath) -> str:
    """SQLite's URI for an absolute path. It takes no host, so that of a UNC path is in the path."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


class StudyFile:
    """A study on disk. No connection outlives a transaction, so threads and forks are safe."""

    def __init__(self, path: PathLike, *, of_checks: bool = False) -> None:
        """With `of_checks`, the rounds and results are those of the check runs."""
        self._prefix = _CHECKS if of_checks else ""
        self._name, self.path = os.fspath(path), Path(path).absolute()
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"cannot keep a study in {self}: its folder does not exist")
        self._opened = self._is_hurried = False

    def __str__(self) -> str:
        return self._name

    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[Transaction]:
        """All or nothing, and on disk when the block ends."""
        address = f"{address_of(self.path)}?mode={'rwc' if write and not self._opened else 'rw'}"
        try:
            connection = sqlite3.connect(address, timeout=_SLICE, isolation_level=None, uri=True)
            with closing(connection) as db:
                for statement in (
                    "PRAGMA trusted_schema = OFF",
                    "PRAGMA synchronous = EXTRA",  # Only this syncs the journal's removal too.
                    "BEGIN IMMEDIATE" if write else "BEGIN",
                    "PRAGMA schema_version",  # A reader takes its lock with its first read.
                ):
                    self._when_free(db, statement)
                if not self._opened:
                    self._check_format(db, may_create=write)
                yield Transaction(db, self._prefix)
                self._when_free(db, "COMMIT")
                self._opened = True
        except sqlite3.OperationalError as error:
            raise OSError(
                f"cannot use the study file {self}: {error}. What was stored before is safe; "
                "mend the cause and repeat the call."
            ) from error
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{self} is not a kernelgrid study, or is damaged ({error}). It was left as it is."
            ) from error

    def _when_free(self, db: sqlite3.Connection, statement: str) -> None:
        """Execute a statement as soon as no other process has the file locked."""
        start, has_told = time.monotonic(), False
        try:
            while not _has_executed(db, statement):
                waited = time.monotonic() - start
                if self._is_hurried and waited > _HURRIED:
                    raise sqlite3.OperationalError("another program has it locked")
                if waited > _NOTICE and not has_told:
                    has_told = True
                    logging.getLogger("kernelgrid").warning(
                        "Waiting for another program to release %s. If a database viewer has it "
                        "open, close that.",
                        self,
                    )
        except KeyboardInterrupt:
            self._is_hurried = True
            raise
        if statement == "COMMIT":
            self._is_hurried = False

    def _check_format(self, db: sqlite3.Connection, *, may_create: bool) -> None:
        application, version = (
            db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
        )
        is_empty = not db.execute("SELECT 1 FROM sqlite_master").fetchone()
        # SQLite takes a file of one byte for an empty one.
        if may_create and is_empty and self.path.stat().st_size != 1:
            db.execute(f"PRAGMA application_id = {_APPLICATION}")
            db.execute("PRAGMA user_version = 1")
            for table in (_FACTS, *_LOG):
                db.execute(table.format(""))
        elif application != _APPLICATION:
            raise sqlite3.DatabaseError("it holds something else")
        elif version > VERSION:
            raise ValueError(
                f"{self} has format version {version}, which is newer than the version {VERSION} "
                "that this kernelgrid reads. Upgrade kernelgrid."
            )
