"""One user's whole feed through both steps, with the state in memory.

The feed is sorted and complete, so no fix is late and none need be logged: it goes straight to a Track.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from stream_app.assignment.assigner import Assigner, AssignerOutput, UserSolver
from stream_app.records.day_sessions import DaySession, Resume
from stream_app.records.feedback import Feedback, Label
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected
from stream_app.records.trips import Trip
from stream_app.records.visits import Visit
from stream_app.tracking.fix_arrays import NO_FIXES, FixArray, FixRun, in_tracking_order, joined
from stream_app.tracking.messages import session_of
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.track import Finding, Track, TrackedDay
from stream_app.tracking.tracker import Tracker
from stream_app.tracking.validation import usable_among

_SORTED_AT_ONCE = 65_536
Feed = Iterable[Upload | FixArray]
"""One user's fixes, in time order."""
Revised = TypeVar("Revised", Visit, Trip)


@dataclass
class UserVisits:
    """One user's visits, with counts of rejects by reason and of other fixes by outcome."""

    visits: list[Visit] = field(default_factory=list)
    """Current visits at their newest revision, oldest first."""
    trips: list[Trip] = field(default_factory=list)
    """Likewise, if they were asked for."""
    rejected: Counter[str] = field(default_factory=Counter)
    accepted: int = 0
    repeated: int = 0
    other_device: int = 0


def track_feed(user_id: str, feed: Feed, tracker: Tracker, received_s: float) -> Iterator[TrackerOutput]:
    """Track a new user's feed, and yield their days, rejects and counts as they come."""
    track, out, sequence = Track(), TrackerOutput(), 0
    settings = tracker.settings._replace(announces=False)

    def send(tracked: TrackedDay, is_last: bool) -> None:
        nonlocal sequence
        sequence += 1
        session = session_of(user_id, tracked, "flush" if is_last else "fix")
        out.messages.append(session.model_copy(update={"sequence": sequence, "more": True}))

    tied = NO_FIXES
    for batch, rejected, is_last in _batches(feed):
        findings: list[Finding] = []
        given = joined([tied, usable_among(batch, user_id, received_s, rejected)])
        ordered = in_tracking_order(given)
        # The next batch may have more fixes of the last time, which are to be put in order with these.
        ready, tied = (ordered, NO_FIXES) if is_last or not ordered else ordered.split_at(ordered.times_s[-1])
        used = int(track.feed(ready, settings, findings).sum())
        out = TrackerOutput([], rejected, used, len(given) - len(ordered), len(ready) - used)
        for finding in findings:
            if isinstance(finding, TrackedDay):
                send(finding, is_last=False)
        yield out
    if last := track.open_day(settings, finished=True):
        out = TrackerOutput()
        send(last, is_last=True)
        yield out


def _batches(feed: Feed) -> Iterator[tuple[FixArray, list[Rejected], bool]]:
    """The feed in arrays, each with what its uploads could not read, and whether it is the last."""
    runs: list[FixRun] = []
    unreadable: list[Rejected] = []
    count = 0
    for part in feed:
        if isinstance(part, Upload):
            runs.append(FixRun(part.device_id, part.timezone or "", part.fixes))
            unreadable += part.unreadable
            count += len(part.fixes)
        if isinstance(part, FixArray) or count >= _SORTED_AT_ONCE:
            yield joined([FixArray.of(runs), part if isinstance(part, FixArray) else NO_FIXES]), unreadable, False
            runs, unreadable, count = [], [], 0
    yield FixArray.of(runs), unreadable, True


def solve_all(solver: UserSolver) -> Iterator[AssignerOutput]:
    """Resume a user's solver until it has nothing left to do, yielding the output of each step."""
    while solver.busy:
        yield solver.step(Resume(user_id=solver.record.user_id))


def assign_days(
    solver: UserSolver,
    sessions: Iterable[DaySession],
    labels: Sequence[Label] = (),
    complete: bool = True,
    restored: Sequence[Feedback] = (),
    finds_trips: bool = False,
) -> Iterator[AssignerOutput]:
    """Give a new user's solver all their facts and then let it solve, yielding the output of each step.

    Labels are `complete` if they list every visit in the time that they span. `restored` is an export's feedback.
    """
    solver.finds_trips = finds_trips
    yield from map(solver.step, restored)
    if any(getattr(feedback, "days", None) for feedback in restored):  # days whose fixes are lost
        sessions = (session.model_copy(update={"covered_s": []}) for session in sessions)
    if restored:  # its verdicts may grow with each day
        yield from solver.steps(sessions)
    yield solver.add_labels(labels, complete, () if restored else sessions)
    yield from solve_all(solver)


def current_visits(visits: Iterable[Visit]) -> list[Visit]:
    """Return the last revision of each visit that is not retracted, oldest first. The input is in published order."""
    return _current({visit.visit_id: visit for visit in visits}.values())


def current_trips(trips: Iterable[Trip]) -> list[Trip]:
    """As `current_visits`, for trips."""
    return _current({trip.trip_id: trip for trip in trips}.values())


def _current(newest: Iterable[Revised]) -> list[Revised]:
    return sorted((it for it in newest if it.status != "retracted"), key=lambda it: it.start)


def find_user_visits(
    user_id: str,
    feed: Feed,
    tracker: Tracker,
    assigner: Assigner,
    labels: Sequence[Label] = (),
    received_s: float | None = None,
    on_rejected: Callable[[Rejected], None] | None = None,
    complete: bool = True,
    restored: Sequence[Feedback] = (),
    finds_trips: bool = False,
) -> UserVisits:
    """Run one user's feed through both steps, and return their visits."""
    found = UserVisits()

    def note(rejects: list[Rejected]) -> None:
        for rejected in rejects:
            found.rejected[rejected.reason] += 1
            if on_rejected:
                on_rejected(rejected)

    def sessions() -> Iterator[DaySession]:
        for out in track_feed(user_id, feed, tracker, time.time() if received_s is None else received_s):
            found.accepted += out.accepted
            found.repeated += out.repeated
            found.other_device += out.other_device
            note(out.rejected)
            yield from (message for message in out.messages if isinstance(message, DaySession))

    def visits() -> Iterator[Visit]:
        for out in assign_days(assigner.open(user_id), sessions(), labels, complete, restored, finds_trips):
            note(out.rejected)
            found.trips += out.trips
            yield from out.visits

    found.visits = current_visits(visits())
    found.trips = current_trips(found.trips)
    return found
