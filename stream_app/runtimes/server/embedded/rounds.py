"""A round of work: read the head of the inbox, update each user who has input or work due, and save it all at once.

The transaction that saves the states and the visits also deletes the inbox rows that they came from. So a crash at any
point loses nothing and applies nothing twice.
"""

import logging
import time
import traceback
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from sqlite3 import Connection, Error

from stream_app.assignment.assigner import Assigner
from stream_app.records.compiled import WORTH_LOADING_ROWS, expect_rows
from stream_app.records.errors import RecordError, StateVersionError
from stream_app.records.rejected import Rejected
from stream_app.runtimes.server import event_log, reject_store, upkeep
from stream_app.runtimes.server.embedded import inbox
from stream_app.runtimes.server.embedded.user_update import UserChanges, UserUpdate
from stream_app.runtimes.stored_user import StoredUser
from stream_app.storage import sqlite
from stream_app.storage.sqlite import SqliteRows
from stream_app.tracking.tracker import Tracker

ROUND_BYTES = 8_000_000
"""Only a backlog makes a round this large, and then each user's state is read and written once for many uploads."""
ROUND_TICKS = 100
ROUND_TICKS_S = 0.2
"""A round spends about this long on ticks at the most, so that new input waits little."""
RETRY_TICK_S = 3600

SCHEMA = """
CREATE TABLE states (user_id TEXT PRIMARY KEY, due_s REAL, state BLOB NOT NULL);
CREATE INDEX states_by_due ON states (due_s) WHERE due_s IS NOT NULL;
CREATE TABLE models (user_id TEXT PRIMARY KEY, deflated BLOB NOT NULL);
"""
SCHEMA_2 = f"""
ALTER TABLE states ADD COLUMN logged_since_s REAL;
ALTER TABLE states ADD COLUMN busy INTEGER NOT NULL DEFAULT 0;
CREATE INDEX states_by_age ON states (logged_since_s) WHERE logged_since_s IS NOT NULL;
{sqlite.USER_ROWS_SCHEMA}
"""

log = logging.getLogger(__name__)


@dataclass
class Round:
    """The work of one round, before it is saved."""

    now_s: float
    last_row: int = 0
    size_bytes: int = 0
    more: bool = False
    """Work was left for the next round."""
    changes_by_user: list[UserChanges] = field(default_factory=list)


class Engine:
    """Works out rounds. It only reads the database, and `save` writes them."""

    def __init__(self, tracker: Tracker, assigner: Assigner) -> None:
        self._tracker = tracker
        self.assigner = assigner

    def work(self, db: Connection, now_s: float) -> Round:
        """Work through the head of the inbox, and then some of the users who are due or have work left over."""
        done = Round(now_s)
        shares: defaultdict[str, list[inbox.InboxEntry]] = defaultdict(list)
        rows = db.execute("SELECT id, received_s, body FROM inbox ORDER BY id")
        for row_id, received_s, body in rows:
            if done.size_bytes >= ROUND_BYTES:
                done.more = True
                expect_rows(WORTH_LOADING_ROWS)
                break
            done.last_row, done.size_bytes = row_id, done.size_bytes + len(body)
            for entry in inbox.decode(body, received_s):
                shares[entry.message.user_id or ""].append(entry)
        rows.close()
        # Time passes only once the inbox is empty, so a backlog never closes a day early. Left-over work is due at 0.
        tick_s = 0.0 if done.more else now_s
        for user_id, entries in shares.items():
            done.changes_by_user += self._update(user_id, stored_user(db, user_id), entries, None, now_s)
        ticks_began_s, (due, busy) = time.monotonic(), self._due_users(db, tick_s)
        for user_id in [*due, *busy]:
            if user_id in busy or time.monotonic() - ticks_began_s < ROUND_TICKS_S:
                stored = stored_user(db, user_id)
                for changes in done.changes_by_user if user_id in shares else ():
                    stored = changes.applied_to(stored) if changes.user_id == user_id else stored
                done.changes_by_user += self._update(user_id, stored, [], tick_s, now_s)
        now_due = (it.busy or (it.due_s is not None and it.due_s <= tick_s) for it in done.changes_by_user)
        done.more |= bool(due or busy) or any(now_due)
        self.assigner.clear_caches()
        return done

    def _due_users(self, db: Connection, tick_s: float) -> tuple[list[str], list[str]]:
        """Users whose tick is due, and the next one with work left over. Saving a user puts them last in that line."""

        def users(condition: str, value: float, limit: int) -> list[str]:
            rows = db.execute(f"SELECT user_id FROM states WHERE {condition} LIMIT ?", (value, limit))
            return [user_id for (user_id,) in rows]

        due = users("due_s > 0 AND due_s <= ? ORDER BY due_s", tick_s, ROUND_TICKS)
        expired = users("logged_since_s <= ? AND NOT busy", tick_s - self._tracker.keep_s, ROUND_TICKS)
        return list(dict.fromkeys(due + expired)), users("due_s = ? ORDER BY rowid", 0, 1)

    def _update(
        self, user_id: str, stored: StoredUser, entries: list[inbox.InboxEntry], tick_s: float | None, now_s: float
    ) -> list[UserChanges]:
        """A fault in a step sets the one entry that meets it aside, so that it cannot hold up everyone for ever."""
        try:
            return [UserUpdate(user_id, stored, self._tracker, self.assigner, now_s).take(entries).finish(tick_s)]
        except (StateVersionError, Error):
            raise
        except Exception as error:
            if len(entries) <= 1:
                return [_failed(user_id, entries, now_s, error)]
        half = len(entries) // 2
        first = self._update(user_id, stored, entries[:half], None, now_s)
        for changes in first:
            stored = changes.applied_to(stored)
        return first + self._update(user_id, stored, entries[half:], None, now_s)


