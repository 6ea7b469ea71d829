"""The routes that read visits and rejects."""

from aiohttp import web

from stream_app.runtimes.server import event_log, reject_store, visit_queries
from stream_app.web.context import RUNTIME, bad_parameter, caller_of, moment_or_day, whole_number
from stream_app.web.replies import json_reply, stored

MAX_PAGE_VISITS = 10_000
MAX_PAGE_REJECTS = 100
_MAX_ROW_ID = 2**63 - 1

routes = web.RouteTableDef()


@routes.get(r"/v1/users/{id:[\s\S]+}/visits")
async def get_visits(request: web.Request) -> web.Response:
    user_id = caller_of(request).check(request.match_info["id"])
    span = visit_queries.Period(moment_or_day(request, "from"), moment_or_day(request, "to"))
    limit = whole_number(request, "limit", MAX_PAGE_VISITS, MAX_PAGE_VISITS)
    start, _, visit_id = (request.query.get("cursor") or "0_").partition("_")
    try:
        after = (float(start), visit_id)
    except ValueError:
        raise bad_parameter("cursor must be the `next` of the page before") from None
    rows, event_id = await request.app[RUNTIME].database.read(
        lambda db: (visit_queries.current_visits(db, user_id, span, limit + 1, after), event_log.last_id(db))
    )
    page: dict[str, object] = {"visits": stored(row.body for row in rows[:limit])}
    if len(rows) > limit:
        page["next"] = f"{rows[limit - 1].start_s}_{rows[limit - 1].visit_id}"
    response = json_reply(page)
    response.headers["Last-Event-ID"] = str(event_id)
    return response


@routes.get("/v1/rejected")
async def get_rejected(request: web.Request) -> web.Response:
    user_id = caller_of(request).scope(request)
    limit = whole_number(request, "limit", MAX_PAGE_REJECTS, MAX_PAGE_REJECTS)
    before_id = whole_number(request, "cursor", _MAX_ROW_ID, _MAX_ROW_ID)
    rows = await request.app[RUNTIME].database.read(lambda db: reject_store.newest(db, user_id, limit + 1, before_id))
    page: dict[str, object] = {"rejected": stored(row.body for row in rows[:limit])}
    if len(rows) > limit:
        page["next"] = str(rows[limit - 1].id)
    return json_reply(page)
