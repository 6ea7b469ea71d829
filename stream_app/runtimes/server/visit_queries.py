"""Queries for a user's current visits and trips, and for the stays that no closed day covers yet."""

from dataclasses import dataclass
from datetime import date
from math import inf
from sqlite3 import Connection
from typing import Literal, NamedTuple

from stream_app.runtimes.server.event_log import searchable


@dataclass(frozen=True)
class Period:
    """The time that a query covers; None leaves an end open.

    A number is epoch seconds. A date is a whole day by the user's own clock, and is included.
    """

    since: float | date | None = None
    until: float | date | None = None

    def condition(self) -> tuple[str, list[object]]:
        """Return SQL, and its values, for the rows that overlap the period.

        A stay that has not ended overlaps all that follows.
        """
        tests: dict[str, object] = {}
        if isinstance(self.since, date):
            tests["coalesce(last_day >= ?, 1)"] = self.since.isoformat()
        elif self.since is not None:
            tests["coalesce(end_s > ?, 1)"] = self.since
        if isinstance(self.until, date):
            tests["first_day <= ?"] = self.until.isoformat()
        elif self.until is not None:
            tests["start_s < ?"] = self.until
        return " AND ".join(tests) or "1", list(tests.values())


class StoredRecord(NamedTuple):
    """A visit or a trip as JSON, with the start in epoch seconds and the id that it is paged by."""

    start_s: float
    id: str
    body: bytes


class Selection(NamedTuple):
    """Which of a user's current records to return, oldest first. The place and the text are for visits."""

    period: Period
    limit: int
    after: tuple[float, str] = (-inf, "")
    """The start and the id of the last record of the page before."""
    place_id: str = ""
    text: str = ""
    """To find in the place's name or category, whatever its case and accents."""


def current(db: Connection, view: Literal["visits", "trips"], user_id: str, wanted: Selection) -> list[StoredRecord]:
    """Return a page of a user's current visits or trips."""
    condition, values = wanted.period.condition()
    if wanted.place_id:
        condition, values = f"{condition} AND place_id = ?", [*values, wanted.place_id]
    if text := searchable(wanted.text):
        condition, values = f"{condition} AND instr(place_words, ?)", [*values, text]
    rows = db.execute(
        f"SELECT start_s, visit_id, body FROM {view} WHERE user_id = ? AND (start_s, visit_id) > (?, ?)"
        f" AND {condition} ORDER BY start_s, visit_id LIMIT ?",
        (user_id, *wanted.after, *values, wanted.limit),
    )
    return list(map(StoredRecord._make, rows))


def ongoing(db: Connection, user_id: str) -> list[bytes]:
    """Return a user's ongoing visits, as JSON."""
    query = "SELECT body FROM events INDEXED BY ongoing_of_user WHERE user_id = ? AND newest AND status = 'ongoing'"
    return [body for (body,) in db.execute(f"{query} AND kind = 'visit'", (user_id,))]


def least_certain(db: Connection, user_id: str, within_s: float, limit: int) -> list[bytes]:
    """Return up to `limit` predicted visits as JSON, least confident first.

    Only the last `within_s` seconds of the user's solved time count: the solver still keeps those and can revise them.
    """
    rows = db.execute(
        "SELECT body FROM visits WHERE user_id = ? AND start_s >= ? AND source = 'model'"
        " ORDER BY confidence, start_s DESC LIMIT ?",
        (user_id, _solved_until_s(db, user_id) - within_s, limit),
    )
    return [body for (body,) in rows]


def _solved_until_s(db: Connection, user_id: str) -> float:
    """The end of the last visit that came from a closed day."""
    query = "SELECT max(end_s) FROM events WHERE user_id = ? AND source = 'model' AND status != 'retracted'"
    (end_s,) = db.execute(query, (user_id,)).fetchone()
    return float(end_s or 0)


def provisional(db: Connection, user_id: str, period: Period) -> list[bytes]:
    """Return the latest presence record of each stay that the visits have not settled, as JSON, oldest first."""
    condition, values = period.condition()
    solved_s = _solved_until_s(db, user_id)
    rows = db.execute(
        f"""
        WITH presence AS (SELECT * FROM events INDEXED BY presence_of_user WHERE user_id = ? AND kind = 'presence')
        SELECT body FROM presence AS stay
        WHERE id IN (SELECT max(id) FROM presence GROUP BY visit_id)
          AND (end_s IS NOT NULL OR id = (SELECT max(id) FROM presence))
          AND (start_s >= ? OR coalesce(end_s > ?, 1) AND EXISTS (
              SELECT 1 FROM visits WHERE user_id = stay.user_id AND visit_id = stay.visit_id AND status = 'ongoing'))
          AND {condition}
          AND NOT EXISTS (
              SELECT 1 FROM events
              WHERE user_id = stay.user_id AND visit_id = stay.visit_id AND newest
                  AND (status = 'final' OR status = 'retracted' AND source = 'user'))
          AND NOT EXISTS (
              SELECT 1 FROM visits WHERE user_id = stay.user_id AND status = 'final'
                  AND ((stay.start_s + stay.end_s) / 2 BETWEEN start_s AND end_s
                      OR source = 'user' AND (start_s + end_s) / 2 BETWEEN stay.start_s AND stay.end_s))
        ORDER BY start_s
        """,
        (user_id, solved_s, solved_s, *values),
    )
    return [body for (body,) in rows]


def last_day(db: Connection, user_id: str) -> date | None:
    """Return the latest local date that a user's visits, trips or presence reach, or None if they have none."""
    (day,) = db.execute(
        """SELECT max(day) FROM (
            SELECT (SELECT last_day FROM visits WHERE user_id = ?1 ORDER BY start_s DESC LIMIT 1) AS day
            UNION ALL SELECT (SELECT last_day FROM trips WHERE user_id = ?1 ORDER BY start_s DESC LIMIT 1)
            UNION ALL SELECT coalesce(last_day, first_day) FROM events INDEXED BY presence_of_user
                WHERE user_id = ?1 AND kind = 'presence')""",
        (user_id,),
    ).fetchone()
    return date.fromisoformat(day) if day else None


def users(db: Connection, only: str | None, limit: int, after: str = "") -> list[str]:
    """Return up to `limit` known user ids in order. With `only`, return just that one if it is known."""
    if only is None:
        rows = db.execute("SELECT user_id FROM users WHERE user_id > ? ORDER BY user_id LIMIT ?", (after, limit))
    else:
        rows = db.execute("SELECT user_id FROM users WHERE user_id = ?", (only,))
    return [user_id for (user_id,) in rows]
