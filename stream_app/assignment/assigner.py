"""The assign step: one user's days, stay events and feedback in; visits, trips, presence and rejects out.

Work is done in slices, so that one user's years of history hold up nobody else. While `UserSolver.busy`, the runtime
sends it `Resume` messages.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

from stream_app.assignment import format_1
from stream_app.assignment.candidates import outside
from stream_app.assignment.day_solver import DaySolver
from stream_app.assignment.feedback import FeedbackHandler, span_of
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import Model
from stream_app.assignment.models.paper import PaperModel
from stream_app.assignment.repair import derive_again, repair
from stream_app.assignment.trips.publisher import TripPublisher
from stream_app.assignment.user_model import UserModel
from stream_app.assignment.user_record import UserRecord
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import (
    DaySession,
    Flushed,
    PassedFeedback,
    Resume,
    SolverInput,
    StayEvent,
    TrackerMessage,
    decode_solver_input,
)
from stream_app.records.day_set import LAST_DAY, DaySet, day_number
from stream_app.records.errors import DamagedValueError, InputError, RecordError
from stream_app.records.feedback import Feedback, Forget, Label, Reprocess
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected
from stream_app.records.stored import decode_stored, encode_stored, is_format_1
from stream_app.records.times import local_time
from stream_app.records.trips import Trip
from stream_app.records.user_cache import clear_user_caches
from stream_app.records.visits import Presence, Visit, visit_id
from stream_app.storage.user_rows import RowQueue, UserRows

SLICE_DAYS = 32
"""How many days one step solves at the most, besides those that its feedback covers."""
_LIGHT_WORK_PER_SOLVE = 4
_KEPT_RECEIPTS = 16
_MESSAGES_AT_ONCE = 32


class Solve(NamedTuple):
    """How one day's solve went."""

    seconds: float
    optimal: bool
    midnight_s: float | None
    """The day's midnight, if this was its first solve."""


@dataclass(slots=True)
class AssignerOutput:
    """What one step has to publish."""

    visits: list[Visit] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
    presence: list[Presence] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    answers: dict[str, Rejected | None] = field(default_factory=dict)
    """By ticket, for the feedback that this step applied: why it was refused, or None."""
    solves: list[Solve] = field(default_factory=list)


class Assigner:
    """The places and the model, which all users share."""

    def __init__(
        self,
        places: PlaceIndex,
        personal: Mapping[str, Sequence[Place]],
        model: str | Model = "default",
        weights: Path | None = None,
        min_visit_s: float | None = None,
    ) -> None:
        self.places, self.personal = places, personal
        if weights and model != "default":
            raise InputError("fitted weights belong to the default model")
        if model == "default":
            model = DefaultModel(Weights.read(weights), min_visit_s)
        elif model == "paper":
            model = PaperModel(min_visit_s=min_visit_s)
        elif isinstance(model, str):
            raise InputError(f"there is no model {model!r}: choose default or paper")
        self.model: Model = model

    def open(
        self,
        user_id: str,
        stored: bytes | None = None,
        rows: UserRows | None = None,
        last_records: Callable[[], Iterable[Visit]] = tuple,
        timer: Callable[[], float] = float,
    ) -> "UserSolver":
        """Return the step for one user, from what `UserSolver.encode` gave. Without that the user is new.

        A model of format 1 is migrated, with the help of the user's `last_records`, and a damaged one is rebuilt from
        the rows. Raises StateVersionError for a later format. `timer` gives the seconds for `Solve`.
        """
        rows, user, old = rows or UserRows(), None if stored else UserModel(), None
        with suppress(DamagedValueError):
            if stored and is_format_1(stored):
                old = format_1.decode(stored)
            elif stored:
                user = decode_stored(stored, UserModel)
        record = UserRecord(user_id, user or UserModel(), rows, self.model)
        if stored and not (user or old):
            rows.set_aside("model", stored)
            if rows.names("visit/"):
                repair(record)
            else:  # it was of format 1
                old = format_1.OldModel(-1, "", [], [], [], [])
        if old:
            format_1.migrate(old, last_records(), record)
        return UserSolver(self, record, timer)

    def clear_caches(self) -> None:
        """Drop all that is remembered of the users who have been solved. Call it after each piece of work."""
        self.places.clear_searches()
        clear_user_caches()


