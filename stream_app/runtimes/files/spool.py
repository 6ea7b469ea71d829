"""Scratch space on disk that forked workers share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import SEEK_END
from tempfile import TemporaryFile, gettempdir
from threading import Lock

from stream_app.records.errors import InputError

if sys.platform != "win32":
    import fcntl


class Spool:
    """It holds locations, so it is a private file with no name: it is gone when the run ends, however it ends."""

    def __init__(self) -> None:
        self._file = TemporaryFile(prefix="sojourn-", buffering=0)  # noqa: SIM115 - see close
        self._thread_lock = Lock()

    def append(self, data: bytes) -> int:
        """Returns the offset."""
        with self._turn():
            offset, rest = self._file.seek(0, SEEK_END), memoryview(data)
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                raise InputError(f"{gettempdir()}: {error.strerror}. Set TMPDIR to a folder with more room") from None
            return offset

    def read(self, offset: int, size: int) -> bytes:
        with self._turn():
            self._file.seek(offset)
            return self._file.read(size)

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """All processes share one file position. The system frees this kind of lock if its holder dies."""
        with self._thread_lock:
            if sys.platform != "win32":
                fcntl.lockf(self._file, fcntl.LOCK_EX)
            try:
                yield
            finally:
                if sys.platform != "win32":
                    fcntl.lockf(self._file, fcntl.LOCK_UN)
