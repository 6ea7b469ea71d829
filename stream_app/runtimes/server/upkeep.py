"""Drops what has grown old, and leaves no byte of a forgotten user in the file."""

import time
from sqlite3 import Connection

from stream_app.records.times import HOUR_S
from stream_app.runtimes.server import event_log, reject_store
from stream_app.storage.sqlite import Database

SCHEMA = "CREATE TABLE scrubs_due (id INTEGER PRIMARY KEY);"
_FREE_SCRUB_S = 0.5
_REST_PER_SCRUB = 20


def request_scrub(db: Connection) -> None:
    """Mark the file to be rewritten, so that no byte of deleted rows stays in it.

    Call it in the transaction that erases, so that a crash cannot come between the two.
    """
    db.execute("INSERT OR IGNORE INTO scrubs_due VALUES (1)")


class Upkeep:
    """Prunes a server's database, and rewrites it after a user is forgotten."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._pruned_s = 0.0
        self._rest_until = 0.0

    async def run(self, now_s: float) -> None:
        """Prune if an hour has gone by, and rewrite the file if that is due. Other writes wait meanwhile."""
        if abs(now_s - self._pruned_s) >= HOUR_S:
            await self._database.write(lambda db: _prune(db, now_s))
            self._pruned_s = now_s
        if time.monotonic() >= self._rest_until:
            await self._database.execute(self._scrub)

    def _scrub(self, db: Connection) -> None:
        """Deleted rows live on in the write-ahead log and in the slack of pages, so both are rewritten."""
        if not db.execute("SELECT 1 FROM scrubs_due").fetchone():
            return
        began = time.monotonic()
        db.execute("VACUUM")
        (held_by_reader, *_) = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if not held_by_reader:
            db.execute("DELETE FROM scrubs_due")
        # Uploads wait while a large file is rewritten, so there the next forgets are gathered for a while.
        if (took_s := time.monotonic() - began) > _FREE_SCRUB_S:
            self._rest_until = time.monotonic() + _REST_PER_SCRUB * took_s


def _prune(db: Connection, now_s: float) -> None:
    event_log.prune(db, now_s)
    reject_store.prune(db, now_s)
