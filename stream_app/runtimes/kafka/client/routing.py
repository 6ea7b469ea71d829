"""aiokafka's network client, changed so that one broker that hangs, or that wakes from it, misleads no other request.

As it comes, it connects under one lock, asks one random broker for metadata and waits 40 seconds for either. It also
believes a former leader. This module overrides private parts, which is why aiokafka's version is pinned.
"""

import asyncio
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import closing, nullcontext
from functools import partial
from typing import Any, TypeVar, cast

from aiokafka import AIOKafkaConsumer, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason, collect_hosts

from stream_app.runtimes.kafka.client.metadata import Metadata, MetadataRequest

UNREACHABLE = (errors.KafkaError, OSError, TimeoutError)
ATTEMPT_S = 5
_HEAD_START_S = 0.3
_OVERDUE_S = 1

T = TypeVar("T")
Address = tuple[str, int]


async def first_answer(attempts: Iterable[Callable[[], Awaitable[T]]]) -> T:
    """Return the first result of these attempts, or raise the error of the first if all are `UNREACHABLE`.

    Each starts when the one before it has failed, or has had a short head start.
    """
    waiting, tasks = list(attempts), list[asyncio.Future[T]]()
    try:
        while waiting or not all(task.done() for task in tasks):
            if waiting:
                tasks.append(asyncio.ensure_future(waiting.pop(0)()))
            running, timeout_s = [task for task in tasks if not task.done()], _HEAD_START_S if waiting else None
            await asyncio.wait(running, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                if task.done() and not isinstance(task.exception(), UNREACHABLE):
                    return task.result()
        return tasks[0].result()
    finally:
        for task in tasks:
            task.cancel()
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """A consumer that can be stopped while a broker is away."""

    async def stop(self) -> None:
        """Disconnect. aiokafka cancels a fetch that waits to retry, and would pass that on to its caller."""
        try:
            await super().stop()
        except asyncio.CancelledError:
            for fetch in self._fetcher._pending_tasks if self._fetcher else ():
                fetch.cancel()
            await self._client.close()
            if (caller := asyncio.current_task()) and caller.cancelling():
                raise


class Directory:
    """What all the clients of one process know of a cluster: where its brokers are, and the newest leaders seen."""

    def __init__(self, brokers: str, connect: Callable[[str, int], Awaitable[Any]]) -> None:
        self._given: list[Address] = [(host, port) for host, port, _ in collect_hosts(brokers, randomize=False)]
        self._connect = connect
        self._learnt: dict[int, Address] = {}
        self._epochs: dict[tuple[str, int], int] = {}

    def greetings(self, names: Collection[str] | None = ()) -> list[Callable[[], Awaitable[tuple[Address, Metadata]]]]:
        """Return an attempt for each known address, the given ones first. It asks over a connection of its own."""
        addresses = dict.fromkeys([*self._given, *self._learnt.values()])
        return [partial(self._greet, address, names) for address in addresses]

    def believe(self, response: Any) -> Metadata:
        """Read a broker's metadata. Raises StaleMetadata if it names a leader that is known to have been replaced."""
        metadata = Metadata(response)
        if not metadata.addresses or any(epoch < self._epochs.get(key, -1) for key, epoch in metadata.epochs.items()):
            raise errors.StaleMetadata("the broker has not caught up with its cluster")
        self._epochs.update(metadata.epochs)
        self._learnt = self._learnt | metadata.addresses
        return metadata

    async def _greet(self, address: Address, names: Collection[str] | None) -> tuple[Address, Metadata]:
        async with asyncio.timeout(ATTEMPT_S):
            with closing(await self._connect(*address)) as line:
                return address, self.believe(await line.send(MetadataRequest(names)))


class Router(AIOKafkaClient):  # type: ignore[misc]
    """The network client inside each producer, consumer and admin client."""

    _get_conn_lock = nullcontext()
    _directory: Directory
    _connecting: defaultdict[tuple[int, int], asyncio.Lock]
    _last_answered: Address | None
    _sync_task: asyncio.Task[None] | None

    @staticmethod
    def of(client: Any) -> "Router":
        """Return the network client of a producer, consumer or admin client."""
        return cast(Router, getattr(client, "client", None) or client._client)

    @classmethod
    def install(cls, client: T, directory: Directory) -> T:
        """Give a client that has not started a `Router`, and return it. aiokafka has no setting for this."""
        router = cls.of(client)
        router.__class__ = cls
        router._directory, router._connecting, router._last_answered = directory, defaultdict(asyncio.Lock), None
        return client

    async def describe(self, names: Collection[str] | None) -> Metadata:
        """Return what the cluster has of these topics, or for None of all. One is missing only if no broker has it."""
        metadata = await self._ask_any(names)
        if names and set(names) - metadata.topics.keys() - metadata.denied:
            views = [it for it in await self._ask_all(names) if isinstance(it, Metadata)]
            return max([metadata, *views], key=lambda view: len(view.topics))
        return metadata

    async def find_leaders(self, names: Collection[str]) -> None:
        """Ask every broker about these topics, and send later requests to the newest leaders that any of them names.

        Raises StaleMetadata unless most brokers answer, since one that is cut off knows no better.
        """
        answers = await self._ask_all(names)
        if 2 * sum(isinstance(it, Metadata | errors.StaleMetadata) for it in answers) <= len(answers):
            await self.force_metadata_update()
            raise errors.StaleMetadata("too few brokers answer")
        self._topics.update(names)
        if not await self._metadata_update(self.cluster, self._topics):
            raise errors.StaleMetadata("no broker names the present leaders")

    async def bootstrap(self) -> None:
        """Learn the brokers from the first address that answers."""
        try:
            self._last_answered, metadata = await first_answer(self._directory.greetings())
        except UNREACHABLE as error:
            raise errors.KafkaConnectionError(f"no broker answers: {error!r}") from None
        self.cluster.update_metadata(metadata.for_aiokafka)
        self._sync_task = self._sync_task or asyncio.create_task(self._md_synchronizer())

    def get_random_node(self) -> Any:
        """Choose a broker for a request that any can answer: the last that did, if it is known."""
        answered = (it.nodeId for it in self.cluster.brokers() if (it.host, it.port) == self._last_answered)
        return next(answered, super().get_random_node())

    async def send(self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        """Send a request. While its reply is overdue, keep asking whether the cluster has given that broker up."""
        timer: asyncio.TimerHandle

        def overdue() -> None:
            nonlocal timer
            self.force_metadata_update()
            timer = self._loop.call_later(_OVERDUE_S, overdue)

        timer = self._loop.call_later(_OVERDUE_S, overdue)
        try:
            return await super().send(node_id, request, group=group)
        finally:
            timer.cancel()

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        if (line := self._conns.get((node_id, group))) and line.connected():
            return line
        try:
            async with asyncio.timeout(ATTEMPT_S), self._connecting[node_id, group]:
                return await super()._get_conn(node_id, group=group)
        except TimeoutError:
            self.force_metadata_update()
            return None

    async def _metadata_update(self, cluster: Any, names: Collection[str] | None) -> bool:
        try:
            metadata = await self._ask_any(set(names) if names else None)
        except UNREACHABLE:
            cluster.failed_update(None)
            return False
        cluster.update_metadata(metadata.for_aiokafka)
        for (node_id, _), line in list(self._conns.items()):
            if node_id not in metadata.addresses and line.connected():  # its requests go again, to the new leaders
                line.close(reason=CloseReason.CONNECTION_BROKEN)
        return True

    async def _ask_any(self, names: Collection[str] | None) -> Metadata:
        asking = [partial(self._ask, broker, names) for broker in self.cluster.brokers()]
        random.shuffle(asking)  # so that a broker which is cut off from its cluster is not believed for long
        try:
            self._last_answered, metadata = await first_answer(asking)
        except UNREACHABLE:
            self._last_answered, metadata = await first_answer(self._directory.greetings(names))
        return metadata

    async def _ask_all(self, names: Collection[str]) -> list[Metadata | BaseException]:
        asking = (self._ask(broker, names) for broker in self.cluster.brokers())
        return [it[1] if isinstance(it, tuple) else it for it in await asyncio.gather(*asking, return_exceptions=True)]

    async def _ask(self, broker: Any, names: Collection[str] | None) -> tuple[Address, Metadata]:
        async with asyncio.timeout(ATTEMPT_S):
            response = await super().send(broker.nodeId, MetadataRequest(names))
        return (broker.host, broker.port), self._directory.believe(response)
