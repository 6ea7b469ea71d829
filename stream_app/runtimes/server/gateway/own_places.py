"""The gateway's copy of users' own places. Only the solver keeps them, so this follows the feedback that it gets."""

from math import inf
from sqlite3 import Connection

from stream_app.assignment.feedback import MAX_OWN_PLACES
from stream_app.records.feedback import AddPlace, RemovePlace
from stream_app.records.places import Place

# Without its position in the feedback topic, a gateway that had no such table reads that topic again.
SCHEMA = """
CREATE TABLE own_places (user_id TEXT, place_id TEXT, stored_s REAL NOT NULL, body BLOB NOT NULL,
    PRIMARY KEY (user_id, place_id));
DELETE FROM positions WHERE topic LIKE '%feedback';
"""


def apply(db: Connection, feedback: AddPlace | RemovePlace, at_s: float) -> None:
    """Add, change or remove a place, as the solver will."""
    key = feedback.user_id, feedback.place.id if isinstance(feedback, AddPlace) else feedback.place_id
    db.execute("DELETE FROM own_places WHERE user_id = ? AND place_id = ?", key)
    (count,) = db.execute("SELECT count(*) FROM own_places WHERE user_id = ?", (feedback.user_id,)).fetchone()
    if isinstance(feedback, AddPlace) and count < MAX_OWN_PLACES:
        db.execute("INSERT INTO own_places VALUES (?, ?, ?, ?)", (*key, at_s, feedback.place.encode()))


def of_user(db: Connection, user_id: str) -> list[Place]:
    """Return a user's own places."""
    rows = db.execute("SELECT body FROM own_places WHERE user_id = ?", (user_id,))
    return [Place.model_validate_json(body) for (body,) in rows]


def erase(db: Connection, user_id: str, until_s: float = inf) -> None:
    """Delete the places that a user had added by `until_s`."""
    db.execute("DELETE FROM own_places WHERE user_id = ? AND stored_s <= ?", (user_id, until_s))
