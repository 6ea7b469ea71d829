"""The gateway, as the HTTP server sees it, and the readers that it follows topics with.

`Gateway` publishes uploads and feedback to Kafka. It copies the output topics into SQLite, through a `TopicReader` and
`mirror`, so that queries need no broker.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from zipfile import ZipFile

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.structs import RecordMetadata

from stream_app.formats.phones.delivery import Delivery
from stream_app.records.errors import InputError
from stream_app.records.feedback import Feedback, Restore
from stream_app.records.fixes import Upload
from stream_app.records.places import Place
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.installation import BACKFILL_AHEAD, KafkaInstallation, kafka_installation
from stream_app.runtimes.kafka.admin.lag import LagReader, LagWatch, totals
from stream_app.runtimes.kafka.admin.replay import Keyed
from stream_app.runtimes.kafka.admin.roles import topics_of
from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client.broker import DENIED, explained
from stream_app.runtimes.kafka.client.connection import UNREACHABLE
from stream_app.runtimes.kafka.client.routing import Router
from stream_app.runtimes.kafka.client.uploads import values_of
from stream_app.runtimes.server.gateway import mirror, own_places
from stream_app.runtimes.server.gateway.positions import positions_in
from stream_app.runtimes.server.gateway.publisher import CLOSE_WITHIN_S, Publisher
from stream_app.runtimes.server.interface import FeedbackResult, ServerRuntime, StageLag, UnavailableError

ANSWER_WITHIN_S = 5
DELIVER_WITHIN_S = 8  # phones give up after ten seconds or so
_RECORDS_PER_READ = 2000
_NO_BROKER = "the Kafka broker does not answer"

log = logging.getLogger(__name__)


class TopicReader:
    """Reads all partitions of some topics, outside any consumer group."""

    def __init__(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        self._consumer = consumer
        self._partitions = partitions
        self.in_hand = 0
        """Records of the last read that have not been stored yet."""

    async def read(self, wait_ms: int) -> list[ConsumerRecord]:
        """Return the next records, waiting up to `wait_ms` for any to come."""
        fetched = await self._consumer.getmany(timeout_ms=wait_ms, max_records=_RECORDS_PER_READ)
        records = [record for records in fetched.values() for record in records]
        self.in_hand = len(records)
        return records

    async def ends(self) -> dict[TopicPartition, int]:
        """Return each partition's end offset. Raises TimeoutError if the broker does not answer."""
        async with asyncio.timeout(ANSWER_WITHIN_S):
            return dict(await self._consumer.end_offsets(self._partitions))

    async def uncopied(self, ends: Mapping[TopicPartition, int]) -> int:
        """Return how many records before `ends` are not stored yet. Raises TimeoutError like `ends`."""
        async with asyncio.timeout(ANSWER_WITHIN_S):
            unread = [max(0, end - await self._consumer.position(partition)) for partition, end in ends.items()]
        return sum(unread) + self.in_hand


@asynccontextmanager
async def open_reader(
    cluster: Cluster, counts: Mapping[str, int], positions: Mapping[TopicPartition, int]
) -> AsyncIterator[TopicReader]:
    """Give a reader of topics with these `counts` of partitions. It starts at `positions`, or else at the beginning."""
    partitions = [TopicPartition(topic, number) for topic, count in counts.items() for number in range(count)]
    # A request for the ends waits behind a fetch that finds nothing, so fetches are kept short.
    consumer = cluster.connection.consumer(fetch_max_wait_ms=100)
    try:
        await consumer.start()
        consumer.assign(partitions)
        for partition in partitions:
            if partition in positions:
                consumer.seek(partition, positions[partition])
        yield TopicReader(consumer, partitions)
    finally:
        await consumer.stop()


