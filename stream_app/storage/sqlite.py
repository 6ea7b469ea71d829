"""One SQLite file, used from the event loop through threads."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from stream_app.records.errors import InputError, StateVersionError

USER_ROWS_SCHEMA = """
CREATE TABLE user_rows (
    user_id TEXT NOT NULL, step TEXT NOT NULL, name TEXT NOT NULL, value BLOB NOT NULL,
    PRIMARY KEY (user_id, step, name)
);
"""
_READERS = 3

T = TypeVar("T")


def open_versioned(
    path: Path, schemas: Sequence[str], functions: Sequence[Callable[..., str]] = ()
) -> sqlite3.Connection:
    """Open a SQLite file, first making it, for its owner alone, or bringing it up to date.

    `schemas` has a script for each format version, which makes that version from the one before. The scripts
    may call `functions` by their names.

    Raises InputError if it cannot be used, and StateVersionError if a later release wrote it.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    for function in functions:
        connection.create_function(function.__name__, -1, function)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if missing := "".join(schemas[version:]):
            connection.executescript(f"BEGIN IMMEDIATE; {missing} PRAGMA user_version = {len(schemas)}; COMMIT;")
    except sqlite3.DatabaseError as error:
        connection.close()
        raise InputError(f"{path} cannot be used: {error}") from None
    if version > len(schemas):
        connection.close()
        raise StateVersionError(f"{path} has format {version} and this release reads {len(schemas)}: upgrade Sojourn")
    return connection


def hold_lock(path: Path, if_held: str) -> sqlite3.Connection:
    """Lock `path` until the result is closed. Raises InputError, with the given message if another has the lock.

    SQLite's lock works on every system, and ends with the process however that ends.
    """
    folder = path.parent
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(path.with_suffix(".lock"), isolation_level=None, timeout=0, check_same_thread=False)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder} cannot be used: {error}") from None
        raise InputError(if_held) from None
    return lock


@contextmanager
def _transaction(connection: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    connection.execute("BEGIN")
    with connection:
        yield connection


class Database:
    """A SQLite file with one writer thread and a few readers, locked against other servers.

    A write that has returned is on disk, and a read sees one moment. Opening raises InputError if the file is in use or
    cannot be used.
    """

    def __init__(self, path: Path, schemas: Sequence[str], functions: Sequence[Callable[..., str]] = ()) -> None:
        self._path = path
        self._lock = hold_lock(path, f"another server is using {path.parent}: stop it, or choose another --data-dir")
        try:
            self._writer = open_versioned(path, schemas, functions)
        except InputError:
            self._lock.close()
            raise
        self._writer.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;")
        self._write_thread = ThreadPoolExecutor(1, "store-write")
        self._read_threads = ThreadPoolExecutor(_READERS, "store-read")
        self._readers: dict[int, sqlite3.Connection] = {}

    async def write(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` in one transaction on the writer, and return its result once committed. An error rolls it back."""

        def in_transaction(connection: sqlite3.Connection) -> T:
            with _transaction(connection):
                return work(connection)

        return await self.execute(in_transaction)

    async def execute(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` on the writer, with each statement a transaction of its own, and return its result."""
        return await asyncio.get_running_loop().run_in_executor(self._write_thread, work, self._writer)

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` on a reader thread, against one snapshot, and return its result."""
        return await asyncio.get_running_loop().run_in_executor(self._read_threads, self._read, work)

    def read_now(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` as `read` does, but block until it is done. This is for starting up."""
        return self._read_threads.submit(self._read, work).result()

    def close(self) -> None:
        """Wait for running reads and all writes, then close the file and release its lock."""
        self._read_threads.shutdown(cancel_futures=True)
        self._write_thread.shutdown()
        for connection in (*self._readers.values(), self._writer, self._lock):
            connection.close()

    def _read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        if (thread := threading.get_ident()) not in self._readers:
            self._readers[thread] = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        with _transaction(self._readers[thread]) as connection:
            return work(connection)


class SqliteRows:
    """A `RowSource` for one user and one step, in the table of USER_ROWS_SCHEMA."""

    _OWN = "user_id = ? AND step = ?"

    def __init__(self, db: sqlite3.Connection, user_id: str, step: str) -> None:
        self._db, self._owner = db, (user_id, step)

    def read(self, name: str) -> bytes | None:
        """Return a row's encoded value, or None if there is no such row."""
        query = f"SELECT CAST(value AS BLOB) FROM user_rows WHERE {self._OWN} AND name = ?"
        row = self._db.execute(query, (*self._owner, name)).fetchone()
        return bytes(row[0]) if row else None

    def names(self) -> list[str]:
        """Return the names of all the rows."""
        return [name for (name,) in self._db.execute(f"SELECT name FROM user_rows WHERE {self._OWN}", self._owner)]

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store what a step changed."""
        for name, value in changes.items():
            if value is None:
                self._db.execute(f"DELETE FROM user_rows WHERE {self._OWN} AND name = ?", (*self._owner, name))
            else:
                self._db.execute("REPLACE INTO user_rows VALUES (?, ?, ?, ?)", (*self._owner, name, value))
