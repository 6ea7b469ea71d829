"""Faust's aiokafka consumer, changed to give one event for each fetch rather than for each record.

It uses private parts of Faust and aiokafka, which is why their versions are pinned.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.group import LeaveGroupRequest
from faust.app import BootStrategy
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message, StoreT

from stream_app.runtimes.kafka.client.fetched import take_fetched, wait_for_fetch
from stream_app.runtimes.kafka.workers.checkpoint import GroupOffset
from stream_app.runtimes.kafka.workers.group_protocol import ClaimAssignor
from stream_app.runtimes.kafka.workers.runner import Fetch

_WAIT_S = 0.2
_STATE_END = "sojourn-state-end="


class _Thread(driver.AIOKafkaConsumerThread):
    """Its methods run on the thread that also sends heartbeats, so a busy worker keeps its partitions."""

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return cast(FetchingApp, self.app).new_consumer()

    async def fetch(self, wanted: set[TP]) -> list[Fetch]:
        consumer = self._ensure_consumer()
        subscriptions = consumer._subscription
        if not subscriptions.reassignment_in_progress:
            assignment = subscriptions.subscription.assignment
            states = {p: assignment.state_value(p) for p in assignment.tps if p in wanted}
            starts = {p: state.position for p, state in states.items() if state.has_valid_position}
            records = await take_fetched(consumer, starts)  # does not wait, so the positions hold
            ends = {p: states[p].position for p, start in starts.items() if states[p].position > start}
            if ends:
                return [Fetch(p, starts[p], end, records.get(p, ()), end < states[p].lso) for p, end in ends.items()]
        await wait_for_fetch(consumer, _WAIT_S)
        return []

    def check(self) -> None:
        """Faust never looks, and would wait for ever on a group that refuses it."""
        consumer = self._ensure_consumer()
        consumer._coordinator.check_errors()
        if cast(ClaimAssignor, self.app.assignor).wants_rebalance(consumer.partitions_for_topic):
            consumer._coordinator.request_rejoin()

    async def committed(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, GroupOffset]:
        commits = await self._ensure_consumer()._coordinator.fetch_committed_offsets(partitions)
        return {partition: _group_offset(*commit) for partition, commit in commits.items()}

    def seek_all(self, offsets: Mapping[TopicPartition, int]) -> None:
        consumer = self._ensure_consumer()
        for partition in consumer.assignment() & offsets.keys():
            consumer.seek(partition, offsets[partition])

    async def commit_all(self, offsets: Mapping[TopicPartition, GroupOffset]) -> bool:
        try:
            await self._ensure_consumer().commit({p: (it.position, _metadata(it)) for p, it in offsets.items()})
        except (errors.CommitFailedError, errors.IllegalStateError):
            return False  # the partitions have moved on, and their next owner starts from the changelog
        return True

    async def leave(self) -> None:
        """aiokafka leaves a member with a fixed id to time out, which would idle its partitions meanwhile."""
        coordinator = self._ensure_consumer()._coordinator
        await coordinator._stop_heartbeat_task()
        await coordinator._send_req(LeaveGroupRequest(coordinator.group_id, coordinator.member_id))


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        thread = cast(_Thread, self._thread)
        while not (self.should_stop or fetcher.should_stop):
            if not self.flow_active:
                await self.wait(self.can_resume_flow.wait())
            for fetch in await thread.call_thread(thread.fetch, set(self._get_active_partitions())):
                if self.flow_active:
                    message = _message(fetch, self.app.consumer_generation_id)
                    await self.wait_first(self.callback(message), self.suspend_flow.wait())

    # The runner seeks and commits by itself, and a full queue holds the fetcher back without help.
    async def perform_seek(self) -> None:
        pass

    def on_buffer_full(self, tp: TP) -> None:
        pass

    def verify_event_path(self, now: float, tp: TP) -> None:
        pass


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Tables(TableManager):
    async def on_start(self) -> None:
        """As Faust's, without the second that it first sleeps."""
        await self._update_channels()
        await self.recovery.start()


class _WithoutProducer(BootStrategy):
    enable_kafka_producer = False


class FetchingApp(faust.App):
    """A Faust app whose events each carry a `Fetch`.

    It makes no folder, and has no producer: Faust's does not say when a write fails.
    """

    BootStrategy = _WithoutProducer

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, TableManager=_Tables, **settings)

    def new_consumer(self) -> AIOKafkaConsumer:
        """Make the aiokafka consumer for Faust to use. A subclass must provide it."""
        raise NotImplementedError

    def table_with(self, name: str, store: Callable[..., StoreT[bytes, bytes]]) -> None:
        """Declare a table whose recovery fills a store made by `store`."""
        # A buffer of one would make Faust go on reading the changelog after recovery.
        table: Any = self.Table(name, key_type=bytes, value_type=bytes, recovery_buffer_size=2)
        table._data = store("sojourn://", self, table)

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        pass


class Membership:
    """The runner's `ConsumerGroup`, on Faust's consumer. Each call runs on that consumer's thread."""

    def __init__(self, consumer: Any) -> None:
        self._thread: _Thread = consumer._thread

    async def committed(self, partitions: Sequence[TopicPartition]) -> Mapping[TopicPartition, GroupOffset]:
        """Return the group's committed offset for each of these partitions that has one."""
        return cast(Mapping[TopicPartition, GroupOffset], await self._call(self._thread.committed, partitions))

    async def seek(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Fetch next from these offsets, in the partitions that are still assigned."""
        await self._call(self._thread.seek_all, offsets)

    async def commit(self, offsets: Mapping[TopicPartition, GroupOffset]) -> bool:
        """Commit offsets. Return False if the partitions have gone to another worker."""
        return bool(await self._call(self._thread.commit_all, offsets))

    async def check(self) -> None:
        """Raise the error with which the group has refused this worker, if any. Ask for a rebalance if one is due."""
        await self._call(self._thread.check)

    async def leave(self) -> None:
        """Stop the heartbeats and leave the group."""
        await self._call(self._thread.leave)

    async def _call(self, method: Any, *arguments: object) -> Any:
        return await self._thread.call_thread(method, *arguments)


def fetch_of(event: Any) -> Fetch:
    """Return the `Fetch` that a Faust event carries."""
    return cast(Fetch, event.message.headers["fetch"])


def _metadata(offset: GroupOffset) -> str:
    return "" if offset.state_end is None else f"{_STATE_END}{offset.state_end}"


def _group_offset(position: int, metadata: str | None) -> GroupOffset:
    _, _, digits = (metadata or "").partition(_STATE_END)
    return GroupOffset(position, int(digits) if digits.isdecimal() else None)


def _message(fetch: Fetch, generation: int) -> Message:
    """Faust would decode a key or a value, but passes headers as they are."""
    topic, number = fetch.partition
    carried = {"fetch": cast(bytes, fetch)}
    return Message(topic, number, fetch.end - 1, 0.0, 0, carried, None, None, None, generation_id=generation)