class UserSolver:
    """The assign step for one user. It changes the user's model and rows, which are stored together."""

    def __init__(self, assigner: Assigner, record: UserRecord, timer: Callable[[], float]) -> None:
        self.record, self.user, self.rows, self._timer = record, record.user, record.rows, timer
        declared = assigner.personal.get(record.user_id, ())
        self._days = DaySolver(record, assigner.places, declared)
        self._feedback = FeedbackHandler(record, assigner.places, declared)
        self._held = RowQueue(record.rows, "held")
        self.trips = TripPublisher(record)
        self.finds_trips = True
        """A run in memory that wants only visits may turn this off."""

    @property
    def busy(self) -> bool:
        """Whether work is left over for a `Resume`."""
        return self.user.busy

    def encode(self) -> bytes:
        """Return the user's model, to be stored together with `rows.take_changes()`."""
        return encode_stored(self.user)

    def step(self, message: SolverInput) -> AssignerOutput:
        """Apply one message, and do a slice of the work that is waiting. A repeat from the tracker changes nothing.

        A forget is for the runtime to carry out, by deleting the user's model and rows.
        """
        out, user = AssignerOutput(), self.user
        if isinstance(message, StayEvent):
            return self._name_stays([message])
        if isinstance(message, TrackerMessage) and not self._is_new(message):
            return out
        if isinstance(message, DaySession):
            self.record.take_session(message)
        elif isinstance(message, Flushed) or (user.has_held and not isinstance(message, Resume)):
            self._held.push(message.encode())
            user.has_held = True
        elif not isinstance(message, Resume):
            self._apply(message, out)
        return self._finish(out, 0 if isinstance(message, DaySession) and message.more else SLICE_DAYS)

    def steps(self, messages: Iterable[SolverInput]) -> Iterator[AssignerOutput]:
        """Do what `step` does for each message, in less time.

        Stay events in a row share one output, and so do days that say more will follow.
        """
        for step_for_many, run in groupby(messages, self._step_for_many):
            if step_for_many is None:
                yield from map(self.step, run)
            while step_for_many and (some := list(islice(run, _MESSAGES_AT_ONCE))):
                yield step_for_many(some)

    def add_labels(self, labels: Sequence[Label], complete: bool, days: Iterable[DaySession] = ()) -> AssignerOutput:
        """Apply many labels at once. If they are `complete`, there was no visit in the time between them.

        `days` are stored first. That is quicker than a step for them, as their history is worked out only once.
        """
        out = AssignerOutput()
        for session in filter(self._is_new, days):
            self.record.take_session(session)
        for label in labels:
            self._apply(label, out)
        if labels and complete and not out.rejected:  # the stay under a refused label must not count as no visit
            spans = [span_of(label) for label in labels]
            for gap in outside((min(spans)[0], max(end_s for _, end_s in spans)), spans, shortest_s=1):
                with suppress(RecordError):
                    self._feedback.reject_time(gap)
        return self._finish(out, 0)

    def _step_for_many(self, message: SolverInput) -> Callable[[list[Any]], AssignerOutput] | None:
        # A verdict's visit may be revised by each day.
        if isinstance(message, DaySession) and message.more and not self.record.verdicts:
            return self._take_days
        return self._name_stays if isinstance(message, StayEvent) else None

    def _take_days(self, sessions: list[DaySession]) -> AssignerOutput:
        return self.add_labels((), complete=False, days=sessions)

    def _apply(self, message: PassedFeedback | Feedback, out: AssignerOutput) -> None:
        passed = message if isinstance(message, PassedFeedback) else None
        feedback, refusal = message.feedback if isinstance(message, PassedFeedback) else message, None
        try:
            if isinstance(feedback, Reprocess):
                derive_again(self.record, day_number(feedback.since) if feedback.since else 0)
            elif not isinstance(feedback, Forget):
                self._feedback.apply(feedback)
        except RecordError as error:
            refusal = Rejected.of(error, feedback.encode(), self.record.user_id, passed.source if passed else "")
            out.rejected.append(refusal)
        if passed and passed.ticket:
            out.answers[passed.ticket] = refusal

    def _finish(self, out: AssignerOutput, budget: float) -> AssignerOutput:
        """Work until the budget of days is spent, taking held messages whenever no day is stale."""
        record, user = self.record, self.user
        while True:
            record.propagate()
            budget = self._work(out, budget)
            out.visits += (visits := record.publisher.take_records(record.is_rejected))
            out.trips += self.trips.retract_after(visits)
            budget = self._route(out, budget)
            if self.rows.damaged:
                repair(record)
                out.rejected += self.rows.report_damage(record.user_id, "solver")
            elif user.has_stale_days or not user.has_held or budget <= 0:
                return out
            else:
                self._release_one(out)
                budget -= 1 / _LIGHT_WORK_PER_SOLVE

    def _release_one(self, out: AssignerOutput) -> None:
        message = (raw := self._held.pop()) and decode_solver_input(raw)
        self.user.has_held = bool(self._held)
        if isinstance(message, Flushed):
            if message.receipt:
                self.user.receipts = [*self.user.receipts[1 - _KEPT_RECEIPTS :], message.receipt]
        elif isinstance(message, PassedFeedback | Feedback):
            self._apply(message, out)

    def _work(self, out: AssignerOutput, budget: float) -> float:
        record, user = self.record, self.user
        # A verdict's visit goes out now, so whatever it overlaps must give way now.
        for judged in sorted(record.judged_days):
            if record.publisher.listed(judged):
                self._solve(judged, out)
        record.judged_days = set()
        while budget > 0:
            if (day := self._take_first(user.to_link)) is not None:
                record.link_day(day, afresh=True)
                record.propagate()
            elif (day := self._take_first(user.to_discover)) is not None:
                self._days.discover(day)
            elif (day := self._take_first(user.to_solve, user.to_cut.first())) is not None:
                self._solve(day, out)
                budget -= 1 - 1 / _LIGHT_WORK_PER_SOLVE
            elif (day := self._take_first(user.to_cut)) is not None:
                if not self._days.cut(day):
                    self._solve(day, out)
                budget -= 1 - 1 / _LIGHT_WORK_PER_SOLVE
            else:
                break
            budget -= 1 / _LIGHT_WORK_PER_SOLVE
        return budget

    def _route(self, out: AssignerOutput, budget: float) -> float:
        """Budget is left over only when every day is solved, so trips are made from visits that agree."""
        if not self.finds_trips:
            self.user.to_route, self.user.to_route_s = DaySet(), DaySet()
        while budget > 0 and self.user.has_stale_trips:
            out.trips += self.trips.route_next_days()
            budget -= 1
        return budget

    def _take_first(self, stale: DaySet, last: int | None = None) -> int | None:
        """Remove and return the earliest stale day that exists, unless it is after `last`."""
        while (first := stale.first()) is not None and (last is None or first <= last):
            day = self.user.days.after(first - 1)
            is_stale = day is not None and day in stale
            stale.discard(first, LAST_DAY + 1000 if day is None else day)
            if is_stale:
                return day
        return None

    def _solve(self, day: int, out: AssignerOutput) -> None:
        row, is_first = self.record.days.get(day), self.record.publisher.listed(day) is None
        began_s = self._timer()
        optimal = self._days.solve(day)
        self.user.to_solve.discard(day)
        self.user.to_cut.discard(day)
        out.solves.append(Solve(self._timer() - began_s, optimal, row.until_s if row and is_first else None))

    def _is_new(self, message: TrackerMessage) -> bool:
        """Note a message as applied, and return False if it is a repeat."""
        is_new, self.user.sequence = message.sequence > self.user.sequence, max(message.sequence, self.user.sequence)
        return is_new

    def _name_stays(self, events: list[StayEvent]) -> AssignerOutput:
        out, user_id = AssignerOutput(), self.record.user_id
        if not (events := list(filter(self._is_new, events))):
            return out
        stays = [(event.stay, event.type == "departed") for event in events]
        for event, (stay, ended), prediction in zip(events, stays, self._days.predict_live(stays), strict=True):
            presence = Presence(
                event=event.type,
                visit_id=visit_id(user_id, str(stay.start_s)),
                user_id=user_id,
                start=local_time(stay.start_s, stay.timezone),
                end=local_time(stay.end_s, stay.timezone) if ended else None,
                lat=stay.lat,
                lon=stay.lon,
                **prediction._asdict(),
            )
            out.presence.append(presence)
        return self._finish(out, 0)
