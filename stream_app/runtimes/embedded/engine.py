"""A round of work: read the head of the inbox, give each user a turn, and save it all in one transaction.

The transaction that saves the states and the visits also deletes the inbox rows that they came from. So a crash at any
point loses nothing and applies nothing twice.
"""

import logging
import traceback
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from sqlite3 import Connection, Error

from stream_app.assignment.step import Assigner
from stream_app.records.errors import RecordError, StateVersionError
from stream_app.records.feedback import Forget
from stream_app.records.rejected import Rejected
from stream_app.runtimes.embedded import inbox
from stream_app.runtimes.embedded.turn import Outcome, Turn
from stream_app.runtimes.store import events, rejects, upkeep
from stream_app.tracking.step import Tracker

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
class Round:
    now_s: float
    last_row: int = 0
    size_bytes: int = 0
    more: bool = False
    """Work was left for the next round."""
    outcomes: list[Outcome] = field(default_factory=list)


class Engine:
    def __init__(self, tracker: Tracker, assigner: Assigner) -> None:
        self._tracker = tracker
        self._assigner = assigner

    def work(self, db: Connection, now_s: float) -> Round:
        done = Round(now_s)
        shares: defaultdict[str, list[inbox.Entry]] = defaultdict(list)
        rows = db.execute("SELECT id, received_s, body FROM inbox ORDER BY id")
        for row_id, received_s, body in rows:
            if done.size_bytes >= ROUND_BYTES:
                done.more = True
                break
            done.last_row, done.size_bytes = row_id, done.size_bytes + len(body)
            for entry in inbox.decode(body, received_s):
                shares[entry.message.user_id or ""].append(entry)
        rows.close()
        # Time passes only once the inbox is empty, so a backlog never closes a day early.
        tick_s = None if done.more else now_s
        due = db.execute("SELECT user_id FROM states WHERE due_s <= ? ORDER BY due_s LIMIT ?", (tick_s, ROUND_TICKS))
        due_users: list[str] = [user_id for (user_id,) in due]
        done.more |= len(due_users) == ROUND_TICKS
        for user_id in dict.fromkeys([*shares, *due_users]):
            done.outcomes += self._turns(db, user_id, shares[user_id], tick_s)
        return done

    def _turns(self, db: Connection, user_id: str, entries: list[inbox.Entry], tick_s: float | None) -> list[Outcome]:
        row = db.execute("SELECT state FROM states WHERE user_id = ?", (user_id,)).fetchone()
        return self._isolated(db, Outcome(user_id, state=row and row[0]), entries, tick_s)

    def _isolated(
        self, db: Connection, before: Outcome, entries: list[inbox.Entry], tick_s: float | None
    ) -> list[Outcome]:
        """A fault in a step sets the one entry that meets it aside, so that it cannot hold up everyone for ever."""
        user_id = before.user_id

        def load_model() -> bytes | None:
            if before.model or before.forgotten:
                return before.model
            row = db.execute("SELECT deflated FROM models WHERE user_id = ?", (user_id,)).fetchone()
            return zlib.decompress(row[0]) if row else None

        try:
            # Erasing must work even where the state cannot be read.
            state = None if entries and isinstance(entries[0].message, Forget) else before.state
            return [Turn(user_id, state, load_model, self._tracker, self._assigner).take(entries).finish(tick_s)]
        except (StateVersionError, Error):
            raise
        except Exception as error:
            if len(entries) + (tick_s is not None) <= 1:
                return [_failed(before, entries, tick_s, error)]
        half = (len(entries) + 1) // 2
        first = self._isolated(db, before, entries[:half], None)
        between = before
        for outcome in first:
            kept = Outcome(user_id, forgotten=True) if outcome.forgotten else between
            between = Outcome(user_id, kept.forgotten, outcome.state or kept.state, model=outcome.model or kept.model)
        return first + self._isolated(db, between, entries[half:], tick_s)


def _failed(before: Outcome, entries: list[inbox.Entry], tick_s: float | None, error: Exception) -> Outcome:
    # The error's own text might hold a position.
    log.error("a step failed with %s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
    if tick_s is not None:
        return Outcome(before.user_id, state=before.state, due_s=tick_s + RETRY_TICK_S)
    outcome = Outcome(before.user_id)
    cause = RecordError("bad_record", f"the server could not work through this record: {type(error).__name__}")
    for message, source, _, ticket in entries:
        outcome.verdicts[ticket] = rejected = Rejected.of(cause, message.encode(), before.user_id or None, source)
        outcome.tracked.rejected.append(rejected)
    return outcome


def save(db: Connection, done: Round) -> None:
    for outcome in done.outcomes:
        user_id = outcome.user_id
        if outcome.forgotten:
            _erase(db, user_id)
        if outcome.state:
            db.execute("REPLACE INTO states VALUES (?, ?, ?)", (user_id, outcome.due_s, outcome.state))
            events.note_user(db, user_id)
        if outcome.model:
            db.execute("REPLACE INTO models VALUES (?, ?)", (user_id, zlib.compress(outcome.model, 1)))
        for record in outcome.published:
            events.append(db, record, done.now_s)
        if outcome.tracked.rejected:
            rejects.append(db, outcome.tracked.rejected, done.now_s)
    db.execute("DELETE FROM inbox WHERE id <= ?", (done.last_row,))


def _erase(db: Connection, user_id: str) -> None:
    db.execute("DELETE FROM states WHERE user_id = ?", (user_id,))
    db.execute("DELETE FROM models WHERE user_id = ?", (user_id,))
    events.erase(db, user_id)
    rejects.erase(db, user_id)
    upkeep.request_scrub(db)
