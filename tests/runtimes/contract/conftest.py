"""The three runtimes behind one face. Each is started once, and every case uses users of its own."""

import asyncio
import json
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count

import pytest
import pytest_asyncio

from stream_app.runtimes.server.gateway.runtime import Gateway
from tests.runtimes.contract.world import NOW_S, TOWN, assigner
from tests.support.kafka_fixtures import *  # noqa: F403
from tests.support.serving import Clock, embedded, eventually, served
from tests.support.site import Site
from tests.support.street import write_places

_numbers = count()


class Files:
    """Each `send` is one more file. An interruption has nothing to lose, since every run starts from the files."""

    def __init__(self, folder):
        self._folder = folder
        self._files = []

    async def send(self, records):
        self._files.append(self._folder / f"part-{next(_numbers):04}.jsonl")
        self._files[-1].write_text("".join(json.dumps(record) + "\n" for record in records))

    async def interrupt(self, kill=False):
        pass

    async def final_visits(self, user_ids):
        places = write_places(self._folder / "places.csv", TOWN.places)
        command = [sys.executable, "-m", "stream_app", "assign", *self._files, "--places", places]
        self._files = []
        result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stderr
        visits = [json.loads(line) for line in result.stdout.splitlines()]
        return {user_id: [visit for visit in visits if visit["user_id"] == user_id] for user_id in user_ids}


class Served:
    def __init__(self, start, folder):
        self._start, self.folder = start, folder
        self._running = AsyncExitStack()

    async def interrupt(self, kill=False):
        await self.stop()
        self.server = await self._running.enter_async_context(self._start())

    @property
    def flags(self):
        """How a command reaches it."""
        return ["--server", self.server.url]

    async def stop(self):
        await self._running.aclose()

    async def send(self, records):
        await self.server.ok("POST", "/v1/points", data="\n".join(map(json.dumps, records)))

    async def run(self, *arguments):
        """A command that ends, aimed at this runtime."""
        command = [sys.executable, "-m", "stream_app", *map(str, arguments), *self.flags]
        return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=120)

    async def settle(self):
        await self.server.settle()

    async def final_visits(self, user_ids):
        await self.send([{"user_id": user_id, "type": "flush"} for user_id in user_ids])
        await self.settle()
        return {user_id: await self.server.visits(user_id) for user_id in user_ids}

    async def tell(self, user_id, action, **fields):
        """The user's visits once the feedback has taken effect."""
        await self.server.feedback(user_id, action, **fields)
        await self.settle()
        return await self.server.visits(user_id)


class Kafka(Served):
    """The gateway in front of both workers. Faults of the workers themselves are in tests/runtimes/kafka."""

    def __init__(self, site, folder):
        super().__init__(lambda: served(Gateway(folder, site.cluster), folder), folder)
        self.site = site
        self._workers = []

    @property
    def flags(self):
        return self.site.flags

    async def interrupt(self, kill=False):
        for worker in self._workers:
            worker.kill() if kill else await worker.stop()
        places = write_places(self.site.folder / "places.csv", TOWN.places)
        self._workers = await asyncio.gather(self.site.start("tracker"), self.site.start("solver", "--places", places))
        await super().interrupt()

    async def settle(self):
        await self.site.drained()
        await eventually(self.server.runtime.stages, lambda stages: stages and not stages[-1].waiting)


@asynccontextmanager
async def _started(runtime):
    try:
        await runtime.interrupt()
        yield runtime
    finally:
        await runtime.stop()


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def one_process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    async with _started(Served(lambda: embedded(folder, assigner(), Clock(NOW_S)), folder)) as runtime:
        yield runtime


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def kafka(broker, tmp_path_factory):
    site = Site(broker.address, tmp_path_factory.mktemp("kafka"), partitions=2)
    try:
        async with _started(Kafka(site, site.folder / "gateway")) as runtime:
            yield runtime
    finally:
        site.close()
        await site.delete_topics()


_SERVED = ["one_process", pytest.param("kafka", marks=pytest.mark.kafka)]


@pytest.fixture(params=["files", *_SERVED])
def runtime(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=_SERVED)
def live(request):
    """The runtimes that take feedback and give presence."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def user_id():
    return f"user-{next(_numbers)}"


@pytest.fixture
def pair(request, kinds):
    return [request.getfixturevalue(kind) for kind in kinds]
