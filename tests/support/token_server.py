"""An OAuth 2 token endpoint on loopback. Its tokens are unsigned, as Kafka's built-in validator takes them."""

import ssl
import time
from base64 import b64decode, urlsafe_b64encode
from contextlib import asynccontextmanager
from types import SimpleNamespace
from urllib.parse import unquote_plus

import orjson
from aiohttp import web

CLIENT_ID, SECRET = "sojourn", "a secret: 100% ü+"


def _unsigned(claims):
    return ".".join(urlsafe_b64encode(orjson.dumps(it)).decode().rstrip("=") for it in ({"alg": "none"}, claims)) + "."


@asynccontextmanager
async def token_server(key_and_certificate, life_s):
    async def issue(request):
        form, login = await request.post(), b64decode(request.headers["Authorization"].removeprefix("Basic "))
        client_id, secret = map(unquote_plus, login.decode().split(":"))
        if server.is_down:
            return web.Response(status=503)
        if (form["grant_type"], client_id, secret) != ("client_credentials", CLIENT_ID, SECRET):
            return web.json_response({"error": "invalid_client", "error_description": secret}, status=401)
        now_s = time.time()
        claims = {"sub": client_id, "scope": form["scope"], "iat": now_s - 1, "exp": now_s + server.life_s}
        server.tokens.append(_unsigned(claims))
        return web.json_response({"access_token": server.tokens[-1], "expires_in": server.life_s})

    app, tls = web.Application(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    app.add_routes([web.post("/token", issue)])
    tls.load_cert_chain(key_and_certificate)
    await (runner := web.AppRunner(app, access_log=None)).setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
        url = f"https://127.0.0.1:{runner.addresses[0][1]}/token"
        yield (server := SimpleNamespace(url=url, life_s=life_s, is_down=False, tokens=[]))
    finally:
        await runner.cleanup()
