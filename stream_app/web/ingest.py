"""The routes that take input. Each replies with success only once the input is durable."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal

from aiohttp import web
from pydantic import BaseModel, Field

from stream_app.formats.phones import osmand, overland, owntracks, points
from stream_app.formats.phones.delivery import Delivery
from stream_app.formats.sender import Sender
from stream_app.records.base import MAX_TEXT_LENGTH, checked_id, load_json
from stream_app.records.errors import RecordError
from stream_app.records.feedback import Feedback, parse_feedback
from stream_app.records.rejected import Rejected
from stream_app.records.track_points import TrackPoints
from stream_app.web.access import basic_credentials
from stream_app.web.context import RUNTIME, caller_of
from stream_app.web.openapi import Content, describe, named
from stream_app.web.replies import HttpError, Reply, json_reply
from stream_app.web.requests import UserQuery, read_body
from stream_app.web.tokens import PREFIX

MAX_REJECTS_SHOWN = 100
_READ_IN_THREAD_FROM_BYTES = 200_000

routes = web.RouteTableDef()


class ReadError(Reply):
    """Why one record or fix could not be read."""

    reason: str
    detail: str


class PointsReceipt(Reply):
    """How many fixes were stored, how many entries could not be read, and why for the first of those."""

    stored: int = Field(ge=0)
    unreadable: int = Field(ge=0)
    errors: list[ReadError]


class OverlandReceipt(Reply):
    """The reply after which Overland drops the batch from its queue."""

    result: Literal["ok"]


class FeedbackApplied(Reply):
    """The feedback has taken effect."""

    status: Literal["applied"]


class FeedbackQueued(Reply):
    """The feedback is stored, and will take effect."""

    status: Literal["queued"]


# The models from here to the routes only describe. The readers in `formats.phones` are faster and more forgiving.


class PhoneQuery(UserQuery):
    """Names the user and the device that a phone app sends for."""

    d: str = Field(default="", description="The device.")


class OsmAndQuery(PhoneQuery):
    """One fix in the OsmAnd protocol."""

    id: str = Field(default="", description="The device.")
    lat: str = Field(default="", description="Degrees.")
    lon: str = Field(default="", description="Degrees.")
    accuracy: str = Field(default="", description="Metres.")
    timestamp: str = Field(
        default="", description="Epoch seconds or milliseconds, or ISO 8601. With no zone it is UTC; if absent, now."
    )


class OverlandBatch(BaseModel):
    """The fixes that Overland sends at once, as GeoJSON features."""

    locations: list[dict[str, Any]]


_TRACK_POINTS = named("TrackPoints", TrackPoints)
_FEEDBACK = named("Feedback", Feedback)
_PHONE_STORED = "Stored. What can never be accepted gets this reply too, and is kept under /v1/rejected."


@routes.post("/v1/points")
@describe(
    "postPoints",
    "Send fixes or a flush",
    query=UserQuery,
    body=Content(
        f"A record, an array of records, or JSON Lines, with at most {points.MAX_REQUEST_ENTRIES:,} fixes in all.",
        _TRACK_POINTS | list[_TRACK_POINTS],  # type: ignore[valid-type]
        "application/json",
        "application/x-ndjson",
    ),
    replies={200: Content("Durable. The values of the fixes are checked afterwards: see /v1/rejected.", PointsReceipt)},
    errors=[400, 413, 503],
)
async def post_points(request: web.Request) -> web.Response:
    """Stores fixes and flushes in Sojourn's own format. Replies 400 only if none of the body can be read."""
    caller = caller_of(request)
    requested = caller.requested_user(request) if request.query.get("u") else None
    user_id = requested and checked_id(requested, "u")
    delivery = await _read_delivery(
        request, lambda body: points.read_request(body, user_id or "", caller.user_id or ""), user_id or caller.user_id
    )
    for record in (*delivery.records, *delivery.rejected):
        if record.user_id is not None:
            caller.check_user(record.user_id)
    await request.app[RUNTIME].submit(delivery, "/v1/points")
    if delivery.rejected and not delivery.records:
        raise RecordError(delivery.rejected[0].reason, delivery.rejected[0].detail)
    shown = [ReadError(reason=entry.reason, detail=entry.detail) for entry in delivery.rejected[:MAX_REJECTS_SHOWN]]
    return json_reply(PointsReceipt(stored=delivery.fix_count, unreadable=len(delivery.rejected), errors=shown))


