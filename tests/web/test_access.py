import asyncio
from base64 import b64encode

import ifaddr
import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.web.app import make_app
from stream_app.web.context import PageSettings
from stream_app.web.page_connect import reachable_hosts
from tests.support import street
from tests.support.serving import bearer, command

OPEN_TO_ALL = {"/", "/static/{name}", "/healthz", "/readyz", "/openapi.json"}
PING = {"_type": "location", "lat": 47.2, "lon": 2.4, "tst": int(street.at("08:00"))}


def routes(server):
    for route in make_app(server.runtime, server.tokens, PageSettings()).router.routes():
        if route.method != "HEAD":
            pattern = route.resource.canonical
            yield route.method, pattern, pattern.format(id="ana", name="main.js")


def basic(name, password):
    return {"Authorization": "Basic " + b64encode(f"{name}:{password}".encode()).decode()}


def run(*arguments):
    return CliRunner().invoke(sojourn, list(map(str, arguments)))


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "localhost.example.org:8080"},
        {"Origin": "https://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
async def test_without_tokens_every_route_refuses_what_is_foreign(server, headers):
    for method, _, path in routes(server):
        assert (await server.call(method, path, headers=headers))[0] == 403, path


async def test_another_site_may_link_to_the_page_but_not_send_a_fix(server):
    headers = {"Sec-Fetch-Site": "cross-site"}
    assert (await server.call("GET", "/", headers=headers))[0] == 200
    assert (await server.call("GET", "/v1/osmand?id=ana&lat=1&lon=2", headers=headers))[0] == 403


@pytest.mark.parametrize("host", ["localhost:8080", "LOCALHOST", "[::1]:8080", "127.0.0.1"])
async def test_without_tokens_this_machine_is_let_in(server, host):
    assert await server.visits("ana", headers={"Host": host, "Origin": f"http://{host}"}) == []


@pytest.mark.parametrize(
    "headers", [{}, bearer("sj_wrong"), bearer(""), basic("ana", ""), {"Authorization": "Basic é="}]
)
async def test_with_tokens_every_route_that_holds_data_needs_one(server, headers):
    server.tokens.add("ana")
    for method, pattern, path in routes(server):
        assert (await server.call(method, path, headers=headers))[0] == (200 if pattern in OPEN_TO_ALL else 401), path


@pytest.mark.parametrize(
    "present",
    [
        lambda secret: {"headers": bearer(secret) | {"Host": "example.org"}},
        lambda secret: {"headers": basic("anyone", secret)},
        lambda secret: {"headers": basic(secret, "")},
        lambda secret: {"headers": {"Authorization": f"Basic {secret}:"}},  # Overland's OwnTracks mode
        lambda secret: {"params": {"token": secret}},
    ],
)
async def test_the_token_decides_the_user_however_it_is_sent(server, present):
    _, secret = server.tokens.add("ana")
    await server.ok("POST", "/v1/owntracks", json=PING | {"topic": "owntracks/ben/phone"}, **present(secret))
    await server.settle()
    assert (await server.ok("GET", "/page/session", headers=bearer(server.tokens.add(None)[1])))["users"] == ["ana"]


async def test_a_user_s_token_reaches_nobody_else(diary):
    await diary.call("POST", "/v1/points", json={"user_id": "ana"})
    await diary.settle()
    ben, operator = (bearer(diary.tokens.add(user_id)[1]) for user_id in ("ben", None))
    flushes = [{"user_id": user_id, "type": "flush"} for user_id in ("ben", "ana")]
    for method, path, body in [
        ("GET", "/v1/users/ana/visits", None),
        ("POST", "/v1/points", flushes),
        ("POST", "/v1/points", {"user_id": "ana", "lat": "planted among her rejects"}),
        ("POST", "/v1/feedback", {"user_id": "ana", "action": "forget"}),
        *(("POST", f"/v1/{name}?u=ana", PING) for name in ("points", "owntracks", "overland", "osmand")),
        *(
            ("GET", f"/{path}?u=ana", None)
            for path in ("v1/events", "v1/rejected", "page/day", "page/review", "page/month", "page/import")
        ),
        ("GET", "/page/status", None),
        ("GET", "/metrics", None),
    ]:
        assert (await diary.call(method, path, json=body, headers=ben))[0] == 403, path
    assert await diary.rejected(headers=ben) == (await diary.ok("GET", "/page/rejects", headers=ben))["rejects"] == []
    assert (await diary.ok("GET", "/page/session", headers=ben))["users"] == []
    assert (len(await diary.visits("ana", headers=operator)), len(await diary.rejected(headers=operator))) == (3, 1)


async def test_a_user_s_token_stands_in_for_a_missing_user_id(diary):
    ana = bearer(diary.tokens.add("ana")[1])
    await diary.ok("POST", "/v1/points", json={"type": "flush"}, headers=ana)
    await diary.ok("POST", "/v1/feedback", json={"action": "forget"}, headers=ana)
    assert await diary.visits("ana", headers=ana) == []


async def test_tokens_are_managed_while_the_server_runs_and_it_never_falls_open(server, tmp_path):
    folder = ("--data-dir", tmp_path / "data")
    secret = run("token", "add", "ana", "--note", "her phone", *folder).stdout.strip()
    assert await server.visits("ana", headers=bearer(secret)) == []
    token_id, _, user_id, note = run("token", "list", *folder).stdout.rstrip().split("\t")
    assert (user_id, note) == ("ana", "her phone")
    assert not any(secret[3:].encode() in path.read_bytes() for path in folder[1].glob("tokens*"))
    assert run("token", "revoke", token_id, *folder).exit_code == 0
    for headers in (bearer(secret), {}):
        assert (await server.call("GET", "/v1/users/ana/visits", headers=headers))[0] == 401


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["token", "add"], "either a USER or --operator"),
        (["token", "add", "ana", "--operator"], "either a USER or --operator"),
        (["token", "add", ""], "USER must be text"),
        (["token", "revoke", "0"], "token list"),
        (["serve", "--host", "0.0.0.0"], "sojourn token add"),
        (["serve", "--host", ""], "sojourn token add"),
        (["serve", "--tile-url", "https://a;script-src */{z}/{x}/{y}"], "--tile-url must look like"),
    ],
)
def test_bad_usage_exits_2(tmp_path, monkeypatch, arguments, message):
    monkeypatch.setattr("stream_app.runtimes.logs.configure_logs", lambda _: None)
    monkeypatch.setattr("stream_app.web.server.serve", None)  # so that a broken check cannot start listening
    result = run(*arguments, "--data-dir", tmp_path)
    assert (result.exit_code, message in result.stderr) == (2, True)


