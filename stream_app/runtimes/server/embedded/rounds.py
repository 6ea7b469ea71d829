"""A round of work: read the head of the inbox, update each user, and save it all in one transaction.

`Engine.work` reads a round, and runs a `UserUpdate` for each user, which gives their `UserChanges`. `save` writes the
states and the visits, and deletes the inbox rows that they came from. So a crash at any point loses nothing and applies
nothing twice.
"""

import logging
import time
import traceback
import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from sqlite3 import Connection, Error
from typing import Self

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.records.day_sessions import DaySession, SolverInput
from stream_app.records.errors import RecordError, StateVersionError
from stream_app.records.feedback import Forget
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.server import event_log, reject_store, upkeep
from stream_app.runtimes.server.embedded import inbox
from stream_app.runtimes.server.embedded.inbox import InboxEntry
from stream_app.runtimes.server.interface import FeedbackResult
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.tracker import Tracker

ROUND_BYTES = 2_000_000
ROUND_TICKS = 100
RETRY_TICK_S = 3600

SCHEMA = """
CREATE TABLE states (user_id TEXT PRIMARY KEY, due_s REAL, state BLOB NOT NULL);
CREATE INDEX states_by_due ON states (due_s) WHERE due_s IS NOT NULL;
CREATE TABLE models (user_id TEXT PRIMARY KEY, deflated BLOB NOT NULL);
"""

log = logging.getLogger(__name__)


@dataclass
class UserChanges:
    """All that one user's update changes. A state or a model of None stays as it was."""

    user_id: str
    forgotten: bool = False
    """Erase what was stored first: the rest came after the forget."""
    state: bytes | None = None
    due_s: float | None = None
    model: bytes | None = None
    published: list[Visit | Presence] = field(default_factory=list)
    tracked: TrackerOutput = field(default_factory=TrackerOutput)
    feedback_results: dict[str, FeedbackResult] = field(default_factory=dict)
    solves: list[tuple[float, bool, float]] = field(default_factory=list)
    """For each day, the seconds that it took, whether it was proven optimal, and its midnight."""


class UserUpdate:
    """Runs one user's inbox entries through both steps, in memory. Call `take` and then `finish`."""

    def __init__(
        self,
        user_id: str,
        state: bytes | None,
        load_model: Callable[[], bytes | None],
        tracker: Tracker,
        assigner: Assigner,
    ) -> None:
        self._tracker = tracker
        self._assigner = assigner
        self._load_model = load_model
        self._state = None if state is None else TrackState.decode(state)
        self._model: UserModel | None = None  # most updates close no stay, and need none
        self._model_changed = False
        self._solved = 0
        self._changes = UserChanges(user_id)

    def take(self, entries: Sequence[InboxEntry]) -> Self:
        """Apply inbox entries in order. Feedback acts after all that the fixes before it led to."""
        for message, source, received_s, ticket in entries:
            tracked = self._changes.tracked
            earlier = len(tracked.rejected)
            if isinstance(message, Upload):
                self._state = self._state or TrackState(message.user_id)
                self._tracker.accept(self._state, message, received_s, tracked)
            elif isinstance(message, Flush):
                if self._state:
                    self._tracker.flush(self._state, tracked)
            elif isinstance(message, Rejected):
                tracked.rejected.append(message)
            elif isinstance(message, Forget):
                self._state, self._model, self._model_changed, self._solved = None, UserModel(message.user_id), False, 0
                self._changes = UserChanges(
                    message.user_id, True, feedback_results={**self._changes.feedback_results, ticket: "applied"}
                )
            else:
                self._solve_what_is_tracked()
                rejected = self._assign(message)
                self._changes.feedback_results[ticket] = rejected[0] if rejected else "applied"
            tracked.rejected[earlier:] = [record.from_source(source) for record in tracked.rejected[earlier:]]
        return self

    def finish(self, tick_s: float | None) -> UserChanges:
        """Tick at epoch time `tick_s` unless it is None, solve what is tracked, and return the changes."""
        changes = self._changes
        if self._state and tick_s is not None:
            self._tracker.tick(self._state, tick_s, changes.tracked)
        self._solve_what_is_tracked()
        changes.tracked.rejected = [record.from_source("tracker") for record in changes.tracked.rejected]
        if self._state:
            changes.state, changes.due_s = self._state.encode(), self._tracker.due_s(self._state)
        if self._model and self._model_changed:
            changes.model = self._model.encode()
        return changes

    def _solve_what_is_tracked(self) -> None:
        tracked = self._changes.tracked
        if self._state:
            self._tracker.advance(self._state, tracked)
        for message in tracked.messages[self._solved :]:
            self._assign(message)
        self._solved = len(tracked.messages)

    def _assign(self, message: SolverInput) -> Sequence[Rejected]:
        changes = self._changes
        if self._model is None:
            saved = self._load_model()
            self._model = UserModel(changes.user_id) if saved is None else UserModel.decode(saved)
        began = time.perf_counter()
        assigned = self._assigner.step(self._model, message)
        if isinstance(message, DaySession):
            changes.solves.append((time.perf_counter() - began, assigned.optimal, message.until.timestamp()))
        self._model_changed |= assigned.changed
        changes.published += [*assigned.presence, *assigned.visits]
        changes.tracked.rejected += assigned.rejected
        return assigned.rejected


