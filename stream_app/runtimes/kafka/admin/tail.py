"""Following a topic without joining a group."""

from collections.abc import AsyncIterator

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.runtimes.kafka.client.connection import Connection


async def follow(
    connection: Connection, topic: str, partitions: int, last: int | None = None, for_ever: bool = True
) -> AsyncIterator[list[ConsumerRecord]]:
    """Yield a topic's records in batches, for ever or up to its present end.

    It starts `last` records from the end of each partition, or at its beginning.
    """
    async with connection.consumer() as consumer:
        everything = [TopicPartition(topic, number) for number in range(partitions)]
        consumer.assign(everything)
        firsts, ends = await consumer.beginning_offsets(everything), await consumer.end_offsets(everything)
        for partition, first in firsts.items():
            consumer.seek(partition, first if last is None else max(first, ends[partition] - last))
        while for_ever or any([await consumer.position(partition) < end for partition, end in ends.items()]):
            for records in (await consumer.getmany(timeout_ms=500)).values():
                yield records
