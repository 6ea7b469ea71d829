"""The log of visits, trips and presence. Streams and webhooks read it in order, and queries read its newest rows."""

import re
from collections.abc import Collection
from math import inf
from sqlite3 import Connection
from typing import Literal, NamedTuple, get_args
from unicodedata import normalize

from stream_app.records.times import DAY_S
from stream_app.records.trips import Trip
from stream_app.records.visits import Presence, Visit

KEPT_S = 30 * DAY_S  # for presence and replaced revisions; the newest revision stays for ever
Published = Visit | Trip | Presence
EventKind = Literal["visit", "presence", "trip"]
_ACCENTS = re.compile("[\u0300-\u036f]")
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)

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
# A trip's id stands in visit_id. The indexes hold all that their queries test, since a row is slow to fetch.
_CURRENT = "newest AND status != 'retracted'"
_INDEXED = "visit_id, end_s, first_day, last_day, kind, newest, status"
SCHEMA_2 = f"""
ALTER TABLE events ADD COLUMN place_id TEXT;
ALTER TABLE events ADD COLUMN place_words TEXT;
UPDATE events SET
    place_id = json_extract(CAST(body AS TEXT), '$.place.id'),
    place_words = searchable(
        json_extract(CAST(body AS TEXT), '$.place.name'), json_extract(CAST(body AS TEXT), '$.place.category'))
WHERE newest AND json_valid(CAST(body AS TEXT));
DROP VIEW visits;
DROP INDEX visits_in_order;
CREATE VIEW visits AS SELECT * FROM events WHERE kind = 'visit' AND {_CURRENT};
CREATE VIEW trips AS SELECT * FROM events WHERE kind = 'trip' AND {_CURRENT};
CREATE INDEX visits_in_order ON events (user_id, start_s, {_INDEXED}, source, place_words)
    WHERE kind = 'visit' AND {_CURRENT};
CREATE INDEX visits_by_place ON events (user_id, place_id, start_s, {_INDEXED}) WHERE kind = 'visit' AND {_CURRENT};
CREATE INDEX trips_in_order ON events (user_id, start_s, {_INDEXED}) WHERE kind = 'trip' AND {_CURRENT};
CREATE INDEX events_but_trips ON events (id) WHERE kind != 'trip';
CREATE INDEX presence_of_user ON events (user_id) WHERE kind = 'presence';
CREATE INDEX ongoing_of_user ON events (user_id) WHERE newest AND status = 'ongoing';
CREATE INDEX predictions_by_end ON events (user_id, end_s) WHERE source = 'model' AND status != 'retracted';
CREATE TABLE webhook_scans (webhook_id TEXT PRIMARY KEY, event_id INTEGER NOT NULL);
CREATE TABLE webhook_queue (
    user_id TEXT NOT NULL, webhook_id TEXT NOT NULL, next_id INTEGER NOT NULL, PRIMARY KEY (user_id, webhook_id)
) WITHOUT ROWID;
"""


class Event(NamedTuple):
    """One entry of the log: its id, its kind, and the record as JSON."""

    id: int
    kind: EventKind
    body: bytes


def searchable(*texts: str | None) -> str:
    """Return texts, a line each, as a search compares them: without case or accents, and with a space for `_`."""
    plain = (normalize("NFC", _ACCENTS.sub("", normalize("NFKD", text or ""))) for text in texts)
    return "\n".join(" ".join(text.casefold().replace("_", " ").split()) for text in plain)


def note_user(db: Connection, user_id: str) -> None:
    """Add a user to the list of known users, unless they are on it."""
    db.execute("INSERT OR IGNORE INTO users VALUES (?)", (user_id,))


def kind_of(record: Published) -> EventKind:
    """Return the name of a record's events."""
    return "visit" if isinstance(record, Visit) else "trip" if isinstance(record, Trip) else "presence"


