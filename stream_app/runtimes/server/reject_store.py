"""Input that took no effect, kept so that it can be found."""

from collections.abc import Iterable
from math import inf
from sqlite3 import Connection
from typing import NamedTuple

from stream_app.records.rejected import Rejected
from stream_app.runtimes.server.event_log import KEPT_S

MAX_KEPT = 1_000_000

SCHEMA = """
CREATE TABLE rejects (id INTEGER PRIMARY KEY AUTOINCREMENT, user_id TEXT, stored_s REAL NOT NULL, body BLOB NOT NULL);
CREATE INDEX rejects_of_user ON rejects (user_id);
CREATE INDEX rejects_to_prune ON rejects (stored_s);
"""


class StoredReject(NamedTuple):
    """A kept reject: its id, when it was stored in epoch seconds, and the record as JSON."""

    id: int
    stored_s: float
    body: bytes


def append(db: Connection, rejected: Iterable[Rejected], now_s: float) -> None:
    """Store rejects, dated `now_s`."""
    rows = ((record.user_id, now_s, record.encode()) for record in rejected)
    db.executemany("INSERT INTO rejects (user_id, stored_s, body) VALUES (?, ?, ?)", rows)


def newest(db: Connection, user_id: str | None, limit: int, before_id: float = inf) -> list[StoredReject]:
    """Return up to `limit` rejects with ids below `before_id`, newest first. A `user_id` of None means all users."""
    whose = "" if user_id is None else "AND user_id = :user_id"
    rows = db.execute(
        f"SELECT id, stored_s, body FROM rejects WHERE id < :id {whose} ORDER BY id DESC LIMIT :limit",
        {"id": before_id, "user_id": user_id, "limit": limit},
    )
    return list(map(StoredReject._make, rows))


def erase(db: Connection, user_id: str, until_s: float = inf) -> None:
    """Delete a user's rejects that were stored by `until_s`; by default, all."""
    db.execute("DELETE FROM rejects WHERE user_id = ? AND stored_s <= ?", (user_id, until_s))


def prune(db: Connection, now_s: float) -> None:
    """Delete rejects older than `KEPT_S`, and all but the newest `MAX_KEPT`."""
    db.execute("DELETE FROM rejects WHERE stored_s < ?", (now_s - KEPT_S,))
    db.execute("DELETE FROM rejects WHERE id <= (SELECT max(id) FROM rejects) - ?", (MAX_KEPT,))
