"""One user's whole feed through both steps, with the state in memory.

The feed is sorted and complete, so no fix is late and none need be logged: it goes straight to a Track.
"""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from stream_app.assignment.assigner import Assigner, AssignerOutput, UserSolver
from stream_app.records.day_sessions import DaySession, Resume
from stream_app.records.feedback import Feedback, Label
from stream_app.records.fixes import Upload, time_of
from stream_app.records.rejected import Rejected
from stream_app.records.trips import Trip
from stream_app.records.visits import Visit
from stream_app.tracking.fix_chunks import FixRun, count_fixes, in_tracking_order
from stream_app.tracking.messages import session_of
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.track import Finding, Track, TrackedDay
from stream_app.tracking.tracker import Tracker
from stream_app.tracking.validation import usable_fixes

_SORTED_AT_ONCE = 4096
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


def track_feed(user_id: str, uploads: Iterable[Upload], tracker: Tracker, received_s: float) -> Iterator[TrackerOutput]:
    """Track a new user's uploads, which are in time order, and yield their days, rejects and counts as they come."""
    track, out, sequence = Track(), TrackerOutput(), 0

    def send(tracked: TrackedDay, is_last: bool) -> None:
        nonlocal sequence
        sequence += 1
        session = session_of(user_id, tracked, "flush" if is_last else "fix")
        out.messages.append(session.model_copy(update={"sequence": sequence, "more": True}))

    for runs, rejected in _checked_batches(uploads, received_s):
        findings: list[Finding] = []
        ordered = in_tracking_order(runs)
        used = sum(track.feed(run, tracker.settings, findings) for run in ordered)
        distinct = count_fixes(ordered)
        out = TrackerOutput([], rejected, used, count_fixes(runs) - distinct, distinct - used)
        for finding in findings:
            if isinstance(finding, TrackedDay):
                send(finding, is_last=False)
        yield out
    if last := track.open_day(tracker.settings, finished=True):
        out = TrackerOutput()
        send(last, is_last=True)
        yield out


def _checked_batches(uploads: Iterable[Upload], received_s: float) -> Iterator[tuple[list[FixRun], list[Rejected]]]:
    """Usable fixes and rejects. Fixes that share a time are in one batch, so that they can be put in order."""
    runs: list[FixRun] = []
    rejected: list[Rejected] = []
    count = 0
    for upload in uploads:
        if not (fixes := usable_fixes(upload, received_s, rejected)):
            continue
        run = FixRun(upload.device_id, upload.timezone or "", fixes)
        if count >= _SORTED_AT_ONCE and (
            tied := bisect_left(fixes, time_of(runs[-1].fixes[-1]) + 1e-4, key=time_of)
        ) < len(fixes):
            yield [*runs, *[run._replace(fixes=fixes[:tied])] * bool(tied)], rejected
            runs, rejected, count, run = [], [], 0, run._replace(fixes=fixes[tied:])
        runs.append(run)
        count += len(run.fixes)
    yield runs, rejected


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
    has_lost_days = any(getattr(feedback, "days", None) for feedback in restored)
    for session in sessions:
        yield solver.step(session.model_copy(update={"covered_s": []}) if has_lost_days else session)
    yield solver.add_labels(labels, complete)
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
    uploads: Iterable[Upload],
    tracker: Tracker,
    assigner: Assigner,
    labels: Sequence[Label] = (),
    received_s: float | None = None,
    on_rejected: Callable[[Rejected], None] | None = None,
    complete: bool = True,
    restored: Sequence[Feedback] = (),
    finds_trips: bool = False,
) -> UserVisits:
    """Run one user's uploads, which are in time order, through both steps, and return their visits."""
    found = UserVisits()

    def note(rejects: list[Rejected]) -> None:
        for rejected in rejects:
            found.rejected[rejected.reason] += 1
            if on_rejected:
                on_rejected(rejected)

    def sessions() -> Iterator[DaySession]:
        for out in track_feed(user_id, uploads, tracker, time.time() if received_s is None else received_s):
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