def append(db: Connection, record: Published, now_s: float, cause: int = 0) -> None:
    """Log a visit, a trip or a presence record.

    A repeat, or a revision that is not the highest, changes nothing. `cause` orders it against a forget.
    """
    key, body = (record.user_id, record.trip_id if isinstance(record, Trip) else record.visit_id), record.encode()
    of_record = "user_id = ? AND visit_id = ?"
    row: dict[str, object] = {"user_id": key[0], "visit_id": key[1], "kind": kind_of(record), "confidence": 0}
    if isinstance(record, Presence):
        if db.execute(f"SELECT 1 FROM events WHERE {of_record} AND body = ?", (*key, body)).fetchone():
            return
        row |= {"newest": 0, "status": record.event}
    else:
        if db.execute(f"SELECT 1 FROM events WHERE {of_record} AND revision >= ?", (*key, record.revision)).fetchone():
            return
        db.execute(f"UPDATE events SET newest = 0 WHERE {of_record} AND newest", key)
        row |= {"newest": 1, "status": record.status, "revision": record.revision}
    if isinstance(record, Visit):
        row |= {"source": record.source, "confidence": record.confidence}
        if place := record.place:
            row |= {"place_id": place.id, "place_words": searchable(place.name, place.category)}
    if record.end:
        row |= {"end_s": record.end.timestamp(), "last_day": record.end.date().isoformat()}
    row |= {"start_s": record.start.timestamp(), "first_day": record.start.date().isoformat()}
    row |= {"stored_s": now_s, "cause": cause, "body": body}
    db.execute(f"INSERT INTO events ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values()))
    note_user(db, record.user_id)


def last_id(db: Connection) -> int:
    """Return the id of the latest event, or the id that the log starts after if there has been none."""
    (event_id,) = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'events'").fetchone()
    return int(event_id)


def present_id(db: Connection, with_trips: bool) -> int:
    """Return the id that stands for now. A client may read until it has seen it, so trips count only if asked."""
    query = "SELECT coalesce((SELECT max(id) FROM events WHERE kind != 'trip'), event_id) FROM origin"
    return last_id(db) if with_trips else int(db.execute(query).fetchone()[0])


def resume_point(db: Connection, last_seen: str | None, with_trips: bool) -> int:
    """Return the id after which a stream goes on, given the last id that its client saw.

    With no id, that is now. With an id that is not this store's, the very start: repeats are harmless and a gap is not.
    """
    if last_seen is None:
        return present_id(db, with_trips)
    first: int
    (first,) = db.execute("SELECT event_id FROM origin").fetchone()
    seen = int(last_seen) if last_seen.isdecimal() and len(last_seen) < 20 else first
    return seen if first <= seen <= last_id(db) else first


def after(db: Connection, event_id: int, user_id: str | None, kinds: Collection[EventKind], limit: int) -> list[Event]:
    """Return up to `limit` events of these kinds after `event_id`, oldest first. A `user_id` of None means all."""
    whose, values = ("", []) if user_id is None else ("AND user_id = ?", [user_id])
    rows = db.execute(
        f"SELECT id, kind, body FROM events WHERE id > ? {whose} AND +kind IN ({', '.join('?' * len(kinds))})"
        " ORDER BY id LIMIT ?",
        (event_id, *values, *kinds, limit),
    )
    return list(map(Event._make, rows))


def erase(db: Connection, user_id: str, until_s: float = inf, before_cause: int = 0) -> None:
    """Delete a user's events that were stored by `until_s` or caused before `before_cause`; by default, all."""
    db.execute(
        "DELETE FROM events WHERE user_id = ? AND (stored_s <= ? OR cause < ?)", (user_id, until_s, before_cause)
    )
    if not db.execute("SELECT 1 FROM events WHERE user_id = ?", (user_id,)).fetchone():
        db.execute("DELETE FROM users WHERE user_id = ?", (user_id,))
        db.execute("DELETE FROM webhook_queue WHERE user_id = ?", (user_id,))


def prune(db: Connection, now_s: float) -> None:
    """Delete presence and replaced revisions that were stored more than `KEPT_S` ago, and that no webhook awaits."""
    awaited = "SELECT 1 FROM webhook_queue WHERE user_id = events.user_id AND next_id <= events.id"
    db.execute(f"DELETE FROM events WHERE NOT newest AND stored_s < ? AND NOT EXISTS ({awaited})", (now_s - KEPT_S,))


def last_records(db: Connection, user_id: str) -> list[Visit]:
    """Return the newest revision of each of a user's visits, retracted ones too."""
    rows = db.execute("SELECT body FROM events WHERE user_id = ? AND kind = 'visit' AND newest", (user_id,))
    return [Visit.model_validate_json(body) for (body,) in rows]
