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
    """Holds output records until the next checkpoint. `partitions` gives each topic's number of partitions."""

    def __init__(self, topics: Topics, partitions: Mapping[str, int]) -> None:
        self.topics, self.partitions = topics, partitions
        self._entries: defaultdict[tuple[str, int], list[OutgoingRecord]] = defaultdict(list)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def is_full(self) -> bool:
        """Return whether so many records wait that a checkpoint is due.

        A small batch of bad fixes can make thousands of rejects, so the input's size is no bound on this.
        """
        return self._count >= MOST_RECORDS

    def add(self, topic: str, key: bytes | None, value: bytes, *record_headers: headers.Header) -> None:
        """Queue a record for the partition of `topic` that its key belongs to."""
        number = partition_of(key or b"", self.partitions[topic])
        self._entries[topic, number].append((key, value, list(record_headers)))
        self._count += 1

    def forward(self, record: ConsumerRecord, topic: str, user_id: str, value: bytes | None = None) -> None:
        """Queue a record again under its user's key, with a header for its origin. `value` replaces its own."""
        self.add(topic, user_id.encode(), value or record.value, headers.position_of(record).header())

    def add_rejected(self, rejected: Rejected) -> None:
        """Queue a reject for the `rejected` topic, keyed by its user if known."""
        self.add(self.topics.rejected, rejected.user_id.encode() if rejected.user_id else None, rejected.encode())

    def reject(self, record: ConsumerRecord, error: RecordError, user_id: str | None) -> None:
        """Queue a whole input record as a reject, and count it in the metrics."""
        self.add_rejected(Rejected.of(error, record.value or b"", user_id, str(headers.first_written(record))))
        metrics.count_rejected([error.reason])

    def drain(self) -> dict[TopicPartition, list[OutgoingRecord]]:
        """Remove and return all queued records, by partition."""
        entries, self._entries, self._count = self._entries, defaultdict(list), 0
        return {TopicPartition(*partition): waiting for partition, waiting in entries.items()}
