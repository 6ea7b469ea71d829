"""Puts the routes together, and turns what goes wrong in them into replies."""

import asyncio
from functools import cache

from aiohttp import web
from aiohttp.typedefs import Handler

from stream_app.records.errors import RecordError
from stream_app.runtimes.server.interface import ServerRuntime, UnavailableError
from stream_app.web import event_stream, health, ingest, page, page_connect, page_diary, queries, transfer
from stream_app.web.access import AccessControl
from stream_app.web.context import ACCESS, IMPORT_TALLIES, IMPORTS, PAGE, RUNTIME, PageSettings
from stream_app.web.openapi import Json, openapi_document
from stream_app.web.replies import HttpError, json_reply
from stream_app.web.requests import MAX_BODY_BYTES
from stream_app.web.tokens import Tokens

MAX_IMPORTS = 2
_MODULES = ingest, queries, transfer, event_stream, health, page, page_diary, page_connect
_ROUTES = [route for module in _MODULES for route in module.routes]


def make_app(runtime: ServerRuntime, tokens: Tokens, settings: PageSettings) -> web.Application:
    """Builds the aiohttp application that serves every route from `runtime`."""
    app = web.Application(middlewares=[_handle_errors_and_count], client_max_size=MAX_BODY_BYTES + 1)
    app[RUNTIME], app[ACCESS], app[PAGE] = runtime, AccessControl(tokens), settings
    app[IMPORTS], app[IMPORT_TALLIES] = asyncio.Semaphore(MAX_IMPORTS), {}
    app.add_routes([*_ROUTES, web.get("/openapi.json", _get_openapi)])
    app.on_shutdown.append(_end_streams)
    return app


@cache
def openapi() -> Json:
    """Returns the OpenAPI document of the public routes."""
    return openapi_document(_ROUTES)


async def _get_openapi(request: web.Request) -> web.Response:
    request.app[ACCESS].admit_anyone(request)
    return json_reply(openapi())


async def _end_streams(app: web.Application) -> None:
    app[RUNTIME].listeners.close()


@web.middleware
async def _handle_errors_and_count(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except HttpError as error:
        response = error.reply()
    except RecordError as error:
        response = HttpError(413 if error.reason == "too_large" else 400, error.reason, error.detail).reply()
    except UnavailableError as error:
        # Never 429: OwnTracks on iOS deletes a message after any 4xx.
        response = HttpError(503, "unavailable", str(error)).reply()
    except web.HTTPNotFound:
        response = HttpError(404, "not_found", "there is no such route: /openapi.json lists them").reply()
    except web.HTTPMethodNotAllowed as error:
        response = HttpError(405, "bad_method", f"this route takes {error.headers['Allow']}").reply()
        response.headers["Allow"] = error.headers["Allow"]
    resource = request.match_info.route.resource
    health.count_request(resource.canonical if resource else "other", response.status)
    return response
