"""The track step on one partition of track-points, and the schedule of ticks that close its quiet users' days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any

import orjson
from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import checked_id
from stream_app.records.errors import RecordError
from stream_app.records.feedback import Feedback, Forget, parse_feedback
from stream_app.records.fixes import Upload, parse_track_record
from stream_app.records.times import epoch_seconds
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.rows import UserRow, compress, decompress
from stream_app.runtimes.kafka.tables.state_table import Replica
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import StatefulPartition, check_key, json_of, user_in_key
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.tracker import Tracker

MAX_UNANSWERED_TICKS = 200
"""Ticks sent and not yet read back. At midnight the rest wait, so that fixes keep flowing in between."""

Clock = Callable[[], float]
_LOG_APPEND_TIME = 1
_ADVANCE_FROM_FIXES = 20  # fewer wait for the checkpoint; more are best used while still in the processor's cache


class TickSchedule:
    """When each user of a partition next needs a tick."""

    def __init__(self) -> None:
        self._due_s: dict[bytes, float] = {}
        self._queued_s: dict[bytes, float] = {}
        self._queue: list[tuple[float, bytes]] = []
        self._unanswered: set[bytes] = set()

    def set(self, key: bytes, due_s: float | None) -> None:
        """Set the epoch time of a user's next tick; None cancels it.

        Most calls only put a tick off. Its entry in the queue is then left to be moved when it comes up.
        """
        if due_s is None:
            self._due_s.pop(key, None)
            return
        self._due_s[key] = due_s
        if due_s < self._queued_s.get(key, due_s + 1):
            self._queued_s[key] = due_s
            heappush(self._queue, (due_s, key))

    def take_due(self, now_s: float) -> list[bytes]:
        """Return the users whose tick is due, within `MAX_UNANSWERED_TICKS`. None comes up again before `answer`."""
        due = []
        while self._queue and len(self._unanswered) < MAX_UNANSWERED_TICKS:
            queued_s, key = self._queue[0]
            if queued_s > now_s:
                break
            heappop(self._queue)
            if self._queued_s.get(key) != queued_s:
                continue
            del self._queued_s[key]
            due_s = self._due_s.get(key)
            if due_s is None or due_s > now_s:
                self.set(key, due_s)
            elif key not in self._unanswered:
                self._unanswered.add(key)
                due.append(key)
        return due

    def answer(self, key: bytes) -> None:
        """Note that the user's tick has been read back. Their next one must then be `set`."""
        self._unanswered.discard(key)


@dataclass(slots=True)
class _User:
    key: bytes
    state: TrackState
    offset: int = -1
    """Of the last record that took effect; -1 for a user of whom nothing is kept."""


