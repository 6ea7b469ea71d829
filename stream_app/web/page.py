"""The page, and the routes under /page/ that feed it. Those are private, and change with the page."""

import time
from datetime import date
from functools import cache
from math import isfinite
from pathlib import Path
from sqlite3 import Connection
from urllib.parse import urlsplit

import orjson
from aiohttp import web
from xstatic.pkg import leaflet

from stream_app.places.sphere import points_m
from stream_app.records.errors import InputError
from stream_app.records.geo import distance_m
from stream_app.records.times import DAY_S
from stream_app.runtimes.server import reject_store, visit_queries
from stream_app.web.context import ACCESS, PAGE, RUNTIME, caller_of
from stream_app.web.replies import json_fragments, json_reply
from stream_app.web.requests import Query, TimeOrDate, bad_parameter

MAX_USERS_LISTED = 200
MAX_DAY_VISITS = 1000
REVIEW_VISITS = 20
REVIEW_S = 14 * DAY_S
MAX_PLACES = 600
MAX_RADIUS_M = 20_000
RECENT_REJECTS = 20

_DEFAULT_ATTRIBUTION = "© OpenStreetMap contributors"
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

routes = web.RouteTableDef()


def tile_source(tile_url: str) -> str:
    """Returns the origin of a tile URL, for the content security policy. Raises InputError if the URL is unfit."""
    parts = urlsplit(tile_url.replace("{s}", "*"))
    is_plain = parts.netloc and parts.netloc.isascii() and not set(parts.netloc) & set(" ;,'\"@{}")
    if parts.scheme not in ("http", "https") or not is_plain or "{z}" not in tile_url or "{x}" not in tile_url:
        raise InputError("--tile-url must look like https://tiles.example.org/{z}/{x}/{y}.png")
    return f"{parts.scheme}://{parts.netloc}"


@cache
def _static_files() -> dict[str, Path]:
    leaflets = [Path(leaflet.BASE_DIR, name) for name in ("leaflet.js", "leaflet.css")]
    return {
        path.name: path
        for path in (*Path(__file__).with_name("static").iterdir(), *leaflets)
        if path.suffix in _MEDIA_TYPES
    }


@routes.get("/")
@routes.get("/static/{name}")
async def get_file(request: web.Request) -> web.FileResponse:
    """Serves the page or one of its static files."""
    request.app[ACCESS].admit_anyone(request)
    if not (path := _static_files().get(request.match_info.get("name", "index.html"))):
        raise web.HTTPNotFound
    tiles = tile_source(url) if (url := request.app[PAGE].tile_url) else ""
    policy = (
        f"default-src 'self'; img-src 'self' data: {tiles}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    headers = {
        "Content-Type": f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8",
        "Content-Security-Policy": policy,
        "Cache-Control": "no-cache",
        "Referrer-Policy": "strict-origin-when-cross-origin",
        "X-Content-Type-Options": "nosniff",
    }
    return web.FileResponse(path, headers=headers)


@routes.get("/page/session")
async def get_session(request: web.Request) -> web.Response:
    """Replies with who is signed in, which users they may see, and the page's settings."""
    own, settings = caller_of(request).user_id, request.app[PAGE]
    listed = await request.app[RUNTIME].database.read(lambda db: visit_queries.users(db, own, MAX_USERS_LISTED + 1))
    return json_reply(
        {
            "operator": own is None,
            "user_id": own,
            "needs_token": request.app[ACCESS].needs_token(),
            "users": listed[:MAX_USERS_LISTED],
            "more_users": len(listed) > MAX_USERS_LISTED,
            "tiles": settings.tile_url
            and {"url": settings.tile_url, "attribution": settings.tile_attribution or _DEFAULT_ATTRIBUTION},
            "notice": settings.notice,
        }
    )


class DayQuery(Query):
    """Selects the day to show. Anything but a date stands for the user's latest day."""

    day: TimeOrDate = None


@routes.get("/page/day")
async def get_day(request: web.Request) -> web.Response:
    """Replies with a user's visits and provisional stays on one day."""
    user_id, wanted = _required_user(request), DayQuery.read(request).day

    def read(db: Connection) -> dict[str, object]:
        last_day = visit_queries.last_day(db, user_id)
        if not (day := wanted if isinstance(wanted, date) else last_day):
            return {}
        # An arrival with no departure would otherwise stand on every day to come.
        is_future = last_day is None or (day - last_day).days > 1
        return {
            "day": day,
            "last_day": last_day,
            "visits": json_fragments(
                row.body
                for row in visit_queries.current(
                    db, "visits", user_id, visit_queries.Selection(visit_queries.Period(day, day), MAX_DAY_VISITS)
                )
            ),
            "presence": []
            if is_future
            else json_fragments(visit_queries.provisional(db, user_id, visit_queries.Period(day, day))),
            "ongoing": json_fragments(visit_queries.ongoing(db, user_id)),
        }

    return json_reply(await request.app[RUNTIME].database.read(read))


@routes.get("/page/review")
async def get_review(request: web.Request) -> web.Response:
    """Replies with a user's least certain recent visits."""
    user_id = _required_user(request)
    visits = await request.app[RUNTIME].database.read(
        lambda db: visit_queries.least_certain(db, user_id, REVIEW_S, REVIEW_VISITS)
    )
    return json_reply({"visits": json_fragments(visits)})


@routes.get("/page/places")
async def get_places(request: web.Request) -> web.Response:
    """Replies with the user's own and the public places within `radius` metres of `lat` and `lon`."""
    user_id, settings = _required_user(request), request.app[PAGE]
    try:
        lat, lon, radius_m = (float(request.query[name]) for name in ("lat", "lon", "radius"))
    except (KeyError, ValueError):
        raise bad_parameter("lat, lon and radius must be numbers") from None
    if not (isfinite(lat + lon) and radius_m >= 0):
        raise bad_parameter("lat, lon and radius must be numbers")
    index = settings.places  # another thread may replace it
    _, rows = index.nearest(points_m([lat], [lon]), MAX_PLACES, min(radius_m, MAX_RADIUS_M))
    own = [
        place for place in settings.personal.get(user_id, ()) if distance_m(lat, lon, place.lat, place.lon) <= radius_m
    ]
    places = [*own, *map(index.place, rows.tolist())]
    return json_reply({"places": [place.model_dump() for place in places]})


@routes.get("/page/rejects")
async def get_rejects(request: web.Request) -> web.Response:
    """Replies with the latest rejected input that the caller may see."""
    return json_reply({"rejects": await _recent_rejects(request)})


@routes.get("/page/status")
async def get_status(request: web.Request) -> web.Response:
    """Replies to an operator with each stage's lag, the totals and the latest rejects."""
    caller_of(request).check_operator()
    runtime = request.app[RUNTIME]
    stages = [stage._replace(name=stage.name.capitalize())._asdict() for stage in await runtime.stages()]
    status = {"stages": stages, "rejects": await _recent_rejects(request), "problem": runtime.unready_reason()}
    return json_reply({**status, "totals": runtime.totals, "now_s": time.monotonic()})


async def _recent_rejects(request: web.Request) -> list[dict[str, object]]:
    user_id = caller_of(request).user_id
    rows = await request.app[RUNTIME].database.read(lambda db: reject_store.newest(db, user_id, RECENT_REJECTS))
    # Without the input, which can be large and holds positions.
    return [{"at_s": row.stored_s, "record": orjson.loads(row.body) | {"input": None}} for row in rows]


def _required_user(request: web.Request) -> str:
    if (user_id := caller_of(request).requested_user(request)) is None:
        raise bad_parameter("u must name a user")
    return user_id
