"""JSON replies and refusals."""

from collections.abc import Iterable

import orjson
from aiohttp import web

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class HttpError(Exception):
    """Ends a request. `reason` is a word for programs, and `detail` a sentence for people."""

    def __init__(self, status: int, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.reason = reason
        self.detail = detail

    def reply(self) -> web.Response:
        # Overland shows the text under "error" to its user.
        response = json_reply({"error": self.detail, "reason": self.reason}, self.status)
        if self.status == 401:
            # Not Basic: a browser would remember that and send it along with other sites' requests.
            response.headers["WWW-Authenticate"] = 'Bearer realm="sojourn"'
        elif self.status == 503:
            response.headers["Retry-After"] = "5"
        return response


def json_reply(value: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(value), status=status, content_type="application/json", headers=_HEADERS)


def stored(bodies: Iterable[bytes]) -> list[orjson.Fragment]:
    """Records that are JSON already, to go into a reply as they are."""
    return list(map(orjson.Fragment, bodies))
