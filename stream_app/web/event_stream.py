"""Visits, trips and presence as server-sent events, read from the log so that they resume without a gap."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Annotated

from aiohttp import web
from pydantic import Field, PlainValidator

from stream_app.records.trips import Trip
from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.server import event_log
from stream_app.web.context import RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import HttpError
from stream_app.web.requests import AS_TEXT, UserQuery

MAX_STREAMS_PER_USER = 100
KEEP_ALIVE_S = 15
_EVENTS_PER_READ = 500
_DEFAULT_KINDS = "visit,presence"
_HEADERS = {"Content-Type": "text/event-stream", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}

routes = web.RouteTableDef()


def _parse_kinds(text: str) -> list[event_log.EventKind]:
    names = {name.strip() for name in (text or _DEFAULT_KINDS).split(",")}
    if not names <= {*event_log.EVENT_KINDS}:
        raise ValueError(f"must be some of {','.join(event_log.EVENT_KINDS)}, with commas between")
    return [kind for kind in event_log.EVENT_KINDS if kind in names]


class EventsQuery(UserQuery):
    """Selects whose events to stream, which, and from where."""

    events: Annotated[list[event_log.EventKind], PlainValidator(_parse_kinds), AS_TEXT] = Field(
        default=_DEFAULT_KINDS,
        validate_default=True,
        description="Some of `visit`, `presence` and `trip`, with commas.",
    )
    last_event_id: str = Field(default="", description="As Last-Event-ID, for clients that cannot set a header.")


@routes.get("/v1/events", allow_head=False)
@describe(
    "getEvents",
    "Visits, presence and trips, live",
    query=EventsQuery,
    headers={"Last-Event-ID": "Resume after this event; 0 starts from the oldest. If absent, now."},
    replies={
        200: Content(
            "Events named `visit`, `presence` and `trip`, whose data is a Visit, a Presence or a Trip.",
            str,
            "text/event-stream",
            events=[Visit, Presence, Trip],
        )
    },
    errors=[400, 503],
)
async def get_events(request: web.Request) -> web.StreamResponse:
    """Streams events until the client leaves, its token is revoked or the server stops."""
    runtime = request.app[RUNTIME]
    user_id, query = caller_of(request).requested_user(request), EventsQuery.read(request)
    if runtime.listeners.count(user_id) >= MAX_STREAMS_PER_USER:
        raise HttpError(503, "unavailable", f"{MAX_STREAMS_PER_USER} streams are open for this user already")
    # A browser's EventSource can name its start only in the URL, and sends the header when it reconnects.
    last_seen = request.headers.get("Last-Event-ID") or query.last_event_id or None
    response = web.StreamResponse(headers=_HEADERS)
    with runtime.listeners.listen(user_id) as wake_up, suppress(ConnectionError, HttpError):
        position = await runtime.database.read(lambda db: event_log.resume_point(db, last_seen, "trip" in query.events))
        await response.prepare(request)
        # An id alone is no event, but lets a client that is cut off before its first event resume from here.
        await response.write(b"id: %d\n\n" % position)
        while not runtime.listeners.closing:
            wake_up.clear()
            read = partial(
                event_log.after, event_id=position, user_id=user_id, kinds=query.events, limit=_EVENTS_PER_READ
            )
            batch = await runtime.database.read(read)
            caller_of(request).requested_user(request)  # a revoked token hears no more
            if batch:
                await response.write(b"".join(map(_encode_event, batch)))
                position = batch[-1].id
                continue
            try:
                await asyncio.wait_for(wake_up.wait(), KEEP_ALIVE_S)
            except TimeoutError:
                await response.write(b": keep-alive\n\n")
    return response


def _encode_event(event: event_log.Event) -> bytes:
    return b"id: %d\nevent: %b\ndata: %b\n\n" % (event.id, event.kind.encode(), event.body)
