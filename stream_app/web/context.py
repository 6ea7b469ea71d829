"""What the routes share, and the reading of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from aiohttp import web

from stream_app.places.index import PlaceIndex
from stream_app.records.errors import RecordError
from stream_app.records.places import Place
from stream_app.records.times import epoch_seconds
from stream_app.runtimes.server.interface import ServerRuntime
from stream_app.web.access import AccessControl, Caller
from stream_app.web.replies import HttpError


@dataclass(frozen=True)
class PageSettings:
    places: PlaceIndex = field(default_factory=PlaceIndex)
    personal: Mapping[str, Sequence[Place]] = field(default_factory=dict)
    tile_url: str | None = None
    tile_attribution: str | None = None
    notice: str = ""


RUNTIME = web.AppKey("runtime", ServerRuntime)
ACCESS = web.AppKey("gate", AccessControl)
PAGE = web.AppKey("page", PageSettings)


def caller_of(request: web.Request) -> Caller:
    return request.app[ACCESS].admit(request)


def bad_parameter(detail: str) -> HttpError:
    return HttpError(400, "bad_parameter", detail)


def whole_number(request: web.Request, name: str, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= most):
        raise bad_parameter(f"{name} must be a whole number from 1 to {most:,}")
    return int(text)


def moment_or_day(request: web.Request, name: str) -> float | date | None:
    if not (text := request.query.get(name)):
        return None
    try:
        if len(text) == len("2026-03-14") and text[4] == "-":
            return date.fromisoformat(text)
        if text.isdecimal() and len(text) < 8:  # such as from=0, for "since for ever"
            return float(text)
        # A plus sign that was not escaped arrives as a space.
        return epoch_seconds(text[:11] + text[11:].replace(" ", "+"))
    except (RecordError, ValueError):
        raise bad_parameter(f"{name} must be RFC 3339 with an offset, an epoch number, or a date") from None
