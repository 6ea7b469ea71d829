"""One user's turn: their stored state and their share of the inbox go through both steps. No I/O."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from stream_app.assignment.step import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.records.feedback import Forget
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.records.sessions import DaySession, SolverInput
from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.embedded.inbox import Entry
from stream_app.runtimes.served import Verdict
from stream_app.tracking.state import TrackState
from stream_app.tracking.step import Tracked, Tracker


@dataclass
class Outcome:
    """All that a turn changes. A state or a model of None stays as it was."""

    user_id: str
    forgotten: bool = False
    """Erase what was stored first: the rest came after the forget."""
    state: bytes | None = None
    due_s: float | None = None
    model: bytes | None = None
    published: list[Visit | Presence] = field(default_factory=list)
    tracked: Tracked = field(default_factory=Tracked)
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    solves: list[tuple[float, bool, float]] = field(default_factory=list)
    """For each day, the seconds that it took, whether it was proven optimal, and its midnight."""


class Turn:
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
        self._model: UserModel | None = None  # most turns close no stay, and need none
        self._model_changed = False
        self._solved = 0
        self._outcome = Outcome(user_id)

    def take(self, entries: Sequence[Entry]) -> Self:
        for message, source, received_s, ticket in entries:
            tracked = self._outcome.tracked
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
                self._outcome = Outcome(message.user_id, True, verdicts={**self._outcome.verdicts, ticket: "applied"})
            else:
                self._solve_what_is_tracked()
                refused = self._assign(message)
                self._outcome.verdicts[ticket] = refused[0] if refused else "applied"
            tracked.rejected[earlier:] = [record.from_source(source) for record in tracked.rejected[earlier:]]
        return self

    def finish(self, tick_s: float | None) -> Outcome:
        outcome = self._outcome
        if self._state and tick_s is not None:
            self._tracker.tick(self._state, tick_s, outcome.tracked)
        self._solve_what_is_tracked()
        outcome.tracked.rejected = [record.from_source("tracker") for record in outcome.tracked.rejected]
        if self._state:
            outcome.state, outcome.due_s = self._state.encode(), self._tracker.due_s(self._state)
        if self._model and self._model_changed:
            outcome.model = self._model.encode()
        return outcome

    def _solve_what_is_tracked(self) -> None:
        tracked = self._outcome.tracked
        if self._state:
            self._tracker.advance(self._state, tracked)
        for message in tracked.messages[self._solved :]:
            self._assign(message)
        self._solved = len(tracked.messages)

    def _assign(self, message: SolverInput) -> Sequence[Rejected]:
        outcome = self._outcome
        if self._model is None:
            saved = self._load_model()
            self._model = UserModel(outcome.user_id) if saved is None else UserModel.decode(saved)
        began = time.perf_counter()
        assigned = self._assigner.step(self._model, message)
        if isinstance(message, DaySession):
            outcome.solves.append((time.perf_counter() - began, assigned.optimal, message.until.timestamp()))
        self._model_changed |= assigned.changed
        outcome.published += [*assigned.presence, *assigned.visits]
        outcome.tracked.rejected += assigned.rejected
        return assigned.rejected
