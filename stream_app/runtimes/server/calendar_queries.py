"""Queries for which of a user's days have visits."""

from calendar import monthrange
from collections import Counter
from datetime import date
from sqlite3 import Connection

from stream_app.records.day_set import date_of, day_number
from stream_app.records.times import DAY_S
from stream_app.runtimes.server.visit_queries import Period


def visits_by_day(db: Connection, user_id: str, month: date) -> Counter[str]:
    """Return how many visits reach into each local day of the month that holds a date."""
    first, last = month.replace(day=1), month.replace(day=monthrange(month.year, month.month)[1])
    condition, values = Period(first, last).condition()
    query = f"SELECT first_day, last_day FROM visits WHERE user_id = ? AND {condition}"
    counts: Counter[str] = Counter()
    for since, until in db.execute(query, (user_id, *values)):
        since, until = max(first, date.fromisoformat(since)), min(last, date.fromisoformat(until))
        counts.update(date_of(day).isoformat() for day in range(day_number(since), day_number(until) + 1))
    return counts


def months(db: Connection, user_id: str) -> list[str]:
    """Return the months in which a user's visits start, in order, each like 2026-03."""
    query = "SELECT DISTINCT substr(first_day, 1, 7) FROM visits WHERE user_id = ?"
    return sorted(month for (month,) in db.execute(query, (user_id,)))


def nearest_visit(db: Connection, user_id: str, day: date) -> list[bytes]:
    """Return, as JSON, the last visit that starts by about the end of a day, or else the user's first, if any."""
    query = "SELECT body FROM visits WHERE user_id = ? AND start_s {} LIMIT 1"
    for order in ("< ? ORDER BY start_s DESC", ">= ? ORDER BY start_s"):
        if rows := db.execute(query.format(order), (user_id, (day_number(day) + 1) * DAY_S)).fetchall():
            return [body for (body,) in rows]
    return []
