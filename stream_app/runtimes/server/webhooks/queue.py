"""What each webhook has yet to be sent. The events themselves stay in the event log.

`webhook_scans` says how far the log has been searched for a webhook. `webhook_queue` has a row for each user with
events up to there that are not delivered, and names the first of them.
"""

from collections.abc import Collection
from sqlite3 import Connection
from typing import NamedTuple

from stream_app.runtimes.server import event_log
from stream_app.runtimes.server.webhooks.registry import Webhook

_SCANNED_AT_ONCE = 5000


class QueuedEvent(NamedTuple):
    """An event to deliver, with the epoch seconds at which it was stored."""

    id: int
    kind: str
    stored_s: float
    body: bytes


class Backlog(NamedTuple):
    """How many users have events waiting for a webhook, and when the oldest of those was stored."""

    users: int
    oldest_s: float | None


def keep_only(db: Connection, webhooks: Collection[Webhook]) -> None:
    """Give each of these webhooks a place in the log, and drop all that is kept for any other."""
    known = {webhook_id for (webhook_id,) in db.execute("SELECT webhook_id FROM webhook_scans")}
    for webhook_id in known - {it.id for it in webhooks}:
        for table in ("webhook_scans", "webhook_queue"):
            db.execute(f"DELETE FROM {table} WHERE webhook_id = ?", (webhook_id,))
    earlier = "SELECT id FROM events WHERE stored_s < ? ORDER BY id DESC LIMIT 1"
    for new in (it for it in webhooks if it.id not in known):
        db.execute(f"INSERT INTO webhook_scans VALUES (?, coalesce(({earlier}), 0))", (new.id, new.created_s))


def is_behind(db: Connection, webhook: Webhook) -> bool:
    """Return whether the log has events that have not been scanned for a webhook."""
    return _scanned(db, webhook) < event_log.last_id(db)


def scan(db: Connection, webhook: Webhook) -> list[str]:
    """Queue the next part of the log for a webhook, and return the users who have events in it."""
    first_id = _scanned(db, webhook)
    last = db.execute("SELECT id FROM events WHERE id > ? LIMIT 1 OFFSET ?", (first_id, _SCANNED_AT_ONCE)).fetchone()
    last_id = last[0] if last else event_log.last_id(db)
    firsts = db.execute(
        "SELECT user_id, ?1, min(id) FROM events NOT INDEXED"
        " WHERE id > ?2 AND id <= ?3 AND stored_s >= ?4 AND user_id = coalesce(?5, user_id) GROUP BY user_id",
        (webhook.id, first_id, last_id, webhook.created_s, webhook.user_id),
    ).fetchall()
    db.executemany("INSERT OR IGNORE INTO webhook_queue VALUES (?, ?, ?)", firsts)
    db.execute("UPDATE webhook_scans SET event_id = ? WHERE webhook_id = ?", (last_id, webhook.id))
    return [user_id for user_id, *_ in firsts]


def waiting_users(db: Connection, webhook: Webhook) -> list[str]:
    """Return the users who have events queued for a webhook, longest waiting first."""
    rows = db.execute("SELECT user_id FROM webhook_queue WHERE webhook_id = ? ORDER BY next_id", (webhook.id,))
    return [user_id for (user_id,) in rows]


def next_event(db: Connection, webhook: Webhook, user_id: str, after_id: int) -> QueuedEvent | None:
    """Return a user's first queued event after `after_id`, if there is one."""
    row = db.execute(
        "SELECT id, kind, stored_s, body FROM events WHERE user_id = ?1 AND id <= ?3 AND stored_s >= ?4"
        " AND id >= (SELECT max(next_id, ?5 + 1) FROM webhook_queue WHERE user_id = ?1 AND webhook_id = ?2)"
        " ORDER BY id LIMIT 1",
        (user_id, webhook.id, _scanned(db, webhook), webhook.created_s, after_id),
    ).fetchone()
    return QueuedEvent._make(row) if row else None


def note_delivered(db: Connection, webhook: Webhook, user_id: str, event_id: int) -> bool:
    """Take a user's events up to `event_id` off the queue, and return whether they have more."""
    following, key = next_event(db, webhook, user_id, event_id), (user_id, webhook.id)
    if following:
        db.execute("UPDATE webhook_queue SET next_id = ? WHERE user_id = ? AND webhook_id = ?", (following.id, *key))
    else:
        db.execute("DELETE FROM webhook_queue WHERE user_id = ? AND webhook_id = ?", key)
    return following is not None


def backlog(db: Connection, webhook: Webhook) -> Backlog:
    """Measure what waits for a webhook."""
    query = "SELECT count(*), min(next_id) FROM webhook_queue WHERE webhook_id = ?"
    users, first_id = db.execute(query, (webhook.id,)).fetchone()
    oldest = db.execute("SELECT stored_s FROM events WHERE id >= ? LIMIT 1", (first_id,)).fetchone()
    return Backlog(users, oldest[0] if oldest else None)


def _scanned(db: Connection, webhook: Webhook) -> int:
    row = db.execute("SELECT event_id FROM webhook_scans WHERE webhook_id = ?", (webhook.id,)).fetchone()
    return int(row[0]) if row else event_log.last_id(db)