@dataclass
class Round:
    """The result of one round: how much of the inbox it used, and each user's changes."""

    now_s: float
    last_row: int = 0
    size_bytes: int = 0
    more: bool = False
    """Work was left for the next round."""
    changes_by_user: list[UserChanges] = field(default_factory=list)


class Engine:
    """Works out rounds from the stored inbox and states, without writing anything."""

    def __init__(self, tracker: Tracker, assigner: Assigner) -> None:
        self._tracker = tracker
        self._assigner = assigner

    def work(self, db: Connection, now_s: float) -> Round:
        """Update the users at the head of the inbox and those due for a tick, and return the round for `save`.

        Raises StateVersionError for stored state that this release cannot read.
        """
        done = Round(now_s)
        entries_by_user: defaultdict[str, list[InboxEntry]] = defaultdict(list)
        rows = db.execute("SELECT id, received_s, body FROM inbox ORDER BY id")
        for row_id, received_s, body in rows:
            if done.size_bytes >= ROUND_BYTES:
                done.more = True
                break
            done.last_row, done.size_bytes = row_id, done.size_bytes + len(body)
            for entry in inbox.decode(body, received_s):
                entries_by_user[entry.message.user_id or ""].append(entry)
        rows.close()
        # Time passes only once the inbox is empty, so a backlog never closes a day early.
        tick_s = None if done.more else now_s
        due = db.execute("SELECT user_id FROM states WHERE due_s <= ? ORDER BY due_s LIMIT ?", (tick_s, ROUND_TICKS))
        due_users: list[str] = [user_id for (user_id,) in due]
        done.more |= len(due_users) == ROUND_TICKS
        for user_id in dict.fromkeys([*entries_by_user, *due_users]):
            done.changes_by_user += self._update_user(db, user_id, entries_by_user[user_id], tick_s)
        return done

    def _update_user(
        self, db: Connection, user_id: str, entries: list[InboxEntry], tick_s: float | None
    ) -> list[UserChanges]:
        (state,) = db.execute("SELECT state FROM states WHERE user_id = ?", (user_id,)).fetchone() or (None,)
        return self._isolated(db, UserChanges(user_id, state=state), entries, tick_s)

    def _isolated(
        self, db: Connection, before: UserChanges, entries: list[InboxEntry], tick_s: float | None
    ) -> list[UserChanges]:
        """A fault in a step sets the one entry that meets it aside, so that it cannot hold up everyone for ever."""
        user_id = before.user_id

        def load_model() -> bytes | None:
            if before.model or before.forgotten:
                return before.model
            (deflated,) = db.execute("SELECT deflated FROM models WHERE user_id = ?", (user_id,)).fetchone() or (None,)
            return None if deflated is None else zlib.decompress(deflated)

        try:
            # Erasing must work even where the state cannot be read.
            state = None if entries and isinstance(entries[0].message, Forget) else before.state
            return [UserUpdate(user_id, state, load_model, self._tracker, self._assigner).take(entries).finish(tick_s)]
        except (StateVersionError, Error):
            raise
        except Exception as error:
            if len(entries) + (tick_s is not None) <= 1:
                return [_failed(before, entries, tick_s, error)]
        half = (len(entries) + 1) // 2
        first = self._isolated(db, before, entries[:half], None)
        between = before
        for changes in first:
            kept = UserChanges(user_id, forgotten=True) if changes.forgotten else between
            between = UserChanges(
                user_id, kept.forgotten, changes.state or kept.state, model=changes.model or kept.model
            )
        return first + self._isolated(db, between, entries[half:], tick_s)


def _failed(before: UserChanges, entries: list[InboxEntry], tick_s: float | None, error: Exception) -> UserChanges:
    # The error's own text might hold a position.
    log.error("a step failed with %s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
    if tick_s is not None:
        return UserChanges(before.user_id, state=before.state, due_s=tick_s + RETRY_TICK_S)
    changes = UserChanges(before.user_id)
    cause = RecordError("bad_record", f"the server could not work through this record: {type(error).__name__}")
    for message, source, _, ticket in entries:
        changes.feedback_results[ticket] = rejected = Rejected.of(
            cause, message.encode(), before.user_id or None, source
        )
        changes.tracked.rejected.append(rejected)
    return changes


def save(db: Connection, done: Round) -> None:
    """Write a round's changes, and delete the inbox rows that it used. Call it within one transaction."""
    for changes in done.changes_by_user:
        user_id = changes.user_id
        if changes.forgotten:
            _erase(db, user_id)
        if changes.state:
            db.execute("REPLACE INTO states VALUES (?, ?, ?)", (user_id, changes.due_s, changes.state))
            event_log.note_user(db, user_id)
        if changes.model:
            db.execute("REPLACE INTO models VALUES (?, ?)", (user_id, zlib.compress(changes.model, 1)))
        for record in changes.published:
            event_log.append(db, record, done.now_s)
        if changes.tracked.rejected:
            reject_store.append(db, changes.tracked.rejected, done.now_s)
    db.execute("DELETE FROM inbox WHERE id <= ?", (done.last_row,))


def _erase(db: Connection, user_id: str) -> None:
    db.execute("DELETE FROM states WHERE user_id = ?", (user_id,))
    db.execute("DELETE FROM models WHERE user_id = ?", (user_id,))
    event_log.erase(db, user_id)
    reject_store.erase(db, user_id)
    upkeep.request_scrub(db)