async def test_the_log_holds_no_token_and_no_position(tmp_path):
    secret = run("token", "add", "ana", "--data-dir", tmp_path).stdout.strip()
    target = f"/v1/osmand?token={secret}&lat=47.654321&lon=2.4"
    async with command("serve", "--data-dir", tmp_path) as server:
        await server.ok("GET", target)
        for malformed in (f"GET {target}&timestamp=2026-03-10 08:00:00 HTTP/1.1", f"GET {target}{'x' * 9000} HTTP/1.1"):
            reader, writer = await asyncio.open_connection(*server.url.removeprefix("http://").split(":"))
            writer.write(f"{malformed}\r\nHost: localhost\r\n\r\n".encode())
            assert b" 400 " in await reader.readline()
            writer.close()
        log = await server.log()
    assert server.process.returncode == 0
    assert "malformed request" in log
    assert secret[3:20] not in log
    assert "47.65" not in log


def test_only_addresses_that_another_device_can_reach_are_offered(monkeypatch):
    addresses = {"lo": "127.0.0.1", "docker0": "172.17.0.1", "wlan0": "192.168.1.20", "usb0": "169.254.0.7"}
    adapters = [ifaddr.Adapter(name, name, [ifaddr.IP(address, 24, name)]) for name, address in addresses.items()]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: adapters)
    offered = [reachable_hosts(host) for host in ("0.0.0.0", "127.0.0.1", "sojourn.lan")]
    assert offered == [["192.168.1.20", "172.17.0.1"], [], ["sojourn.lan"]]


async def test_a_gpslogger_profile_takes_no_further_lines_from_its_address(server):
    params = {"server": "http://127.0.0.1/\nautoemail_enabled=true/"}
    assert (await server.call("GET", "/page/Sojourn.properties", params=params))[0] == 400
