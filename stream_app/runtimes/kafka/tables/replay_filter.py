"""Picks the records of track-points that took effect in a tracker's memory, but are not in its table."""

from math import inf

from aiokafka import ConsumerRecord

from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import ReplayStart, note_origin


class ReplayFilter:
    """Must be shown each record of the partition in order, from `start.position` on."""

    def __init__(self, replica: Replica, start: ReplayStart, feedback_topic: str) -> None:
        self._replica, self._feedback_topic = replica, feedback_topic
        self.origins = dict(start.origins)
        """As they were after the last record shown."""
        self._saved_offsets: dict[bytes | None, float] = {None: inf, b"": inf}

    def is_unsaved(self, record: ConsumerRecord) -> bool:
        """Return whether the record is later than its user's stored state. It may still be one that was rejected.

        Feedback is always saved at once, and so is a user's first record. So a key without a row is of a user who has
        been forgotten, or whose records were forwarded.
        """
        if record.headers and (origin := headers.forwarded_from(record)):
            is_news = note_origin(self.origins, origin)
            if not is_news or origin.topic == self._feedback_topic:
                return False
        if (saved_offset := self._saved_offsets.get(record.key)) is None:
            row = self._replica.row(record.key)
            saved_offset = self._saved_offsets[record.key] = row.offset if row else inf
        return bool(record.offset > saved_offset)
