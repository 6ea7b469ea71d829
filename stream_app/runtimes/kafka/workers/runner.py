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
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.tables.identity import START_AFRESH, check_replica, repartitioned
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.checkpoint import Checkpoint, GroupOffset
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import InputPartition, StatefulPartition
from stream_app.runtimes.kafka.workers.stages import StageWork
from stream_app.runtimes.kafka.workers.tracker_partition import TrackerPartition

log = logging.getLogger(__name__)

BEAT_S = 0.1
AUDIT_S = 5
PARTING_S, MOST_PARTING_S = 5, 25
"""It is longer with many users to save, but within the 30 s that a rebalance, and Kubernetes, wait."""
_PARTING_S_A_USER = 0.0005
_FIRST_CHECKPOINT_S_A_USER = 0.001
_NO_OFFSET = GroupOffset(0)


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

    async def committed(self, partitions: Sequence[TopicPartition]) -> Mapping[TopicPartition, GroupOffset]:
        """Return the group's committed offset for each of these partitions that has one."""

    async def seek(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Fetch next from these offsets."""

    async def commit(self, offsets: Mapping[TopicPartition, GroupOffset]) -> bool:
        """Commit offsets. Return False if the partitions have gone to another worker."""


class Runner:
    """Feeds fetched records to a stage's partitions and checkpoints them, one step at a time."""

    def __init__(
        self, work: StageWork, outbox: Outbox, table: StateTable, broker: Broker, group: ConsumerGroup
    ) -> None:
        self._work, self._outbox, self._table, self._broker, self._group = work, outbox, table, broker, group
        self.ready = False
        self._assigned: Sequence[TopicPartition] | None = None
        self._partitions: dict[TopicPartition, InputPartition] = {}
        self._one_step_at_a_time = asyncio.Lock()
        self._current: asyncio.Task[None] | None = None
        self._records = self._bytes = 0
        self._behind: set[TopicPartition] = set()
        self._checkpointed_s = self._checkpoint_took_s = self._audited_s = 0.0

    def assign(self, partitions: Sequence[TopicPartition]) -> None:
        """Note the partitions that the group has assigned. The next beat or fetch opens them."""
        self._assigned, self.ready = partitions, False

    async def release(self) -> None:
        """Give up the partitions, after saving all their state if that can be done in time.

        Otherwise the work is left to the next owner, as a crash would leave it.
        """
        self._assigned = None
        saving_s = _PARTING_S_A_USER * sum(it.unsaved_users for it in self._trackers())
        try:
            async with asyncio.timeout(min(PARTING_S + saving_s, MOST_PARTING_S)):
                await self._run_exclusively(self._save_all)
        except TimeoutError:
            log.warning("Leaving unfinished work to be done again")
        self.ready = False
        if self._current:
            self._current.cancel()

    async def take(self, fetch: Fetch) -> None:
        """Feed a fetch to its partition, checkpointing as needed. Waits for the step in progress."""
        await self._run_exclusively(lambda: self._take(fetch))

    async def beat(self) -> None:
        """Every `BEAT_S` until cancelled, do what is due: open partitions, checkpoint, tick, check the changelog."""
        while True:
            await asyncio.sleep(BEAT_S)
            await self._run_exclusively(self._beat)

    async def _run_exclusively(self, step: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """One step at a time, each a task of its own so that `release` can cut it short."""
        async with self._one_step_at_a_time:
            current = self._current = asyncio.create_task(step())
            await asyncio.wait([current])
            if not current.cancelled():
                current.result()

    async def _open(self, partitions: Sequence[TopicPartition]) -> None:
        """Start from the table, and the input that it does not hold yet. Whatever was in memory is dropped."""
        stage, table = self._work.stage, self._table
        self._outbox.drain()
        stateful = sorted(p for p in partitions if p.topic == self._outbox.topics.main_input(stage))
        numbers = [p.partition for p in stateful]
        if numbers and numbers[-1] >= table.identity.partitions:
            raise repartitioned(stateful[0].topic, table.identity.partitions)
        committed = dict.fromkeys(partitions, _NO_OFFSET) | dict(await self._group.committed(partitions))
        await table.catch_up(numbers)
        # An offset is committed after its state, so state that is behind it may have been read from a former leader.
        while await table.catch_up([p.partition for p in stateful if self._skipped(p, committed)], expect_more=True):
            pass
        for number in numbers:
            check_replica(table.changelog, number, table.replica(number), table.identity)
        self._partitions = {p: self._work.open_partition(p, self._outbox, table) for p in partitions}
        reached = {p: max(it.position, committed[p].position) for p, it in self._partitions.items()}
        ends = await self._broker.ends(partitions, reached)
        for p, partition in self._partitions.items():
            if partition.position > ends[p]:
                raise InputError(
                    f"the state in {table.changelog} is ahead of {p.topic}, which must have been deleted or cut "
                    f"short. {START_AFRESH}"
                )
            partition.acknowledged = committed[p].position
            position = reached[p] if reached[p] <= ends[p] else partition.position
            skipped = position - partition.position if p in stateful and self._skipped(p, committed) else 0
            if isinstance(partition, TrackerPartition):
                await self._replay(partition, position - skipped)
            if skipped:
                log.warning(
                    "Skipping %d records of %s/%d: the group's offset was moved, or state was lost", skipped, *p
                )
                partition.skip_to(position)
            partition.position = position
        await self._notice_retention()
        await self._group.seek({p: partition.position for p, partition in self._partitions.items()})
        self._records = self._bytes = 0
        self._behind.clear()
        self._checkpointed_s = time.monotonic()
        # A worker that keeps failing on one record thus stores how far it gets, before an operator moves it on.
        is_kept = not any(it.needs_checkpoint for it in self._trackers()) or await self._checkpoint()
        self.ready = is_kept and partitions is self._assigned
        log.info("The %s is consuming partitions %s", stage, numbers)

    def _skipped(self, partition: TopicPartition, committed: Mapping[TopicPartition, GroupOffset]) -> bool:
        """Whether the group's offset is ahead of the state, other than by records that a tracker left unsaved."""
        replica, (position, state_end) = self._table.replica(partition.partition), committed[partition]
        progress = replica.progress()
        is_own = progress.topics is not None and state_end is not None and state_end <= replica.mark.end
        return position > progress.position and not is_own

    async def _replay(self, partition: TrackerPartition, end: int) -> None:
        """Take the records before `end` again, as far as the former owner had not saved what they did."""
        where, start = partition.topic_partition, partition.begin_replay(end)
        if start >= end:
            return
        started_s, first = time.monotonic(), (await self._broker.firsts([where]))[where]
        if first > start:
            lost = min(first, end) - start
            log.error("Retention removed %d records of %s/%d that may not have been saved", lost, *where)
            metrics.EXPIRED.inc(lost)
            partition.skip_to(end)
        async for fetched, _ in self._broker.read(where, max(first, start), end):
            if records := fetched[: bisect_left(fetched, end, key=attrgetter("offset"))]:
                partition.replay(records)
                partition.taken_bytes += _size_bytes(records)
        await partition.end_replay()
        log.info("Replayed %d records of %s/%d in %.1f s", end - start, *where, time.monotonic() - started_s)

    async def _take(self, fetch: Fetch) -> None:
        if not self.ready and self._assigned is not None:
            await self._open(self._assigned)
        partition = self._partitions.get(fetch.partition)
        if not self.ready or partition is None or (fetch.start > partition.position and not await self._skip_to(fetch)):
            return
        records = fetch.records[bisect_left(fetch.records, partition.position, key=attrgetter("offset")) :]
        (self._behind.add if fetch.more else self._behind.discard)(fetch.partition)
        size_bytes = _size_bytes(records)
        self._bytes += size_bytes
        while records and self.ready and self._assigned is not None:
            taken = partition.take(records[: max(1, self._work.most_records - self._records)])
            self._records += taken
            records = records[taken:]
            partition.position = records[0].offset if records else fetch.end
            if records or self._records >= self._work.most_records or self._bytes >= self._work.most_bytes:
                await self._checkpoint()
        partition.taken_bytes += size_bytes
        if not records:
            partition.position = max(partition.position, fetch.end)

    async def _skip_to(self, fetch: Fetch) -> bool:
        """Skip a gap that retention made. Any other is a fetch that Faust dropped, and is read again."""
        partition = self._partitions[fetch.partition]
        first = (await self._broker.firsts([fetch.partition]))[fetch.partition]
        if first > partition.position:
            if partition.position:
                log.error("Retention removed %d unread records of %s/%d", first - partition.position, *fetch.partition)
                metrics.EXPIRED.inc(first - partition.position)
            partition.skip_to(first)
        if fetch.start > partition.position:
            await self._group.seek({fetch.partition: partition.position})
        return fetch.start <= partition.position

    async def _beat(self) -> None:
        if not self.ready:
            if self._assigned is not None:
                await self._open(self._assigned)
            return
        if time.monotonic() - self._checkpointed_s >= self._rest_s():
            await self._checkpoint()
        if self.ready:
            await asyncio.gather(*map(self._send_ticks, self._trackers()))
        if self.ready and time.monotonic() - self._audited_s >= AUDIT_S:
            await self._audit()

    def _rest_s(self) -> float:
        """A tracker's checkpoint costs much the same for few fixes of each user as for many."""
        if self._behind:
            users = sum(it.unsaved_users for it in self._trackers())
            return min(max(1, 10 * (self._checkpoint_took_s or users * _FIRST_CHECKPOINT_S_A_USER)), 10)
        # With less time between two than one takes, it could not take in what arrives meanwhile.
        return min(max(BEAT_S, self._checkpoint_took_s), 1) if self._trackers() else BEAT_S

    async def _save_all(self) -> None:
        """One partition at a time, so that what is saved counts even if time runs out."""
        if self.ready:
            await self._checkpoint()
        for partition in self._trackers():
            if self.ready:
                partition.close()
                await self._checkpoint()

    async def _checkpoint(self) -> bool:
        started_s, records, partitions = time.monotonic(), self._records, self._partitions.values()
        is_kept = await Checkpoint(partitions, self._outbox, self._table, self._broker, self._group.commit).run()
        self.ready &= is_kept
        self._records = self._bytes = 0
        if records:
            self._checkpointed_s = time.monotonic()
            self._checkpoint_took_s = self._checkpointed_s - started_s
            self._work.took(records, self._checkpoint_took_s)
            metrics.RECORDS.labels(self._work.stage).inc(records)
            metrics.CHECKPOINT_SECONDS.observe(self._checkpoint_took_s)
        return is_kept

    async def _send_ticks(self, partition: TrackerPartition) -> None:
        if ticks := partition.ticks():
            await self._broker.write(partition.topic_partition, [(key, value, []) for key, value in ticks])

    async def _audit(self) -> None:
        """A partition that gets no input would not notice a former owner's writes by its own."""
        self._audited_s = time.monotonic()
        metrics.STORE_BYTES.labels(self._work.stage).set(self._table.size_bytes())
        if await self._table.catch_up(self._stateful()):
            self.ready = False
        else:
            await self._notice_retention()

    async def _notice_retention(self) -> None:
        stateful = self._stateful()
        for number, first in (await self._table.firsts(stateful)).items():
            stateful[number].note_changelog_start(self._table.changelog, first)
        trackers = {it.topic_partition: it for it in self._trackers()}
        for where, first in (await self._broker.firsts(list(trackers))).items():
            trackers[where].note_input_start(first)

    def _trackers(self) -> list[TrackerPartition]:
        return [it for it in self._partitions.values() if isinstance(it, TrackerPartition)]

    def _stateful(self) -> dict[int, StatefulPartition]:
        return {p.partition: it for p, it in self._partitions.items() if isinstance(it, StatefulPartition)}


def _size_bytes(records: Sequence[ConsumerRecord]) -> int:
    return sum([len(record.value or b"") for record in records])
