"""Reads every partition of some topics from given positions, in no consumer group."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream_app.runtimes.kafka.cluster import Cluster, partition_counts

ANSWER_WITHIN_S = 5
_RECORDS_PER_READ = 2000


class Reader:
    def __init__(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        self._consumer = consumer
        self._partitions = partitions
        self.in_hand = 0
        """Records of the last read that have not been stored yet."""

    async def read(self, wait_ms: int) -> list[ConsumerRecord]:
        fetched = await self._consumer.getmany(timeout_ms=wait_ms, max_records=_RECORDS_PER_READ)
        records = [record for records in fetched.values() for record in records]
        self.in_hand = len(records)
        return records

    async def ends(self) -> dict[TopicPartition, int]:
        async with asyncio.timeout(ANSWER_WITHIN_S):
            return dict(await self._consumer.end_offsets(self._partitions))

    async def uncopied(self, ends: Mapping[TopicPartition, int]) -> int:
        async with asyncio.timeout(ANSWER_WITHIN_S):
            unread = [max(0, end - await self._consumer.position(partition)) for partition, end in ends.items()]
        return sum(unread) + self.in_hand


@asynccontextmanager
async def reading(
    cluster: Cluster, topics: Sequence[str], positions: Mapping[TopicPartition, int]
) -> AsyncIterator[Reader]:
    async with cluster.connection.admin() as admin:
        counts = await partition_counts(admin)
    partitions = [TopicPartition(topic, number) for topic in topics for number in range(counts.get(topic, 0))]
    # A request for the ends waits behind a fetch that finds nothing, so fetches are kept short.
    consumer = cluster.connection.consumer(fetch_max_wait_ms=100)
    try:
        await consumer.start()
        consumer.assign(partitions)
        for partition in partitions:
            if partition in positions:
                consumer.seek(partition, positions[partition])
        yield Reader(consumer, partitions)
    finally:
        await consumer.stop()
