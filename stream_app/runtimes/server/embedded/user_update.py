"""One user's share of a round: their stored state and their inbox entries go through both steps. It writes nothing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from stream_app.assignment.assigner import Assigner, Solve, UserSolver
from stream_app.assignment.repair import derive_again_in
from stream_app.records.day_sessions import Resume, SolverInput
from stream_app.records.feedback import Forget
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.runtimes.server.embedded.inbox import InboxEntry, NewPlaces
from stream_app.runtimes.server.event_log import Published
from stream_app.runtimes.server.interface import FeedbackResult
from stream_app.runtimes.stored_user import StoredUser
from stream_app.storage.user_rows import ChangedRows, RowChanges, UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker, UserTracker


@dataclass
class UserChanges:
    """All that an update changes. A state or a model of None stays as it was."""

    user_id: str
    forgotten: bool = False
    """Erase what was stored first: the rest came after the forget."""
    state: bytes | None = None
    due_s: float | None = None
    logged_since_s: float | None = None
    retry_s: float | None = None
    """When to try again a tick that failed."""
    busy: bool = False
    """One of the steps has work left over."""
    has_facts: bool = False
    """The user has fixes, days, verdicts or places."""
    tracker_rows: RowChanges = field(default_factory=dict)
    model: bytes | None = None
    solver_rows: RowChanges = field(default_factory=dict)
    published: list[Published] = field(default_factory=list)
    tracked: TrackerOutput = field(default_factory=TrackerOutput)
    results: dict[str, FeedbackResult] = field(default_factory=dict)
    """By ticket."""
    solves: list[Solve] = field(default_factory=list)

    def applied_to(self, stored: StoredUser) -> StoredUser:
        """Return the user as they will be once these changes are saved."""
        base = StoredUser() if self.forgotten else stored
        return StoredUser(
            self.state or base.state,
            ChangedRows(base.tracker_rows, self.tracker_rows),
            lambda: self.model or base.model(),
            ChangedRows(base.solver_rows, self.solver_rows),
            base.last_records,
            self.busy if self.state else base.busy,
        )


class UserUpdate:
    """Call `take` and then `finish`."""

    def __init__(self, user_id: str, stored: StoredUser, tracker: Tracker, assigner: Assigner, now_s: float) -> None:
        self._stored, self._tracker, self._assigner, self._now_s = stored, tracker, assigner, now_s
        self._tracking: UserTracker | None = None
        self._solving: UserSolver | None = None  # most updates close no stay, and need none
        self._solved = 0
        self._changes = UserChanges(user_id)

    def take(self, entries: Sequence[InboxEntry]) -> Self:
        """Apply the user's inbox entries in order."""
        for message, source, received_s, ticket in entries:
            changes, tracked = self._changes, self._changes.tracked
            earlier = len(tracked.rejected)
            if isinstance(message, Upload):
                self._user_tracker().accept(message, received_s, tracked)
            elif isinstance(message, Flush):
                if self._tracking or self._stored.state:
                    self._user_tracker().flush("", tracked)
                changes.results[ticket] = "applied"
            elif isinstance(message, NewPlaces):
                if self._tracking or self._stored.state:
                    self._user_tracker()  # its state is what says that the user has work left over
                    derive_again_in(self._user_solver().record, message.tiles)
            elif isinstance(message, Rejected):
                tracked.rejected.append(message)
            elif isinstance(message, Forget):
                self._stored, self._tracking, self._solving, self._solved = StoredUser(), None, None, 0
                self._changes = UserChanges(message.user_id, True, results={**changes.results, ticket: "applied"})
            else:
                self._user_tracker().pass_on(message, source, ticket, tracked)
                self._solve_what_is_tracked()
            tracked.rejected[earlier:] = [record.from_source(source) for record in tracked.rejected[earlier:]]
        return self

    def finish(self, tick_s: float | None) -> UserChanges:
        """Do a slice of what is left over or due by `tick_s`, if that is given, and return all that has changed."""
        changes, stored = self._changes, self._stored
        if not (self._tracking or (stored.state and tick_s is not None)):
            changes.busy = stored.busy
            return changes
        tracking = self._user_tracker()
        tracking.advance(changes.tracked)
        if tick_s is not None:
            tracking.tick(tick_s, changes.tracked)
        self._solve_what_is_tracked()
        if stored.busy and tick_s is not None:
            self._assign([Resume(user_id=changes.user_id)])
        changes.tracked.rejected = [record.from_source("tracker") for record in changes.tracked.rejected]
        changes.state, changes.tracker_rows = tracking.encode(), tracking.rows.take_changes()
        changes.due_s, changes.logged_since_s = tracking.work_due_s(), tracking.state.logged_since_s
        changes.busy = tracking.state.busy or (self._solving.busy if self._solving else stored.busy)
        changes.has_facts = bool(tracking.state.newest)
        if self._solving:
            changes.has_facts = changes.has_facts or self._solving.record.has_facts
            changes.model, changes.solver_rows = self._solving.encode(), self._solving.rows.take_changes()
        return changes

    def _user_tracker(self) -> UserTracker:
        if self._tracking is None:
            rows = UserRows(self._stored.tracker_rows)
            self._tracking = self._tracker.open(self._changes.user_id, self._stored.state, rows, self._now_s)
        return self._tracking

    def _solve_what_is_tracked(self) -> None:
        messages = self._changes.tracked.messages
        if news := messages[self._solved :]:
            self._assign(news)
        self._solved = len(messages)

    def _user_solver(self) -> UserSolver:
        if self._solving is None:
            stored, rows = self._stored, UserRows(self._stored.solver_rows)
            self._solving = self._assigner.open(
                self._changes.user_id, stored.model(), rows, stored.last_records, time.perf_counter
            )
        return self._solving

    def _assign(self, messages: Sequence[SolverInput]) -> None:
        changes = self._changes
        for out in self._user_solver().steps(messages):
            changes.solves += out.solves
            changes.published += [*out.presence, *out.visits, *out.trips]
            changes.tracked.rejected += out.rejected
            changes.results |= {ticket: refusal or "applied" for ticket, refusal in out.answers.items()}