class Gateway(ServerRuntime):
    """The runtime in front of Kafka: it publishes input, and answers from a local copy of the output topics."""

    def __init__(self, data_dir: Path, cluster: Cluster) -> None:
        super().__init__(data_dir / f"{cluster.topics.prefix}gateway.db", mirror.SCHEMAS, time.time)
        self._cluster = cluster
        self._publisher = Publisher(cluster.connection)
        self._lag: LagReader
        self._outputs: TopicReader
        self._forgets: TopicReader
        self._connected = asyncio.Event()
        self._problem: str | None = "the gateway is connecting to the Kafka broker"
        self._copied_until_s = 0.0

    async def run(self) -> None:
        """Copy the output topics until cancelled, connecting again whenever the broker or the store fails."""
        cluster, needed = self._cluster, topics_of("gateway", self._cluster.topics)
        counts = await cluster.prepare(needed=needed)
        helpers = [asyncio.create_task(it) for it in (LagWatch(cluster).run(), self._publisher.run())]
        try:
            while True:
                try:
                    await self._work(counts)
                except DENIED as error:
                    raise InputError(f"the broker denies the gateway access: {explained(error)}") from None
                except UNREACHABLE:
                    # While any broker answers, only the copy waits. Were it unready, no upload would reach it.
                    if await cluster.connection.problem():
                        self._problem = _NO_BROKER
                except sqlite3.OperationalError as error:  # such as a full disk, which passes
                    self._problem = f"the store cannot be written: {error}"
                    log.error("%s", self._problem)
                await asyncio.sleep(1)
                counts = await cluster.prepare(needed=needed)
        finally:
            for helper in helpers:
                helper.cancel()
            await asyncio.wait(helpers, timeout=2 * CLOSE_WITHIN_S)

    async def submit(self, delivery: Delivery, source: str) -> None:
        """Publish a delivery's fixes and rejects. Returns once the broker has them, or raises UnavailableError."""
        topics = self._cluster.topics
        records = [
            (topics.track_points, record.user_id, value) for record in delivery.records for value in values_of(record)
        ]
        rejected = [
            (topics.rejected, record.user_id, record.from_source(source).encode()) for record in delivery.rejected
        ]
        if records or rejected:
            sent = await self._publish([*records, *rejected])
            if any(isinstance(record, Upload) and record.backfill for record in delivery.records):
                await self._let_tracker_reach(sent[0], BACKFILL_AHEAD)
        self.totals["fixes"] += delivery.fix_count
        metrics.count_rejected(record.reason for record in delivery.rejected)

    async def give_feedback(self, feedback: Feedback, source: str) -> FeedbackResult:
        """Publish feedback, and return "queued" once the broker has it. Raises UnavailableError otherwise."""
        [sent] = await self._publish([(self._cluster.topics.feedback, feedback.user_id, feedback.encode())])
        if isinstance(feedback, Restore):  # the import's fixes must not overtake it
            await self._let_tracker_reach(sent, 0)
        return "queued"

    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once the solver is done and its visits have been copied here."""
        async with self._installation() as installation:
            await installation.settle(user_id)
            ends = await self._outputs.ends()
            while await self._outputs.uncopied(ends):
                await asyncio.sleep(0.05)

    async def export(self, user_id: str, archive: ZipFile) -> bool:
        """Add a user to an export from the workers' changelogs, and return whether anything is kept about them."""
        async with self._installation() as installation:
            return await installation.export(user_id, archive) > 0

    def own_places(self, db: sqlite3.Connection, user_id: str) -> list[Place]:
        """Return the places that a user has added, as the feedback topic tells."""
        return own_places.of_user(db, user_id)

    async def stages(self) -> list[StageLag]:
        """Return the lag of the tracker, the solver and the gateway's own copy; nothing without a broker."""
        if not self._connected.is_set():
            return []
        try:
            lags = await self._lag.read()
            uncopied = sum([await reader.uncopied(await reader.ends()) for reader in (self._outputs, self._forgets)])
        except UNREACHABLE:
            return []
        workers = [StageLag(stage, *totals([lag for lag in lags if lag.stage == stage])) for stage in STAGES]
        return [*workers, StageLag("gateway", uncopied, self.clock() - self._copied_until_s if uncopied else 0.0)]

    async def refresh_metrics(self) -> None:
        """Set the gateway's readiness gauge."""
        metrics.READY.labels("gateway").set(self._problem is None)

    def unready_reason(self) -> str | None:
        """Return what keeps the gateway from publishing or from being up to date, or None."""
        return self._problem

    @asynccontextmanager
    async def _installation(self) -> AsyncIterator[KafkaInstallation]:
        if not self._connected.is_set():
            raise UnavailableError(self._problem or _NO_BROKER)
        try:
            async with kafka_installation(self._cluster) as installation:
                yield installation
        except UNREACHABLE:
            raise UnavailableError(_NO_BROKER) from None
        except InputError as error:
            raise UnavailableError(str(error)) from None

    async def _let_tracker_reach(self, sent: RecordMetadata, ahead: int) -> None:
        """The record is durable already, so this only slows its sender down."""
        with suppress(*UNREACHABLE):
            async with asyncio.timeout(DELIVER_WITHIN_S):
                await self._connected.wait()
                await self._lag.wait_for_tracker(sent.topic_partition, sent.offset + 1 - ahead)

    async def _publish(self, records: Sequence[Keyed]) -> list[RecordMetadata]:
        if self._problem == _NO_BROKER:
            raise UnavailableError(_NO_BROKER)
        try:
            async with asyncio.timeout(DELIVER_WITHIN_S):
                return await self._publisher.publish(records)
        except UNREACHABLE:
            raise UnavailableError("the Kafka broker has not taken it") from None

    async def _work(self, counts: Mapping[str, int]) -> None:
        async def reader(*names: str) -> TopicReader:
            return await clients.enter_async_context(open_reader(cluster, {it: counts[it] for it in names}, positions))

        cluster, topics = self._cluster, self._cluster.topics
        async with cluster.connection.admin() as admin:
            found = await Router.of(admin).describe(counts)
        positions = await self.database.write(lambda db: positions_in(db, found, topics))
        clients = AsyncExitStack()
        try:
            self._lag = await clients.enter_async_context(LagReader(cluster))
            self._outputs = await reader(topics.visits, topics.trips, topics.presence, topics.rejected)
            self._forgets = await reader(topics.feedback, topics.day_sessions)
            if self._problem:
                self._problem, self._copied_until_s = "the gateway is still reading the visits topic", self.clock()
            self._connected.set()
            await self._follow(self._outputs, self._forgets)
        finally:
            self._connected.clear()
            with suppress(*UNREACHABLE):
                await asyncio.wait_for(clients.aclose(), CLOSE_WITHIN_S)

    async def _follow(self, outputs: TopicReader, forgets: TopicReader) -> None:
        ends_at_start = await outputs.ends()
        while True:
            records = await outputs.read(wait_ms=250)
            # Every forget that came before these records goes in first. Otherwise a visit that starts again at
            # revision 0 after a forget would lose to its own forgotten revisions.
            ends = await forgets.ends()
            while await forgets.uncopied(ends):
                if not (inputs := await forgets.read(wait_ms=250)):
                    ends = await forgets.ends()  # fails if the broker has gone
                await self._copy(inputs, forgets)
            await self._copy(records, outputs)
            self._copied_until_s = records[-1].timestamp / 1000 if records else self.clock()
            if self._problem and not await outputs.uncopied(ends_at_start):
                self._problem = None
            await self.upkeep.run(self.clock())

    async def _copy(self, records: list[ConsumerRecord], reader: TopicReader) -> None:
        if not records:
            return
        copied = await self.database.write(lambda db: mirror.copy(db, records, self._cluster.topics))
        reader.in_hand = 0
        self.announce(copied.published, copied.rejected)
        if copied.unreadable:
            log.warning("Skipped %d records of the output topics that this release cannot read", copied.unreadable)
