"""Durable HTTP ingest beside a bare aiohttp handler that only parses the JSON.

    python -m tests.benchmarks.http_ingest [USERS]

Both servers get the same simulated fixes, 50 to a request, over 64 connections. `serve` checks a token, flushes each
request to disk before its reply, and tracks and solves meanwhile. In a burst that work falls behind, so the last line
counts the time until all of it is done: that is the rate that can be kept up for ever.
"""

import asyncio
import re
import subprocess
import sys
import time
from itertools import zip_longest
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import Upload
from stream_app.web.tokens import Tokens
from tests.support.serving import bearer, command, eventually
from tests.support.street import write_places

BATCH = 50
CONNECTIONS = 64
RUNS = 3
BARE = """
import asyncio, orjson
from aiohttp import web

async def parse(request):
    orjson.loads(await request.read())
    return web.Response(body=b"{}", content_type="application/json")

async def main():
    app = web.Application()
    app.router.add_post("/v1/points", parse)
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.Event().wait()

asyncio.run(main())
"""


class RequestSender(asyncio.Protocol):
    """Sends prepared bytes, one request at a time. An HTTP library here would be slower than the bare server."""

    def __init__(self, requests, done):
        self._requests, self._done, self._reply = iter(requests), done, b""

    def connection_made(self, transport):
        self._transport = transport
        self._send()

    def data_received(self, data):
        self._reply += data
        if self._reply.endswith(b"}"):
            if not self._reply.startswith(b"HTTP/1.1 200"):
                self._done.set_exception(RuntimeError(self._reply))
            else:
                self._send()

    def _send(self):
        self._reply = b""
        if request := next(self._requests, None):
            self._transport.write(request)
        else:
            self._transport.close()
            self._done.set_result(None)


def requests_by_connection(town, secret):
    """Prepare the requests of each connection. A user keeps to one, so that their fixes stay in order."""
    head = (
        f"POST /v1/points HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {secret}\r\nContent-Length: %d\r\n\r\n"
    )
    phones = []
    for user_id, fixes in town.fixes.items():
        bodies = (Upload(user_id, fixes[at : at + BATCH]).encode() for at in range(0, len(fixes) - BATCH + 1, BATCH))
        phones.append([(head % len(body)).encode() + body for body in bodies])
    return [
        [request for turn in zip_longest(*phones[at::CONNECTIONS]) for request in turn if request]
        for at in range(CONNECTIONS)
    ]


async def seconds_to_send(port, queues):
    loop, began = asyncio.get_running_loop(), time.perf_counter()
    ends = [loop.create_future() for _ in queues]
    for queue, end in zip(queues, ends, strict=True):
        await loop.create_connection(lambda queue=queue, end=end: RequestSender(queue, end), "127.0.0.1", port)
    await asyncio.wait_for(asyncio.gather(*ends), 600)
    return time.perf_counter() - began


async def fixes_accepted(server):
    """Return the count of accepted fixes. They count once the round that tracked and solved them has been saved."""
    return float(re.search(r'outcome="accepted"} (.*)', await server.ok("GET", "/metrics"))[1])


async def one_run(town, folder):
    _, secret = Tokens(folder).add(None)
    queues = requests_by_connection(town, secret)
    count = sum(map(len, queues))
    with subprocess.Popen([sys.executable, "-c", BARE], stdout=subprocess.PIPE) as bare:
        try:
            bare_s = await seconds_to_send(int(bare.stdout.readline()), queues)
        finally:
            bare.kill()
    async with command(
        "serve", "--data-dir", folder, "--places", write_places(folder / "places.csv", town.places)
    ) as server:
        server.http.headers.update(bearer(secret))
        began = time.perf_counter()
        durable_s = await seconds_to_send(int(server.url.rpartition(":")[2]), queues)
        await eventually(lambda: fixes_accepted(server), lambda accepted: accepted == count * BATCH)
        solved_s = time.perf_counter() - began
    return count / bare_s, count / durable_s, count / solved_s, count


def main(users):
    town, runs = simulate_town(people=users, days=1), []
    for _ in range(RUNS):
        with TemporaryDirectory() as folder:
            runs.append(asyncio.run(one_run(town, Path(folder))))
    print(f"{runs[0][3]:,} requests of {BATCH} simulated fixes from {users:,} users; the median of {RUNS} runs")
    for column, name in enumerate(
        ["bare aiohttp handler", "serve, durable and acknowledged", "serve, tracked and solved too"]
    ):
        rate, ratios = median(run[column] for run in runs), sorted(run[column] / run[0] for run in runs)
        spread = f"({ratios[0]:.2f} to {ratios[-1]:.2f})" if column else ""
        print(f"{name:34}{rate:8,.0f} requests/s {rate * BATCH:10,.0f} fixes/s   {median(ratios):.2f} {spread}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
