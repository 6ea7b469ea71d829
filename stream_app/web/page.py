"""The page, and the routes that feed its frame. All under /page/ are private, and change with the page."""

import time
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import orjson
from aiohttp import web
from xstatic.pkg import leaflet

from stream_app.records.errors import InputError
from stream_app.runtimes.server import reject_store, visit_queries
from stream_app.web.context import ACCESS, IMPORT_TALLIES, PAGE, RUNTIME, caller_of, required_user
from stream_app.web.replies import json_reply

MAX_USERS_LISTED = 200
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
            "places_credit": settings.places_credit,
        }
    )


@routes.get("/page/rejects")
async def get_rejects(request: web.Request) -> web.Response:
    """Replies with the latest rejected input that the caller may see."""
    return json_reply({"rejects": await _recent_rejects(request)})


@routes.get("/page/import")
async def get_import(request: web.Request) -> web.Response:
    """Replies with how far a user's import has got, or with null if none is running."""
    return json_reply(request.app[IMPORT_TALLIES].get(required_user(request)))


@routes.get("/page/status")
async def get_status(request: web.Request) -> web.Response:
    """Replies to an operator with each stage's and webhook's lag, the totals and the latest rejects."""
    caller_of(request).check_operator()
    runtime = request.app[RUNTIME]
    stages = [stage._replace(name=stage.name.capitalize())._asdict() for stage in await runtime.stages()]
    status = {"stages": stages, "rejects": await _recent_rejects(request), "problem": runtime.unready_reason()}
    webhooks = [it._asdict() for it in await runtime.webhooks.statuses()]
    return json_reply({**status, "webhooks": webhooks, "totals": runtime.totals, "now_s": time.monotonic()})


async def _recent_rejects(request: web.Request) -> list[dict[str, object]]:
    user_id = caller_of(request).user_id
    rows = await request.app[RUNTIME].database.read(lambda db: reject_store.newest(db, user_id, RECENT_REJECTS))
    # Without the input, which can be large and holds positions.
    return [{"at_s": row.stored_s, "record": orjson.loads(row.body) | {"input": None}} for row in rows]
