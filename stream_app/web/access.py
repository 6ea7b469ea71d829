"""Who is asking, and for whom they may."""

import asyncio
from base64 import b64decode
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from aiohttp import web

from stream_app.web.replies import HttpError
from stream_app.web.tokens import PREFIX, Tokens


class Caller(NamedTuple):
    user_id: str | None
    """None for an operator, and for everyone while there are no tokens."""

    def check(self, user_id: str) -> str:
        if self.user_id is not None and user_id != self.user_id:
            raise HttpError(403, "forbidden", "this token is for another user")
        return user_id

    def scope(self, request: web.Request) -> str | None:
        """The user that `?u=` or else the token names. None means all users."""
        return self.check(named) if (named := request.query.get("u")) else self.user_id

    def check_operator(self) -> None:
        if self.user_id is not None:
            raise HttpError(403, "forbidden", "this needs an operator's token")


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def basic_credentials(request: web.Request) -> tuple[str, str]:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return "", ""
    try:
        # Overland's OwnTracks mode leaves out the Base64, which has no colon of its own.
        text = value.strip() if ":" in value else b64decode(value).decode()
    except ValueError:
        return "", ""
    name, _, password = text.rpartition(":")
    return name, password


def _offered_secrets(request: web.Request) -> list[str]:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    offered = [value] if scheme.lower() == "bearer" else [*basic_credentials(request)]
    return [
        secret for secret in map(str.strip, [*offered, request.query.get("token", "")]) if secret.startswith(PREFIX)
    ]


class AccessControl:
    """Open to this machine until a token exists. From then on it stays shut, even if the last one is revoked."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._shut = tokens.exist()
        self._edition: object = None
        self._is_current = False
        self._known: dict[str, Caller] = {}

    def needs_token(self) -> bool:
        # Requests that the event loop takes in one turn arrived together, and share one look at the file.
        if not self._is_current:
            if (edition := self._tokens.edition()) != self._edition:
                self._edition, self._known, self._shut = edition, {}, self._shut or self._tokens.exist()
            self._is_current = True
            asyncio.get_running_loop().call_soon(setattr, self, "_is_current", False)
        return self._shut

    def admit(self, request: web.Request) -> Caller:
        if not self.needs_token():
            _check_local(request)
            # A link from elsewhere may open the page, but an image or a form there may not reach the data.
            if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
                raise HttpError(403, "foreign_origin", "requests from other sites are refused")
            return Caller(None)
        for secret in _offered_secrets(request):
            if secret not in self._known and (token := self._tokens.find(secret)):
                self._known[secret] = Caller(token.user_id)
            if secret in self._known:
                return self._known[secret]
        raise HttpError(401, "unauthorized", "a valid token is needed, as Bearer, as the Basic password, or as ?token=")

    def admit_anyone(self, request: web.Request) -> None:
        """For routes that hold nothing about a user."""
        if not self.needs_token():
            _check_local(request)


def _check_local(request: web.Request) -> None:
    """Any site that the user visits can make their browser call loopback, or point its own name there."""
    headers = request.headers
    host = headers.get("Host", "localhost")
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not is_loopback(name) or "X-Forwarded-For" in headers or "Forwarded" in headers:
        raise HttpError(
            403, "foreign_host", "without tokens this server answers only its own machine: see `sojourn token`"
        )
    if (origin := headers.get("Origin")) is not None and origin != f"http://{host}":
        raise HttpError(403, "foreign_origin", "requests from other sites are refused")
