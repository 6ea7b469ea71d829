"""The assign step on one partition of day-sessions."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import checked_id
from stream_app.records.day_sessions import Resume
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import StoreRows, UserRow
from stream_app.runtimes.kafka.workers import solve_jobs
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import StatefulPartition, check_key, json_of, user_in_key
from stream_app.runtimes.process_pool import Ask
from stream_app.storage.user_rows import MemoryRows

Submit = Callable[[bytes, Ask], Awaitable[bytes]]
_NO_ROW = UserRow(-1, b"")


@dataclass(slots=True)
class _User:
    row: UserRow
    records: list[ConsumerRecord] = field(default_factory=list)
    forgotten: bool = False


class SolverPartition(StatefulPartition):
    """Gathers each user's records between checkpoints, and has the process pool apply them as one job."""

    def __init__(self, partition: TopicPartition, outbox: Outbox, replica: Replica, submit: Submit) -> None:
        super().__init__(partition, outbox, replica)
        self._submit = submit
        self._users: dict[bytes, _User] = {}
        self.busy_users = {key for key, row in replica.rows() if row.due_s == 0}

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Queue each record for its user, and return how many it took. It stops early at a forget that must wait."""
        for index, record in enumerate(records):
            try:
                value = json_of(record)
                user_id = checked_id(value.get("user_id") if type(value) is dict else None, "user_id")
                check_key(record, user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
                continue
            is_forget = value.get("action") == "forget"
            if is_forget and self.must_wait(index):
                return index
            origin = headers.forwarded_from(record)
            if not (origin and self.is_repeat(origin)) and self.belongs_here(record, user_id):
                self._queue(record, is_forget, value.get("type") == "resume")
        return len(records)

    async def compute(self) -> None:
        """Run each user's job, put its outputs in the outbox, and ask to go on with the users who have work left."""
        users, self._users = self._users, {}
        await asyncio.gather(*(self._solve(key, user) for key, user in users.items()))
        self.continue_busy_users(lambda user_id: Resume(user_id=user_id).encode())

    def _queue(self, record: ConsumerRecord, is_forget: bool, is_resume: bool) -> None:
        """A tracker that starts over sends its messages again. The step knows a repeat by its sequence number, but a
        forget restarts those."""
        if (cause := headers.number(record, headers.CAUSE)) is not None:
            if cause < self.progress.floor:
                return
            if is_forget:
                self.progress.floor = cause
        user = self._users.get(record.key) or _User(self.replica.row(record.key) or _NO_ROW)
        if is_resume:
            self.continued_users.discard(record.key)
            if not user.row.payload:  # they have been forgotten since
                return
        if record.offset > user.row.offset:
            self._users[record.key] = user = _User(_NO_ROW, forgotten=True) if is_forget else user
            user.records += [] if is_forget else [record]

    async def _solve(self, key: bytes, user: _User) -> None:
        rows = StoreRows(self.replica.store, key)
        self.busy_users.discard(key)
        if user.forgotten:
            self.changed_rows |= {**rows.erasures(), key: None}
        if not user.records:
            return
        job = solve_jobs.SolveJob(key.decode(), user.row.payload, [record.value for record in user.records])
        answer = partial(solve_jobs.answer_from, MemoryRows() if user.forgotten else rows)
        reply = solve_jobs.decode_reply(await self._submit(solve_jobs.encode_job(job), answer))
        self.changed_rows |= {rows.key(name): value for name, value in reply.rows.items()}
        self.changed_rows[key] = UserRow(user.records[-1].offset, reply.model, 0.0 if reply.busy else None).encode()
        if reply.busy:
            self.busy_users.add(key)
        for record, result in zip(user.records, reply.results, strict=True):
            self._publish(record, result)

    def _publish(self, record: ConsumerRecord, result: solve_jobs.SolveResult) -> None:
        topics, cause = self.outbox.topics, headers.numbered(headers.INPUT_OFFSET, record.offset)
        for visit, status in zip(result.visits, result.statuses, strict=True):
            self.outbox.add(topics.visits, record.key, visit, cause)
            metrics.VISITS.labels(status).inc()
        for topic, values in ((topics.trips, result.trips), (topics.presence, result.presence)):
            for value in values:
                self.outbox.add(topic, record.key, value, cause)
        for rejected in map(Rejected.model_validate_json, result.rejected):
            self.outbox.add_rejected(rejected.from_source(str(headers.first_written(record))))
            metrics.count_rejected([rejected.reason])
        for solve in result.solves:
            metrics.count_solve(*solve, time.time())
