"""A worker process from start to end: its settings, its folder's lock, its health and metrics routes, and its exit."""

import asyncio
import fcntl
import gc
import logging
import os
import signal
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import NoReturn

from aiohttp import web
from aiokafka import errors

from stream_app.records.errors import InputError
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.lag import LagWatch
from stream_app.runtimes.kafka.admin.roles import topics_of
from stream_app.runtimes.kafka.client.broker import DENIED, Broker, explained
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.tables.identity import (
    check_identity,
    identity_of,
    is_other,
    repartitioned,
    stored_identity,
)
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.claims import OwnClaims
from stream_app.runtimes.kafka.workers.faust_app import StageApp
from stream_app.runtimes.kafka.workers.group_protocol import Member
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.stages import StageWork

log = logging.getLogger(__name__)

_WATCH_TOPICS_S = 2


@asynccontextmanager
async def serving_health(host: str, port: int, is_ready: Callable[[], bool]) -> AsyncIterator[int]:
    """Serve /healthz, /readyz and /metrics for the length of the block, and give the port that it listens on.

    Raises InputError if it cannot listen.
    """

    async def healthz(request: web.Request) -> web.Response:
        return web.json_response({"status": "ok"})

    async def readyz(request: web.Request) -> web.Response:
        ready = is_ready()
        return web.json_response({"status": "ready" if ready else "not ready"}, status=200 if ready else 503)

    async def exposition(request: web.Request) -> web.Response:
        return web.Response(body=metrics.exposition(), headers={"Content-Type": metrics.CONTENT_TYPE})

    app = web.Application()
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", exposition)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(f"cannot listen on {host}:{port}: {reason}; choose another --port or --host") from None
        _, bound_port, *_ = runner.addresses[0]
        yield bound_port
    finally:
        await runner.cleanup()


@dataclass(frozen=True)
class WorkerSettings:
    """A worker's folder and store ("rocksdb" or "memory"), its address for health routes, and its group settings."""

    data_dir: Path
    store: str
    host: str
    port: int
    session_timeout_s: float
    member_id: str | None


class Worker:
    """One tracker or solver process."""

    def __init__(self, work: StageWork, cluster: Cluster, settings: WorkerSettings) -> None:
        self._work, self._cluster, self._settings = work, cluster, settings
        self._folder = settings.data_dir.resolve() / cluster.topics.group(work.stage)
        self._app: StageApp | None = None
        self._lag = LagWatch(cluster, [work.stage])

    def run(self) -> NoReturn:
        """Work until the process ends.

        Exits 0 on a signal, 2 when settings or state are unusable, and 1 on any other error.

        It never unwinds Faust, whose threads can wait on a broker for minutes. A crash at any point is safe.
        """
        gc.freeze()
        with _locked(self._folder):
            asyncio.run(self._live())

    async def _live(self) -> NoReturn:
        stopping, settings = asyncio.Event(), self._settings
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        metrics.READY.labels(self._work.stage).set_function(self._is_ready)
        metrics.RECORDS.labels(self._work.stage)
        async with serving_health(settings.host, settings.port, self._is_ready) as port:
            log.info("The %s serves health and metrics on %s:%d", self._work.stage, settings.host, port)
            working = asyncio.create_task(self._work_for_ever())
            await asyncio.wait([working, asyncio.create_task(stopping.wait())], return_when=asyncio.FIRST_COMPLETED)
            if working.done():
                _fail(working.exception() or RuntimeError("the worker ended"))
            if self._app:
                await self._app.leave()
            log.info("The %s has stopped", self._work.stage)
            os._exit(0)

    async def _work_for_ever(self) -> None:
        work, cluster, settings = self._work, self._cluster, self._settings
        topics, changelog = cluster.topics, cluster.topics.changelog(work.stage)
        names = topics_of(work.stage, topics, list(work.foreign_topics))
        await cluster.prepare(needed=names)
        broker = Broker(cluster.connection)
        await broker.start()
        found = await broker.describe(names)
        work.note_retention(*await cluster.retention(topics.main_input(work.stage)))
        outbox = Outbox(topics, cluster.require(names, found))
        identity = identity_of(found, topics.main_input(work.stage), changelog)
        check_identity(changelog, await stored_identity(broker, changelog, identity.partitions), identity)
        member = Member(self._member_id(), settings.session_timeout_s, OwnClaims(self._folder))
        table = StateTable(changelog, identity, self._folder if settings.store == "rocksdb" else None, broker)
        await table.check_copies()
        app = self._app = StageApp(work, cluster, outbox, table, broker, member, _fail)
        watching = app.watch(), self._lag.run(), self._watch_topics(broker, found, app)
        await asyncio.gather(app.start(), app.runner.beat(), *watching)

    def _member_id(self) -> str:
        """The same folder on the same machine is the same member, so a restart need not wait out its own session.

        It gets its old assignment back, which would not do if it now reads other topics.
        """

        def digest(*parts: str) -> str:
            return blake2b(os.fsencode(" ".join(parts)), digest_size=8).hexdigest()

        chosen, topics = self._settings.member_id, self._work.foreign_topics
        if not chosen:
            return digest(socket.gethostname(), str(self._folder), *topics)
        return f"{chosen}-{digest(*topics)}" if topics else chosen

    async def _watch_topics(self, broker: Broker, at_start: Metadata, app: StageApp) -> None:
        """Raise InputError once a topic is deleted, or one that must keep its partitions is grown."""
        changelog = app.table.changelog
        while not (changes := self._topic_changes(at_start, found := await broker.describe(at_start.topics))):
            await asyncio.sleep(_WATCH_TOPICS_S)
        if changelog in found.topics and not is_other(at_start.topics[changelog].id, found.topics[changelog].id):
            with suppress(InputError):
                await app.runner.release()  # what is unsaved may be nowhere else now
        raise changes[0]

    def _topic_changes(self, at_start: Metadata, found: Metadata) -> list[InputError]:
        changes = []
        for name in at_start.topics.keys() - found.denied:
            before, now = at_start.topics[name], found.topics.get(name)
            if now is None or is_other(before.id, now.id):
                changes += [InputError(f"the topic {name} has been deleted; a new start tells whether work can go on")]
            elif now.partitions != before.partitions and name in self._cluster.topics.copartitioned():
                changes += [repartitioned(name, before.partitions)]
        return changes

    def _is_ready(self) -> bool:
        return bool(self._app and self._app.runner.ready and self._lag.reachable)


def _fail(error: BaseException) -> NoReturn:
    if isinstance(error, errors.InvalidSessionTimeoutError):
        error = InputError("the broker does not allow this --session-timeout; Kafka's own range is 6 to 1800 seconds")
    if isinstance(error, DENIED):
        error = InputError(f"the broker denies this client access: {explained(error)}")
    if isinstance(error, InputError):
        log.error("%s", error)
        os._exit(2)
    log.error("Stopping without acknowledging what was in progress", exc_info=error)
    os._exit(1)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another worker is using {folder}; give each its own --data-dir") from None
        yield
