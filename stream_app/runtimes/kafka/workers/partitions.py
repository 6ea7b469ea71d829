"""How a worker handles its input partitions: the base classes, checks on a record, and forwarding feedback.

A `StatefulPartition` changes the stage's table. A forwarder only moves feedback or someone else's fixes into
track-points, which gives each user one order of events.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import MAX_TEXT_LENGTH, load_json
from stream_app.records.errors import RecordError
from stream_app.records.feedback import parse_feedback
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import PROGRESS_KEY, TopicIdentity, note_origin
from stream_app.runtimes.kafka.workers.outbox import Outbox

log = logging.getLogger(__name__)

_REWRITTEN_BYTES = 4 * 2**20
"""In one checkpoint."""
_MISPLACED = {
    "partitioner": "A producer to %s does not use Kafka's partitioner, so its records are forwarded, which is slower. "
    "With librdkafka, set partitioner=murmur2_random",
    "no_key": "A producer to %s sends no key, so its records are forwarded, which is slower. Key them by user_id",
}


def json_of(record: ConsumerRecord) -> Any:
    """Parse a record's value as JSON. Raises RecordError if it has none, or it cannot be parsed."""
    if record.value is None:
        raise RecordError("bad_record", "the record has no value; to erase a user, send the feedback action forget")
    return load_json(record.value)


def check_key(record: ConsumerRecord, user_id: str) -> None:
    """Raise RecordError if the record has a key that is not `user_id`."""
    if record.key and record.key != user_id.encode():
        raise RecordError("key_mismatch", "the record's key is not its user_id")


def user_in_key(record: ConsumerRecord) -> str | None:
    """Return the user id in a record's key, or None if there is none. It is for records whose value cannot say."""
    try:
        user_id: str = (record.key or b"").decode()
    except UnicodeDecodeError:
        return None
    return user_id if 0 < len(user_id) <= MAX_TEXT_LENGTH else None


