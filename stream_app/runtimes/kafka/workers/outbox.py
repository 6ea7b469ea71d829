"""Records on their way out, in order for each partition."""

from collections import defaultdict
from collections.abc import Mapping

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.broker import OutgoingRecord
from stream_app.runtimes.kafka.client.connection import partition_of

MOST_RECORDS = 50_000


class Outbox:
    def __init__(self, topics: Topics, partitions: Mapping[str, int]) -> None:
        self.topics, self.partitions = topics, partitions
        self._entries: defaultdict[tuple[str, int], list[OutgoingRecord]] = defaultdict(list)
        self._count = 0

    def is_full(self) -> bool:
        """A small batch of bad fixes can make thousands of rejects, so the input's size is no bound on this."""
        return self._count >= MOST_RECORDS

    def add(self, topic: str, key: bytes | None, value: bytes, *record_headers: headers.Header) -> None:
        number = partition_of(key or b"", self.partitions[topic])
        self._entries[topic, number].append((key, value, list(record_headers)))
        self._count += 1

    def forward(self, record: ConsumerRecord, topic: str, user_id: str, value: bytes | None = None) -> None:
        self.add(topic, user_id.encode(), value or record.value, headers.position_of(record).header())

    def add_rejected(self, rejected: Rejected) -> None:
        self.add(self.topics.rejected, rejected.user_id.encode() if rejected.user_id else None, rejected.encode())

    def reject(self, record: ConsumerRecord, error: RecordError, user_id: str | None) -> None:
        """Set a whole record aside."""
        self.add_rejected(Rejected.of(error, record.value or b"", user_id, str(headers.first_written(record))))
        metrics.count_rejected([error.reason])

    def drain(self) -> dict[TopicPartition, list[OutgoingRecord]]:
        entries, self._entries, self._count = self._entries, defaultdict(list), 0
        return {TopicPartition(*partition): waiting for partition, waiting in entries.items()}
