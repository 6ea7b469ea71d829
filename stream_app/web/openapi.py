"""Generates the OpenAPI document from the routes, each of which is described where it is defined.

For example:

    @routes.post("/v1/users/{id}/archive")
    @describe(
        "postArchive",
        "Send a file, and get a zip",
        path={"id": "The user."},
        query=ArchiveQuery,
        body=Content("Any file.", bytes, "application/octet-stream"),
        replies={200: Content("The archive.", bytes, "application/zip"), 202: Content("Not ready yet.", Queued)},
        errors=[400, 413],
    )
    async def post_archive(request: web.Request) -> web.Response:
        user_id = caller_of(request).check_user(request.match_info["id"])
        query, body = ArchiveQuery.read(request), await read_body(request)
        ...
        return json_reply(Queued(status="queued"), 202)
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import TypeAdapter
from typing_extensions import TypeAliasType

from stream_app.records.schemas import PublishedNames
from stream_app.web.replies import Error
from stream_app.web.requests import MAX_BODY_BYTES, Query

Json = dict[str, Any]
HandlerT = TypeVar("HandlerT", bound=Handler)

REF_TEMPLATE = "#/components/schemas/{model}"
_ERROR_DESCRIPTIONS = {
    400: "The body or a parameter cannot be read.",
    401: "The token is missing or not valid.",
    403: "The token is for another user or, without tokens, the request is not from this machine.",
    404: "Nothing is kept about this user.",
    413: f"The body is over {MAX_BODY_BYTES:,} bytes (more for an import), or a batch is too long. Nothing was stored.",
    422: "The feedback names an unknown visit or place, or is beyond a limit.",
    503: "Try again later. Sending the same fixes again is harmless.",
}


class Content:
    """Describes the body of a request or a reply.

    `model` is any type that pydantic knows, `bytes` for a binary body, or None for no body. The media type is JSON
    unless others are given. `headers` describes a reply's headers by name, and `events` lists a stream's records.
    """

    def __init__(
        self,
        description: str,
        model: Any = None,
        *media_types: str,
        headers: Mapping[str, str] | None = None,
        events: Sequence[Any] = (),
    ) -> None:
        self.description = description
        self.model = model
        self.media_types = media_types or ("application/json",)
        self.headers = headers or {}
        self.events = events


def named(name: str, model: Any) -> Any:
    """Gives a union a name among the document's schemas. A class needs none, since it has its own."""
    return TypeAliasType(name, model)


@dataclass(frozen=True)
class _Operation:
    operation_id: str
    summary: str
    path: Mapping[str, str]
    query: type[Query]
    headers: Mapping[str, str]
    body: Content | None
    replies: Mapping[int, Content]
    needs_token: bool


_OPERATIONS: dict[object, _Operation] = {}  # by handler


def describe(
    operation_id: str,
    summary: str,
    *,
    path: Mapping[str, str] | None = None,
    query: type[Query] = Query,
    headers: Mapping[str, str] | None = None,
    body: Content | None = None,
    replies: Mapping[int, Content],
    errors: Iterable[int] = (),
    needs_token: bool = True,
) -> Callable[[HandlerT], HandlerT]:
    """Makes a decorator that enters a handler in the OpenAPI document. It does not wrap it, and enforces nothing.

    `path` and `headers` describe those parameters by name. `errors` lists the statuses that come with an `Error`,
    beyond 401 and 403. To word one yourself, put it in `replies`.
    """
    error_replies = {
        status: Content(_ERROR_DESCRIPTIONS.get(status, f"{HTTPStatus(status).phrase}."), Error)
        for status in (*errors, *([401, 403] if needs_token else [403]))
    }
    all_replies = {**error_replies, **replies}
    operation = _Operation(operation_id, summary, path or {}, query, headers or {}, body, all_replies, needs_token)

    def register(handler: HandlerT) -> HandlerT:
        _OPERATIONS[handler] = operation
        return handler

    return register


def openapi_document(routes: Iterable[web.AbstractRouteDef]) -> Json:
    """Builds the OpenAPI document for those of the routes that have a description."""
    paths: Json = {}
    writer = _OperationWriter()
    for route in routes:
        if isinstance(route, web.RouteDef) and (operation := _OPERATIONS.get(route.handler)):
            path = re.sub(r"\{(\w+):[^/]*\}", r"{\1}", route.path)  # without aiohttp's patterns
            paths.setdefault(path, {})[route.method.lower()] = writer.operation(operation)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sojourn", "version": "1", "description": "Location fixes in, visits out."},
        "paths": paths,
        "security": [{"bearer": []}, {"basic": []}, {"url": []}, {}],
        "components": {
            "schemas": dict(sorted(writer.components.items())),
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {"type": "http", "scheme": "basic", "description": "The token is the password."},
                "url": {"type": "apiKey", "in": "query", "name": "token"},
            },
        },
    }


class _OperationWriter:
    """Turns operations into JSON, and collects the named schemas that they refer to."""

    def __init__(self) -> None:
        self.components: Json = {}

    def operation(self, operation: _Operation) -> Json:
        written: Json = {
            "operationId": operation.operation_id,
            "summary": operation.summary,
            "parameters": [
                *_text_parameters("path", operation.path),
                *self._query_parameters(operation.query),
                *_text_parameters("header", operation.headers),
            ],
            "responses": {str(status): self._content(reply) for status, reply in sorted(operation.replies.items())},
        }
        if operation.body:
            written["requestBody"] = self._content(operation.body)
        if not operation.needs_token:
            written["security"] = []
        return written

    def _query_parameters(self, query: type[Query]) -> list[Json]:
        model = query.model_json_schema(ref_template=REF_TEMPLATE, schema_generator=PublishedNames)
        self._collect(model)
        parameters = []
        for name, schema in model["properties"].items():
            schema.pop("title", None)
            if schema.get("default") in ("", None):  # these only stand for a parameter that was left out
                schema.pop("default", None)
            required, description = name in model.get("required", ()), schema.pop("description", "")
            parameters.append(
                {"name": name, "in": "query", "required": required, "description": description, "schema": schema}
            )
        return parameters

    def _content(self, content: Content) -> Json:
        written: Json = {"description": content.description}
        if content.model is not None:
            schema = self._schema(content.model)
            written["content"] = {media_type: {"schema": schema} for media_type in content.media_types}
        if content.headers:
            written["headers"] = {
                name: {"description": text, "schema": {"type": "string"}} for name, text in content.headers.items()
            }
        for event in content.events:  # OpenAPI 3.1 cannot refer to them, but client generators need them
            self._schema(event)
        return written

    def _schema(self, model: Any) -> Json:
        # Unlike json_schema, json_schemas gives a named model as a reference even at the top level.
        schemas, definitions = TypeAdapter.json_schemas(
            [(None, "validation", TypeAdapter(model))], ref_template=REF_TEMPLATE, schema_generator=PublishedNames
        )
        self._collect(definitions)
        return schemas[None, "validation"]

    def _collect(self, schema: Json) -> None:
        for name, definition in schema.get("$defs", {}).items():
            if self.components.setdefault(name, definition) != definition:
                raise ValueError(f"two different models are named {name}")


def _text_parameters(where: str, descriptions: Mapping[str, str]) -> list[Json]:
    return [
        {"name": name, "in": where, "required": where == "path", "description": text, "schema": {"type": "string"}}
        for name, text in descriptions.items()
    ]
