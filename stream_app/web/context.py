"""What the routes share: the runtime, access control and the page's settings."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aiohttp import web

from stream_app.places.index import PlaceIndex
from stream_app.records.places import Place
from stream_app.runtimes.server.interface import ServerRuntime
from stream_app.web.access import AccessControl, Caller
from stream_app.web.requests import bad_parameter


@dataclass
class PageSettings:
    """What the page shows beside visits: public and personal places, map tiles and a notice.

    The places may be replaced while the server runs.
    """

    places: PlaceIndex = field(default_factory=PlaceIndex)
    personal: Mapping[str, Sequence[Place]] = field(default_factory=dict)
    tile_url: str | None = None
    tile_attribution: str | None = None
    notice: str = ""
    places_credit: str = ""
    host: str = "127.0.0.1"
    """The address that the server listens on."""


RUNTIME = web.AppKey("runtime", ServerRuntime)
ACCESS = web.AppKey("access", AccessControl)
IMPORTS = web.AppKey("imports", asyncio.Semaphore)
IMPORT_TALLIES = web.AppKey("import_tallies", dict[str, object])
"""By user: what a running import has read so far."""
PAGE = web.AppKey("page", PageSettings)


def caller_of(request: web.Request) -> Caller:
    """Identifies who sent the request, or raises a 401 or 403."""
    return request.app[ACCESS].admit(request)


def required_user(request: web.Request) -> str:
    """Returns the user that `?u=` or else the token names. Raises a 400 if neither does, or a 401 or 403."""
    if (user_id := caller_of(request).requested_user(request)) is None:
        raise bad_parameter("u must name a user")
    return user_id
