"""What the routes share: the runtime, access control and the page's settings."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aiohttp import web

from stream_app.places.index import PlaceIndex
from stream_app.records.places import Place
from stream_app.runtimes.server.interface import ServerRuntime
from stream_app.web.access import AccessControl, Caller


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
    host: str = "127.0.0.1"
    """The address that the server listens on."""


RUNTIME = web.AppKey("runtime", ServerRuntime)
ACCESS = web.AppKey("access", AccessControl)
IMPORTS = web.AppKey("imports", asyncio.Semaphore)
PAGE = web.AppKey("page", PageSettings)


def caller_of(request: web.Request) -> Caller:
    """Identifies who sent the request, or raises a 401 or 403."""
    return request.app[ACCESS].admit(request)
