"""Import, export and reprocess over Kafka. Input goes to the workers' topics, and state is read from the changelogs."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from aiokafka import AIOKafkaProducer, TopicPartition

from stream_app.assignment.user_model import UserModel
from stream_app.formats.exports import write_user
from stream_app.records.errors import DamagedValueError
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.records.stored import decode_stored
from stream_app.runtimes.installation import ImportItem
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.lag import LagReader
from stream_app.runtimes.kafka.admin.topics import Stage, Topics
from stream_app.runtimes.kafka.admin.unsaved_fixes import add_unsaved_fixes
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.identity import check_identity, identity_of, is_other, stored_identity
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import StoreRows, TopicIdentity, UserRow
from stream_app.runtimes.stored_user import StoredUser
from stream_app.runtimes.user_export import export_of
from stream_app.storage.key_value import MemoryStore, RocksStore, Store

BACKFILL_AHEAD = 6
"""Records of backfill that may wait for the tracker. Live fixes on the same partition wait behind them."""
_SILENCE_S = 20

log = logging.getLogger(__name__)


class KafkaInstallation:
    """The `Installation` of the workers. Make it with `kafka_installation`."""

    def __init__(
        self,
        topics: Topics,
        identities: tuple[TopicIdentity | None, TopicIdentity],
        producer: AIOKafkaProducer,
        lag: LagReader,
        broker: Broker,
    ) -> None:
        """`identities` are the topics that the solvers' state names, and those that are there.

        If they differ no worker will run, and an export is the way out. So it alone goes on.
        """
        stored, actual = identities
        self._topics, self._partitions = topics, actual.partitions
        self._producer, self._lag, self._broker = producer, lag, broker
        self._is_writing = False
        self._check_topics = partial(check_identity, topics.changelog("solver"), stored, actual)
        self._is_copied = bool(stored and is_other(stored.changelog_id, actual.changelog_id))
        self._was_grown = bool(stored and stored.partitions != actual.partitions)

    async def send(self, item: ImportItem) -> None:
        """Deliver an item durably, after those sent before. It waits while the tracker is behind."""
        await self._prepare_to_write()
        topics, key = self._topics, item.user_id.encode() if item.user_id else None
        if isinstance(item, Rejected):
            await self._producer.send(topics.rejected, item.encode(), key)
            return
        topic, ahead = (topics.track_points, BACKFILL_AHEAD) if isinstance(item, Upload) else (topics.feedback, 0)
        sent = await self._producer.send_and_wait(topic, item.encode(), key)
        async with _saying_if_slow("tracker"):
            await self._lag.wait_for_tracker(sent.topic_partition, sent.offset + 1 - ahead)

    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once the solver's changelog shows the flush as done."""
        await self._prepare_to_write()
        key, receipt = user_id.encode(), secrets.token_hex(8)
        number = partition_of(key, self._partitions)
        feedback, changelog = (
            TopicPartition(it, number) for it in (self._topics.feedback, self._topics.changelog("solver"))
        )
        ends = await self._broker.ends([feedback, changelog])
        async with _saying_if_slow("tracker"):  # or the flush could overtake feedback
            await self._lag.wait_for_tracker(feedback, ends[feedback])
        await self._producer.flush()
        await self._producer.send_and_wait(self._topics.track_points, Flush(user_id, receipt).encode(), key)
        async with _saying_if_slow("solver") as heard:
            async for records, _ in self._broker.read(changelog, ends[changelog], 2**62):
                for record in (it for it in records if it.key == key and it.value):
                    heard()
                    with suppress(DamagedValueError):
                        if receipt in decode_stored(UserRow.decode(record.value).payload, UserModel).receipts:
                            return

    async def knows(self, user_id: str) -> bool:
        """Return whether either stage has a row for the user. It reads their changelog partitions."""
        self._check_topics()
        key = user_id.encode()
        for stage in ("solver", "tracker"):
            async with self._replica(stage, partition_of(key, self._partitions), key) as replica:
                if replica.row(key):
                    return True
        return False

    async def users(self) -> AsyncIterator[str]:
        """Yield the id of every user, partition by partition."""
        for number in range(self._partitions):
            keys: dict[bytes, None] = {}
            for stage in ("tracker", "solver"):
                async with self._replica(stage, number, None) as replica:
                    keys |= dict.fromkeys(key for key, _ in replica.rows())
            for key in sorted(keys):
                yield key.decode()

    async def export(self, user_id: str | None, archive: ZipFile) -> int:
        """Add one user to an export, or all users. It reads the whole of each changelog partition concerned."""
        wanted, count = None if user_id is None else user_id.encode(), 0
        everywhere = range(self._partitions)
        for number in everywhere if wanted is None or self._was_grown else [partition_of(wanted, self._partitions)]:
            async with (
                self._replica("solver", number, wanted) as solver,
                self._replica("tracker", number, wanted) as tracker,
            ):
                await add_unsaved_fixes(tracker, number, self._topics, self._broker)
                for key in sorted({key for replica in (tracker, solver) for key, _ in replica.rows()}):
                    rows = [StoreRows(replica.store, key) for replica in (tracker, solver)]
                    stored = StoredUser(_payload(tracker, key), rows[0], partial(_payload, solver, key), rows[1])
                    await asyncio.to_thread(_write, archive, key.decode(), stored)
                    count += 1
        return count

    async def _prepare_to_write(self) -> None:
        """The producer starts only now, since that takes a right to write which an export does not have."""
        self._check_topics()
        if not self._is_writing:
            self._is_writing = True
            await self._producer.start()

    @asynccontextmanager
    async def _replica(self, stage: Stage, number: int, user_key: bytes | None) -> AsyncIterator[Replica]:
        """A copy of one changelog partition: one user's rows in memory, or everyone's in a private folder."""
        partition = TopicPartition(self._topics.changelog(stage), number)
        with TemporaryDirectory(prefix="sojourn-") as folder:
            store: Store = MemoryStore() if user_key else RocksStore(Path(folder, "table"))
            try:
                replica = Replica(store, user_key.__eq__ if user_key else None, self._is_copied)
                start, end = (
                    (await self._broker.firsts([partition]))[partition],
                    (await self._broker.ends([partition]))[partition],
                )
                async for records, reached in self._broker.read(partition, start, end):
                    replica.follow(records, reached)
                yield replica
            finally:
                store.destroy()


