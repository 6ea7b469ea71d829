"""Puts the routes together, and turns what goes wrong in them into replies."""

from aiohttp import web
from aiohttp.typedefs import Handler

from stream_app.records.errors import RecordError
from stream_app.runtimes.server.interface import ServerRuntime, UnavailableError
from stream_app.web import event_stream, ingest, openapi, operations, page, queries
from stream_app.web.access import AccessControl
from stream_app.web.context import ACCESS, PAGE, RUNTIME, PageSettings
from stream_app.web.replies import HttpError
from stream_app.web.tokens import Tokens


def make_app(runtime: ServerRuntime, tokens: Tokens, settings: PageSettings) -> web.Application:
    app = web.Application(middlewares=[_reply], client_max_size=ingest.MAX_BODY_BYTES + 1)
    app[RUNTIME], app[ACCESS], app[PAGE] = runtime, AccessControl(tokens), settings
    for module in (ingest, queries, event_stream, operations, openapi, page):
        app.add_routes(module.routes)
    app.on_shutdown.append(_end_streams)
    return app


async def _end_streams(app: web.Application) -> None:
    app[RUNTIME].listeners.close()


@web.middleware
async def _reply(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except HttpError as refusal:
        response = refusal.reply()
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
    operations.count_request(resource.canonical if resource else "other", response.status)
    return response
