"""How far behind each stage is. It is read from the broker, so it stays true when the workers stall or die."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import NamedTuple, Self

from aiokafka import TopicPartition

from stream_app.records.errors import InputError
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.topics import STAGES, Stage
from stream_app.runtimes.kafka.client.connection import UNREACHABLE
from stream_app.runtimes.kafka.client.routing import Router

log = logging.getLogger(__name__)

READ_TIMEOUT_S = 10
WATCH_INTERVAL_S = 2
_PEEK_S = 1


@dataclass(frozen=True)
class PartitionLag:
    """How far a stage's committed offset is behind the end of one partition."""

    stage: Stage
    topic: str
    partition: int
    committed: int
    end: int
    waiting_since_s: float | None
    """When the oldest unprocessed record arrived."""

    @property
    def records(self) -> int:
        """The number of records not yet processed."""
        return max(0, self.end - self.committed)

    @property
    def age_s(self) -> float:
        """The seconds that the oldest unprocessed record has waited, or 0 if there is none."""
        return 0.0 if self.waiting_since_s is None else max(0.0, time.time() - self.waiting_since_s)


def totals(lags: Sequence[PartitionLag]) -> tuple[int, float]:
    """Return the records behind in all these partitions, and the age of the oldest in seconds."""
    return sum(lag.records for lag in lags), max((lag.age_s for lag in lags), default=0.0)


class _Arrival(NamedTuple):
    offset: int
    time_s: float


class LagReader:
    """Reads the stages' lag from the broker. Use it as an async context manager."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._arrivals: dict[TopicPartition, _Arrival] = {}
        self._one_read_at_a_time = asyncio.Lock()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._admin = await stack.enter_async_context(self._cluster.connection.admin())
            # It uses only offsets and times. What waits behind a transaction that hangs is lag too.
            self._consumer = self._cluster.connection.consumer(
                max_partition_fetch_bytes=16_384, fetch_max_wait_ms=20, isolation_level="read_uncommitted"
            )
            stack.push_async_callback(self._consumer.stop)
            await self._consumer.start()
            self._clients = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._clients.aclose()

    async def read(self, stages: Sequence[Stage] = STAGES) -> list[PartitionLag]:
        """Return the lag of each input partition of these stages.

        Raises one of `connection.UNREACHABLE` if the broker does not answer in time, and InputError if a topic is
        missing.
        """
        async with self._one_read_at_a_time, asyncio.timeout(READ_TIMEOUT_S):
            return [lag for stage in stages for lag in await self._read_stage(stage)]

    async def wait_for_tracker(self, partition: TopicPartition, offset: int) -> None:
        """Wait until the trackers have worked through one of their input partitions up to `offset`."""
        while offset > 0 and (await self._commits(self._cluster.topics.group("tracker"))).get(partition, 0) < offset:
            await asyncio.sleep(0.03)

    async def _read_stage(self, stage: Stage) -> list[PartitionLag]:
        topics, describe = self._cluster.topics, Router.of(self._admin).describe
        counts = self._cluster.require([topics.main_input(stage)], await describe(topics.inputs(stage)))
        commits = await self._commits(topics.group(stage))
        names = dict.fromkeys([*topics.inputs(stage), *(partition.topic for partition in commits)])
        if names.keys() - counts.keys():
            counts = (await describe(names)).counts()
        partitions = [TopicPartition(name, number) for name in names for number in range(counts.get(name, 0))]
        firsts = await self._consumer.beginning_offsets(partitions)
        ends = await self._consumer.end_offsets(partitions)
        nexts = {partition: max(firsts[partition], commits.get(partition, 0)) for partition in partitions}
        arrivals = await self._arrivals_at({p: offset for p, offset in nexts.items() if offset < ends[p]})
        return [PartitionLag(stage, p.topic, p.partition, nexts[p], ends[p], arrivals.get(p)) for p in partitions]

    async def _commits(self, group: str) -> dict[TopicPartition, int]:
        while True:
            try:
                commits = await self._admin.list_consumer_group_offsets(group)
                return {partition: commit.offset for partition, commit in commits.items()}
            except UNREACHABLE as error:
                if not getattr(error, "retriable", False):
                    raise
                await asyncio.sleep(0.2)  # a new cluster makes its group coordinator on first use

    async def _arrivals_at(self, offsets: dict[TopicPartition, int]) -> dict[TopicPartition, float]:
        unknown = {p for p, offset in offsets.items() if p not in self._arrivals or self._arrivals[p].offset != offset}
        if unknown:
            self._consumer.assign(unknown)
            for partition in unknown:
                self._consumer.seek(partition, offsets[partition])
            # Nothing comes when only a transaction's marker is left, and then nothing is waiting.
            while unknown and (fetched := await self._consumer.getmany(*unknown, timeout_ms=_PEEK_S * 1000)):
                for partition, records in fetched.items():
                    self._arrivals[partition] = _Arrival(offsets[partition], records[0].timestamp / 1000)
                    self._consumer.pause(partition)
                    unknown.remove(partition)
            self._consumer.unsubscribe()
        return {partition: self._arrivals[partition].time_s for partition in offsets.keys() - unknown}


class LagWatch:
    """Keeps the lag metrics current, and so knows whether the broker answers."""

    def __init__(self, cluster: Cluster, stages: Sequence[Stage] = STAGES) -> None:
        self._cluster, self._stages = cluster, stages
        self.reachable = True

    async def run(self) -> None:
        """Update the lag metrics and `reachable` every `WATCH_INTERVAL_S`, until cancelled."""
        while True:
            try:
                async with LagReader(self._cluster) as reader:
                    while True:
                        _export(await reader.read(self._stages), self._stages)
                        self._note(None)
                        await asyncio.sleep(WATCH_INTERVAL_S)
            except (*UNREACHABLE, InputError) as error:
                self._note(error)
                await asyncio.sleep(WATCH_INTERVAL_S)

    def _note(self, error: Exception | None) -> None:
        if error and self.reachable:
            log.warning("The Kafka broker at %s does not answer: %r", self._cluster.connection.broker, error)
        elif not error and not self.reachable:
            log.info("The Kafka broker answers again")
        self.reachable = error is None
        for stage in self._stages:
            metrics.BROKER_UP.labels(stage).set(self.reachable)


def _export(lags: Sequence[PartitionLag], stages: Sequence[Stage]) -> None:
    for lag in lags:
        metrics.LAG_RECORDS.labels(lag.stage, lag.topic, lag.partition).set(lag.records)
        metrics.LAG_SECONDS.labels(lag.stage, lag.topic, lag.partition).set(lag.age_s)
    if "solver" in stages:
        metrics.DAYS_WAITING.labels("solver").set(sum(lag.records for lag in lags if lag.stage == "solver"))
