"""One SQLite file, used from the event loop through threads."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from stream_app.records.errors import InputError, StateVersionError

FORMAT_VERSION = 1
_READERS = 3

T = TypeVar("T")


def open_versioned(path: Path, schema: str) -> sqlite3.Connection:
    """Open a SQLite file, first making it with `schema`, for its owner alone, if need be.

    Raises InputError if it cannot be used, and StateVersionError if a later release wrote it.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version == 0:
            connection.executescript(f"BEGIN IMMEDIATE; {schema} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
    except sqlite3.DatabaseError as error:
        connection.close()
        raise InputError(f"{path} cannot be used: {error}") from None
    if version > FORMAT_VERSION:
        connection.close()
        raise StateVersionError(f"{path} has format {version} and this release reads {FORMAT_VERSION}: upgrade Sojourn")
    return connection


def _lock(path: Path) -> sqlite3.Connection:
    """SQLite's lock works on every system, and ends with the process however that ends."""
    folder = path.parent
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(path.with_suffix(".lock"), isolation_level=None, timeout=0, check_same_thread=False)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder} cannot be used: {error}") from None
        raise InputError(f"another server is using {folder}: stop it, or choose another --data-dir") from None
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

    def __init__(self, path: Path, schema: str) -> None:
        self._path = path
        self._lock = _lock(path)
        try:
            self._writer = open_versioned(path, schema)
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
