"""The private routes that help a phone to connect: this machine's addresses, QR codes, and GPSLogger's profile."""

import re
from ipaddress import ip_address
from urllib.parse import quote

import ifaddr
import segno
from aiohttp import web

from stream_app.web.access import is_loopback
from stream_app.web.context import PAGE, caller_of
from stream_app.web.replies import json_reply
from stream_app.web.requests import bad_parameter, read_body

MAX_QR_BYTES = 1500
_EVERY_ADDRESS = ("", "0.0.0.0", "::")
_VIRTUAL = ("docker", "br-", "veth", "virbr")

routes = web.RouteTableDef()


def reachable_hosts(listening_on: str) -> list[str]:
    """Returns the addresses at which other devices can reach a server that listens here, likeliest first."""
    if listening_on not in _EVERY_ADDRESS:
        return [] if is_loopback(listening_on) else [listening_on]
    adapters = sorted(ifaddr.get_adapters(), key=lambda adapter: adapter.nice_name.startswith(_VIRTUAL))
    addresses = (ip_address(it.ip) for adapter in adapters for it in adapter.ips if isinstance(it.ip, str))
    return [str(it) for it in addresses if not (it.is_loopback or it.is_link_local)]


@routes.get("/page/hosts")
async def get_hosts(request: web.Request) -> web.Response:
    """Replies with this server's addresses on its networks. Only a browser on the same machine is told."""
    caller_of(request)
    is_here = is_loopback(request.remote or "") and is_loopback(request.url.host or "")
    return json_reply({"hosts": reachable_hosts(request.app[PAGE].host) if is_here else []})


@routes.post("/page/qr")
async def post_qr(request: web.Request) -> web.Response:
    """Replies with the body as a QR code, in rows of 0 and 1. It holds a token, so it is not in the URL."""
    caller_of(request)
    if not 0 < len(text := await read_body(request)) <= MAX_QR_BYTES:
        raise bad_parameter(f"a QR code holds 1 to {MAX_QR_BYTES:,} bytes")
    rows = segno.make_qr(text, mode="byte").matrix_iter(border=4)
    return json_reply({"rows": ["".join(map(str, row)) for row in rows]})


@routes.get("/page/Sojourn.properties")
async def get_gpslogger_profile(request: web.Request) -> web.Response:
    """Replies with a GPSLogger profile that sends to `server` with `token`. The app names it after the file."""
    caller_of(request)
    if not re.fullmatch(r"https?://[\w.:/~%\[\]-]+/", server := request.query.get("server", ""), re.ASCII):
        raise bad_parameter("server must be this server's address, ending in /")
    token, fields = (
        quote(request.query.get("token", ""), safe=""),
        "lat=%LAT&lon=%LON&timestamp=%TIMESTAMP&accuracy=%ACC",
    )
    lines = [
        "log_customurl_enabled=true",
        f"log_customurl_url={server}v1/osmand?token={token}&{fields}",
        "log_customurl_method=GET",
        "time_before_logging=60",
    ]
    return web.Response(text="\n".join(lines) + "\n", headers={"Cache-Control": "no-store"})
