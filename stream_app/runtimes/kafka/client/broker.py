"""A worker's own line to the broker, beside Faust's: writing in order, and asking about offsets.

Each call outlasts an outage. A retried write may land twice, which every reader here allows for.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from aiokafka import ConsumerRecord, TopicPartition, errors
from aiokafka.producer.message_accumulator import BatchBuilder

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection
from stream_app.runtimes.kafka.client.fetched import take_fetched, wait_for_fetch
from stream_app.runtimes.kafka.client.headers import Header
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.client.routing import Router

T = TypeVar("T")
OutgoingRecord = tuple[bytes | None, bytes | None, list[Header]]
"""Key, value and headers."""

DENIED = (
    errors.GroupAuthorizationFailedError,
    errors.TopicAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
)
SEE_RIGHTS = "`sojourn topics plan` lists the ACLs that each role needs"
_BATCH_BYTES = 512_000
_CODECS = "none", "gzip", "snappy", "lz4", "zstd"  # in the order of Kafka's numbers for them
_SECOND_LOOK_S = 1


class Written(NamedTuple):
    """Where a write landed: its first offset, the offset after its last, and its last batch's time in epoch ms."""

    first: int
    end: int
    time_ms: int


class Broker:
    """Writes and reads partitions directly. Requests block through an outage, and raise InputError if refused."""

    def __init__(self, connection: Connection) -> None:
        # An idempotent producer cannot go on after giving up on a batch, and it does so when a broker comes back.
        self._producer = connection.producer(enable_idempotence=False)
        self._consumer = connection.consumer()
        self._compression = connection.compression

    async def start(self) -> None:
        """Connect, waiting until the cluster answers."""
        await _patiently(self._producer.start, "the cluster")
        await _patiently(self._consumer.start, "the cluster")

    async def stop(self) -> None:
        """Send what is pending, and disconnect."""
        await self._producer.stop()
        await self._consumer.stop()

    async def write(
        self, partition: TopicPartition, entries: Sequence[OutgoingRecord], compress: bool = False
    ) -> Written:
        """Append records to a partition in order, and return where they landed once the broker has them all.

        One batch is sent at a time, so a failure leaves no gap.
        """
        first, time_ms = None, int(time.time() * 1000)
        codec = self._compression or ("zstd" if compress else "none")  # aiokafka has lz4 only at its slow, high setting
        for batch in _batches(entries, _CODECS.index(codec), time_ms):
            first_in_batch, stamp_ms = await _patiently(partial(self._send, partition, batch), partition.topic)
            first = first_in_batch if first is None else first
        assert first is not None
        return Written(first, first_in_batch + batch.record_count(), time_ms if stamp_ms < 0 else stamp_ms)

    async def firsts(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        """Return the first offset that each partition still holds."""
        return dict(await _patiently(partial(self._consumer.beginning_offsets, partitions), "offsets"))

    async def ends(
        self, partitions: Sequence[TopicPartition], expected: Mapping[TopicPartition, int] | None = None
    ) -> dict[TopicPartition, int]:
        """Return the offset after each partition's last record.

        A broker that wakes from a freeze answers as if it still led. So an end below the `expected` one is returned
        only after every broker has been asked who leads, and that leader has given it twice.
        """
        ends = dict(await _patiently(partial(self._consumer.end_offsets, partitions), "offsets"))
        for pause_s in (0, _SECOND_LOOK_S):
            if short := [partition for partition, end in (expected or {}).items() if ends[partition] < end]:
                await asyncio.sleep(pause_s)
                names = {partition.topic for partition in short}
                await _patiently(partial(Router.of(self._consumer).find_leaders, names), "leaders")
                ends |= await self.ends(short)
        return ends

    async def describe(self, names: Collection[str]) -> Metadata:
        """Return what the cluster has of these topics."""
        return await _patiently(partial(Router.of(self._consumer).describe, names), "topics")

    async def has_record_at(self, partition: TopicPartition, time_ms: int) -> bool:
        """Return whether the partition still holds a record stamped with exactly this epoch millisecond."""
        found = await _patiently(partial(self._consumer.offsets_for_times, {partition: time_ms}), partition.topic)
        return bool(found[partition] and found[partition].timestamp == time_ms)

    async def read(
        self, partition: TopicPartition, start: int, end: int
    ) -> AsyncIterator[tuple[list[ConsumerRecord], int]]:
        """Yield batches of records from offset `start` until `end` is reached, each with the offset that follows it."""
        self._consumer.assign([partition])
        self._consumer.seek(partition, start)
        try:
            while start < end:
                if not (fetched := await take_fetched(self._consumer, [partition])):
                    await wait_for_fetch(self._consumer, 0.5)
                    fetched = await take_fetched(self._consumer, [partition])
                start = await self._consumer.position(partition)
                yield fetched.get(partition, []), start
        finally:
            self._consumer.pause(*self._consumer.assignment())  # to unsubscribe so soon can crash aiokafka's fetcher

    async def _send(self, partition: TopicPartition, batch: BatchBuilder) -> tuple[int, int]:
        receipt = await (await self._producer.send_batch(batch, partition.topic, partition=partition.partition))
        return receipt.offset, receipt.timestamp


def explained(error: BaseException) -> str:
    """Return a client's error as text, with the way out if a right is missing."""
    return f"{error!r}; {SEE_RIGHTS}" if isinstance(error, DENIED) else repr(error)


def _batches(entries: Sequence[OutgoingRecord], codec: int, time_ms: int) -> Iterator[BatchBuilder]:
    batch = BatchBuilder(_BATCH_BYTES, codec)
    for key, value, headers in entries:
        if batch.append(timestamp=time_ms, key=key, value=value, headers=headers) is None:
            yield batch
            batch = BatchBuilder(_BATCH_BYTES, codec)  # an empty batch takes a record of any size
            batch.append(timestamp=time_ms, key=key, value=value, headers=headers)
    yield batch


async def _patiently(attempt: Callable[[], Awaitable[T]], what: str) -> T:
    while True:
        try:
            return await attempt()
        except UNREACHABLE as error:
            if isinstance(error, errors.BrokerResponseError) and not error.retriable:
                raise InputError(f"the broker refused a request for {what}: {explained(error)}") from None
            await asyncio.sleep(0.2)
