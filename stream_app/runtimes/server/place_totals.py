"""How often and how long a user has been at each place."""

from datetime import date, datetime, time, timedelta
from math import inf
from sqlite3 import Connection
from typing import Any

import orjson

from stream_app.runtimes.server.visit_queries import Period

_FIELDS = """SELECT json_extract(CAST(body AS TEXT), {}) FROM visits
    WHERE user_id = total.user_id AND place_id = total.place_id AND start_s = {}"""


def place_totals(db: Connection, user_id: str, period: Period) -> dict[str, dict[str, Any]]:
    """Return, by id, each place as its latest visit in the period names it, with `visits`, `seconds`, `first`, `last`.

    A visit that reaches out of the period counts only its seconds within it.
    """
    condition, values = period.condition()
    rows = db.execute(
        f"""SELECT place_id, visits, seconds, ({_FIELDS.format("'$.place', '$.start', '$.end'", "last_s")}),
            iif(visits > 1, ({_FIELDS.format("'$.start'", "first_s")}), NULL)
        FROM (SELECT user_id, place_id, count(*) AS visits, sum(end_s - start_s) AS seconds,
                min(start_s) AS first_s, max(start_s) AS last_s
            FROM visits WHERE user_id = ? AND place_id IS NOT NULL AND {condition} GROUP BY place_id) AS total""",
        (user_id, *values),
    )
    totals = {}
    for place_id, visits, seconds, latest, first in rows:
        place, start, end = orjson.loads(latest)
        totals[place_id] = place | {"visits": visits, "seconds": round(seconds), "first": first or start, "last": end}
    if values:
        _leave_out_overhangs(db, user_id, period, totals)
    return totals


def _leave_out_overhangs(db: Connection, user_id: str, period: Period, totals: dict[str, dict[str, Any]]) -> None:
    condition, values = period.condition()
    # Visits never overlap, so only the first and the last can reach out.
    query = f"SELECT body FROM visits WHERE user_id = ? AND {condition} ORDER BY start_s {{}} LIMIT 1"
    for (body,) in {row for order in ("ASC", "DESC") for row in db.execute(query.format(order), (user_id, *values))}:
        if (visit := orjson.loads(body))["place"]:
            start, end = datetime.fromisoformat(visit["start"]), datetime.fromisoformat(visit["end"])
            since_s = -inf if period.since is None else _seconds(period.since, start, 0)
            until_s = inf if period.until is None else _seconds(period.until, end, 1)
            within_s = max(0, min(end.timestamp(), until_s) - max(start.timestamp(), since_s))
            totals[visit["place"]["id"]]["seconds"] -= round((end - start).total_seconds() - within_s)


def _seconds(bound: float | date, clock: datetime, days_on: int) -> float:
    if not isinstance(bound, date):
        return bound
    midnight = datetime.combine(bound, time(), clock.tzinfo)
    return clock.timestamp() + (midnight - clock + timedelta(days_on)).total_seconds()
