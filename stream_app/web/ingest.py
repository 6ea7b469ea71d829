"""The routes that take input. Each replies with success only once the input is durable."""

import asyncio
from collections.abc import Callable

from aiohttp import web

from stream_app.formats.phones import osmand, overland, owntracks, points
from stream_app.formats.phones.delivery import Delivery, Sender
from stream_app.records.base import MAX_TEXT_LENGTH, checked_id, load_json
from stream_app.records.errors import RecordError
from stream_app.records.feedback import parse_feedback
from stream_app.records.rejected import Rejected
from stream_app.web.access import basic_credentials
from stream_app.web.context import RUNTIME, caller_of
from stream_app.web.replies import HttpError, json_reply
from stream_app.web.tokens import PREFIX

MAX_BODY_BYTES = 8_000_000
MAX_BODY_S = 120
MAX_REJECTS_SHOWN = 100
_READ_IN_THREAD_FROM_BYTES = 200_000

routes = web.RouteTableDef()


@routes.post("/v1/points")
async def post_points(request: web.Request) -> web.Response:
    caller = caller_of(request)
    named = caller.scope(request) if request.query.get("u") else None
    user_id = named and checked_id(named, "u")
    delivery = await _read(
        request, lambda body: points.read_request(body, user_id or "", caller.user_id or ""), user_id or caller.user_id
    )
    for record in (*delivery.records, *delivery.rejected):
        if record.user_id is not None:
            caller.check(record.user_id)
    await request.app[RUNTIME].submit(delivery, "/v1/points")
    if delivery.rejected and not delivery.records:
        raise RecordError(delivery.rejected[0].reason, delivery.rejected[0].detail)
    shown = [{"reason": entry.reason, "detail": entry.detail} for entry in delivery.rejected[:MAX_REJECTS_SHOWN]]
    return json_reply({"stored": delivery.fix_count, "unreadable": len(delivery.rejected), "errors": shown})


@routes.post("/v1/owntracks")
async def post_owntracks(request: web.Request) -> web.Response:
    name, _ = basic_credentials(request)
    user_id = _header(request, "X-Limit-U") or ("" if name.startswith(PREFIX) else name)
    headers = Sender(user_id, _header(request, "X-Limit-D"))
    await _take_from_phone(request, lambda body, given: owntracks.read_request(body, given, headers))
    return json_reply([])


@routes.post("/v1/overland")
async def post_overland(request: web.Request) -> web.Response:
    await _take_from_phone(request, overland.read_request)
    return json_reply({"result": "ok"})


@routes.get("/v1/osmand", allow_head=False)
@routes.post("/v1/osmand")
async def take_osmand(request: web.Request) -> web.Response:
    now_s = request.app[RUNTIME].clock()
    await _take_from_phone(request, lambda body, given: osmand.read_request(request.query, body, given, now_s))
    return web.Response(headers={"Cache-Control": "no-store"})  # Traccar Client would take a body for a command


@routes.post("/v1/feedback")
async def post_feedback(request: web.Request) -> web.Response:
    caller = caller_of(request)
    record = load_json(await _body(request))
    if isinstance(record, dict) and record.get("user_id") is None:
        record["user_id"] = caller.scope(request)
    feedback = parse_feedback(record)
    caller.check(feedback.user_id)
    result = await request.app[RUNTIME].give_feedback(feedback, "/v1/feedback")
    if isinstance(result, Rejected):
        raise HttpError(422, result.reason, result.detail)
    return json_reply({"status": result}, 200 if result == "applied" else 202)


async def _take_from_phone(request: web.Request, read: Callable[[bytes, Sender], Delivery]) -> None:
    """What can never be accepted is kept and acknowledged, or the app would send it again for ever."""
    given = Sender(caller_of(request).scope(request) or "", request.query.get("d", ""))
    delivery = await _read(request, lambda body: read(body, given), given.user_id[:MAX_TEXT_LENGTH] or None)
    await request.app[RUNTIME].submit(delivery, request.path)


async def _read(request: web.Request, read: Callable[[bytes], Delivery], user_id: str | None) -> Delivery:
    body = await _body(request)
    try:
        return read(body) if len(body) < _READ_IN_THREAD_FROM_BYTES else await asyncio.to_thread(read, body)
    except RecordError as error:
        if error.reason == "too_large":  # the sender still has it, and can send it in parts
            raise
        return Delivery(rejected=[Rejected.of(error, body, user_id)])


async def _body(request: web.Request) -> bytes:
    too_large = f"the body is over the limit of {MAX_BODY_BYTES:,} bytes"
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise RecordError("too_large", too_large)
    try:
        async with asyncio.timeout(None if request.content.is_eof() else MAX_BODY_S):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise RecordError("too_large", too_large) from None
    except web.RequestPayloadError:
        raise RecordError("bad_record", "the body does not match its Content-Encoding or its framing") from None
    except (TimeoutError, ConnectionError):
        raise HttpError(503, "unavailable", f"the whole body did not arrive within {MAX_BODY_S} s") from None


def _header(request: web.Request, name: str) -> str:
    """Apps send names beyond ASCII as UTF-8 or as Latin-1."""
    raw = request.headers.get(name, "").encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