@asynccontextmanager
async def kafka_installation(cluster: Cluster) -> AsyncIterator[KafkaInstallation]:
    """Connect to an installation whose topics exist."""
    topics, changelog = cluster.topics, cluster.topics.changelog("solver")
    async with AsyncExitStack() as stack:
        producer, broker = cluster.connection.producer(), Broker(cluster.connection)
        for client in (producer, broker):
            stack.push_async_callback(client.stop)
        await broker.start()
        lag = await stack.enter_async_context(LagReader(cluster))
        found = await broker.describe([topics.day_sessions, changelog])
        stored = await stored_identity(broker, changelog, cluster.require([changelog], found)[changelog])
        actual = identity_of(found, topics.day_sessions, changelog)
        yield KafkaInstallation(topics, (stored, actual), producer, lag, broker)


def _payload(replica: Replica, key: bytes) -> bytes | None:
    return row.payload if (row := replica.row(key)) else None


def _write(archive: ZipFile, user_id: str, stored: StoredUser) -> None:
    write_user(archive, export_of(user_id, stored))


@asynccontextmanager
async def _saying_if_slow(stage: Stage) -> AsyncIterator[Callable[[], None]]:
    """Log a warning if the block waits long. Calling what it gives shows that the stage is at work."""
    message = "Waiting for the %s. Is one running? `sojourn lag` shows how far it has got"
    timer = asyncio.get_running_loop().call_later(_SILENCE_S, log.warning, message, stage)
    try:
        yield timer.cancel
    finally:
        timer.cancel()
