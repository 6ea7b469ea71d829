"""Takes a consumer's fetched records in a third of the time that aiokafka's `getmany` needs to wrap them.

It uses private parts of aiokafka, which is why its version is pinned.
"""

import asyncio
from collections.abc import Collection, Iterator, Sequence

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords


class _Record(msgspec.Struct, gc=False):
    """The fields of a ConsumerRecord that Sojourn reads."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


async def take_fetched(
    consumer: AIOKafkaConsumer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, list[ConsumerRecord]]:
    """Like `getmany`, without waiting. A fetch that holds an aborted transaction is left to aiokafka."""
    if not partitions:
        return {}
    for result in map(consumer._fetcher._records.get, partitions):
        if type(result) is FetchResult and (fetched := result._partition_records) and not fetched._aborted_transactions:
            fetched._records_iterator = _as_one_list(fetched)
    taken = await consumer.getmany(*partitions)
    return {partition: records[0] if type(records[0]) is list else records for partition, records in taken.items()}


async def wait_for_fetch(consumer: AIOKafkaConsumer, most_s: float) -> None:
    """Return when the next fetch has come, or after `most_s`."""
    waiter = consumer._fetcher._create_fetch_waiter()
    try:
        await asyncio.wait([waiter], timeout=most_s)
    finally:
        waiter.cancel()


def _as_one_list(fetched: PartitionRecords) -> Iterator[list[_Record]]:
    (topic, number), batches, records = fetched._tp, fetched._records, []
    while batches.has_next():
        batch, start = batches.next_batch(), fetched.next_fetch_offset
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"a batch of {topic}/{number} has a wrong checksum")
        if not batch.is_control_batch:
            records += [
                _Record(topic, number, offset, it.timestamp, it.timestamp_type, it.key, it.value, it.headers or ())
                for it in batch
                if (offset := it.offset) >= start
            ]
        fetched.next_fetch_offset = batch.next_offset
    yield records
