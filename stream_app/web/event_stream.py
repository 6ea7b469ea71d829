"""Visits and presence as server-sent events, read from the store's log so that a stream resumes without a gap."""

import asyncio
from contextlib import suppress
from functools import partial

from aiohttp import web
from pydantic import Field

from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.server import event_log
from stream_app.web.context import RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import HttpError
from stream_app.web.requests import UserQuery

MAX_STREAMS_PER_USER = 100
KEEP_ALIVE_S = 15
_EVENTS_PER_READ = 500
_HEADERS = {"Content-Type": "text/event-stream", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}

routes = web.RouteTableDef()


class EventsQuery(UserQuery):
    """Selects whose events to stream, and from where."""

    last_event_id: str = Field(default="", description="As Last-Event-ID, for clients that cannot set a header.")


@routes.get("/v1/events", allow_head=False)
@describe(
    "getEvents",
    "Visits and presence, live",
    query=EventsQuery,
    headers={"Last-Event-ID": "Resume after this event; 0 starts from the oldest. If absent, now."},
    replies={
        200: Content(
            "Events named `visit` and `presence`, whose data is a Visit or a Presence.",
            str,
            "text/event-stream",
            events=[Visit, Presence],
        )
    },
    errors=[503],
)
async def get_events(request: web.Request) -> web.StreamResponse:
    """Streams events until the client leaves, its token is revoked or the server stops."""
    runtime = request.app[RUNTIME]
    user_id = caller_of(request).requested_user(request)
    if runtime.listeners.count(user_id) >= MAX_STREAMS_PER_USER:
        raise HttpError(503, "unavailable", f"{MAX_STREAMS_PER_USER} streams are open for this user already")
    # A browser's EventSource can name its start only in the URL, and sends the header when it reconnects.
    last_seen = request.headers.get("Last-Event-ID") or EventsQuery.read(request).last_event_id or None
    response = web.StreamResponse(headers=_HEADERS)
    with runtime.listeners.listen(user_id) as wake_up, suppress(ConnectionError, HttpError):
        position = await runtime.database.read(lambda db: event_log.resume_point(db, last_seen))
        await response.prepare(request)
        # An id alone is no event, but lets a client that is cut off before its first event resume from here.
        await response.write(b"id: %d\n\n" % position)
        while not runtime.listeners.closing:
            wake_up.clear()
            read = partial(event_log.after, event_id=position, user_id=user_id, limit=_EVENTS_PER_READ)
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
