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
from stream_app.records.fixes import Flush, Upload, parse_track_record, plain_upload
from stream_app.records.times import epoch_seconds
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import StoreRows, UserRow
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import StatefulPartition, check_key, json_of, user_in_key
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker, UserTracker

MAX_UNANSWERED_TICKS = 200
"""Ticks sent and not yet read back. At midnight the rest wait, so that fixes keep flowing in between."""

Clock = Callable[[], float]
_LOG_APPEND_TIME = 1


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
    step: UserTracker
    offset: int = -1
    """Of the last record that took effect; -1 for a user of whom nothing is kept."""
    forgotten: bool = False
    """Their stored rows are still to be deleted."""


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
            self._schedule(key, tracker.due_s(row.due_s, row.logged_since_s))

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Apply uploads, flushes, ticks and feedback in order, and return how many records it took.

        It stops early when the outbox is full, or at a forget that must wait.
        """
        touched, out = self._touched, self._out
        for index, record in enumerate(records):
            try:
                origin = headers.forwarded_from(record) if record.headers else None
                message: Upload | Flush | None = None if origin else plain_upload(record.value or b"")
                value = None if message else json_of(record)
                if origin and origin.topic == self.outbox.topics.feedback:
                    feedback = parse_feedback(value)
                    if isinstance(feedback, Forget) and self.must_wait(index):
                        return index
                    if not self.is_repeat(origin):
                        self._pass_on(feedback, record, origin)
                    continue
                if origin and self.is_repeat(origin):
                    continue
                if type(value) is dict and value.get("type") == "tick" and "lat" not in value:
                    self._tick(record, value)
                    continue
                message = message or parse_track_record(value)
                user = touched.get(record.key)
                if user is None or user.step.user_id != message.user_id:
                    user = self._user_of(record, message.user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
                continue
            if user is None or record.offset <= user.offset:
                continue
            user.offset = record.offset
            if isinstance(message, Upload):
                user.step.accept(message, self._received_s(record), out)
            else:
                user.step.flush(message.receipt, out)
            if out.messages or out.rejected:
                self._emit(user, record)
                if self.outbox.is_full():
                    return index + 1
        return len(records)

    async def compute(self) -> None:
        """Advance the users touched since the last checkpoint, and schedule their next ticks."""
        for key, user in self._touched.items():
            user.step.advance(self._out)
            if self._out.messages or self._out.rejected:
                self._emit(user)
            self._schedule(key, user.step.due_s())
        self.continue_busy_users(lambda user_id: _tick_record(user_id, self._clock()))
        metrics.count_tracked(self._out)
        self._out = TrackerOutput()

    def changed_rows(self) -> dict[bytes, bytes | None]:
        """Return the rows of the users touched since the last call. None deletes one."""
        writes: dict[bytes, bytes | None] = {}
        for key, user in self._touched.items():
            step, changes = user.step, user.step.rows.take_changes()
            if changes or user.forgotten:
                rows = StoreRows(self.replica.store, key)
                writes |= rows.erasures() if user.forgotten else {}
                writes |= {rows.key(name): value for name, value in changes.items()}
            row = UserRow(user.offset, step.encode(), step.work_due_s(), step.state.logged_since_s)
            writes[key] = row.encode() if user.offset >= 0 else None
            if row.due_s is None or user.forgotten or key in self._ticked:
                del self._awake[key]
        self._touched, self._ticked = {}, set()
        return writes

    def ticks(self) -> list[tuple[bytes, bytes]]:
        """Return the keys and values of the ticks that are due, to be appended to this partition.

        Behind all that has arrived, they close no day early.
        """
        now_s = self._clock()
        return [(key, _tick_record(key.decode(), now_s)) for key in self._tick_schedule.take_due(now_s)]

    def _schedule(self, key: bytes, due_s: float | None) -> None:
        (self.busy_users.add if due_s == 0 else self.busy_users.discard)(key)
        self._tick_schedule.set(key, due_s or None)

    def _received_s(self, record: ConsumerRecord) -> float:
        # A time that the producer set could be anything, so then the worker's own clock has to do.
        return float(record.timestamp / 1000) if record.timestamp_type == _LOG_APPEND_TIME else self._clock()

    def _user_of(self, record: ConsumerRecord, user_id: str) -> _User | None:
        check_key(record, user_id)
        return self._touch(user_id, record) if record.key in self._awake or self.belongs_here(record, user_id) else None

    def _touch(self, user_id: str, record: ConsumerRecord) -> _User:
        key = user_id.encode()
        if (user := self._awake.get(key)) is None:
            row, rows = self.replica.row(key), UserRows(StoreRows(self.replica.store, key))
            step = self._tracker.open(user_id, row.payload or b"?" if row else None, rows, self._received_s(record))
            user = self._awake[key] = _User(key, step, row.offset if row else -1)
        self._touched[key] = user
        return user

    def _tick(self, record: ConsumerRecord, value: dict[str, Any]) -> None:
        now_s = epoch_seconds(value.get("time"))
        if (user := self._user_of(record, checked_id(value.get("user_id"), "user_id"))) is None:
            return
        self._tick_schedule.answer(user.key)
        self.continued_users.discard(user.key)
        self._ticked.add(user.key)
        if 0 <= user.offset < record.offset:
            user.offset = record.offset
            user.step.tick(now_s, self._out)
            self._emit(user)

    def _pass_on(self, feedback: Feedback, record: ConsumerRecord, origin: headers.Origin) -> None:
        user_id, key = feedback.user_id, feedback.user_id.encode()
        if not isinstance(feedback, Forget):
            if (user := self._touch(user_id, record)).offset < record.offset:
                user.offset = record.offset
                user.step.pass_on(feedback, str(origin), "", self._out)
                self._emit(user)
            return
        cause = headers.numbered(headers.CAUSE, record.offset)
        self.outbox.add(self.outbox.topics.day_sessions, key, feedback.encode(), cause, origin.header())
        if (row := self.replica.row(key)) is None or row.offset < record.offset:
            self._touched[key] = self._awake[key] = _User(key, self._tracker.open(user_id), forgotten=True)

    def _emit(self, user: _User, record: ConsumerRecord | None = None) -> None:
        out, cause = self._out, headers.numbered(headers.CAUSE, max(user.offset, self.progress.position))
        for message in out.messages:
            self.outbox.add(self.outbox.topics.day_sessions, user.key, message.encode(), cause)
        source = headers.first_written(record) if record else "{}/{}".format(*self.topic_partition)
        for rejected in out.rejected:
            self.outbox.add_rejected(rejected.from_source(str(source)))
        metrics.count_outputs(out)
        out.messages, out.rejected = [], []


def _tick_record(user_id: str, now_s: float) -> bytes:
    return orjson.dumps({"user_id": user_id, "type": "tick", "time": now_s})
