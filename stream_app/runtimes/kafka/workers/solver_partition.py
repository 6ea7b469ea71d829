"""The assign step on one partition of day-sessions."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import checked_id
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.rows import UserRow
from stream_app.runtimes.kafka.tables.state_table import Replica
from stream_app.runtimes.kafka.workers import solve_jobs
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import StatefulPartition, check_key, json_of, user_in_key

Submit = Callable[[bytes], Awaitable[bytes]]
_NO_ROW = UserRow(-1, b"")


@dataclass(slots=True)
class _User:
    row: UserRow
    floor: int
    records: list[ConsumerRecord] = field(default_factory=list)
    changed: bool = False


class SolverPartition(StatefulPartition):
    """Runs the assign step on one partition of day-sessions. `submit` sends a job to the process pool."""

    def __init__(self, partition: TopicPartition, outbox: Outbox, replica: Replica, submit: Submit) -> None:
        super().__init__(partition, outbox, replica)
        self._submit = submit
        self._users: dict[bytes, _User] = {}

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        """Queue records by user, without repeats, and return how many it took. Stops at a forget that must wait."""
        for index, record in enumerate(records):
            try:
                value = json_of(record)
                user_id = checked_id(value.get("user_id") if type(value) is dict else None, "user_id")
                check_key(record, user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
                continue
            if value.get("action") == "forget" and self.must_wait(index):
                return index
            origin = headers.forwarded_from(record)
            if not (origin and self.is_repeat(origin)) and self.belongs_here(record, user_id):
                self._queue(record, value.get("action"))
        return len(records)

    async def compute(self) -> None:
        """Solve each user's queued records in the pool, wait for them all, and put the results in the outbox."""
        await asyncio.gather(*(self._solve(key, user) for key, user in self._users.items() if user.records))

    def changed_rows(self) -> dict[bytes, bytes | None]:
        """Return the rows of users whose model has changed since the last call. None erases the user."""
        users, self._users = self._users, {}
        return {key: user.row.encode() if user.row.payload else None for key, user in users.items() if user.changed}

    def _queue(self, record: ConsumerRecord, action: object) -> None:
        """A tracker that starts over sends its messages again. The step knows a repeated day by its sequence, but
        a forget restarts that, and other feedback would change what a repeated stay event is called."""
        if (user := self._users.get(record.key)) is None:
            row = self.replica.row(record.key) or _NO_ROW
            user = self._users[record.key] = _User(row, row.floor)
        cause = headers.number(record, headers.CAUSE)
        if cause is not None:
            if cause < self.progress.floor:
                return
            if action == "forget":
                self.progress.floor = cause
        if record.offset <= user.row.offset or (cause is not None and cause < user.floor):
            return
        if action == "forget":
            self._users[record.key] = _User(_NO_ROW, _NO_ROW.floor, changed=True)
            return
        if action and cause is not None:
            user.floor = cause
        user.records.append(record)

    async def _solve(self, key: bytes, user: _User) -> None:
        job = solve_jobs.request(key.decode(), user.row.payload, [record.value for record in user.records])
        results, payload = solve_jobs.read_reply(await self._submit(job))
        if payload:
            user.row, user.changed = UserRow(user.records[-1].offset, payload, floor=user.floor), True
        for record, result in zip(user.records, results, strict=True):
            self._publish(record, result)

    def _publish(self, record: ConsumerRecord, result: solve_jobs.SolveResult) -> None:
        topics, cause = self.outbox.topics, headers.numbered(headers.INPUT_OFFSET, record.offset)
        for visit, status in zip(result.visits, result.statuses, strict=True):
            self.outbox.add(topics.visits, record.key, visit.encode(), cause)
            metrics.VISITS.labels(status).inc()
        for presence in result.presence:
            self.outbox.add(topics.presence, record.key, presence.encode(), cause)
        for rejected in map(Rejected.model_validate_json, result.rejected):
            self.outbox.add_rejected(rejected.from_source(str(headers.first_written(record))))
            metrics.count_rejected([rejected.reason])
        if result.solve:
            seconds, optimal, midnight_s = result.solve
            metrics.count_solve(seconds, optimal, time.time() - midnight_s)
