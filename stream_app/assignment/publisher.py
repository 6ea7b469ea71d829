"""The visits that have been published, the states that a visit passes through, and its revisions.

Each visit has a row `visit/ID` with its last record, for as long as the user exists, so that it can always be judged.
Each day has a row `published/DAY` that lists the model's visits of that day.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stream_app.assignment.candidates import Span
from stream_app.assignment.models.interface import Prediction
from stream_app.assignment.user_model import UserModel
from stream_app.records.stays import Stay
from stream_app.records.times import local_time
from stream_app.records.visits import Visit
from stream_app.storage.user_rows import UserRows

VisitState = Literal["predicted", "labelled", "confirmed", "corrected", "rejected", "withdrawn"]
Judgement = Literal["same place", "other place", "no visit"]

# A `confirm`, or a `correct` to the place that the visit has, is "same place". Any other `correct` is "other place".
NEXT_STATE: dict[VisitState, dict[Judgement, VisitState]] = {
    "predicted": {"same place": "confirmed", "other place": "corrected", "no visit": "rejected"},
    "labelled": {"same place": "labelled", "other place": "corrected", "no visit": "rejected"},
    "confirmed": {"same place": "confirmed", "other place": "corrected", "no visit": "rejected"},
    "corrected": {"same place": "corrected", "other place": "corrected", "no visit": "rejected"},
    "rejected": {"same place": "confirmed", "other place": "corrected", "no visit": "rejected"},
    "withdrawn": {"same place": "confirmed", "other place": "corrected", "no visit": "withdrawn"},
}
"""A visit's state after feedback on its id. Apart from that:

| Event                                           | State       | Published as         |
|-------------------------------------------------|-------------|----------------------|
| A solve finds it                                | predicted   | source `model`       |
| A label covers most of it, or makes it          | labelled    | source `user`        |
| A rejection by time covers most of it           | rejected    | retracted, `user`    |
| A solve drops it, or another verdict covers it  | withdrawn   | retracted, `model`   |
| Its verdict is cleared                          | predicted if a solve finds it again, else withdrawn |
"""
USERS_VISIT_STATES = ("labelled", "confirmed", "corrected")
_ABOVE_FORGOTTEN_REVISIONS = 1000  # format 1 revised a visit once for each day that it lasted, and for each verdict


@dataclass(slots=True)
class Published:
    """A visit's last record. `day` is the day that predicted it, while it is predicted."""

    state: VisitState
    day: int | None
    visit: Visit

    @property
    def span(self) -> Span:
        """The start and end, in epoch seconds."""
        return int(self.visit.start.timestamp()), int(self.visit.end.timestamp())


class Draft(NamedTuple):
    """A visit as it should now be. Its stay gives the times, the position and the zone."""

    visit_id: str
    state: VisitState
    stay: Stay
    prediction: Prediction
    ongoing: bool = False
    optimal: bool = True


class Listed(NamedTuple):
    """A visit in its day's list."""

    visit_id: str
    start_s: int
    end_s: int


