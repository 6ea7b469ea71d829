"""Reads a request's query parameters and its body."""

import asyncio
from datetime import date
from typing import Annotated, Self

from aiohttp import web
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from stream_app.records.errors import RecordError
from stream_app.records.times import epoch_seconds
from stream_app.web.replies import HttpError

MAX_BODY_BYTES = 8_000_000
MAX_BODY_S = 120
USER_PATH = r"/v1/users/{id:[\s\S]+}"
ABOUT_USER = {"id": "The user."}

AS_TEXT = WithJsonSchema({"type": "string"})
"""Describes a parameter as plain text, whatever it is parsed to."""


class Query(BaseModel):
    """The query parameters of a route, one field each. Others in the URL are ignored."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, request: web.Request) -> Self:
        """Parses the request's query, or raises a 400 that names the first bad parameter."""
        try:
            return cls.model_validate({name: request.query[name] for name in request.query})
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            name = first["loc"][0] if first["loc"] else "the query"
            if first["type"] == "value_error":  # our own validators say "must be ..."
                raise bad_parameter(f"{name} {first['ctx']['error']}") from None
            raise bad_parameter(f"{name}: {first['msg']}") from None


class UserQuery(Query):
    """The query of a route that can be narrowed to one user. `Caller.requested_user` checks the right to that."""

    u: str = Field(default="", description="The user. With a user's token it can be left out.")


def bad_parameter(detail: str) -> HttpError:
    """Makes the 400 error for a parameter that cannot be read."""
    return HttpError(400, "bad_parameter", detail)


def whole_number(most: int) -> BeforeValidator:
    """Makes a validator that takes only digits, for a number from 1 to `most`."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= most):
            raise ValueError(f"must be a whole number from 1 to {most:,}")
        return int(text)

    return BeforeValidator(parse)


def _parse_time_or_date(text: str) -> float | date | None:
    if not text:
        return None
    try:
        if len(text) == len("2026-03-14") and text[4] == "-":
            return date.fromisoformat(text)
        if text.isdecimal() and len(text) < 8:  # such as from=0, for "since for ever"
            return float(text)
        # A plus sign that was not escaped arrives as a space.
        return epoch_seconds(text[:11] + text[11:].replace(" ", "+"))
    except (RecordError, ValueError):
        raise ValueError("must be RFC 3339 with an offset, an epoch number, or a date") from None


TimeOrDate = Annotated[float | date | None, BeforeValidator(_parse_time_or_date), AS_TEXT]
"""A parameter that becomes epoch seconds or a date, and None if it is empty."""


async def read_body(request: web.Request) -> bytes:
    """Reads the whole body. One that is too large ends in a 413, a broken one in a 400, and a slow one in a 503."""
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
