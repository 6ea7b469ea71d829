"""The routes for monitoring: health, readiness and metrics."""

from functools import cache

from aiohttp import web
from prometheus_client import Counter

from stream_app.runtimes import metrics
from stream_app.web.context import ACCESS, RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import HttpError, Reply, json_reply

_REQUESTS = Counter("sojourn_http_requests_total", "Requests answered.", ("route", "status"), registry=metrics.REGISTRY)

routes = web.RouteTableDef()


class Health(Reply):
    """The reply of a probe that passed."""

    status: str


@cache
def _request_counter(route: str, status: int) -> Counter:
    return _REQUESTS.labels(route, status)


def count_request(route: str, status: int) -> None:
    """Counts an answered request in the metrics. `route` is the pattern, since a path can hold a user's id."""
    _request_counter(route, status).inc()


@routes.get("/healthz")
@describe("getHealth", "Is the process alive?", replies={200: Content("Yes.", Health)}, needs_token=False)
async def get_health(request: web.Request) -> web.Response:
    """Replies 200 for as long as the process is alive."""
    request.app[ACCESS].admit_anyone(request)
    return json_reply(Health(status="ok"))


@routes.get("/readyz")
@describe(
    "getReadiness",
    "Is it taking uploads, with current answers?",
    replies={200: Content("Yes.", Health)},
    errors=[503],
    needs_token=False,
)
async def get_readiness(request: web.Request) -> web.Response:
    """Replies 200 if uploads are being taken and answers are current, and otherwise 503 with the reason."""
    request.app[ACCESS].admit_anyone(request)
    if reason := request.app[RUNTIME].unready_reason():
        raise HttpError(503, "unavailable", reason)
    return json_reply(Health(status="ready"))


@routes.get("/metrics")
@describe(
    "getMetrics", "Metrics", replies={200: Content("Prometheus text. Needs an operator's token.", str, "text/plain")}
)
async def get_metrics(request: web.Request) -> web.Response:
    """Replies to an operator with the metrics, as Prometheus text."""
    # With few users, even the counts tell when someone comes and goes.
    caller_of(request).check_operator()
    await request.app[RUNTIME].refresh_metrics()
    await request.app[RUNTIME].webhooks.statuses()
    return web.Response(body=metrics.exposition(), headers={"Content-Type": metrics.CONTENT_TYPE})