class VisitPublisher:
    """Gathers a step's drafts and withdrawals, and then gives a record for each visit that really differs."""

    def __init__(self, user_id: str, user: UserModel, rows: UserRows) -> None:
        self._user_id, self._user, self._rows = user_id, user, rows
        self._drafts: dict[str, tuple[int | None, Draft]] = {}
        self._withdrawn: set[tuple[str, int | None]] = set()

    def get(self, visit_id: str) -> Published | None:
        """Return what was last published under an id."""
        return self._rows.get(f"visit/{visit_id}", Published)

    def put(self, published: Published) -> None:
        """Note a visit as published, without a record for it."""
        self._rows.put(f"visit/{published.visit.visit_id}", published)
        self._user.top_revision = max(self._user.top_revision, published.visit.revision)

    def all(self) -> list[Published]:
        """Return every visit ever published, retracted ones too. This lists all the user's rows."""
        return [it for it in map(self.get, self._rows.names("visit/")) if it]

    def listed(self, day: int) -> list[Listed] | None:
        """Return the model's visits of a day, or None if it has never been solved."""
        return self._rows.get(f"published/{day}", list[Listed])

    def put_listed(self, day: int, listed: list[Listed]) -> None:
        """Replace a day's list, without withdrawing anything."""
        if listed != self.listed(day):
            self._rows.put(f"published/{day}", listed)

    def is_users(self, visit_id: str) -> bool:
        """Return whether a verdict's visit has this id, counting what has been drafted and withdrawn."""
        if visit_id in self._drafts and self._drafts[visit_id][1].state in USERS_VISIT_STATES:
            return True
        published = None if (visit_id, None) in self._withdrawn else self.get(visit_id)
        return published is not None and published.state in USERS_VISIT_STATES

    def draft_day(self, day: int, drafts: list[Draft]) -> None:
        """Set the model's visits of a day. Any others that it had are withdrawn."""
        self.withdraw((it.visit_id for it in self.listed(day) or ()), day)
        self.put_listed(day, [Listed(it.visit_id, *it.stay.span) for it in drafts])
        self._drafts |= {it.visit_id: (day, it) for it in drafts}

    def cut_day(self, day: int, cut_s: int) -> bool:
        """Withdraw the model's visits of a day that start at `cut_s` or later, if all the others can stand as they are.

        Returns whether they can: they are published, final, and over by then.
        """
        if (listed := self.listed(day)) is None:
            return False
        standing = [it for it in listed if it.start_s < cut_s]
        for its_id, _, end_s in standing:
            old = None if its_id in self._drafts else self.get(its_id)
            if not (old and old.day == day and old.visit.status == "final" and end_s <= cut_s):
                return False
        self.withdraw((it.visit_id for it in listed if it.start_s >= cut_s), day)
        self.put_listed(day, standing)
        return True

    def draft_verdict(self, draft: Draft) -> None:
        """Set a visit that a verdict makes."""
        self._drafts[draft.visit_id] = None, draft

    def withdraw(self, visit_ids: Iterable[str], day: int | None) -> None:
        """Retract visits of one day, or of verdicts, unless they are drafted anew or have moved elsewhere."""
        for visit_id in visit_ids:
            self._withdrawn.add((visit_id, day))
            if visit_id in self._drafts and self._drafts[visit_id][0] == day:
                del self._drafts[visit_id]

    def discard_drafts(self) -> None:
        """Forget what has been drafted and withdrawn."""
        self._drafts, self._withdrawn = {}, set()

    def take_records(self, is_rejected: Callable[[Span], bool]) -> list[Visit]:
        """Return the records that are due. Retractions come first, so that no visit is seen beside its successor."""
        records = []
        for visit_id, day in self._withdrawn:
            old = None if visit_id in self._drafts else self.get(visit_id)
            if old and old.day == day and old.visit.status != "retracted":
                records.append(self._retract(old, is_rejected(old.span)))
        records += filter(None, [self._publish(day, draft) for day, draft in self._drafts.values()])
        self.discard_drafts()
        return sorted(records, key=lambda visit: (visit.status != "retracted", visit.start, visit.visit_id))

    def first_revision(self, row_name: str, is_forgotten: bool = False) -> int:
        """Return 0, unless consumers may hold the id already: its row was damaged, or format 1 had forgotten it."""
        user, rows = self._user, self._rows
        if (user.was_repaired or rows.damaged) and rows.get(f"damaged/{row_name}", bytes) is not None:
            return user.top_revision + 1
        return _ABOVE_FORGOTTEN_REVISIONS if is_forgotten else 0

    def _retract(self, old: Published, by_user: bool) -> Visit:
        changes = {"status": "retracted", "confidence": 0.0, "alternatives": [], "optimal": True}
        changes |= {"source": "user" if by_user else "model", "revision": old.visit.revision + 1}
        visit = old.visit.model_copy(update=changes)
        self.put(Published("rejected" if by_user else "withdrawn", None, visit))
        self._route_again(visit)
        return visit

    def _publish(self, day: int | None, draft: Draft) -> Visit | None:
        old = self.get(draft.visit_id)
        is_forgotten = draft.stay.start_s < self._user.forgotten_until_s
        revision = old.visit.revision if old else self.first_revision(f"visit/{draft.visit_id}", is_forgotten)
        visit = visit_of(self._user_id, draft, revision)
        if old and old.visit.encode() == visit.encode():
            if (old.state, old.day) != (draft.state, day):
                self.put(Published(draft.state, day, visit))
            return None
        if old:
            visit = visit.model_copy(update={"revision": visit.revision + 1})
        self.put(Published(draft.state, day, visit))
        if not old or _as_trips_see(old.visit) != _as_trips_see(visit):
            self._route_again(visit, *[old.visit] if old else ())
        return visit

    def _route_again(self, *visits: Visit) -> None:
        for visit in visits:
            self._user.route_again(int(visit.start.timestamp()), int(visit.end.timestamp()))


def _as_trips_see(visit: Visit) -> tuple[object, ...]:
    return visit.start.isoformat(), visit.end.isoformat(), visit.lat, visit.lon, visit.status == "retracted"


def visit_of(user_id: str, draft: Draft, revision: int) -> Visit:
    """Return a draft as a record."""
    stay = draft.stay
    return Visit(
        visit_id=draft.visit_id,
        revision=revision,
        status="ongoing" if draft.ongoing else "final",
        user_id=user_id,
        start=local_time(stay.start_s, stay.timezone),
        end=local_time(stay.end_s, stay.timezone),
        lat=stay.lat,
        lon=stay.lon,
        source="model" if draft.state == "predicted" else "user",
        optimal=draft.optimal,
        **draft.prediction._asdict(),
    )
