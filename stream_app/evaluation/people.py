"""A labelled feed, and its days of stays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from stream_app.assignment.history import Entry
from stream_app.assignment.words import located
from stream_app.evaluation.metrics import Stop, holding
from stream_app.records.feedback import Label
from stream_app.records.fixes import Upload
from stream_app.records.places import Place
from stream_app.records.sessions import DaySession
from stream_app.records.summary import Summary
from stream_app.runtimes.batch import tracked
from stream_app.tracking.step import Tracker


@dataclass(frozen=True)
class Person:
    user_id: str
    uploads: Sequence[Upload]
    personal: Sequence[Place]
    labels: Sequence[Label]
    """Every visit in the time that they span, oldest first. Fitting may use these."""
    truth: Sequence[Label] = ()
    """The visits that follow, for scoring alone."""

    def sessions(self, tracker: Tracker) -> list[DaySession]:
        outputs = tracked(self.user_id, self.uploads, tracker, inf)
        return [message for out in outputs for message in out.messages if isinstance(message, DaySession)]


@dataclass
class Day:
    """A stay or a true visit that crosses midnight is in one day only: that in which the stay ends."""

    stays: list[Summary] = field(default_factory=list)
    truth: list[Stop] = field(default_factory=list)

    def true_visit(self, stay: Summary) -> Stop | None:
        at = holding(self.truth, *stay.span)
        return None if at is None else self.truth[at]

    def diary(self, user_id: str) -> list[Entry]:
        """What a user's history holds once they have labelled this day."""
        entries = [Entry.of(user_id, stay, "denied") for stay in self.stays if self.true_visit(stay) is None]
        for stop in self.truth:
            inside = [stay for stay in self.stays if stay.start_s < stop.end_s and stop.start_s < stay.end_s]
            if inside:
                span = inside[0]._replace(start_s=int(stop.start_s), end_s=int(stop.end_s))
                entries.append(located(Entry.of(user_id, span, "labelled")._replace(place_id=stop.place_id), inside))
        return entries


def labelled_days(sessions: Sequence[DaySession], labels: Sequence[Label]) -> list[Day]:
    """One for each session. Those that the labels do not cover are empty."""
    truth = [Stop.of_label(label) for label in labels]
    days = [Day() for _ in sessions]
    if not truth or not days:
        return days
    day_of_stop: dict[int, int] = {}
    for number, session in enumerate(sessions):
        following = sessions[number + 1].stays if number + 1 < len(sessions) else []
        for stay in session.stays:
            summary = Summary.of(stay)
            covered = truth[0].start_s <= sum(summary.span) / 2 <= truth[-1].end_s
            if covered and not (following and stay.start >= following[0].start):
                at = holding(truth, *summary.span)
                days[number if at is None else day_of_stop.setdefault(at, number)].stays.append(summary)
    midnights_s = [session.until.timestamp() for session in sessions]
    for at, stop in enumerate(truth):
        by_time = min(len(days) - 1, sum(midnight_s < stop.end_s for midnight_s in midnights_s))
        days[day_of_stop.get(at, by_time)].truth.append(stop)
    return days