class TrackerPartition(StatefulPartition):
    """Runs the track step on one partition of track-points, and sends feedback on to the solver in order."""

    def __init__(
        self, partition: TopicPartition, outbox: Outbox, replica: Replica, tracker: Tracker, clock: Clock
    ) -> None:
        super().__init__(partition, outbox, replica)
        self._tracker, self._clock = tracker, clock
        self._out = TrackerOutput()
        self._awake: dict[bytes, _User] = {}
        """Decoded states. A tick means that the user has gone quiet, and takes them out."""
        self._touched: dict[bytes, _User] = {}
        self._ticked: set[bytes] = set()
        self._tick_schedule = TickSchedule()
        for key, row in replica.rows():
            self._tick_schedule.set(key, row.due_s)

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Apply uploads, flushes, ticks and feedback in order, and return how many records it took.

        It stops early when the outbox is full, or at a forget that must wait.
        """
        touched, out, accept = self._touched, self._out, self._tracker.accept
        for index, record in enumerate(records):
            try:
                origin = headers.forwarded_from(record) if record.headers else None
                value = json_of(record)
                if origin and origin.topic == self.outbox.topics.feedback:
                    feedback = parse_feedback(value)
                    if isinstance(feedback, Forget) and self.must_wait(index):
                        return index
                    if not self.is_repeat(origin):
                        self._pass_on(feedback, record.offset, origin)
                    continue
                if origin and self.is_repeat(origin):
                    continue
                if type(value) is dict and value.get("type") == "tick" and "lat" not in value:
                    self._tick(record, value)
                    continue
                message = parse_track_record(value)
                user = touched.get(record.key)
                if user is None or user.state.user_id != message.user_id:
                    user = self._user_of(record, message.user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
                continue
            if user is None or record.offset <= user.offset:
                continue
            user.offset = record.offset
            if type(message) is Upload:
                # A time that the producer set could be anything, so then the worker's own clock has to do.
                received_s = record.timestamp / 1000 if record.timestamp_type == _LOG_APPEND_TIME else self._clock()
                accept(user.state, message, received_s, out)
                if len(message.fixes) >= _ADVANCE_FROM_FIXES:
                    self._tracker.advance(user.state, out)
            else:
                self._tracker.flush(user.state, out)
            if out.messages or out.rejected:
                self._emit(user, record)
                if self.outbox.is_full():
                    return index + 1
        return len(records)

    async def compute(self) -> None:
        """Run the detector over the queued fixes of each user touched since the last checkpoint."""
        for user in self._touched.values():
            self._advance(user)
        metrics.count_tracked(self._out)
        self._out = TrackerOutput()

    def changed_rows(self) -> dict[bytes, bytes | None]:
        """Return the rows of users touched since the last call, and schedule their next ticks. None erases the user."""
        rows: dict[bytes, bytes | None] = {}
        for key, user in self._touched.items():
            due_s = self._tracker.due_s(user.state)
            self._tick_schedule.set(key, due_s)
            rows[key] = (
                UserRow(user.offset, compress(user.state.encode()), due_s).encode() if user.offset >= 0 else None
            )
            if due_s is None:
                del self._awake[key]
        for key in self._ticked:
            self._awake.pop(key, None)
        self._touched, self._ticked = {}, set()
        return rows

    def ticks(self) -> list[tuple[bytes, bytes]]:
        """Return the keys and values of the ticks that are due, to be appended to this partition.

        Behind all that has arrived, they close no day early.
        """
        now_s = self._clock()
        due = self._tick_schedule.take_due(now_s)
        return [(key, orjson.dumps({"user_id": key.decode(), "type": "tick", "time": now_s})) for key in due]

    def _user_of(self, record: ConsumerRecord, user_id: str) -> _User | None:
        check_key(record, user_id)
        return self._touch(user_id) if record.key in self._awake or self.belongs_here(record, user_id) else None

    def _touch(self, user_id: str) -> _User:
        key = user_id.encode()
        if (user := self._awake.get(key)) is None:
            row = self.replica.row(key)
            user = _User(key, TrackState.decode(decompress(row.payload)), row.offset) if row else None
            user = self._awake[key] = user or _User(key, TrackState(user_id))
        self._touched[key] = user
        return user

    def _tick(self, record: ConsumerRecord, value: dict[str, Any]) -> None:
        now_s = epoch_seconds(value.get("time"))
        if (user := self._user_of(record, checked_id(value.get("user_id"), "user_id"))) is None:
            return
        self._tick_schedule.answer(user.key)
        self._ticked.add(user.key)
        if 0 <= user.offset < record.offset:
            user.offset = record.offset
            self._tracker.tick(user.state, now_s, self._out)
            self._emit(user)

    def _pass_on(self, feedback: Feedback, offset: int, origin: headers.Origin) -> None:
        """The solver hears it after all that the user's earlier fixes led to."""
        key = feedback.user_id.encode()
        if key in self._touched:
            self._advance(self._touched[key])
        cause = headers.numbered(headers.CAUSE, offset)
        self.outbox.add(self.outbox.topics.day_sessions, key, feedback.encode(), cause, origin.header())
        if isinstance(feedback, Forget) and (user := self._touch(feedback.user_id)).offset < offset:
            user.state, user.offset = TrackState(feedback.user_id), -1

    def _advance(self, user: _User) -> None:
        self._tracker.advance(user.state, self._out)
        if self._out.messages or self._out.rejected:
            self._emit(user)

    def _emit(self, user: _User, record: ConsumerRecord | None = None) -> None:
        out, cause = self._out, headers.numbered(headers.CAUSE, user.offset)
        for message in out.messages:
            self.outbox.add(self.outbox.topics.day_sessions, user.key, message.encode(), cause)
        for rejected in out.rejected:
            # A jump in time shows only after later fixes, when the record that brought it is no longer known.
            known = record is not None and rejected.reason != "time_jump"
            source = headers.first_written(record) if known else "{}/{}".format(*self.topic_partition)
            self.outbox.add_rejected(rejected.from_source(str(source)))
        metrics.count_outputs(out)
        out.messages, out.rejected = [], []
