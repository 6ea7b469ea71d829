"""An external sort of fixes, and the temporary file (`Spool`) that holds them and the rest of a run's bulk.

`PageWriter` spools fixes as pages, each of one user and in time order. `merged` merges a user's pages as it reads them.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import zip_longest
from os import SEEK_END, fstat
from tempfile import TemporaryFile, gettempdir
from threading import Lock

import numpy as np

from stream_app.formats.sender import Sender
from stream_app.formats.tracks.chunks import ROW, Chunk, RowArray
from stream_app.records.errors import InputError

if sys.platform != "win32":
    import fcntl

RUN_FIXES = 500_000
PAGE_FIXES = 4096
MERGE_FIXES = 65_536

PAGE = np.dtype([("user", "u4"), ("file", "u4"), ("offset", "u8"), ("count", "u4"), ("first", "f8"), ("last", "f8")])


class Spool:
    """An append-only temporary file that forked processes share.

    It holds locations, so it is a private file with no name: it is gone when the run ends, however it ends.
    """

    def __init__(self) -> None:
        self._file = TemporaryFile(prefix="sojourn-", buffering=0)  # noqa: SIM115 - see close
        self._thread_lock = Lock()

    def append(self, data: bytes) -> int:
        """Write `data` at the end, and return its offset. Blocks like `read`; raises InputError on failure."""
        with self._locked():
            offset, rest = self._file.seek(0, SEEK_END), memoryview(data)
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                raise InputError(f"{gettempdir()}: {error.strerror}. Set TMPDIR to a folder with more room") from None
            return offset

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes from `offset`. Blocks while another thread or process uses the file."""
        with self._locked():
            self._file.seek(offset)
            return self._file.read(size)

    def size_bytes(self) -> int:
        """Return how much has been appended so far."""
        return fstat(self._file.fileno()).st_size

    def close(self) -> None:
        """Close the file, which deletes it."""
        self._file.close()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the file against other threads and processes.

        All processes share one file position. The system frees this kind of lock if its holder dies.
        """
        with self._thread_lock:
            if sys.platform != "win32":
                fcntl.lockf(self._file, fcntl.LOCK_EX)
            try:
                yield
            finally:
                if sys.platform != "win32":
                    fcntl.lockf(self._file, fcntl.LOCK_UN)


class PageWriter:
    """Spools one file's fixes. `senders` and `users` give the numbers that rows and pages use."""

    def __init__(self, spool: Spool) -> None:
        self.senders: dict[Sender, int] = {}
        self.users: dict[str, int] = {}
        self._spool = spool
        self._user_of_sender: list[int] = []
        self._waiting: list[RowArray] = []
        self._waiting_fixes = 0
        self._pages = [np.empty(0, PAGE)]

    def add(self, chunk: Chunk) -> None:
        """Take a chunk of fixes, renumbering its senders in place. They are sorted and spooled once enough wait."""
        for sender in chunk.senders:
            if sender not in self.senders:
                self.senders[sender] = len(self.senders)
                self._user_of_sender.append(self.users.setdefault(sender.user_id, len(self.users)))
        chunk.rows["sender"] = np.array([self.senders[sender] for sender in chunk.senders])[chunk.rows["sender"]]
        self._waiting.append(chunk.rows)
        self._waiting_fixes += len(chunk.rows)
        if self._waiting_fixes >= RUN_FIXES:
            self._write_run()

    def finish(self) -> RowArray:
        """Spool the fixes that still wait, and return a `PAGE` entry for every page written."""
        self._write_run()
        return np.concatenate(self._pages)

    def _write_run(self) -> None:
        if not self._waiting_fixes:
            return
        rows = _joined(self._waiting)
        self._waiting, self._waiting_fixes = [], 0
        users = np.array(self._user_of_sender, np.uint32)[rows["sender"]]
        if (order := _order_by(users, rows["time"])) is not None:
            rows, users = rows.take(order), users[order]
        starts = np.flatnonzero((np.arange(len(rows)) - np.searchsorted(users, users)) % PAGE_FIXES == 0)
        ends = np.append(starts[1:], len(rows))
        pages = np.zeros(len(starts), PAGE)
        pages["user"], pages["count"] = users[starts], ends - starts
        pages["offset"] = self._spool.append(rows.tobytes()) + starts * ROW.itemsize
        pages["first"], pages["last"] = rows["time"][starts], rows["time"][ends - 1]
        self._pages.append(pages)


def merged(pages: RowArray, load: Callable[[int], RowArray]) -> Iterator[RowArray]:
    """Yield one user's rows in time order, an array at a time. `load` reads the page at an index of `pages`.

    `pages` are in the order of the files, which equal times keep.
    """
    by_time = np.argsort(pages["first"], kind="stable").tolist()
    held, held_pages, loaded = [], [], 0
    for page, following in zip_longest(by_time, by_time[1:]):
        held.append(load(page))
        held_pages.append(np.full(len(held[-1]), page))
        loaded += len(held[-1])
        if following is not None and loaded < max(MERGE_FIXES, len(held[0])):
            continue
        rows, row_pages = _joined(held), np.concatenate(held_pages)
        if (order := _order_by(rows["time"], row_pages)) is not None:
            rows, row_pages = rows.take(order), row_pages[order]
        ready = len(rows)
        if following is not None:
            # Nothing that is still to be loaded comes before the first row of the following page.
            first_s = pages["first"][following]
            ready = int(
                np.count_nonzero((rows["time"] < first_s) | ((rows["time"] == first_s) & (row_pages < following)))
            )
        yield rows[:ready]
        held, held_pages, loaded = [rows[ready:]], [row_pages[ready:]], 0


def _joined(parts: list[RowArray]) -> RowArray:
    """As plain bytes, since numpy would copy field by field."""
    return np.concatenate([part.view(f"V{ROW.itemsize}") for part in parts]).view(ROW)


def _order_by(first: RowArray, second: RowArray) -> RowArray | None:
    """The stable order by two keys, or None if they are in it already, as most files are."""
    if ((first[1:] > first[:-1]) | ((first[1:] == first[:-1]) & (second[1:] >= second[:-1]))).all():
        return None
    return np.lexsort((second, first))
