"""The log of visits and presence. The event stream reads it in order, and the queries read its newest rows."""

from math import inf
from sqlite3 import Connection
from typing import NamedTuple

from stream_app.records.times import DAY_S
from stream_app.records.visits import Presence, Visit

KEPT_S = 30 * DAY_S  # for presence and replaced revisions; a visit's newest revision stays for ever

# Each store numbers its events from a random start, so that it can tell another store's event id from its own.
SCHEMA = """
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    user_id TEXT NOT NULL,
    visit_id TEXT NOT NULL,
    revision INTEGER,
    newest INTEGER NOT NULL,
    status TEXT NOT NULL,
    source TEXT,
    confidence REAL NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL,
    first_day TEXT NOT NULL,
    last_day TEXT,
    stored_s REAL NOT NULL,
    cause INTEGER NOT NULL,
    body BLOB NOT NULL
);
INSERT INTO sqlite_sequence VALUES ('events', (1 + abs(random() % 1000000)) << 32);
CREATE TABLE origin AS SELECT seq AS event_id FROM sqlite_sequence WHERE name = 'events';
CREATE INDEX events_of_user ON events (user_id);
CREATE INDEX events_of_visit ON events (user_id, visit_id);
CREATE INDEX events_to_prune ON events (stored_s) WHERE NOT newest;
CREATE VIEW visits AS SELECT * FROM events WHERE newest AND status != 'retracted';
CREATE INDEX visits_in_order ON events (user_id, start_s, visit_id) WHERE newest AND status != 'retracted';
CREATE TABLE users (user_id TEXT PRIMARY KEY) WITHOUT ROWID;
"""


class Event(NamedTuple):
    """One entry of the log: its id, its kind ("visit" or "presence"), and the record as JSON."""

    id: int
    kind: str
    body: bytes


def note_user(db: Connection, user_id: str) -> None:
    """Add a user to the list of known users, unless they are on it."""
    db.execute("INSERT OR IGNORE INTO users VALUES (?)", (user_id,))


def append(db: Connection, record: Visit | Presence, now_s: float, cause: int = 0) -> None:
    """Log a visit or a presence record.

    A repeat, or a revision that is not the highest, changes nothing. `cause` orders it against a forget.
    """
    key, body = (record.user_id, record.visit_id), record.encode()
    of_visit = "user_id = ? AND visit_id = ?"
    particulars: tuple[object, ...]
    if isinstance(record, Visit):
        if db.execute(f"SELECT 1 FROM events WHERE {of_visit} AND revision >= ?", (*key, record.revision)).fetchone():
            return
        db.execute(f"UPDATE events SET newest = 0 WHERE {of_visit} AND newest", key)
        particulars = ("visit", record.revision, 1, record.status, record.source)
    else:
        if db.execute(f"SELECT 1 FROM events WHERE {of_visit} AND body = ?", (*key, body)).fetchone():
            return
        particulars = ("presence", None, 0, record.event, None)
    end_s, last_day = (record.end.timestamp(), record.end.date().isoformat()) if record.end else (None, None)
    times = (record.start.timestamp(), end_s, record.start.date().isoformat(), last_day, now_s)
    db.execute(
        "INSERT INTO events (user_id, visit_id, kind, revision, newest, status, source, confidence,"
        " start_s, end_s, first_day, last_day, stored_s, cause, body) VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
        (*key, *particulars, record.confidence, *times, cause, body),
    )
    note_user(db, record.user_id)


def last_id(db: Connection) -> int:
    """Return the id of the latest event, or the id that the log starts after if there has been none."""
    (event_id,) = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'events'").fetchone()
    return int(event_id)


def resume_point(db: Connection, last_seen: str | None) -> int:
    """Return the id after which a stream goes on, given the last id that its client saw.

    With no id, that is now. With an id that is not this store's, the very start: repeats are harmless and a gap is not.
    """
    if last_seen is None:
        return last_id(db)
    first: int
    (first,) = db.execute("SELECT event_id FROM origin").fetchone()
    seen = int(last_seen) if last_seen.isdecimal() and len(last_seen) < 20 else first
    return seen if first <= seen <= last_id(db) else first


def after(db: Connection, event_id: int, user_id: str | None, limit: int) -> list[Event]:
    """Return up to `limit` events after `event_id`, oldest first. A `user_id` of None means all users."""
    whose = "" if user_id is None else "AND user_id = :user_id"
    rows = db.execute(
        f"SELECT id, kind, body FROM events WHERE id > :id {whose} ORDER BY id LIMIT :limit",
        {"id": event_id, "user_id": user_id, "limit": limit},
    )
    return list(map(Event._make, rows))


def erase(db: Connection, user_id: str, until_s: float = inf, before_cause: int = 0) -> None:
    """Delete a user's events that were stored by `until_s` or caused before `before_cause`; by default, all."""
    db.execute(
        "DELETE FROM events WHERE user_id = ? AND (stored_s <= ? OR cause < ?)", (user_id, until_s, before_cause)
    )
    if not db.execute("SELECT 1 FROM events WHERE user_id = ?", (user_id,)).fetchone():
        db.execute("DELETE FROM users WHERE user_id = ?", (user_id,))


def prune(db: Connection, now_s: float) -> None:
    """Delete presence and replaced revisions that were stored more than `KEPT_S` ago."""
    db.execute("DELETE FROM events WHERE NOT newest AND stored_s < ?", (now_s - KEPT_S,))


def last_records(db: Connection, user_id: str) -> list[Visit]:
    """Return the newest revision of each of a user's visits, retracted ones too."""
    rows = db.execute("SELECT body FROM events WHERE user_id = ? AND newest", (user_id,))
    return [Visit.model_validate_json(body) for (body,) in rows]
