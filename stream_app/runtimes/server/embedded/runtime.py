"""The one-process runtime, as the HTTP server sees it."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from zipfile import ZipFile

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_record import own_places_in
from stream_app.formats.exports import write_user
from stream_app.formats.phones.delivery import Delivery
from stream_app.places.tiles import Tile
from stream_app.records.feedback import Feedback
from stream_app.records.fixes import Flush
from stream_app.records.places import Place
from stream_app.records.spellings import Spellings
from stream_app.records.visits import Visit
from stream_app.runtimes import metrics
from stream_app.runtimes.server import event_log
from stream_app.runtimes.server.embedded import inbox, rounds, user_tiles
from stream_app.runtimes.server.embedded.user_update import UserChanges
from stream_app.runtimes.server.interface import Clock, FeedbackResult, ServerRuntime, StageLag
from stream_app.runtimes.user_export import export_of
from stream_app.storage.sqlite import SqliteRows
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.tracker import Tracker

ROUND_EVERY_S = 0.5  # a user's uploads within this time share one write of their state
FEEDBACK_WAIT_S = 5
_BURST_FROM_BYTES = 200_000
_BURST_LOOK_S = 0.1
_BURST_LOOKS = 50
_BULK_FIXES = 1000
_BULK_AHEAD_BYTES = 500_000
_BULK_WAIT_S = 5
_SCHEMAS = inbox.SCHEMA + rounds.SCHEMA, rounds.SCHEMA_2, event_log.SCHEMA_2, user_tiles.SCHEMA

log = logging.getLogger(__name__)


class Embedded(ServerRuntime):
    """The runtime that runs both steps in the server's own process, on one SQLite file in `data_dir`."""

    def __init__(self, data_dir: Path, tracker: Tracker, assigner: Assigner, clock: Clock = time.time) -> None:
        super().__init__(data_dir / "sojourn.db", _SCHEMAS, clock)
        self.spellings = self._spellings = Spellings(self.database.read_now(rounds.users_beyond_ascii))
        self._inbox = inbox.Inbox(self.database, clock)
        self._engine = rounds.Engine(tracker, assigner)
        self._awaited: dict[str, asyncio.Future[FeedbackResult]] = {}
        self._results: dict[str, list[str]] = {}
        """By user: the tickets that have been applied, and are answered once the user has no work left over."""
        self._urgent = asyncio.Event()
        self._one_round_at_a_time = asyncio.Lock()
        self._one_export_at_a_time = asyncio.Lock()
        self._fault: str | None = None

    async def run(self) -> None:
        """Work through the inbox in rounds until cancelled. While the store cannot be written, it keeps trying."""
        self._inbox.waiting_bytes = (await self.database.read(inbox.backlog)).size_bytes
        while True:
            self._urgent.clear()
            try:
                more = True
                while more:
                    await self._let_a_burst_in()
                    async with self._one_round_at_a_time:
                        more = await self._round()
                self._fault = None
            except sqlite3.OperationalError as error:  # such as a full disk, which passes
                if self._fault is None:
                    log.error("the store cannot be written, and work waits: %s", error)
                self._fault = f"the store cannot be written: {error}"
            with suppress(TimeoutError):
                async with asyncio.timeout(ROUND_EVERY_S):
                    await self._urgent.wait()

    def use_assigner(self, assigner: Assigner) -> None:
        """Solve with these places and weights from the next user's turn on. Any thread may call it."""
        self._engine.assigner = assigner

    async def catch_up(self) -> None:
        """Work through all that has been acknowledged, and all that is due by the clock, and then return."""
        async with self._one_round_at_a_time:
            while await self._round():
                pass

    async def submit(self, delivery: Delivery, source: str) -> None:
        """Add a delivery to the inbox, and wait until it is on disk. Raises UnavailableError otherwise."""
        for record in delivery.records:
            record.user_id = self._spellings.adopt(record.user_id)
        messages: list[inbox.Message] = [*delivery.records, *delivery.rejected]
        if delivery.fix_count >= _BULK_FIXES:
            await self._wait_for_room()
        if messages:
            await self._inbox.append([inbox.encode(message, source) for message in messages])
        self.totals["fixes"] += delivery.fix_count
        if delivery.fix_count >= _BULK_FIXES or any(isinstance(record, Flush) for record in delivery.records):
            self._urgent.set()

    async def give_feedback(self, feedback: Feedback, source: str) -> FeedbackResult:
        """Store feedback like `submit`, and return its result, or "queued" if that takes over `FEEDBACK_WAIT_S`."""
        feedback = feedback.model_copy(update={"user_id": self._spellings.adopt(feedback.user_id)})
        return await self._result_of(feedback, source, FEEDBACK_WAIT_S)

    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once they have no work left over."""
        await self._result_of(Flush(self._spellings.resolve(user_id)), "", None)

    async def solve_again(self, tiles_by_user: Mapping[str, list[Tile]]) -> None:
        """Queue users' days in these tiles to be solved again, as durably as `submit`."""
        await self._inbox.append([inbox.encode(inbox.NewPlaces(*it), "places") for it in tiles_by_user.items()])
        self._urgent.set()

    async def export(self, user_id: str, archive: ZipFile) -> bool:
        """Add a user to an export as they are at one moment, and return whether anything is kept about them."""

        def write(db: sqlite3.Connection) -> bool:
            stored = rounds.stored_user(db, user_id)
            if is_known := bool(stored.state or stored.model()):
                write_user(archive, export_of(user_id, stored))
            return is_known

        async with self._one_export_at_a_time:  # each holds one of the few threads that read
            return await self.database.read(write)

    def own_places(self, db: sqlite3.Connection, user_id: str) -> list[Place]:
        """Return the places that a user has added, from the solver's own row."""
        return list(own_places_in(UserRows(SqliteRows(db, user_id, "solver"))).values())

    async def stages(self) -> list[StageLag]:
        """Return the inbox's backlog, with one more for each user who has work left over, as a single stage."""
        (waiting, _, oldest_s), busy = await self.database.read(
            lambda db: (inbox.backlog(db), rounds.count_busy_users(db))
        )
        age_s = 0.0 if oldest_s is None else max(0.0, self.clock() - oldest_s)
        return [StageLag("tracker and solver", waiting + busy, age_s)]

    async def refresh_metrics(self) -> None:
        """Set the lag gauges from the inbox's backlog."""
        (stage,) = await self.stages()
        metrics.LAG_RECORDS.labels("embedded", "inbox", 0).set(stage.waiting)
        metrics.LAG_SECONDS.labels("embedded", "inbox", 0).set(stage.oldest_age_s)

    def unready_reason(self) -> str | None:
        """Return the reason if the inbox is full or the store cannot be written, or else None."""
        return self._inbox.refusal() or self._fault

    async def _result_of(self, message: Feedback | Flush, source: str, wait_s: float | None) -> FeedbackResult:
        ticket = secrets.token_hex(8)
        self._awaited[ticket] = result = asyncio.get_running_loop().create_future()
        try:
            await self._inbox.append([inbox.encode(message, source, ticket)])
            self._urgent.set()
            await asyncio.wait([result], timeout=wait_s)
            return result.result() if result.done() else "queued"
        finally:
            self._awaited.pop(ticket, None)

    async def _wait_for_room(self) -> None:
        """Large uploads are taken only as fast as they are worked through, or live fixes would queue behind them."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_BULK_WAIT_S):
                while self._inbox.waiting_bytes > _BULK_AHEAD_BYTES and not self.unready_reason():
                    await asyncio.sleep(0.01)

    async def _let_a_burst_in(self) -> None:
        """Work competes with uploads for the interpreter. It can wait a little, and their senders cannot.

        Taking turns also needs a quarter less time in all than passing the interpreter to and fro.
        """
        for _ in range(_BURST_LOOKS if self._inbox.waiting_bytes > _BURST_FROM_BYTES else 0):
            began, waiting_bytes = time.thread_time(), self._inbox.waiting_bytes
            await asyncio.sleep(_BURST_LOOK_S)
            is_busy = time.thread_time() - began >= _BURST_LOOK_S / 3
            if self._awaited or not is_busy or self._inbox.waiting_bytes - waiting_bytes < _BURST_FROM_BYTES:
                return

    async def _round(self) -> bool:
        now_s = self.clock()
        done = await self.database.read(lambda db: self._engine.work(db, now_s))
        if done.changes_by_user:
            await self.database.write(lambda db: rounds.save(db, done))
        self._inbox.waiting_bytes -= done.size_bytes
        for changes in done.changes_by_user:
            self._count(changes)
        await self.upkeep.run(now_s)  # before feedback is answered, so that an applied forget has left no trace
        for changes in done.changes_by_user:
            self._answer(changes)
        return done.more

    def _answer(self, changes: UserChanges) -> None:
        applied = self._results.pop(changes.user_id, [])
        applied += [ticket for ticket, result in changes.results.items() if result == "applied"]
        answers: dict[str, FeedbackResult] = {key: it for key, it in changes.results.items() if it != "applied"}
        if changes.busy:
            self._results[changes.user_id] = [ticket for ticket in applied if ticket in self._awaited]
        else:
            answers |= dict.fromkeys(applied, "applied")
        for ticket, result in answers.items():
            if awaited := self._awaited.pop(ticket, None):
                awaited.set_result(result)

    def _count(self, changes: UserChanges) -> None:
        self.announce(changes.published, changes.tracked.rejected)
        metrics.count_tracked(changes.tracked)
        for solve in changes.solves:
            metrics.count_solve(*solve, self.clock())
        for record in changes.published:
            if isinstance(record, Visit):
                metrics.VISITS.labels(record.status).inc()
        if changes.state:
            metrics.STATE_BYTES.observe(len(changes.state))
