"""The OpenAPI description of the public routes."""

from functools import cache
from typing import Any

from aiohttp import web
from pydantic import TypeAdapter

from stream_app.formats.phones.points import MAX_REQUEST_ENTRIES
from stream_app.records.feedback import Feedback
from stream_app.records.rejected import Rejected
from stream_app.records.schemas import PublishedNames
from stream_app.records.track_points import TrackPoints
from stream_app.records.visits import Presence, Visit
from stream_app.web.context import ACCESS
from stream_app.web.ingest import MAX_BODY_BYTES
from stream_app.web.queries import MAX_PAGE_REJECTS, MAX_PAGE_VISITS
from stream_app.web.replies import json_reply

Json = dict[str, Any]
_TEXT: Json = {"type": "string"}
_COUNT: Json = {"type": "integer", "minimum": 0}
_REFUSALS = {
    "400": "The body or a parameter cannot be read.",
    "401": "The token is missing or not valid.",
    "403": "The token is for another user or, without tokens, the request is not from this machine.",
    "413": f"The body is over {MAX_BODY_BYTES:,} bytes, or a batch is too long. Nothing was stored.",
    "422": "The feedback names an unknown visit or place, or is beyond a limit.",
    "503": "Try again later. Sending the same fixes again is harmless.",
}

routes = web.RouteTableDef()


@routes.get("/openapi.json")
async def get_openapi(request: web.Request) -> web.Response:
    request.app[ACCESS].admit_anyone(request)
    return json_reply(description())


def component_schemas(records: dict[str, Any]) -> Json:
    """Each record's schema under its name, beside those that it refers to."""
    components: Json = {}
    for name, record in records.items():
        schema = TypeAdapter(record).json_schema(
            ref_template="#/components/schemas/{model}", schema_generator=PublishedNames
        )
        components |= schema.pop("$defs", {}) | {name: schema}
    return components


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _object(*optional: str, **fields: Json) -> Json:
    return {"type": "object", "properties": fields, "required": [name for name in fields if name not in optional]}


def _array(items: Json) -> Json:
    return {"type": "array", "items": items}


def _content(description: str, schema: Json, *media_types: str) -> Json:
    return {
        "description": description,
        "content": {name: {"schema": schema} for name in media_types or ["application/json"]},
    }


def _parameter(name: str, description: str, schema: Json = _TEXT, where: str = "query") -> Json:
    return {"name": name, "in": where, "required": where == "path", "description": description, "schema": schema}


def _paging(most: int) -> list[Json]:
    size = {"type": "integer", "minimum": 1, "maximum": most, "default": most}
    return [_parameter("limit", "The size of a page.", size), _parameter("cursor", "The `next` of the page before.")]


def _operation(
    name: str, summary: str, parameters: list[Json], ok: Json, *refusals: str, body: Json | None = None
) -> Json:
    responses = {"200": ok} | {
        code: _content(_REFUSALS[code], _ref("Error")) for code in sorted((*refusals, "401", "403"))
    }
    operation = {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}
    return operation | ({"requestBody": body} if body else {})


def _phone_paths(user: Json) -> Json:
    def phone(name: str, summary: str, reply: Json | None, body: Json | None, *parameters: Json) -> Json:
        stored = "Stored. What can never be accepted gets this reply too, and is kept under /v1/rejected."
        sender = [user, _parameter("d", "The device."), *parameters]
        return _operation(
            name,
            summary,
            sender,
            _content(stored, reply) if reply else {"description": stored},
            "413",
            "503",
            body=body,
        )

    fields = {"id": "The device.", "lat": "Degrees.", "lon": "Degrees.", "accuracy": "Metres."}
    fields["timestamp"] = "Epoch seconds or milliseconds, or ISO 8601. With no zone it is UTC; if absent, now."
    query = [_parameter(name, text) for name, text in fields.items()]
    anything = {"type": "object"}
    form = _content(
        "The query's fields as a form, or JSON.", anything, "application/x-www-form-urlencoded", "application/json"
    )
    message, batch = _content("One message.", anything), _content("A batch.", _object(locations=_array(anything)))
    return {
        "/v1/owntracks": {"post": phone("postOwnTracks", "OwnTracks in HTTP mode", {"const": []}, message)},
        "/v1/overland": {"post": phone("postOverland", "Overland", _object(result={"const": "ok"}), batch)},
        "/v1/osmand": {
            "get": phone("getOsmAnd", "OsmAnd and GPSLogger", None, None, *query),
            "post": phone("postOsmAnd", "Traccar Client, and a Traccar server's forwarding", None, form, *query),
        },
    }


