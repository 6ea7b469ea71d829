"""The track step on one partition of track-points.

A user is saved in the same checkpoint as anything that they send out, so a replay has nothing to send again. Records
that only move their state on are left unsaved for a while.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import orjson
from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import checked_id
from stream_app.records.errors import RecordError
from stream_app.records.feedback import Feedback, Forget, parse_feedback
from stream_app.records.fixes import Flush, PlainUpload, Upload, parse_track_record, plain_upload
from stream_app.records.times import epoch_seconds
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.replay_filter import ReplayFilter
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import ReplayStart, StoreRows, UserRow
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import StatefulPartition, check_key, json_of, user_in_key
from stream_app.runtimes.kafka.workers.tick_schedule import TickSchedule
from stream_app.runtimes.kafka.workers.unsaved import UnsavedLimits, UnsavedUsers
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker, UserTracker

log = logging.getLogger(__name__)

Clock = Callable[[], float]
_LOG_APPEND_TIME = 1
_USERS_AT_A_TIME = 100


class _Tick(NamedTuple):
    time_s: float
    user_id: str


@dataclass(slots=True)
class _User:
    key: bytes
    step: UserTracker
    offset: int = -1
    """Of the last record that took effect; -1 for a user of whom nothing is kept."""
    forgotten: bool = False
    """Their stored rows are still to be deleted."""
    ticked_at: int = -1
    """The offset of their last tick."""


class TrackerPartition(StatefulPartition):
    """Runs the track step on one partition of track-points, and sends feedback on to the solver in order."""

    def __init__(
        self,
        partition: TopicPartition,
        outbox: Outbox,
        replica: Replica,
        tracker: Tracker,
        clock: Clock,
        limits: UnsavedLimits,
    ) -> None:
        super().__init__(partition, outbox, replica)
        self._tracker, self._clock = tracker, clock
        self._out = TrackerOutput()
        self._awake: dict[bytes, _User] = {}
        """Decoded states. A user whose last record was a tick has gone quiet, and is taken out when saved."""
        self._touched: dict[bytes, _User] = {}
        """Since the last checkpoint."""
        self._unsaved = UnsavedUsers(limits)
        self._to_save: dict[bytes, None] = {}
        """In the next checkpoint."""
        self._must_save_all = self._must_write_progress = self._is_closing = False
        self._replay_filter: ReplayFilter | None = None
        self._tick_schedule = TickSchedule()
        for key, row in replica.rows():
            self._schedule(key, tracker.due_s(row.due_s, row.logged_since_s))

    @property
    def needs_checkpoint(self) -> bool:
        """Whether a replay or a skip has yet to be noted in the changelog."""
        return self._must_write_progress or self._must_save_all

    @property
    def unsaved_users(self) -> int:
        """How many users a clean stop would have to save."""
        return len(self._unsaved)

    def begin_replay(self, end: int) -> int:
        """Return the offset from which `replay` must be given the records, if they were worked through up to `end`."""
        start = self.progress.replay or ReplayStart(self.position, self.progress.origins)
        if start.position < end:
            self._replay_filter = ReplayFilter(self.replica, start, self.outbox.topics.feedback)
            self.progress.origins, self.position = self._replay_filter.origins, end
            self._must_write_progress = True
        return start.position

    def replay(self, records: Sequence[ConsumerRecord]) -> None:
        """Bring the users' states up to these records, which have been rejected, forwarded and counted already.

        Under other settings they can lead to messages. Those are news, and are numbered after all that were sent.
        """
        assert self._replay_filter
        self._reach(records[0])
        for record in filter(self._replay_filter.is_unsaved, records):
            with suppress(RecordError):
                self._apply(record)

    async def end_replay(self) -> None:
        """Finish the work on the records replayed, and leave their fixes out of the metrics."""
        await _for_each(self._touched, self._advance)
        self._out = TrackerOutput()

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Apply uploads, flushes, ticks and feedback in order, and return how many records it took.

        It stops early when the outbox is full, or at a forget that must wait.
        """
        waiting = len(self.outbox)
        self._reach(records[0])
        taken = self._take(records)
        self._must_write_progress |= len(self.outbox) > waiting
        return taken

    def skip_to(self, position: int) -> None:
        """Go on at a later offset. Everyone is saved, so that no replay crosses the gap."""
        super().skip_to(position)
        self._must_save_all = True

    def note_input_start(self, first: int) -> None:
        """If retention has deleted records that are still unsaved, say so and save them."""
        if (start := self._unsaved.replay_start()) and start.position < first:
            log.warning("Retention has deleted unsaved records of %s/%d; saving them now", *self.topic_partition)
            self._must_save_all = True

    def close(self) -> None:
        """Have the next checkpoint save everyone, so that the next owner need not replay."""
        self._is_closing = True

    async def compute(self) -> None:
        """Advance the users touched since the last checkpoint, and encode all who must be saved now."""
        await _for_each(self._touched, self._advance)
        save_all = self._must_save_all or self._is_closing
        due = self._unsaved.keys() if save_all else self._unsaved.due(self._clock(), self.taken_bytes)
        await _for_each(self._to_save | dict.fromkeys(due), self._save)
        self._touched, self._to_save, self._must_save_all = {}, {}, False
        self.continue_busy_users(lambda user_id: _tick_record(user_id, self._clock()))
        metrics.count_tracked(self._out)
        self._out = TrackerOutput()

    def advance_progress(self, rows_follow: bool) -> bool:
        """As for any partition, but records that are left unsaved move only the group's offset.

        Before the first of those, the progress must say that a replay is needed.
        """
        progress, start = self.progress, self._unsaved.replay_start()
        has_moved = self.position != progress.position
        if self._is_closing:
            must_write = has_moved or progress.replay is not None
        elif progress.replay is None:
            must_write = has_moved
        else:
            must_write = start is None and progress.replay.position != self.position
        if not (must_write or rows_follow or self._must_write_progress):
            return False
        progress.position, self._must_write_progress = self.position, False
        progress.replay = None if self._is_closing else start or ReplayStart(self.position, dict(progress.origins))
        return True

    def ticks(self) -> list[tuple[bytes, bytes]]:
        """Return the keys and values of the ticks that are due, to be appended to this partition.

        Behind all that has arrived, they close no day early.
        """
        now_s = self._clock()
        return [(key, _tick_record(key.decode(), now_s)) for key in self._tick_schedule.take_due(now_s)]

    def _advance(self, key: bytes) -> None:
        user, out = self._touched[key], self._out
        user.step.advance(out)
        if out.messages or out.rejected:
            self._emit(user)
        self._schedule(key, user.step.due_s())
        if user.forgotten or user.step.rows.has_changes:
            self._to_save[key] = None

    def _reach(self, record: ConsumerRecord) -> None:
        arrived_s = min(record.timestamp / 1000, self._clock())  # retention goes by the record's own time
        self._unsaved.reach(record.offset, self.progress.origins, arrived_s, self.taken_bytes)

    def _take(self, records: Sequence[ConsumerRecord]) -> int:
        apply = self._apply
        for index, record in enumerate(records):
            try:
                if record.headers and (origin := headers.forwarded_from(record)):
                    if origin.topic == self.outbox.topics.feedback:
                        feedback = parse_feedback(json_of(record))
                        if isinstance(feedback, Forget) and self._forget_must_wait(feedback, index):
                            return index
                        if not self.is_repeat(origin):
                            self._pass_on(feedback, record, origin)
                        continue
                    if self.is_repeat(origin):
                        continue
                if apply(record) and self.outbox.is_full():
                    return index + 1
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
        return len(records)

    def _apply(self, record: ConsumerRecord) -> bool:
        """Apply an upload, a flush or a tick, and return whether it led to outputs. Raises RecordError."""
        out, message = self._out, plain_upload(record.value or b"") or _unusual_message(record)
        user = self._touched.get(record.key)
        if user is None or user.step.user_id != message.user_id:
            user = self._user_of(record, message.user_id)
        if user is None:
            return False
        if type(message) is _Tick:
            self._tick(user, record.offset, message.time_s)
        elif record.offset > user.offset:
            user.offset = record.offset
            if type(message) is PlainUpload or type(message) is Upload:
                user.step.accept(message, self._received_s(record), out)
            elif type(message) is Flush:
                user.step.flush(message.receipt, out)
        if out.messages or out.rejected:
            self._emit(user, record)
            return True
        return False

    def _forget_must_wait(self, forget: Forget, index: int) -> bool:
        """Its user is saved first too, or a replay could send something of theirs after the forget."""
        if is_unsaved := (key := forget.user_id.encode()) in self._unsaved:
            self._to_save[key] = None
        must_wait = is_unsaved or self.must_wait(index)
        self._must_write_progress |= must_wait
        return must_wait

    def _save(self, key: bytes) -> None:
        user, rows = self._awake[key], StoreRows(self.replica.store, key)
        step = user.step
        self.changed_rows |= rows.erasures() if user.forgotten else {}
        self.changed_rows |= {rows.key(name): value for name, value in step.rows.take_changes().items()}
        row = UserRow(user.offset, step.encode(), step.work_due_s(), step.state.logged_since_s)
        self.changed_rows[key] = row.encode() if user.offset >= 0 else None
        self._unsaved.remove(key)
        if row.due_s is None or user.forgotten or user.ticked_at >= user.offset:
            del self._awake[key]

    def _schedule(self, key: bytes, due_s: float | None) -> None:
        (self.busy_users.add if due_s == 0 else self.busy_users.discard)(key)
        self._tick_schedule.set(key, due_s or None)

    def _received_s(self, record: ConsumerRecord) -> float:
        # A time that the producer set could be anything, so then the worker's own clock has to do.
        received_s: float = record.timestamp / 1000 if record.timestamp_type == _LOG_APPEND_TIME else self._clock()
        return received_s

    def _user_of(self, record: ConsumerRecord, user_id: str) -> _User | None:
        check_key(record, user_id)
        return self._touch(user_id, record) if record.key in self._awake or self.belongs_here(record, user_id) else None

    def _touch(self, user_id: str, record: ConsumerRecord) -> _User:
        key = user_id.encode()
        if (user := self._awake.get(key)) is None:
            row, rows = self.replica.row(key), UserRows(StoreRows(self.replica.store, key))
            step = self._tracker.open(user_id, row.payload or b"?" if row else None, rows, self._received_s(record))
            user = self._awake[key] = _User(key, step, row.offset if row else -1)
            if row is None:  # a replay, an export and a reprocess know users by their rows
                self._to_save[key] = None
        self._touched[key] = user
        self._unsaved.add(key)
        return user

    def _tick(self, user: _User, offset: int, now_s: float) -> None:
        self._tick_schedule.answer(user.key)
        self.continued_users.discard(user.key)
        user.ticked_at = offset
        if 0 <= user.offset < offset:
            user.offset = offset
            user.step.tick(now_s, self._out)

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
            self._unsaved.add(key)

    def _emit(self, user: _User, record: ConsumerRecord | None = None) -> None:
        self._to_save[user.key] = None
        out, cause = self._out, headers.numbered(headers.CAUSE, max(user.offset, self.progress.position))
        for message in out.messages:
            self.outbox.add(self.outbox.topics.day_sessions, user.key, message.encode(), cause)
        source = headers.first_written(record) if record else "{}/{}".format(*self.topic_partition)
        for rejected in out.rejected:
            self.outbox.add_rejected(rejected.from_source(str(source)))
        metrics.count_outputs(out)
        out.messages, out.rejected = [], []


async def _for_each(keys: Iterable[bytes], act: Callable[[bytes], None]) -> None:
    """With many users this takes seconds, in which the worker must still answer its health checks."""
    for count, key in enumerate(keys, 1):
        act(key)
        if count % _USERS_AT_A_TIME == 0:
            await asyncio.sleep(0)


def _unusual_message(record: ConsumerRecord) -> Upload | Flush | _Tick:
    value = json_of(record)
    if type(value) is dict and value.get("type") == "tick" and "lat" not in value:
        return _Tick(epoch_seconds(value.get("time")), checked_id(value.get("user_id"), "user_id"))
    return parse_track_record(value)


def _tick_record(user_id: str, now_s: float) -> bytes:
    return orjson.dumps({"user_id": user_id, "type": "tick", "time": now_s})
