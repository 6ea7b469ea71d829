"""Other people's topics of fixes, which a tracker reads as they are and forwards into track-points."""

from collections.abc import Callable, Sequence

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.formats.phones.delivery import Delivery
from stream_app.formats.phones.traccar import read_forwarded
from stream_app.formats.telemetry import TelemetryReader
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.uploads import values_of
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import InputPartition, json_of, user_in_key

ReadRecord = Callable[[ConsumerRecord], Delivery]
"""Raises RecordError for a record that is unusable as a whole."""

_SCHEMA_ID_BYTES = 5  # a schema registry's serializer puts a zero byte and an id before the JSON


def read_traccar(record: ConsumerRecord) -> Delivery:
    """Read a position that a Traccar server forwarded. Its key is the server's own row number, and names no user."""
    delivery, upload = Delivery(), read_forwarded(json_of(record))
    if upload.fixes:
        delivery.add(upload)
    else:
        error = RecordError("bad_position", "Traccar marks the position as outdated or not valid")
        delivery.rejected.append(Rejected.of(error, record.value, upload.user_id))
    return delivery


def read_telemetry(reader: TelemetryReader, record: ConsumerRecord) -> Delivery:
    """Read a record of `--input-topic`. Its key is the user, unless its value names one."""
    has_schema_id = record.value and record.value[0] == 0
    message = load_json(record.value[_SCHEMA_ID_BYTES:]) if has_schema_id else json_of(record)
    return reader.read(message, None if reader.columns.get("user_id") else user_in_key(record))


class ForeignForwarder(InputPartition):
    """Forwards a partition of someone else's topic into track-points."""

    def __init__(self, partition: TopicPartition, outbox: Outbox, read: ReadRecord) -> None:
        super().__init__(partition, outbox)
        self._read = read

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Forward what can be read as uploads and reject the rest. It stops early when the outbox is full."""
        for index, record in enumerate(records):
            try:
                self._forward(record, self._read(record))
            except RecordError as error:
                self.outbox.reject(record, error, None)
            if self.outbox.is_full():
                return index + 1
        return len(records)

    def _forward(self, record: ConsumerRecord, delivery: Delivery) -> None:
        """A second upload with the same origin would pass for a repeat. Without one, its fixes still count once."""
        origin = headers.position_of(record)
        values = ((upload.user_id, value) for upload in delivery.records for value in values_of(upload))
        for index, (user_id, value) in enumerate(values):
            named = [] if index else [origin.header()]
            self.outbox.add(self.outbox.topics.track_points, user_id.encode(), value, *named)
        for rejected in delivery.rejected:
            self.outbox.add_rejected(rejected.from_source(str(origin)))
        metrics.count_rejected(rejected.reason for rejected in delivery.rejected)
