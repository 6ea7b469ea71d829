"""The private routes that feed the page's day, calendar, review list and map."""

from datetime import date
from math import isfinite
from sqlite3 import Connection

from aiohttp import web

from stream_app.places.sphere import points_m
from stream_app.records.times import DAY_S
from stream_app.runtimes.server import calendar_queries, visit_queries
from stream_app.runtimes.server.visit_queries import Period, Selection
from stream_app.web.context import PAGE, RUNTIME, caller_of, required_user
from stream_app.web.replies import json_fragments, json_reply
from stream_app.web.requests import Query, TimeOrDate, bad_parameter

MAX_DAY_VISITS = 1000
REVIEW_VISITS = 20
REVIEW_S = 14 * DAY_S
MAX_PLACES = 300
MAX_RADIUS_M = 20_000
MAX_RING_CORNERS = 2000

routes = web.RouteTableDef()


class DayQuery(Query):
    """Selects the day to show. Anything but a date stands for the user's latest day."""

    day: TimeOrDate = None


@routes.get("/page/day")
async def get_day(request: web.Request) -> web.Response:
    """Replies with a user's visits, trips and provisional stays on one day."""
    user_id, wanted = required_user(request), DayQuery.read(request).day

    def read(db: Connection) -> dict[str, object]:
        last_day = visit_queries.last_day(db, user_id)
        if not (day := wanted if isinstance(wanted, date) else last_day):
            return {}
        # An arrival with no departure would otherwise stand on every day to come.
        is_future = last_day is None or (day - last_day).days > 1
        that_day = Selection(Period(day, day), MAX_DAY_VISITS)
        return {
            "day": day,
            "last_day": last_day,
            "visits": json_fragments(row.body for row in visit_queries.current(db, "visits", user_id, that_day)),
            "trips": json_fragments(row.body for row in visit_queries.current(db, "trips", user_id, that_day)),
            "presence": [] if is_future else json_fragments(visit_queries.provisional(db, user_id, that_day.period)),
            "ongoing": json_fragments(visit_queries.ongoing(db, user_id)),
            "nearest": next(iter(json_fragments(calendar_queries.nearest_visit(db, user_id, day))), None),
        }

    return json_reply(await request.app[RUNTIME].database.read(read))


@routes.get("/page/month")
async def get_month(request: web.Request) -> web.Response:
    """Replies with how many visits a user has on each day of the month of `day`, and which months have any."""
    user_id, day = required_user(request), DayQuery.read(request).day
    if not isinstance(day, date):
        raise bad_parameter("day must be a date")
    days, months = await request.app[RUNTIME].database.read(
        lambda db: (calendar_queries.visits_by_day(db, user_id, day), calendar_queries.months(db, user_id))
    )
    return json_reply({"days": days, "months": months})


@routes.get("/page/review")
async def get_review(request: web.Request) -> web.Response:
    """Replies with a user's least certain recent visits."""
    user_id = required_user(request)
    visits = await request.app[RUNTIME].database.read(
        lambda db: visit_queries.least_certain(db, user_id, REVIEW_S, REVIEW_VISITS)
    )
    return json_reply({"visits": json_fragments(visits)})


@routes.get("/page/places")
async def get_places(request: web.Request) -> web.Response:
    """Replies with the mapped places within `radius` metres of `lat` and `lon`, and whether those are all."""
    caller_of(request)
    try:
        lat, lon, radius_m = (float(request.query[name]) for name in ("lat", "lon", "radius"))
    except (KeyError, ValueError):
        raise bad_parameter("lat, lon and radius must be numbers") from None
    if not (isfinite(lat + lon) and radius_m >= 0):
        raise bad_parameter("lat, lon and radius must be numbers")
    index, point, reach_m = request.app[PAGE].places, points_m([lat], [lon]), min(radius_m, MAX_RADIUS_M)
    (_, around), (_, near) = index.outlines_near(point, MAX_PLACES, 0), index.nearest(point, MAX_PLACES, reach_m)
    places = [index.place(row) for row in dict.fromkeys([*around.tolist(), *near.tolist()])]
    return json_reply({"places": places, "all": len(near) < MAX_PLACES and radius_m == reach_m})


@routes.get("/page/outline")
async def get_outline(request: web.Request) -> web.Response:
    """Replies with the rings of the mapped place `id`, as latitudes and longitudes. A pin has none."""
    caller_of(request)
    rings = request.app[PAGE].places.rings(request.query.get("id", ""))
    return json_reply({"rings": [ring[:: 1 + len(ring) // MAX_RING_CORNERS].round(6).tolist() for ring in rings]})
