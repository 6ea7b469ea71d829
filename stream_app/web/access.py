"""Decides who sent a request, and whose data they may reach."""

import asyncio
from base64 import b64decode
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from aiohttp import web

from stream_app.records.spellings import Spellings
from stream_app.web.replies import HttpError
from stream_app.web.tokens import PREFIX, Tokens


class Caller(NamedTuple):
    """The sender of a request, as their token identifies them."""

    user_id: str | None
    """None for an operator, and for everyone while there are no tokens."""
    spellings: Spellings | None = None

    def check_user(self, user_id: str) -> str:
        """Returns `user_id`, as it is spelled in use, if the caller may act for that user. Otherwise raises a 403."""
        user_id = self.spellings.resolve(user_id) if self.spellings else user_id
        if self.user_id is not None and user_id != self.user_id:
            raise HttpError(403, "forbidden", "this token is for another user")
        return user_id

    def requested_user(self, request: web.Request) -> str | None:
        """Returns the user that `?u=` or else the token names, or None for all users. Raises a 403 if not allowed."""
        return self.check_user(named) if (named := request.query.get("u")) else self.user_id

    def check_operator(self) -> None:
        """Raises a 403 unless the caller is an operator."""
        if self.user_id is not None:
            raise HttpError(403, "forbidden", "this needs an operator's token")


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    """Tells whether a host name or address means this machine."""
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def basic_credentials(request: web.Request) -> tuple[str, str]:
    """Returns the name and password of Basic authentication, or two empty strings."""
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
    """Admits or refuses requests.

    Until a token exists, only this machine is admitted. From then on a token is needed, even if the last is revoked.
    """

    def __init__(self, tokens: Tokens, spellings: Spellings | None) -> None:
        self._tokens, self._spellings = tokens, spellings
        self._needs_token = tokens.exist()
        self._version: object = None
        self._checked_this_turn = False
        self._callers: dict[str, Caller] = {}

    def needs_token(self) -> bool:
        """Tells whether requests need a token, after looking for changes to the tokens."""
        # Requests that the event loop takes in one turn arrived together, and share one look at the file.
        if not self._checked_this_turn:
            if (version := self._tokens.version()) != self._version:
                self._version, self._callers, self._needs_token = version, {}, self._needs_token or self._tokens.exist()
            self._checked_this_turn = True
            asyncio.get_running_loop().call_soon(setattr, self, "_checked_this_turn", False)
        return self._needs_token

    def admit(self, request: web.Request) -> Caller:
        """Identifies the caller, or raises a 401 or 403."""
        if not self.needs_token():
            _check_local(request)
            # A link from elsewhere may open the page, but an image or a form there may not reach the data.
            if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
                raise HttpError(403, "foreign_origin", "requests from other sites are refused")
            return Caller(None, self._spellings)
        for secret in _offered_secrets(request):
            if secret not in self._callers and (token := self._tokens.find(secret)):
                user_id = self._spellings.adopt(token.user_id) if self._spellings and token.user_id else token.user_id
                self._callers[secret] = Caller(user_id, self._spellings)
            if secret in self._callers:
                return self._callers[secret]
        raise HttpError(401, "unauthorized", "a valid token is needed, as Bearer, as the Basic password, or as ?token=")

    def admit_anyone(self, request: web.Request) -> None:
        """Admits a request without asking for a token, for routes that hold nothing about a user."""
        if not self.needs_token():
            _check_local(request)


def _check_local(request: web.Request) -> None:
    """Raises a 403 unless the request is from this machine and from no other site.

    Any site that the user visits can make their browser call loopback, or point its own name there.
    """
    headers = request.headers
    host = headers.get("Host", "localhost")
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not is_loopback(name) or "X-Forwarded-For" in headers or "Forwarded" in headers:
        raise HttpError(
            403, "foreign_host", "without tokens this server answers only its own machine: see `sojourn token`"
        )
    if (origin := headers.get("Origin")) is not None and origin != f"http://{host}":
        raise HttpError(403, "foreign_origin", "requests from other sites are refused")