class InputPartition(ABC):
    """Handles the records of one assigned partition, and puts what follows from them in the outbox."""

    def __init__(self, partition: TopicPartition, outbox: Outbox) -> None:
        self.topic_partition, self.outbox = partition, outbox
        self.position = 0
        """The offset to take next."""
        self.acknowledged: int | None = None
        self.taken_bytes = 0
        """Of the records' values, since the partition was opened."""

    def skip_to(self, position: int) -> None:
        """Go on at a later offset, without the records in between."""
        self.position = position

    def state_end(self) -> int | None:
        """Return how much of the changelog the work so far rests on, or None if it needs no state."""
        return None

    @abstractmethod
    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Handle records in order, and return how many it took. If not all, a checkpoint must come next."""


class StatefulPartition(InputPartition):
    """A partition whose records change the table. What it does depends only on them and their order."""

    def __init__(self, partition: TopicPartition, outbox: Outbox, replica: Replica) -> None:
        super().__init__(partition, outbox)
        self.replica = replica
        self.progress = replica.progress()
        self.position = self.progress.position
        self.changed_rows: dict[bytes, bytes | None] = {}
        """The encoded rows for the next checkpoint, by key. None deletes one."""
        self.busy_users: set[bytes] = set()
        """Those with work left over."""
        self.continued_users: set[bytes] = set()
        """Those for whom a record that goes on with it has been sent, and not yet read back."""
        self._rewrite: tuple[int, list[bytes]] | None = None
        """The changelog's end when writing all rows again began, and the keys that are left."""

    @abstractmethod
    async def compute(self) -> None:
        """Finish the work on the records taken, so that the outbox and `changed_rows` have all that follows."""

    def advance_progress(self, rows_follow: bool) -> bool:
        """Bring `progress` up to date if it must be written, as it must if `rows_follow`. Return whether it must."""
        must_write = rows_follow or self.position != self.progress.position
        self.progress.position = self.position
        return must_write

    def state_end(self) -> int:
        """Return how much of the changelog the work so far rests on."""
        return self.replica.mark.end

    def note_changelog_start(self, changelog: str, first: int) -> None:
        """If retention has deleted rows from the changelog, say so, and begin to write all that are here again."""
        if first <= self.progress.whole_from or self._rewrite:
            return
        where = changelog, self.topic_partition.partition
        if (lost := self.replica.mark.start - self.progress.whole_from) > 0:
            metrics.LOST_STATE.inc(lost)
            log.error(
                "Retention has deleted %d records of %s/%d, so users may lack fixes, visits and verdicts. Set "
                "cleanup.policy=compact on it, and `sojourn import` your last export",
                lost,
                *where,
            )
        else:
            log.warning("Retention has deleted state from %s/%d; restoring it. Set cleanup.policy=compact", *where)
        self._rewrite = self.replica.mark.end, self.replica.all_keys()

    def writes(self, topics: TopicIdentity) -> dict[bytes, bytes | None]:
        """Return what a checkpoint must log, if anything: disputed rows, changed rows, and last the progress."""
        disputed, changed, self.changed_rows = self.replica.disputed, self.changed_rows, {}
        is_tied = self.progress.topics == topics or not self.position  # state of an earlier release names no topics
        if not self.advance_progress(bool(changed or disputed or self._rewrite) or not is_tied):
            return {}
        for value in changed.values():
            if value:
                metrics.STATE_BYTES.observe(len(value))
        self.progress.topics = topics
        metrics.STALE_STATES.inc(len(disputed))
        again = {key: self.replica.store.get(key) for key in disputed - {PROGRESS_KEY}}
        again |= self._next_rewrites()
        return {**again, **changed, PROGRESS_KEY: self.progress.encode()}

    def _next_rewrites(self) -> dict[bytes, bytes | None]:
        if not self._rewrite:
            return {}
        (began_at, keys), rows, size_bytes = self._rewrite, dict[bytes, bytes | None](), 0
        while keys and size_bytes < _REWRITTEN_BYTES:
            key = keys.pop()
            rows[key] = self.replica.store.get(key)
            size_bytes += len(rows[key] or b"")
        if not keys:
            self.progress.whole_from, self._rewrite = began_at, None
        return rows

    def continue_busy_users(self, record_for: Callable[[str], bytes]) -> None:
        """Append a record to this partition for each user with work left over.

        Other users' input gets in between, and the lag stays above zero until the work is done.
        """
        for key in sorted(self.busy_users - self.continued_users):
            self.outbox.add(self.topic_partition.topic, key, record_for(key.decode()))
        self.continued_users |= self.busy_users

    def must_wait(self, index: int) -> bool:
        """Return whether a forget at `index` of the records being taken must wait for a checkpoint.

        A forget comes first in its checkpoint, so that no replay starts before it once it has acted.
        """
        return index > 0 or self.position != self.progress.position

    def is_repeat(self, origin: headers.Origin) -> bool:
        """Return whether the record from `origin` was forwarded here before, and note it if not."""
        return not note_origin(self.progress.origins, origin)

    def belongs_here(self, record: ConsumerRecord, user_id: str) -> bool:
        """Return whether the record is on its user's partition, and forward it there if not.

        One without a key is always forwarded, and gets its key.
        """
        topic = self.topic_partition.topic
        if record.key and partition_of(record.key, self.outbox.partitions[topic]) == self.topic_partition.partition:
            return True
        cause = "partitioner" if record.key else "no_key"
        _warn_once(_MISPLACED[cause], topic)
        metrics.FORWARDED.labels(cause).inc()
        self.outbox.forward(record, topic, user_id)
        return False


@cache
def _warn_once(message: str, topic: str) -> None:
    log.warning(message, topic)


class FeedbackForwarder(InputPartition):
    """Forwards a partition of the feedback topic into track-points."""

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Forward valid feedback and reject the rest. It always takes all the records."""
        for record in records:
            try:
                feedback = parse_feedback(json_of(record))
                check_key(record, feedback.user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
            else:
                self.outbox.forward(record, self.outbox.topics.track_points, feedback.user_id, feedback.encode())
        return len(records)
