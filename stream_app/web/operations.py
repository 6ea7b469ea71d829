"""Health, readiness and metrics."""

from functools import cache

from aiohttp import web
from prometheus_client import Counter

from stream_app.runtimes import metrics
from stream_app.web.context import ACCESS, RUNTIME, caller_of
from stream_app.web.replies import HttpError, json_reply

_REQUESTS = Counter("sojourn_http_requests_total", "Requests answered.", ("route", "status"), registry=metrics.REGISTRY)

routes = web.RouteTableDef()


@cache
def _requests(route: str, status: int) -> Counter:
    return _REQUESTS.labels(route, status)


def count_request(route: str, status: int) -> None:
    """`route` is the pattern, since a path can hold a user's id."""
    _requests(route, status).inc()


@routes.get("/healthz")
async def get_health(request: web.Request) -> web.Response:
    request.app[ACCESS].admit_anyone(request)
    return json_reply({"status": "ok"})


@routes.get("/readyz")
async def get_readiness(request: web.Request) -> web.Response:
    request.app[ACCESS].admit_anyone(request)
    if reason := request.app[RUNTIME].unready_reason():
        raise HttpError(503, "unavailable", reason)
    return json_reply({"status": "ready"})


@routes.get("/metrics")
async def get_metrics(request: web.Request) -> web.Response:
    # With few users, even the counts tell when someone comes and goes.
    caller_of(request).check_operator()
    await request.app[RUNTIME].refresh_metrics()
    return web.Response(body=metrics.exposition(), headers={"Content-Type": metrics.CONTENT_TYPE})
