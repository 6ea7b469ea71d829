"""How often and how long a user has been at each place."""

from datetime import date, datetime, time, timedelta
from math import inf
from sqlite3 import Connection
from typing import Any

import msgspec

from stream_app.runtimes.server.visit_queries import Period

_VISIT_AT = "SELECT body FROM visits WHERE user_id = total.user_id AND place_id = total.place_id AND start_s ="


class _Visit(msgspec.Struct, gc=False):
    start: str
    end: str
    place: dict[str, Any] | None


_read_visit = msgspec.json.Decoder(_Visit).decode  # it skips the other fields, which are most of a record


def place_totals(db: Connection, user_id: str, period: Period) -> dict[str, dict[str, Any]]:
    """Return, by id, each place as its latest visit in the period names it, with `visits`, `seconds`, `first`, `last`.

    A visit that reaches out of the period counts only its seconds within it.
    """
    condition, values = period.condition()
    rows = db.execute(
        f"""SELECT place_id, visits, seconds, ({_VISIT_AT} last_s), CASE WHEN visits > 1 THEN ({_VISIT_AT} first_s) END
        FROM (SELECT user_id, place_id, count(*) AS visits, sum(end_s - start_s) AS seconds,
                min(start_s) AS first_s, max(start_s) AS last_s
            FROM visits WHERE user_id = ? AND place_id IS NOT NULL AND {condition} GROUP BY place_id) AS total""",
        (user_id, *values),
    )
    totals = {}
    for place_id, visits, seconds, last_body, first_body in rows:
        last = _read_visit(last_body)
        first = _read_visit(first_body) if first_body else last
        totals[place_id] = total = last.place or {}
        total.update(visits=visits, seconds=round(seconds), first=first.start, last=last.end)
    if values:
        _leave_out_overhangs(db, user_id, period, totals)
    return totals


def _leave_out_overhangs(db: Connection, user_id: str, period: Period, totals: dict[str, dict[str, Any]]) -> None:
    condition, values = period.condition()
    # Visits never overlap, so only the first and the last can reach out.
    query = f"SELECT body FROM visits WHERE user_id = ? AND {condition} ORDER BY start_s {{}} LIMIT 1"
    for (body,) in {row for order in ("ASC", "DESC") for row in db.execute(query.format(order), (user_id, *values))}:
        if (visit := _read_visit(body)).place:
            start, end = datetime.fromisoformat(visit.start), datetime.fromisoformat(visit.end)
            since_s = -inf if period.since is None else _seconds(period.since, start, 0)
            until_s = inf if period.until is None else _seconds(period.until, end, 1)
            within_s = max(0, min(end.timestamp(), until_s) - max(start.timestamp(), since_s))
            totals[visit.place["id"]]["seconds"] -= round((end - start).total_seconds() - within_s)


def _seconds(bound: float | date, clock: datetime, days_on: int) -> float:
    if not isinstance(bound, date):
        return bound
    midnight = datetime.combine(bound, time(), clock.tzinfo)
    return clock.timestamp() + (midnight - clock + timedelta(days_on)).total_seconds()