@routes.post("/v1/owntracks")
@describe(
    "postOwnTracks",
    "OwnTracks in HTTP mode",
    query=PhoneQuery,
    body=Content("One message.", dict[str, Any]),
    replies={200: Content(_PHONE_STORED, Annotated[list[Any], Field(max_length=0)])},
    errors=[413, 503],
)
async def post_owntracks(request: web.Request) -> web.Response:
    """Stores one OwnTracks message. The reply is an empty list, since the app takes its items for commands."""
    name, _ = basic_credentials(request)
    user_id = _header(request, "X-Limit-U") or ("" if name.startswith(PREFIX) else name)
    headers = Sender(user_id, _header(request, "X-Limit-D"))
    await _ingest_from_phone(request, lambda body, given: owntracks.read_request(body, given, headers))
    return json_reply([])


@routes.post("/v1/overland")
@describe(
    "postOverland",
    "Overland",
    query=PhoneQuery,
    body=Content("A batch.", OverlandBatch),
    replies={200: Content(_PHONE_STORED, OverlandReceipt)},
    errors=[413, 503],
)
async def post_overland(request: web.Request) -> web.Response:
    """Stores a batch from Overland."""
    await _ingest_from_phone(request, overland.read_request)
    return json_reply(OverlandReceipt(result="ok"))


@routes.get("/v1/osmand", allow_head=False)
@describe(
    "getOsmAnd", "OsmAnd and GPSLogger", query=OsmAndQuery, replies={200: Content(_PHONE_STORED)}, errors=[413, 503]
)
async def get_osmand(request: web.Request) -> web.Response:
    """Stores a fix in the OsmAnd protocol."""
    now_s = request.app[RUNTIME].clock()
    await _ingest_from_phone(request, lambda body, given: osmand.read_request(request.query, body, given, now_s))
    return web.Response(headers={"Cache-Control": "no-store"})  # Traccar Client would take a body for a command


@routes.post("/v1/osmand")
@describe(
    "postOsmAnd",
    "Traccar Client, and a Traccar server's forwarding",
    query=OsmAndQuery,
    body=Content(
        "The query's fields as a form, or JSON.",
        dict[str, Any],
        "application/x-www-form-urlencoded",
        "application/json",
    ),
    replies={200: Content(_PHONE_STORED)},
    errors=[413, 503],
)
async def post_osmand(request: web.Request) -> web.StreamResponse:
    """Stores a fix in the OsmAnd protocol, which may also come as a form or as JSON."""
    return await get_osmand(request)


@routes.post("/v1/feedback")
@describe(
    "postFeedback",
    "Say what was true",
    query=UserQuery,
    body=Content("One record.", _FEEDBACK),
    replies={
        200: Content("It has taken effect.", FeedbackApplied),
        202: Content("Durable, and will take effect.", FeedbackQueued),
    },
    errors=[400, 413, 422, 503],
)
async def post_feedback(request: web.Request) -> web.Response:
    """Stores one feedback record. Replies 200 if it has taken effect, and 202 if it is queued."""
    caller = caller_of(request)
    record = load_json(await read_body(request))
    if isinstance(record, dict) and record.get("user_id") is None:
        record["user_id"] = caller.requested_user(request)
    feedback = parse_feedback(record)
    caller.check_user(feedback.user_id)
    result = await request.app[RUNTIME].give_feedback(feedback, "/v1/feedback")
    if isinstance(result, Rejected):
        raise HttpError(422, result.reason, result.detail)
    if result == "applied":
        return json_reply(FeedbackApplied(status=result))
    return json_reply(FeedbackQueued(status=result), 202)


async def _ingest_from_phone(request: web.Request, read: Callable[[bytes, Sender], Delivery]) -> None:
    """Stores a phone's upload. What can never be accepted is acknowledged too, or the app would resend it for ever."""
    given = Sender(caller_of(request).requested_user(request) or "", request.query.get("d", ""))
    delivery = await _read_delivery(request, lambda body: read(body, given), given.user_id[:MAX_TEXT_LENGTH] or None)
    await request.app[RUNTIME].submit(delivery, request.path)


async def _read_delivery(request: web.Request, read: Callable[[bytes], Delivery], user_id: str | None) -> Delivery:
    body = await read_body(request)
    try:
        return read(body) if len(body) < _READ_IN_THREAD_FROM_BYTES else await asyncio.to_thread(read, body)
    except RecordError as error:
        if error.reason == "too_large":  # the sender still has it, and can send it in parts
            raise
        return Delivery(rejected=[Rejected.of(error, body, user_id)])


def _header(request: web.Request, name: str) -> str:
    """Decodes a header. Apps send names beyond ASCII as UTF-8 or as Latin-1."""
    raw = request.headers.get(name, "").encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
