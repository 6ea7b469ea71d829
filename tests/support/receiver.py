"""A webhook's receiver on loopback. It checks each signature with the Standard Webhooks project's own library."""

import asyncio
import time
from contextlib import asynccontextmanager, closing

from aiohttp import web
from aiohttp.test_utils import TestServer
from standardwebhooks import Webhook

from stream_app.runtimes.server.webhooks.registry import Webhooks
from tests.support.serving import eventually


class Receiver:
    def __init__(self):
        self.requests, self.accepted = [], []
        self.answer = lambda event: web.Response(status=204)

    def register(self, data_dir, user_id=None, since_s=0):
        with closing(Webhooks(data_dir)) as webhooks:
            webhook = webhooks.add(self.url, user_id, since_s)
        self.id, self.secret = webhook.id, webhook.secret
        return self

    async def handle(self, request):
        event = Webhook(self.secret).verify(await request.read(), dict(request.headers))
        self.requests.append(
            event | {"id": request.headers["webhook-id"], "path": request.path, "at": time.monotonic()}
        )
        if (reply := self.answer(event)) is None:
            await asyncio.Event().wait()
        if reply.status < 300:
            self.accepted.append(event)
        return reply

    def heard(self, user_id):
        return [(it["type"], it["data"]) for it in self.accepted if it["data"]["user_id"] == user_id]

    async def until(self, is_done):
        async def read():
            return is_done()

        await eventually(read)


@asynccontextmanager
async def receiving():
    receiver, app = Receiver(), web.Application()
    app.router.add_route("*", "/{path}", receiver.handle)
    async with TestServer(app, host="127.0.0.1") as server:
        receiver.url = str(server.make_url("/hook"))
        yield receiver


async def logged(server, user_id):
    """Every event of a user so far, as (kind, record). The store's last event must be theirs."""
    params = {"u": user_id, "events": "visit,trip,presence"}
    async with server.stream(params=params) as now, server.stream(0, params=params) as stream:
        return [(kind, record) for _, kind, record in await stream.until(now.first_id)]
