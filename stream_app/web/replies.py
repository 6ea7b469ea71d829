"""JSON replies and errors."""

from collections.abc import Iterable
from typing import Any

import orjson
from aiohttp import web
from pydantic import BaseModel, ConfigDict, GetPydanticSchema
from pydantic_core import core_schema

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def _drop_null_defaults(schema: dict[str, Any]) -> None:
    for field in schema["properties"].values():
        if field.get("default") is None:
            field.pop("default", None)


class Reply(BaseModel):
    """The JSON body of a reply, for `json_reply`. A field that has a default is left out when it is None."""

    model_config = ConfigDict(frozen=True, defer_build=True, json_schema_extra=_drop_null_defaults)


class Error(Reply):
    """Why a request failed: `error` is a sentence for people, and `reason` a code for programs."""

    error: str
    reason: str


class HttpError(Exception):
    """Ends a request with an error reply. `reason` is a code for programs, and `detail` a sentence for people."""

    def __init__(self, status: int, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.reason = reason
        self.detail = detail

    def reply(self) -> web.Response:
        """Builds the error's response, with the headers that its status calls for."""
        # Overland shows the text under "error" to its user.
        response = json_reply(Error(error=self.detail, reason=self.reason), self.status)
        if self.status == 401:
            # Not Basic: a browser would remember that and send it along with other sites' requests.
            response.headers["WWW-Authenticate"] = 'Bearer realm="sojourn"'
        elif self.status == 503:
            response.headers["Retry-After"] = "5"
        return response


def json_reply(value: object, status: int = 200) -> web.Response:
    """Builds an uncached JSON response from a `Reply`, a record or plain values."""
    body = orjson.dumps(value, default=_model_fields)
    return web.Response(body=body, status=status, content_type="application/json", headers=_HEADERS)


def _model_fields(model: BaseModel) -> object:
    if not isinstance(model, Reply):
        return model.model_dump(mode="json")
    # Not model_dump, which would walk through every fragment.
    fields = type(model).model_fields
    return {name: value for name, value in vars(model).items() if value is not None or fields[name].is_required()}


def described_as(model: Any) -> GetPydanticSchema:
    """Makes an annotation that gives a field the schema of `model`, and takes its value unchecked.

    It is for `json_fragments`, whose records were checked before they were stored.
    """
    return GetPydanticSchema(
        lambda _, handler: core_schema.json_or_python_schema(handler.generate_schema(model), core_schema.any_schema())
    )


def json_fragments(bodies: Iterable[bytes]) -> list[orjson.Fragment]:
    """Wraps records that are JSON already, so that they go into a reply without being parsed."""
    return list(map(orjson.Fragment, bodies))
