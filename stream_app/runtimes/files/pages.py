"""An external sort. Fixes are spooled as pages, each of one user and in time order, and merged as they are read."""

from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from stream_app.formats.tracks.chunks import ROW, Chunk, Rows, Sender
from stream_app.runtimes.files.spool import Spool

RUN_FIXES = 500_000
PAGE_FIXES = 4096
MERGE_FIXES = 65_536

PAGE = np.dtype([("user", "u4"), ("source", "u4"), ("offset", "u8"), ("count", "u4"), ("first", "f8"), ("last", "f8")])


class PageWriter:
    """Spools one file's fixes. `senders` and `users` give the numbers that rows and pages use."""

    def __init__(self, spool: Spool) -> None:
        self.senders: dict[Sender, int] = {}
        self.users: dict[str, int] = {}
        self._spool = spool
        self._user_of_sender: list[int] = []
        self._waiting: list[Rows] = []
        self._waiting_fixes = 0
        self._pages = [np.empty(0, PAGE)]

    def add(self, chunk: Chunk) -> None:
        for sender in chunk.senders:
            if sender not in self.senders:
                self.senders[sender] = len(self.senders)
                self._user_of_sender.append(self.users.setdefault(sender.user_id, len(self.users)))
        chunk.rows["sender"] = np.array([self.senders[sender] for sender in chunk.senders])[chunk.rows["sender"]]
        self._waiting.append(chunk.rows)
        self._waiting_fixes += len(chunk.rows)
        if self._waiting_fixes >= RUN_FIXES:
            self._write_run()

    def finish(self) -> Rows:
        self._write_run()
        return np.concatenate(self._pages)

    def _write_run(self) -> None:
        if not self._waiting_fixes:
            return
        rows = np.concatenate(self._waiting)
        self._waiting, self._waiting_fixes = [], 0
        users = np.array(self._user_of_sender, np.uint32)[rows["sender"]]
        order = np.lexsort((rows["time"], users))
        rows, users = rows.take(order), users[order]
        starts = np.flatnonzero((np.arange(len(rows)) - np.searchsorted(users, users)) % PAGE_FIXES == 0)
        ends = np.append(starts[1:], len(rows))
        pages = np.zeros(len(starts), PAGE)
        pages["user"], pages["count"] = users[starts], ends - starts
        pages["offset"] = self._spool.append(rows.tobytes()) + starts * ROW.itemsize
        pages["first"], pages["last"] = rows["time"][starts], rows["time"][ends - 1]
        self._pages.append(pages)


def merged(pages: Rows, load: Callable[[int], Rows]) -> Iterator[Rows]:
    """One user's rows by time. `pages` are in the order of the files, which equal times keep."""
    by_time = np.argsort(pages["first"], kind="stable").tolist()
    held, held_pages, loaded = [], [], 0
    for page, following in zip_longest(by_time, by_time[1:]):
        held.append(load(page))
        held_pages.append(np.full(len(held[-1]), page))
        loaded += len(held[-1])
        if following is not None and loaded < max(MERGE_FIXES, len(held[0])):
            continue
        rows, row_pages = np.concatenate(held), np.concatenate(held_pages)
        order = np.lexsort((row_pages, rows["time"]))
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