def _input_paths(user: Json) -> Json:
    records = _content(
        f"A record, an array of records, or JSON Lines, with at most {MAX_REQUEST_ENTRIES:,} fixes in all.",
        {"anyOf": [_ref("TrackPoints"), _array(_ref("TrackPoints"))]},
        "application/json",
        "application/x-ndjson",
    )
    receipt = _object(stored=_COUNT, unreadable=_COUNT, errors=_array(_object(reason=_TEXT, detail=_TEXT)))
    stored = _content("Durable. The values of the fixes are checked afterwards: see /v1/rejected.", receipt)
    applied = _content("It has taken effect.", _object(status={"const": "applied"}))
    one = _content("One record.", _ref("Feedback"))
    feedback = _operation("postFeedback", "Say what was true", [user], applied, "400", "413", "422", "503", body=one)
    feedback["responses"]["202"] = _content("Durable, and will take effect.", _object(status={"const": "queued"}))
    points = _operation("postPoints", "Send fixes or a flush", [user], stored, "400", "413", "503", body=records)
    return {"/v1/points": {"post": points}, "/v1/feedback": {"post": feedback}}


def _output_paths(user: Json) -> Json:
    when = "RFC 3339, an epoch number, or a date, which includes that whole local day."
    span = [
        _parameter("from", f"Visits that end after this. {when}"),
        _parameter("to", f"Visits that start before this. {when}"),
    ]
    visits = _content("Oldest first.", _object("next", visits=_array(_ref("Visit")), next=_TEXT))
    visits["headers"] = {
        "Last-Event-ID": {"description": "Resume /v1/events here to hear all that follows.", "schema": _TEXT}
    }
    of_user = [_parameter("id", "The user.", where="path"), *span, *_paging(MAX_PAGE_VISITS)]
    resume = [
        _parameter(
            "Last-Event-ID", "Resume after this event; 0 starts from the oldest. If absent, now.", where="header"
        ),
        _parameter("last_event_id", "The same, for clients that cannot set a header."),
    ]
    stream = _content(
        "Events named `visit` and `presence`, whose data is a Visit or a Presence.", _TEXT, "text/event-stream"
    )
    rejected = _content("Newest first.", _object("next", rejected=_array(_ref("Rejected")), next=_TEXT))
    return {
        "/v1/users/{id}/visits": {"get": _operation("getVisits", "Standing visits", of_user, visits, "400")},
        "/v1/events": {"get": _operation("getEvents", "Visits and presence, live", [user, *resume], stream, "503")},
        "/v1/rejected": {
            "get": _operation(
                "getRejected", "Input that took no effect", [user, *_paging(MAX_PAGE_REJECTS)], rejected, "400"
            )
        },
    }


def _operator_paths() -> Json:
    def probe(name: str, summary: str, *refusals: str) -> Json:
        operation = _operation(name, summary, [], _content("Yes.", _object(status=_TEXT)), *refusals)
        del operation["responses"]["401"]
        return {"get": operation | {"security": []}}

    metrics = _content("Prometheus text. Needs an operator's token.", _TEXT, "text/plain")
    return {
        "/healthz": probe("getHealth", "Is the process alive?"),
        "/readyz": probe("getReadiness", "Is it taking uploads, with current answers?", "503"),
        "/metrics": {"get": _operation("getMetrics", "Metrics", [], metrics)},
    }


@cache
def description() -> Json:
    user = _parameter("u", "The user. With a user's token it can be left out.")
    records = {
        "TrackPoints": TrackPoints,
        "Feedback": Feedback,
        "Visit": Visit,
        "Presence": Presence,
        "Rejected": Rejected,
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sojourn", "version": "1", "description": "Location fixes in, visits out."},
        "paths": _input_paths(user) | _phone_paths(user) | _output_paths(user) | _operator_paths(),
        "security": [{"bearer": []}, {"basic": []}, {"url": []}, {}],
        "components": {
            "schemas": component_schemas(records) | {"Error": _object(error=_TEXT, reason=_TEXT)},
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {"type": "http", "scheme": "basic", "description": "The token is the password."},
                "url": {"type": "apiKey", "in": "query", "name": "token"},
            },
        },
    }
