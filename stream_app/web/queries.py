"""The routes that read visits, trips, places and rejects."""

from typing import Annotated, Any, Literal

import orjson
from aiohttp import web
from pydantic import AwareDatetime, Field, PlainValidator

from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected
from stream_app.records.trips import Trip
from stream_app.records.visits import Visit
from stream_app.runtimes.server import event_log, reject_store, visit_queries
from stream_app.runtimes.server.place_totals import place_totals
from stream_app.runtimes.server.visit_queries import Period, Selection
from stream_app.web.context import PAGE, RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import Reply, described_as, json_fragments, json_reply
from stream_app.web.requests import ABOUT_USER, AS_TEXT, USER_PATH, Query, TimeOrDate, UserQuery, whole_number

MAX_PAGE_VISITS = 10_000
MAX_PAGE_REJECTS = 100
_MAX_ROW_ID = 2**63 - 1
_TIME_FORMS = "RFC 3339, an epoch number, or a date, which includes that whole local day."
_LIMIT_HELP = "The size of a page."
_CURSOR_HELP = "The `next` of the page before."
_RESUME_HEADER = {"Last-Event-ID": "Resume /v1/events here to hear all that follows."}

NextCursor = Annotated[str | None, AS_TEXT, Field(description="The `cursor` of the next page. Absent on the last.")]

routes = web.RouteTableDef()


def _parse_visit_cursor(text: str) -> tuple[float, str]:
    start_s, _, visit_id = (text or "0_").partition("_")
    try:
        return float(start_s), visit_id
    except ValueError:
        raise ValueError("must be the `next` of the page before") from None


class PeriodQuery(Query):
    """Selects a period."""

    start: TimeOrDate = Field(default=None, alias="from", description=f"What ends after this. {_TIME_FORMS}")
    end: TimeOrDate = Field(default=None, alias="to", description=f"What starts before this. {_TIME_FORMS}")

    @property
    def period(self) -> Period:
        """The period, for the store."""
        return Period(self.start, self.end)


class PageQuery(PeriodQuery):
    """Selects a period, and a page of the visits or trips in it."""

    limit: Annotated[int, Field(ge=1, le=MAX_PAGE_VISITS), whole_number(MAX_PAGE_VISITS)] = Field(
        default=MAX_PAGE_VISITS, description=_LIMIT_HELP
    )
    cursor: Annotated[tuple[float, str], PlainValidator(_parse_visit_cursor), AS_TEXT] = Field(
        default="", validate_default=True, description=_CURSOR_HELP
    )


class VisitsQuery(PageQuery):
    """Narrows the visits by their place."""

    place_id: str = Field(default="", description="Only the visits to this place.")
    q: str = Field(
        default="",
        max_length=MAX_TEXT_LENGTH,
        description="Only those whose place's name or category holds this text, whatever its case and accents.",
    )


class VisitsPage(Reply):
    """One page of a user's visits."""

    visits: Annotated[list[orjson.Fragment], described_as(list[Visit])]
    next: NextCursor = None


class TripsPage(Reply):
    """One page of a user's trips."""

    trips: Annotated[list[orjson.Fragment], described_as(list[Trip])]
    next: NextCursor = None


@routes.get(f"{USER_PATH}/visits")
@describe(
    "getVisits",
    "Current visits",
    path=ABOUT_USER,
    query=VisitsQuery,
    replies={200: Content("Oldest first.", VisitsPage, headers=_RESUME_HEADER)},
    errors=[400],
)
async def get_visits(request: web.Request) -> web.Response:
    """Replies with a page of one user's current visits, oldest first."""
    user_id, query = caller_of(request).check_user(request.match_info["id"]), VisitsQuery.read(request)
    wanted = Selection(query.period, query.limit, query.cursor, query.place_id, query.q)
    return await _page_reply(request, "visits", user_id, wanted, VisitsPage)


@routes.get(f"{USER_PATH}/trips")
@describe(
    "getTrips",
    "Current trips",
    path=ABOUT_USER,
    query=PageQuery,
    replies={200: Content("Oldest first.", TripsPage, headers=_RESUME_HEADER)},
    errors=[400],
)
async def get_trips(request: web.Request) -> web.Response:
    """Replies with a page of one user's current trips, oldest first."""
    user_id, query = caller_of(request).check_user(request.match_info["id"]), PageQuery.read(request)
    return await _page_reply(request, "trips", user_id, Selection(query.period, query.limit, query.cursor), TripsPage)


async def _page_reply(
    request: web.Request, view: Literal["visits", "trips"], user_id: str, wanted: Selection, page: type[Reply]
) -> web.Response:
    limit, one_more = wanted.limit, wanted._replace(limit=wanted.limit + 1)
    rows, event_id = await request.app[RUNTIME].database.read(
        lambda db: (visit_queries.current(db, view, user_id, one_more), event_log.present_id(db, view == "trips"))
    )
    cursor = f"{rows[limit - 1].start_s}_{rows[limit - 1].id}" if len(rows) > limit else None
    response = json_reply(page(**{view: json_fragments(row.body for row in rows[:limit]), "next": cursor}))
    response.headers["Last-Event-ID"] = str(event_id)
    return response


class PlaceTotal(Place):
    """A place, with a user's visits to it in a period."""

    own: bool = Field(description="The user has added, renamed or moved it.")
    visits: int
    seconds: int = Field(description="Within the period.")
    first: AwareDatetime | None = Field(description="The start of the first visit.")
    last: AwareDatetime | None = Field(description="The end of the last.")


class PlacesPage(Reply):
    """A user's own places, and those that they visited."""

    places: Annotated[list[dict[str, Any]], described_as(list[PlaceTotal])]


@routes.get(f"{USER_PATH}/places")
@describe(
    "getPlaces",
    "Own and visited places, with totals",
    path=ABOUT_USER,
    query=PeriodQuery,
    replies={200: Content("Most time first.", PlacesPage)},
    errors=[400],
)
async def get_places(request: web.Request) -> web.Response:
    """Replies with one user's places, and how often and how long they were at each in the period."""
    user_id = caller_of(request).check_user(request.match_info["id"])
    return json_reply(PlacesPage(places=await places_of(request, user_id, PeriodQuery.read(request).period)))


async def places_of(request: web.Request, user_id: str, period: Period) -> list[dict[str, Any]]:
    """Returns a user's places as the fields of PlaceTotal, most time first."""
    runtime, unvisited = request.app[RUNTIME], {"visits": 0, "seconds": 0, "first": None, "last": None}
    totals, own = await runtime.database.read(
        lambda db: (place_totals(db, user_id, period), runtime.own_places(db, user_id))
    )
    for place in (*request.app[PAGE].personal.get(user_id, ()), *own):
        given = place.model_dump()
        # A visit knows more of a place than was said of it, such as what it is within.
        totals[place.id] = given | unvisited | totals.get(place.id, {}) | place.model_dump(exclude_none=True)
    own_ids = {place.id for place in own}
    for place_id, total in totals.items():
        total["own"] = place_id in own_ids
    return sorted(totals.values(), key=lambda it: (-it["seconds"], it["id"]))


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
