"""One user's whole feed through both steps, with the state in memory."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

from stream_app.assignment.assigner import Assigner, AssignerOutput
from stream_app.assignment.user_model import UserModel
from stream_app.records.day_sessions import DaySession, TrackerMessage
from stream_app.records.feedback import Label
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.records.visits import Visit
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.tracker import Tracker


@dataclass
class UserVisits:
    """One user's visits, with counts of rejects by reason and of other fixes by outcome."""

    visits: list[Visit] = field(default_factory=list)
    """Current visits at their newest revision, oldest first."""
    rejected: Counter[str] = field(default_factory=Counter)
    accepted: int = 0
    repeated: int = 0
    other_device: int = 0


def track_feed(user_id: str, uploads: Iterable[Upload], tracker: Tracker, received_s: float) -> Iterator[TrackerOutput]:
    """Track a new user's uploads and then flush, yielding the output of each step."""
    state = TrackState(user_id)
    for upload in uploads:
        yield tracker.step(state, upload, received_s)
    yield tracker.step(state, Flush(user_id), received_s)


def assign_days(
    user: UserModel, messages: Iterable[TrackerMessage], assigner: Assigner, labels: Sequence[Label], complete: bool
) -> Iterator[AssignerOutput]:
    """Apply the tracker's messages and the labels to `user`, yielding the output of each step.

    Labels are `complete` if they list every visit in the time that they span. Each goes in just before its day, as a
    bounded model could not hold years of them at once.
    """
    waiting = deque(sorted(labels, key=lambda label: label.start))
    labelled_span = None
    if labels and complete:
        labelled_span = int(waiting[0].start.timestamp()), int(max(label.end for label in labels).timestamp())
    for message in messages:
        until_s = message.until.timestamp() if isinstance(message, DaySession) else -inf
        while waiting and waiting[0].start.timestamp() < until_s:
            yield (taken := assigner.step(user, waiting.popleft()))
            if taken.rejected:
                labelled_span = None  # it now has a hole, and the stay in that hole must not be taken for no visit
        yield assigner.step(user, message, labelled_span)
    for label in waiting:
        yield assigner.step(user, label)


def current_visits(visits: Iterable[Visit]) -> list[Visit]:
    """Return the last revision of each visit that is not retracted, oldest first. The input is in published order."""
    newest = {visit.visit_id: visit for visit in visits}
    return sorted((visit for visit in newest.values() if visit.status != "retracted"), key=lambda visit: visit.start)


def find_user_visits(
    user_id: str,
    uploads: Iterable[Upload],
    tracker: Tracker,
    assigner: Assigner,
    labels: Sequence[Label] = (),
    received_s: float | None = None,
    on_rejected: Callable[[Rejected], None] | None = None,
    complete: bool = True,
) -> UserVisits:
    """Run one user's uploads through both steps, and return their visits.

    `uploads` are in time order. Labels are `complete` if they list every visit in the time that they span.
    """
    found = UserVisits()

    def note(rejects: list[Rejected]) -> None:
        for rejected in rejects:
            found.rejected[rejected.reason] += 1
            if on_rejected:
                on_rejected(rejected)

    def messages() -> Iterator[TrackerMessage]:
        for out in track_feed(user_id, uploads, tracker, time.time() if received_s is None else received_s):
            found.accepted += out.accepted
            found.repeated += out.repeated
            found.other_device += out.other_device
            note(out.rejected)
            yield from out.messages

    def visits() -> Iterator[Visit]:
        for out in assign_days(UserModel(user_id), messages(), assigner, labels, complete):
            note(out.rejected)
            yield from out.visits

    found.visits = current_visits(visits())
    return found
