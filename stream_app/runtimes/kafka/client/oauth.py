"""SASL OAUTHBEARER: tokens from an OAuth 2 server, by the client credentials grant of RFC 6749."""

import ssl
import time
from base64 import b64encode
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_plus

import aiohttp
import orjson
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator

_RENEW_AT = 0.8
"""Of a token's life."""
_UNSTATED_LIFE_S = 60
_TIMEOUT = aiohttp.ClientTimeout(total=4)  # within the time that a connection to a broker may take


class TokenServerError(OSError):
    """The token server gave no token, and may do so later."""


@dataclass
class TokenSource(AbstractTokenProvider):  # type: ignore[misc]
    """Gives each new connection a token, and keeps one until most of its life has passed."""

    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str | None = None
    tls: ssl.SSLContext | None = None
    _token: str = field(default="", repr=False)
    _renew_s: float = 0.0
    _expires_s: float = 0.0

    async def token(self) -> str:
        """Return a token. Raises SaslAuthenticationFailed if the client is refused, or else TokenServerError."""
        now_s = time.time()  # the monotonic clock stands still while a machine sleeps
        if now_s >= self._renew_s:
            try:
                self._token, life_s = await self._fetch()
                self._renew_s, self._expires_s = now_s + _RENEW_AT * life_s, now_s + life_s
            except TokenServerError:
                if now_s >= self._expires_s:
                    raise
        return self._token

    async def _fetch(self) -> tuple[str, float]:
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        pair = f"{quote_plus(self.client_id)}:{quote_plus(self.secret)}"
        login = {"Authorization": f"Basic {b64encode(pair.encode()).decode()}"}
        try:
            async with (
                aiohttp.ClientSession(timeout=_TIMEOUT, headers=login) as http,
                http.post(self.url, data=form, ssl=self.tls or True, allow_redirects=False) as reply,
            ):
                status, body = reply.status, _json_object(await reply.read())
        except aiohttp.ClientConnectorCertificateError:
            raise errors.SaslAuthenticationFailed(
                "the token server's certificate is not trusted; see --tls-ca"
            ) from None
        except (aiohttp.ClientError, TimeoutError):
            raise TokenServerError(None, "the token server at --sasl-token-url does not answer") from None
        if status >= 500 or status in (408, 429):
            raise TokenServerError(None, f"the token server answers {status}")
        if status != 200 or not isinstance(token := body.get("access_token"), str):
            cause = f"{status} {str(body.get('error', 'and no token'))[:40]}"  # its description might quote the secret
            advice = "check --sasl-token-url, the client's id and secret, and --sasl-scope"
            raise errors.SaslAuthenticationFailed(f"the token server answers {cause}; {advice}")
        try:
            return token, float(body["expires_in"])
        except (KeyError, TypeError, ValueError):
            return token, _UNSTATED_LIFE_S


def _json_object(raw: bytes) -> dict[str, Any]:
    try:
        value = orjson.loads(raw)
    except orjson.JSONDecodeError:
        return {}
    return value if type(value) is dict else {}


class _Authenticator(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, challenge: bytes | None) -> Any:
        if challenge:
            status = _json_object(challenge).get("status")
            raise errors.SaslAuthenticationFailed(f"it does not accept the token: {status}; check --sasl-scope")
        return await super().step(challenge)


class CheckedConnection(AIOKafkaConnection):  # type: ignore[misc]
    """A connection that fails when the broker refuses its token. aiokafka's own takes that answer for a yes."""

    def authenticator_oauth(self) -> Any:
        """Return the exchange that sends the token, and reads the answer."""
        return _Authenticator(sasl_oauth_token_provider=self._sasl_oauth_token_provider)
