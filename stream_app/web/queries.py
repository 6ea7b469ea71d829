"""The routes that read visits and rejects."""

from typing import Annotated

import orjson
from aiohttp import web
from pydantic import Field, PlainValidator

from stream_app.records.rejected import Rejected
from stream_app.records.visits import Visit
from stream_app.runtimes.server import event_log, reject_store, visit_queries
from stream_app.web.context import RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import Reply, described_as, json_fragments, json_reply
from stream_app.web.requests import AS_TEXT, Query, TimeOrDate, UserQuery, whole_number

MAX_PAGE_VISITS = 10_000
MAX_PAGE_REJECTS = 100
_MAX_ROW_ID = 2**63 - 1
_TIME_FORMS = "RFC 3339, an epoch number, or a date, which includes that whole local day."
_LIMIT_HELP = "The size of a page."
_CURSOR_HELP = "The `next` of the page before."

NextCursor = Annotated[str | None, AS_TEXT, Field(description="The `cursor` of the next page. Absent on the last.")]

routes = web.RouteTableDef()


def _parse_visit_cursor(text: str) -> tuple[float, str]:
    start_s, _, visit_id = (text or "0_").partition("_")
    try:
        return float(start_s), visit_id
    except ValueError:
        raise ValueError("must be the `next` of the page before") from None


class VisitsQuery(Query):
    """Selects a period, and a page of the visits in it."""

    start: TimeOrDate = Field(default=None, alias="from", description=f"Visits that end after this. {_TIME_FORMS}")
    end: TimeOrDate = Field(default=None, alias="to", description=f"Visits that start before this. {_TIME_FORMS}")
    limit: Annotated[int, Field(ge=1, le=MAX_PAGE_VISITS), whole_number(MAX_PAGE_VISITS)] = Field(
        default=MAX_PAGE_VISITS, description=_LIMIT_HELP
    )
    cursor: Annotated[tuple[float, str], PlainValidator(_parse_visit_cursor), AS_TEXT] = Field(
        default="", validate_default=True, description=_CURSOR_HELP
    )


class VisitsPage(Reply):
    """One page of a user's visits."""

    visits: Annotated[list[orjson.Fragment], described_as(list[Visit])]
    next: NextCursor = None


@routes.get(r"/v1/users/{id:[\s\S]+}/visits")
@describe(
    "getVisits",
    "Current visits",
    path={"id": "The user."},
    query=VisitsQuery,
    replies={
        200: Content(
            "Oldest first.", VisitsPage, headers={"Last-Event-ID": "Resume /v1/events here to hear all that follows."}
        )
    },
    errors=[400],
)
async def get_visits(request: web.Request) -> web.Response:
    """Replies with a page of one user's current visits, oldest first."""
    user_id = caller_of(request).check_user(request.match_info["id"])
    query = VisitsQuery.read(request)
    period, limit = visit_queries.Period(query.start, query.end), query.limit
    rows, event_id = await request.app[RUNTIME].database.read(
        lambda db: (visit_queries.current_visits(db, user_id, period, limit + 1, query.cursor), event_log.last_id(db))
    )
    cursor = f"{rows[limit - 1].start_s}_{rows[limit - 1].visit_id}" if len(rows) > limit else None
    response = json_reply(VisitsPage(visits=json_fragments(row.body for row in rows[:limit]), next=cursor))
    response.headers["Last-Event-ID"] = str(event_id)
    return response


class RejectedQuery(UserQuery):
    """Selects a page of the rejected input."""

    limit: Annotated[int, Field(ge=1, le=MAX_PAGE_REJECTS), whole_number(MAX_PAGE_REJECTS)] = Field(
        default=MAX_PAGE_REJECTS, description=_LIMIT_HELP
    )
    cursor: Annotated[int | None, whole_number(_MAX_ROW_ID), AS_TEXT] = Field(default=None, description=_CURSOR_HELP)


class RejectedPage(Reply):
    """One page of the input that took no effect."""

    rejected: Annotated[list[orjson.Fragment], described_as(list[Rejected])]
    next: NextCursor = None


@routes.get("/v1/rejected")
@describe(
    "getRejected",
    "Input that took no effect",
    query=RejectedQuery,
    replies={200: Content("Newest first.", RejectedPage)},
    errors=[400],
)
async def get_rejected(request: web.Request) -> web.Response:
    """Replies with a page of the rejected input that the caller may see, newest first."""
    user_id = caller_of(request).requested_user(request)
    query = RejectedQuery.read(request)
    limit, before_id = query.limit, query.cursor or _MAX_ROW_ID
    rows = await request.app[RUNTIME].database.read(lambda db: reject_store.newest(db, user_id, limit + 1, before_id))
    cursor = str(rows[limit - 1].id) if len(rows) > limit else None
    return json_reply(RejectedPage(rejected=json_fragments(row.body for row in rows[:limit]), next=cursor))
