"""Drives a stage: opens the partitions that the group assigns, feeds them in order, and decides when to checkpoint."""

import asyncio
import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Protocol

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.errors import InputError
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.checkpoint import Checkpoint
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import InputPartition, StatefulPartition
from stream_app.runtimes.kafka.workers.stages import StageWork
from stream_app.runtimes.kafka.workers.tracker_partition import TrackerPartition

log = logging.getLogger(__name__)

BEAT_S = 0.1
AUDIT_S = 5
PARTING_S = 5
MOST_BYTES = 64 * 2**20


@dataclass(slots=True)
class Fetch:
    """The records of one partition from `start` up to `end`. Not every offset has one."""

    partition: TopicPartition
    start: int
    end: int
    records: Sequence[ConsumerRecord]
    more: bool


class ConsumerGroup(Protocol):
    """This worker's place in its consumer group."""

    async def committed(self, partitions: Sequence[TopicPartition]) -> Mapping[TopicPartition, int]: ...

    async def seek(self, offsets: Mapping[TopicPartition, int]) -> None: ...

    async def commit(self, offsets: Mapping[TopicPartition, int]) -> bool: ...


class Runner:
    def __init__(
        self, work: StageWork, cluster: Cluster, table: StateTable, broker: Broker, group: ConsumerGroup
    ) -> None:
        self._work, self._cluster, self._table, self._broker, self._group = work, cluster, table, broker, group
        self.ready = False
        self._assigned: Sequence[TopicPartition] | None = None
        self._sources: dict[TopicPartition, InputPartition] = {}
        self._turn = asyncio.Lock()
        self._current: asyncio.Task[None] | None = None
        self._records = self._bytes = 0
        self._behind: set[TopicPartition] = set()
        self._checkpointed_s = self._checkpoint_took_s = self._audited_s = 0.0

    def assign(self, partitions: Sequence[TopicPartition]) -> None:
        """The next beat opens them."""
        self._assigned, self.ready = partitions, False

    async def release(self) -> None:
        """Finish what was begun if that is quick, and otherwise leave it to the next owner, as a crash would."""
        self._assigned = None
        try:
            async with asyncio.timeout(PARTING_S):
                await self._in_turn(self._checkpoint_if_ready)
        except TimeoutError:
            log.warning("Leaving unfinished work to be done again")
        self.ready = False
        if self._current:
            self._current.cancel()

    async def take(self, fetch: Fetch) -> None:
        await self._in_turn(lambda: self._take(fetch))

    async def beat(self) -> None:
        while True:
            await asyncio.sleep(BEAT_S)
            await self._in_turn(self._beat)

    async def _in_turn(self, step: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """One step at a time, each a task of its own so that `release` can cut it short."""
        async with self._turn:
            current = self._current = asyncio.create_task(step())
            await asyncio.wait([current])
            if not current.cancelled():
                current.result()

    async def _open(self, partitions: Sequence[TopicPartition]) -> None:
        """Start from the table alone. Whatever was in memory is dropped."""
        topics, stage = self._cluster.topics, self._work.stage
        self._outbox = Outbox(topics, await self._cluster.prepare(also=self._work.other_topics))
        numbers = sorted(p.partition for p in partitions if p.topic == topics.inputs(stage)[0])
        await self._table.catch_up(numbers)
        committed, ends = await self._group.committed(partitions), await self._broker.ends(partitions)
        self._sources = {partition: self._work.source(partition, self._outbox, self._table) for partition in partitions}
        for partition, source in self._sources.items():
            if source.position > ends[partition]:
                raise InputError(
                    f"the state in {self._table.changelog} is ahead of {partition.topic}, which must have been deleted "
                    "or cut short; start afresh under another --topic-prefix"
                )
            source.acknowledged = committed.get(partition, 0)
            source.position = max(source.position, source.acknowledged if source.acknowledged <= ends[partition] else 0)
        await self._group.seek({partition: source.position for partition, source in self._sources.items()})
        self._records = self._bytes = 0
        self._behind.clear()
        self.ready = partitions is self._assigned
        log.info("The %s is consuming partitions %s", stage, numbers)

    async def _take(self, fetch: Fetch) -> None:
        if not self.ready and self._assigned is not None:
            await self._open(self._assigned)
        source = self._sources.get(fetch.partition)
        if not self.ready or source is None or (fetch.start > source.position and not await self._skip_to(fetch)):
            return
        records = fetch.records[bisect_left(fetch.records, source.position, key=attrgetter("offset")) :]
        (self._behind.add if fetch.more else self._behind.discard)(fetch.partition)
        self._bytes += sum(map(attrgetter("serialized_value_size"), records))
        while records and self.ready and self._assigned is not None:
            taken = source.take(records[: max(1, self._work.most_records - self._records)])
            self._records += taken
            records = records[taken:]
            source.position = records[0].offset if records else fetch.end
            if records or self._records >= self._work.most_records or self._bytes >= MOST_BYTES:
                await self._checkpoint()
        if not records:
            source.position = max(source.position, fetch.end)

    async def _skip_to(self, fetch: Fetch) -> bool:
        """Pass over a gap that retention made. Any other is a fetch that Faust dropped, and is read again."""
        source = self._sources[fetch.partition]
        first = (await self._broker.firsts([fetch.partition]))[fetch.partition]
        if first > source.position:
            if source.position:
                log.error("Retention removed %d unread records of %s/%d", first - source.position, *fetch.partition)
                metrics.EXPIRED.inc(first - source.position)
            source.position = first
        if fetch.start > source.position:
            await self._group.seek({fetch.partition: source.position})
        return fetch.start <= source.position

    async def _beat(self) -> None:
        if not self.ready:
            if self._assigned is not None:
                await self._open(self._assigned)
            return
        # When catching up, rarer checkpoints write each user once for many fixes.
        rest_s = min(max(1, 10 * self._checkpoint_took_s), 10) if self._behind else BEAT_S
        if time.monotonic() - self._checkpointed_s >= rest_s:
            await self._checkpoint()
        if self.ready:
            await asyncio.gather(*map(self._send_ticks, self._sources.values()))
        if self.ready and time.monotonic() - self._audited_s >= AUDIT_S:
            await self._audit()

    async def _checkpoint_if_ready(self) -> None:
        if self.ready:
            await self._checkpoint()

    async def _checkpoint(self) -> None:
        started_s, records, sources = time.monotonic(), self._records, self._sources.values()
        if not await Checkpoint(sources, self._outbox, self._table, self._broker, self._group.commit).run():
            self.ready = False
        self._records = self._bytes = 0
        if records:
            self._checkpointed_s = time.monotonic()
            self._checkpoint_took_s = self._checkpointed_s - started_s
            self._work.took(records, self._checkpoint_took_s)
            metrics.RECORDS.labels(self._work.stage).inc(records)
            metrics.CHECKPOINT_SECONDS.observe(self._checkpoint_took_s)

    async def _send_ticks(self, source: InputPartition) -> None:
        if isinstance(source, TrackerPartition) and (ticks := source.ticks()):
            await self._broker.write(source.partition, [(key, value, []) for key, value in ticks])

    async def _audit(self) -> None:
        """A partition that gets no input would not notice a former owner's writes by its own."""
        self._audited_s = time.monotonic()
        metrics.STORE_BYTES.labels(self._work.stage).set(self._table.size_bytes())
        numbers = [p.partition for p, source in self._sources.items() if isinstance(source, StatefulPartition)]
        if await self._table.catch_up(numbers):
            self.ready = False
