"""`serve` for tests: in this process with a clock of the test's own, or as the real command."""

import asyncio
import json
import re
import sys
from contextlib import asynccontextmanager, closing
from urllib.parse import quote

import aiohttp

from stream_app.records.fixes import Flush, Upload
from stream_app.runtimes.server.embedded.runtime import Embedded
from stream_app.tracking.tracker import Tracker
from stream_app.web.context import PageSettings
from stream_app.web.server import serving
from stream_app.web.tokens import Tokens
from tests.support import street

PATIENCE_S = 60


class Clock:
    def __init__(self, now_s):
        self.now_s = now_s

    def __call__(self):
        return self.now_s


async def eventually(read, is_done=bool):
    async with asyncio.timeout(PATIENCE_S):
        while not is_done(value := await read()):
            await asyncio.sleep(0.05)
    return value


class Client:
    """Knows only the public routes."""

    def __init__(self, url):
        self.url = url
        self.http = aiohttp.ClientSession(url)

    async def call(self, method, path, **options):
        """The status, and the body as JSON where it is that."""
        async with self.http.request(method, path, **options) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def ok(self, method, path, **options):
        status, body = await self.call(method, path, **options)
        assert status in (200, 202), (status, body)
        return body

    async def send(self, user_id, fixes, flush=False, **options):
        records = [Upload(user_id, list(fixes), timezone=street.ZONE), *([Flush(user_id)] if flush else [])]
        await self.ok("POST", "/v1/points", data=b"\n".join(record.encode() for record in records), **options)

    async def feedback(self, user_id, action, **fields):
        return await self.call("POST", "/v1/feedback", json={"user_id": user_id, "action": action, **fields})

    async def visits(self, user_id, **options):
        return (await self.ok("GET", f"/v1/users/{quote(user_id, safe='')}/visits", **options))["visits"]

    async def trips(self, user_id, **options):
        return (await self.ok("GET", f"/v1/users/{quote(user_id, safe='')}/trips", **options))["trips"]

    async def places(self, user_id, **options):
        return (await self.ok("GET", f"/v1/users/{quote(user_id, safe='')}/places", **options))["places"]

    async def rejected(self, **options):
        return (await self.ok("GET", "/v1/rejected", **options))["rejected"]

    @asynccontextmanager
    async def stream(self, last_id=None, headers=None, **options):
        headers = (headers or {}) | ({} if last_id is None else {"Last-Event-ID": str(last_id)})
        async with self.http.get("/v1/events", headers=headers, **options) as response:
            assert (response.status, response.content_type) == (200, "text/event-stream")
            stream = Stream(response)
            stream.first_id = (await stream.block())["id"]
            yield stream

    async def history(self, user_id):
        """Every event of the user so far, as (id, kind, record). The store's last event must be theirs."""
        async with self.stream() as now, self.stream(0, params={"u": user_id}) as stream:
            return await stream.until(now.first_id)


class Stream:
    def __init__(self, response):
        self._response = response

    async def block(self):
        """Empty once the server has ended the stream."""
        raw = await asyncio.wait_for(self._response.content.readuntil(b"\n\n"), PATIENCE_S)
        return dict(line.split(": ", 1) for line in raw.decode().split("\n") if line)

    async def next(self):
        while "data" not in (block := await self.block()):
            assert block, "the stream ended"
        return block["id"], block["event"], json.loads(block["data"])

    async def until(self, event_id):
        events = [await self.next()]
        while events[-1][0] != event_id:
            events.append(await self.next())
        return events


@asynccontextmanager
async def served(runtime, data_dir, page=None, port=0):
    with closing(Tokens(data_dir)) as tokens:
        async with serving(runtime, tokens, page or PageSettings(), "127.0.0.1", port) as server:
            client = Client(server.url)
            client.runtime, client.tokens, client.work = runtime, tokens, server.work
            async with client.http:
                yield client


@asynccontextmanager
async def embedded(data_dir, assigner=None, clock=None, port=0, tracker=None, **page):
    """Its clock stands at noon of the street's morning until the test moves it. `settle` waits for its work."""
    assigner = assigner or street.assigner()
    runtime = Embedded(data_dir, tracker or Tracker(), assigner, clock or Clock(street.at("12:00")))
    async with served(runtime, data_dir, PageSettings(assigner.places, assigner.personal, **page), port) as client:
        client.clock, client.settle = runtime.clock, runtime.catch_up
        yield client


@asynccontextmanager
async def command(*arguments):
    """`sojourn` with these arguments on a free port. `log()` stops it and gives all that it wrote."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "stream_app", *map(str, arguments), "--port", "0"), stderr=asyncio.subprocess.PIPE
    )
    written = b""

    async def log():
        process.terminate()
        return (written + (await asyncio.wait_for(process.communicate(), PATIENCE_S))[1]).decode()

    try:
        while not (url := re.search(rb"http://[\d.]+:\d+", written)):
            line = await asyncio.wait_for(process.stderr.readline(), PATIENCE_S)
            assert line, written.decode()
            written += line
        client = Client(url[0].decode())
        client.process, client.log = process, log
        async with client.http:
            yield client
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}