def stored_user(db: Connection, user_id: str) -> StoredUser:
    """Return what is stored of a user. It reads from `db` for as long as it is used."""

    def model() -> bytes | None:
        row = db.execute("SELECT CAST(deflated AS BLOB) FROM models WHERE user_id = ?", (user_id,)).fetchone()
        try:
            return zlib.decompress(row[0]) if row else None
        except zlib.error:
            return bytes(row[0]) or b"?"  # for the step to find damaged, or of a later format

    row = db.execute("SELECT CAST(state AS BLOB), busy FROM states WHERE user_id = ?", (user_id,)).fetchone()
    state, busy = row or (None, False)
    tracker_rows, solver_rows = (SqliteRows(db, user_id, step) for step in ("tracker", "solver"))
    last_records = partial(event_log.last_records, db, user_id)
    return StoredUser(state or (b"?" if row else None), tracker_rows, model, solver_rows, last_records, bool(busy))


def users_beyond_ascii(db: Connection) -> list[str]:
    """Return the stored user ids that have a character outside plain ASCII."""
    ids = "SELECT user_id FROM states UNION SELECT user_id FROM models"
    return [user_id for (user_id,) in db.execute(f"SELECT user_id FROM ({ids}) WHERE user_id GLOB '*[^ -~]*'")]


def count_busy_users(db: Connection) -> int:
    """Return how many users have work left over."""
    return int(db.execute("SELECT count(*) FROM states WHERE due_s = 0").fetchone()[0])


def _failed(user_id: str, entries: list[inbox.InboxEntry], now_s: float, error: Exception) -> UserChanges:
    # The error's own text might hold a position.
    log.error("a step failed with %s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
    if not entries:  # it was a tick, which is tried again later
        return UserChanges(user_id, retry_s=now_s + RETRY_TICK_S)
    changes = UserChanges(user_id)
    cause = RecordError("bad_record", f"the server could not work through this record: {type(error).__name__}")
    for message, source, _, ticket in entries:
        changes.results[ticket] = rejected = Rejected.of(cause, message.encode(), user_id or None, source)
        changes.tracked.rejected.append(rejected)
    return changes


def save(db: Connection, done: Round) -> None:
    """Write a round's changes, and delete the inbox rows that it used. Call it within one transaction."""
    for changes in done.changes_by_user:
        user_id = changes.user_id
        if changes.forgotten:
            _erase(db, user_id)
        if changes.state:
            due_s = 0.0 if changes.busy else changes.due_s
            row = (user_id, due_s, changes.state, changes.logged_since_s, changes.busy)
            db.execute("REPLACE INTO states VALUES (?, ?, ?, ?, ?)", row)
        if changes.retry_s:
            db.execute(
                "UPDATE states SET due_s = ?, logged_since_s = NULL WHERE user_id = ?", (changes.retry_s, user_id)
            )
        if changes.has_facts:
            event_log.note_user(db, user_id)
        if changes.model:
            db.execute("REPLACE INTO models VALUES (?, ?)", (user_id, zlib.compress(changes.model, 1)))
        SqliteRows(db, user_id, "tracker").write(changes.tracker_rows)
        SqliteRows(db, user_id, "solver").write(changes.solver_rows)
        for record in changes.published:
            event_log.append(db, record, done.now_s)
        if changes.tracked.rejected:
            reject_store.append(db, changes.tracked.rejected, done.now_s)
    db.execute("DELETE FROM inbox WHERE id <= ?", (done.last_row,))


def _erase(db: Connection, user_id: str) -> None:
    for table in ("states", "models", "user_rows", "user_tiles"):
        db.execute(f"DELETE FROM {table} WHERE user_id = ?", (user_id,))
    event_log.erase(db, user_id)
    reject_store.erase(db, user_id)
    upkeep.request_scrub(db)
